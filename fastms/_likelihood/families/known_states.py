"""The family for known states: the paper's sufficient statistics z, n and v."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from fastms.kernels.families import interface
from fastms.kernels.paper import known_states, recaptures
from fastms.kernels.runtime import lanes

from ..._data.held import Statistics
from ..._data.sufficient_statistics import pooled_states
from ..._frozen import Codes, Floats, Ints
from ..._model.design.design_matrix import Design
from ..._model.design.sparse import Matrix
from ..._model.parameters.declarations import ALPHA, PSI, Natural, P
from ..._model.parameters.guesses import Tally
from ..._model.structures.composition import Structure
from ..._model.survey import Survey
from ..paper import Recursions, run_recursions
from ..posterior import between_captures
from ..random_data import draw_counts
from ..scratch import Scratch
from . import staggered
from .family import Family, summed_by
from .lists import histories_of

CHUNK_CELLS = 2**20
FEW_PAIRS = 400  # entries of n: up to here every cell is listed, whether or not it has a count
MOST_STATES_IN_LANES = 15  # beyond this, BLAS on one θ is faster than loops on eight
LONG_STUDY = 24  # occasions: from here, cohorts that differ fill the lanes better than θ do
MOST_COUNTS_IN_LANES = 2**18  # each takes 256 bytes there


def list_recaptures(
    t1: Ints, t2: Ints, r: Ints, s: Ints, n_occasions: int, n_states: int, is_steady: bool
) -> tuple[recaptures.Recaptures, Ints]:
    """Return the distinct ones as the kernels list them, and the cell of each."""
    keys = (((0 if is_steady else t1) * n_occasions + t2 - t1 - 1) * n_states + r) * n_states + s
    keys, cell = np.unique(keys, return_inverse=True)
    n_before = 2 * n_occasions * n_states  # the cells of first and last captures
    padded = np.concatenate([np.zeros(n_before, np.int64), keys])
    cohort, wait, r, s = np.unravel_index(padded, (n_occasions, n_occasions, n_states, n_states))
    starts = n_before + cohort[n_before:].searchsorted(np.arange(2 if is_steady else n_occasions))
    listed = recaptures.Recaptures(starts, wait.copy(), r.astype(np.uint64), s.astype(np.uint64))
    return listed, n_before + cell


@lru_cache(maxsize=16)
def _every_recapture(
    n_occasions: int, n_states: int, is_steady: bool
) -> tuple[recaptures.Recaptures, Floats]:
    """Return all that could happen, and the matrix that takes a flattened n to their counts."""
    t1, t2, r, s = np.indices((n_occasions, n_occasions, n_states, n_states)).reshape(4, -1)
    at = np.flatnonzero(t1 < t2)
    listed, cell = list_recaptures(t1[at], t2[at], r[at], s[at], n_occasions, n_states, is_steady)
    pooling = np.zeros((len(t1), len(listed.wait)))
    pooling[at, cell] = 1.0
    return listed, pooling


def _suits_blas(structure: Structure) -> bool:
    return structure.psi_start is not None and structure.n_states > MOST_STATES_IN_LANES


def as_rows(z: Floats, n: Floats, v: Floats) -> Floats:
    """Return the counts as a table. Row 0 is first captures, then a row per release. The last
    column is "never again"."""
    events, releases = z.size, v.size
    rows = np.zeros((1 + releases, events + 1))
    rows[0, :-1] = z.ravel()
    rows[1:, :-1] = n[:-1].transpose(0, 2, 1, 3).reshape(releases, events)
    rows[1:, -1] = v.ravel()
    return rows


@dataclass(frozen=True, eq=False)
class KnownStates(Family):
    reads = P, PSI, ALPHA

    z: Floats
    n: Floats
    v: Floats

    @classmethod
    def of(cls, counts: Statistics) -> "KnownStates":
        return cls(*(np.array([x], np.float64) for x in (counts.z, counts.n, counts.v)))

    @classmethod
    def by_table(cls, codes: Codes, freq: Ints, table: Ints, n_states: int) -> "KnownStates":
        """Make the tables from checked histories, all counted at once."""
        n_tables, n_occasions = int(table.max()) + 1, codes.shape[1]
        z, last = np.zeros((2, n_tables, n_occasions, n_states))
        n = np.zeros((n_tables, n_occasions, n_occasions, n_states, n_states))
        for first in range(0, len(codes), size := max(CHUNK_CELLS // n_occasions, 1)):
            row, t = np.nonzero(codes[first : first + size])
            row += first
            g, r, count = table[row], codes[row, t] - 1, freq[row].astype(np.float64)
            is_first = np.diff(row, prepend=-1) > 0
            at = np.flatnonzero(is_first)
            np.add.at(z, (g[at], t[at], r[at]), np.abs(count[at]))
            at = np.flatnonzero(np.roll(is_first, -1))
            np.add.at(last, (g[at], t[at], r[at]), np.maximum(count[at], 0))  # bar those lost
            at = np.flatnonzero(~is_first)
            np.add.at(n, (g[at], t[at - 1], t[at], r[at - 1], r[at]), np.abs(count[at]))
        return cls(z, n, last[:, :-1].copy())

    @property
    def caught(self) -> Floats:
        return self.z.sum(axis=(1, 2))  # type: ignore[no-any-return]

    @cached_property
    def _recaptures(self) -> tuple[Ints, Ints, Ints, Ints, Ints, Floats]:
        """Return where n is not 0, as table, t1, t2, r and s; and its values there."""
        at = np.flatnonzero(self.n > 0)
        table, t1, t2, r, s = np.unravel_index(at, self.n.shape)
        return table, t1, t2, r, s, self.n.ravel()[at]

    @cached_property
    def _listed(self) -> dict[bool, tuple[recaptures.Recaptures, Floats]]:
        return {}

    def _list(self, is_steady: bool) -> tuple[recaptures.Recaptures, Floats]:
        """Return the cells in which any table has a count, and each table's counts (tables,
        cells)."""
        if is_steady in self._listed:
            return self._listed[is_steady]
        n_tables, n_occasions, n_states = self.z.shape
        if self.n[0].size <= FEW_PAIRS:
            listed, pooling = _every_recapture(n_occasions, n_states, is_steady)
            counts = self.n.reshape(n_tables, -1) @ pooling
        else:
            table, t1, t2, r, s, count = self._recaptures
            listed, cell = list_recaptures(t1, t2, r, s, n_occasions, n_states, is_steady)
            counts = np.zeros((n_tables, len(listed.wait)))
            np.add.at(counts, (table, cell), count)
        n_events = n_occasions * n_states
        counts[:, :n_events] = self.z.reshape(n_tables, -1)
        counts[:, n_events : 2 * n_events - n_states] = self.v.reshape(n_tables, -1)
        return self._listed.setdefault(is_steady, (listed, counts))

    @cached_property
    def _by_eights(self) -> tuple[recaptures.Recaptures, Floats]:
        """List the cells as `_list`, for staggered cohorts."""
        n_tables, n_occasions, n_states = self.z.shape
        table, t1, t2, r, s, count = self._recaptures
        listed, place = staggered.list_by_eights(t1, t2, r, s, n_occasions, n_states)
        in_lanes = np.zeros((n_tables, lanes.WIDTH * len(listed.wait)))
        in_lanes[table, place] = count
        ends = self.z, self.v, np.zeros((n_tables, n_states))  # nobody is released at the end
        return listed, np.hstack([*(x.reshape(n_tables, -1) for x in ends), in_lanes])

    def _is_staggered(self, structure: Structure) -> bool:
        is_long = self.z.shape[1] >= LONG_STUDY
        is_long &= "group_sigma" not in structure.parameters
        return is_long and not (structure.is_steady or _suits_blas(structure))

    def is_all_in_counts(self, structure: Structure) -> bool:
        return bool(self.n[0].size <= FEW_PAIRS)

    def shows_recapture(self, design: Design) -> bool:
        return True

    @property
    def first_last_captures(self) -> Ints:
        """Return, for each table, the first occasion on which any was caught for the last time."""
        return np.asarray(self.v.any(axis=2).argmax(axis=1))

    def cost(self, structure: Structure) -> float:
        n_tables, n_occasions, n_states = self.z.shape
        reach = n_occasions - 1 - self.v.any(axis=(0, 2)).argmax()
        waits = reach * (1 if structure.is_steady else n_occasions / 2)
        return float(n_tables * n_states**2 * (waits * (n_states + 40) / 4 + 8 * n_occasions))

    def take(self, tables: Ints | slice) -> "KnownStates":
        return type(self)(self.z[tables], self.n[tables], self.v[tables])

    def pooled(self, table: Ints, n_tables: int) -> "KnownStates":
        return type(self)(*(summed_by(table, n_tables, x) for x in (self.z, self.n, self.v)))

    def by_group(self, structure: Structure, kind: Ints) -> tuple["KnownStates", Matrix]:
        return self.pooled(kind, kind.max() + 1), sparse.csr_array(self.counts(structure))

    def counts(self, structure: Structure) -> Floats:
        if self._is_staggered(structure):
            return self._by_eights[1]
        return self._list(structure.is_steady)[1]

    def width(self, structure: Structure, n_replicates: int) -> int:
        if _suits_blas(structure) or self._is_staggered(structure):
            return 1
        n_counts = self.counts(structure).size / n_replicates
        return 1 if n_counts > MOST_COUNTS_IN_LANES else lanes.WIDTH

    def bind(
        self, structure: Structure, counts: lanes.Numbers, scratch: Scratch
    ) -> interface.Family:
        if self._is_staggered(structure):
            return staggered.bind(structure, self._by_eights[0], counts, scratch)
        listed, chain = self._list(structure.is_steady)[0], structure.chain(scratch.width == 1)
        return known_states.with_scratch(
            chain, listed, counts, structure.n_returning, scratch.zeros
        )

    def tally(self) -> Tally:
        z, n = (x[0] if len(x) == 1 else x.sum(axis=0) for x in (self.z, self.n))
        new, again = z.sum(axis=1), np.add.reduce(n.reshape(len(n), -1)).reshape(len(n), -1)
        return Tally(new + again.sum(axis=1), z.sum(axis=0), n.trace(offset=1), new=new)

    def tallies(self) -> Tally:
        """Return the tally of each table by itself."""
        z, n = self.z[:, None, None], self.n[:, None, None]
        new, again = z.sum(axis=-1), n.sum(axis=(-4, -2, -1))
        first, moves = z.sum(axis=-2, keepdims=True), n.trace(1, -4, -3)
        return Tally(new + again, first, moves, new=new[:, None])

    def _cells(self, chain: Natural, g: int) -> Recursions:
        return run_recursions({name: x[g] for name, x in chain.items()}, self.z.shape[2])

    def _given(self, table: int) -> Ints | None:
        """Return the first captures that every simulated data set has, if they are not modelled."""
        return None

    def loss_rates(self) -> Floats:
        arrivals = (self.z + self.n.sum(axis=(1, 3)))[:, :-1]
        lost = arrivals - self.v - self.n[:, :-1].sum(axis=(2, 4))
        return np.where(lost > 1e-9 * arrivals, lost / np.maximum(arrivals, 1e-300), 0.0)

    def draw(
        self, chain: Natural, sizes: Ints, rng: np.random.Generator, loss: Floats | None
    ) -> "KnownStates":
        losses = [None] * sizes.shape[1] if loss is None else loss
        strata = [
            draw_counts(self._cells(chain, g), sizes[:, g], rng, x, first=self._given(g))[:3]
            for g, x in enumerate(losses)
        ]
        stacked = (np.stack(x, axis=1, dtype=np.float64) for x in zip(*strata, strict=True))
        return type(self)(*(array.reshape(-1, *array.shape[2:]) for array in stacked))

    def multinomials(self, chain: Natural, replicate: int) -> Iterator[tuple[Floats, Floats]]:
        n_strata = len(chain["p"])
        for g in range(n_strata):
            cells, table = self._cells(chain, g), replicate * n_strata + g
            observed = as_rows(self.z[table], self.n[table], self.v[table])
            yield observed, as_rows(cells.zeta, cells.o, cells.chi[:-1])

    def whereabouts(self, chain: Natural, missed: Floats) -> Floats:
        numbers, n_states = np.zeros(chain["p"].shape[1:]), self.z.shape[2]
        for g, (z, n, v) in enumerate(zip(self.z, self.n, self.v, strict=True)):
            p, c, psi = chain["p"][g], chain["c"][g], chain["psi"][g]
            numbers += between_captures(chain["alpha"][g, None], p, psi, z[None], missed[g, None])
            for t in range(1, len(z)):
                ends = n[t - 1, t:].swapaxes(0, 1)
                numbers[t:] += between_captures(
                    psi[t - 1, :n_states], c[t:], psi[t:], ends, v[t - 1]
                )
        return numbers

    def moves_seen(self) -> bool | None:
        pairs = self.n.sum(axis=(0, 1, 2))
        return bool(pairs[~np.eye(len(pairs), dtype=bool)].any()) if pairs.any() else None

    def cell_names(self, survey: Survey) -> tuple[list[str], list[str]]:
        states = [f" in {state}" for state in survey.states] if len(survey.states) > 1 else [""]
        events = [f"t={t + 1}{state}" for t in range(survey.n_occasions) for state in states]
        return ["first capture", *events[: -len(states)]], [*events, "never"]

    def of_batch(self, z: Floats, n: Floats, v: Floats, f: Floats) -> "KnownStates":
        batch = type(self)(z, n, v)
        return batch if self.z.shape[-1] == z.shape[-1] else batch.without_states()

    def of_tables(self, tables: Floats) -> "KnownStates":
        codes, freq, table = histories_of(tables)
        last = len(tables) - 1  # even if it is empty
        return self.by_table(
            np.vstack([codes, codes[0]]), np.append(freq, 0), np.append(table, last), 1
        )

    def without_states(self) -> "KnownStates":
        return type(self)(*pooled_states(self.z, self.n, self.v))
