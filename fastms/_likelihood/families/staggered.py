"""The known-states family laid out for `kernels/families/staggered.py`."""

import numpy as np

from fastms.kernels.families import staggered
from fastms.kernels.paper import chain, known_states, moves, recaptures
from fastms.kernels.runtime import lanes

from ..._frozen import Floats, Ints
from ..._model.structures.composition import Structure
from ..scratch import Scratch, by_lane


def list_by_eights(
    t1: Ints, t2: Ints, r: Ints, s: Ints, n_occasions: int, n_states: int
) -> tuple[recaptures.Recaptures, Ints]:
    """Return the cells of every eighth cohort, and where each recapture is among their lanes."""
    lane = t1 % lanes.WIDTH
    shape = n_occasions, n_occasions, n_states, n_states
    keys = np.ravel_multi_index((t1 - lane, t2 - t1 - 1, r, s), shape)
    keys, cell = np.unique(keys, return_inverse=True)
    cohort, wait, released, caught = np.unravel_index(keys, shape)
    listed = recaptures.Recaptures(
        cohort.searchsorted(np.arange(n_occasions)),
        wait.copy(),
        released.astype(np.uint64),
        caught.astype(np.uint64),
    )
    return listed, cell * lanes.WIDTH + lane


def _later(places: Ints) -> Ints:
    """Return (time, entries, lanes). Past the end the last values stand in, where nothing is
    counted."""
    times = np.add.outer(np.arange(len(places)), np.arange(lanes.WIDTH))
    return places[np.minimum(times, len(places) - 1)].swapaxes(1, 2)


def bind(
    structure: Structure, listed: recaptures.Recaptures, counts: Floats, scratch: Scratch
) -> staggered.Staggered:
    own, possible, n_returning = structure.chain(), structure.listed, structure.n_returning
    n_ends = counts.shape[1] - lanes.WIDTH * len(listed.wait)
    none = listed._replace(cohort_start=np.array([n_ends]))
    ends = known_states.with_scratch(own, none, counts[:, :n_ends], n_returning, scratch.zeros)

    source = np.append(_later(own.c_index.astype(np.int64)), _later(possible.psi.astype(np.int64)))
    places = np.arange(own.c_index.size + possible.psi.size, dtype=np.uint64)
    c, psi = places[: own.c_index.size].reshape(own.c_index.shape), places[own.c_index.size :]
    shifted_moves = moves.Listed(psi.reshape(possible.psi.shape), *possible[1:])
    shifted = chain.Chain(c, c, shifted_moves, own.alpha_index, own.n_states)
    zeros = Scratch(lanes.WIDTH).zeros
    waits = known_states.with_scratch(
        shifted, listed, zeros(0, len(listed.wait)), n_returning, zeros
    )
    x, d_x = (by_lane(zeros(len(places))).ravel() for _ in range(2))
    return staggered.Staggered(
        ends._replace(counts=counts), waits, source.astype(np.uint64), x, d_x
    )
