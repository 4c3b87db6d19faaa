"""The coordinates that a climb moves in, with a first guess at the inverse information there."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fastms.kernels import lbfgs
from fastms.kernels import roots as kernel

from .._frozen import Bools, Floats, Ints
from .._model.design_matrix import HIGHEST_FLOOR, Design
from .._model.sparse import Matrix, as_runs, inverse_by_blocks

BY_ROOTS = ("p", "psi", "alpha", "delta", "phi", "entry", "leave", "stay_away")
FEW_COUNTS = 3
MOST_LAYOUTS = 32  # remembered for a design


class Scale(NamedTuple):
    inverse: lbfgs.Runs
    roots: kernel.Roots
    n_scales: int = 1  # or one for each replicate, as in `solver.Rules`


@lru_cache(maxsize=16)
def _no_roots(size: int) -> kernel.Roots:
    places, zeros = np.arange(size, dtype=np.uint64), np.zeros(size)
    return kernel.Roots(size, places, places, zeros, zeros, zeros)


def in_logits(inverse: Matrix) -> Scale:
    return Scale(lbfgs.Runs(*as_runs(inverse)), _no_roots(inverse.shape[0]))


def each_in_logits(inverses: Floats) -> Scale:
    """For each replicate its own of the `inverses` (replicates, k, k)."""
    n_sets, size, _ = inverses.shape
    zeros = np.zeros(n_sets * size)
    roots = _no_roots(size)._replace(floor=zeros, variance=zeros)
    return Scale(lbfgs.Runs(*as_runs(inverses)), roots, n_sets)


def of_some(design: Design, theta: Floats, trials: Floats, moving: Bools) -> Scale:
    """In logits, with the coefficients that are not `moving` frozen."""
    picked = sparse.eye_array(design.size, format="csr")[np.flatnonzero(moving)]
    inverse = inverse_by_blocks(
        design.metric(design.shares(theta), trials, design.x[:, np.flatnonzero(moving)])
    )
    nearly_0 = sparse.eye_array(design.size) * 1e-100  # no row may be empty
    return in_logits(picked.T @ sparse.csr_array(inverse) @ picked + nearly_0)


@dataclass(frozen=True)
class _Layout:
    roots: kernel.Roots  # without floors or variances
    rows: Ints  # along a position: one of its block's in the table
    x: Matrix  # the columns of the design that stay logits


@dataclass(frozen=True)
class _Blocks:
    """What a design settles, whatever the data."""

    is_saturated: Bools
    parameter: NDArray[np.str_]  # the name of each block's
    layouts: dict[bytes, _Layout]  # by the blocks that are in roots


_BLOCKS: WeakKeyDictionary[Design, _Blocks] = WeakKeyDictionary()


def _blocks(design: Design) -> _Blocks:
    """A block is saturated if its rows are the reference, or have one coefficient each, which no
    other block uses."""
    link, n_blocks = design.link, len(design.link.mass)
    parameter = np.zeros(n_blocks, f"U{max(map(len, design.positions))}")
    for name, position in design.positions.items():
        parameter[design.block[position[position < design.n_free]]] = name
    n_entries = design.row_lengths
    block, column = np.repeat(design.block, n_entries), link.column.astype(np.int64)
    home = np.zeros(design.size, np.int64)
    home[column] = block
    strays = np.bincount(column, (home[column] != block) | (link.entry != 1), design.size) > 0
    is_saturated = np.bincount(design.block, (n_entries > 1) | (link.offset != 0), n_blocks) == 0
    is_saturated &= np.bincount(block, strays[column], n_blocks) == 0
    is_saturated &= np.bincount(design.block, n_entries == 0, n_blocks) > 0
    is_saturated &= np.bincount(block, minlength=n_blocks) > 0
    return _Blocks(is_saturated & np.isin(parameter, BY_ROOTS), parameter, {})


def _layout(design: Design, in_roots: Bools) -> _Layout:
    link = design.link
    n_entries = design.row_lengths
    block, column = np.zeros(design.size, np.int64), link.column.astype(np.int64)
    block[column] = np.repeat(design.block, n_entries)
    is_root = in_roots[block]
    order, blocks = np.argsort(is_root, kind="stable"), np.flatnonzero(in_roots)
    n_logits = int((~is_root).sum())
    n_shares = np.bincount(column, minlength=design.size)[order]
    n_references = np.bincount(design.block, n_entries == 0)[block[order]]
    roots = kernel.Roots(
        n_logits,
        coefficient=order.astype(np.uint64),
        reference=(design.size + np.searchsorted(blocks, block[order])).astype(np.uint64),
        shift=np.log(np.maximum(n_shares, 1) / np.maximum(n_references, 1)),
        floor=np.zeros(0),
        variance=np.zeros(0),
    )
    rows = link.block_start[np.append(block[order], blocks)].astype(np.int64)
    return _Layout(roots, rows, design.x[:, order[:n_logits]])


def _in_roots(design: Design, shares: Floats, trials: Floats, latent: bool) -> Bools:
    """Roots are for the blocks in which a share may be 0. Where counts keep all of them from it, a
    climb from afar is shorter in logits."""
    if design not in _BLOCKS:
        _BLOCKS[design] = _blocks(design)
    blocks, starts = _BLOCKS[design], design.link.block_start[:-1].view(np.int64)
    if not len(starts):
        return blocks.is_saturated
    name = blocks.parameter
    is_uncounted = (name != "psi") | latent  # no count stands for these
    has_few = np.logical_or.reduceat(shares * trials < FEW_COUNTS, starts, axis=-1)
    # As N grows p falls in proportion, as may a latent class's share. Logits follow that best.
    is_nearly_certain = shares[..., starts] > 0.9
    is_suited = np.where(name == "p", is_nearly_certain, (name != "alpha") | (not latent))
    in_roots: Bools = (is_uncounted | has_few) & is_suited & blocks.is_saturated
    return in_roots


def _scale(design: Design, in_roots: Bools, shares: Floats, trials: Floats) -> Scale:
    """`shares` and `trials` may have a row for each replicate."""
    layouts = _BLOCKS[design].layouts
    if (layout := layouts.get(in_roots.tobytes())) is None:
        layout = _layout(design, in_roots)
        if len(layouts) < MOST_LAYOUTS:
            layouts[in_roots.tobytes()] = layout
    metric = design.metric(shares, trials, layout.x) if layout.roots.n_logits else np.eye(0)
    # Each trial of a multinomial gives an information of 4 on every root, and none across them.
    variance = 0.25 / np.maximum(trials[..., layout.rows].ravel(), 0.5)
    floor = np.sqrt(np.minimum(2 * variance, HIGHEST_FLOOR))
    roots = layout.roots._replace(floor=floor, variance=variance)
    n_scales = len(shares) if shares.ndim > 1 else 1
    return Scale(lbfgs.Runs(*as_runs(inverse_by_blocks(metric))), roots, n_scales)


def rough_scale(design: Design, theta: Floats, trials: Floats, latent: bool) -> Scale:
    """As if all the `trials` that bear on each probability were observed."""
    shares = design.shares(theta)
    return _scale(design, _in_roots(design, shares, trials, latent), shares, trials)


def rough_scales(design: Design, thetas: Floats, trials: Floats) -> list[tuple[Bools, Scale]]:
    """As `rough_scale`, with a row for each replicate. The solver takes one choice of roots at a
    time, so each scale comes after the replicates that it is for."""
    shares = design.shares(thetas)
    choices, chosen = np.unique(_in_roots(design, shares, trials, False), False, True, axis=0)
    return [
        (chosen.ravel() == i, _scale(design, in_roots, shares, trials))
        for i, in_roots in enumerate(choices)
    ]
