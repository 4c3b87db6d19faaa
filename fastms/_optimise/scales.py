"""The coordinates that a climb moves in, with a first guess at the inverse information there."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fastms.kernels.solver import lbfgs
from fastms.kernels.solver import roots as kernel

from .._frozen import Bools, Floats, Ints
from .._model.design.design_matrix import HIGHEST_FLOOR, Design
from .._model.design.sparse import Matrix, as_runs, dense, inverse_by_blocks

BY_ROOTS = ("p", "psi", "alpha", "delta", "phi", "entry", "leave", "stay_away", "transients")
FEW_COUNTS = 3
MOST_LAYOUTS = 32  # remembered for a design


class Stack(NamedTuple):
    """Step scales that have the same roots, as `driver.Rules` takes them."""

    inverse: lbfgs.Runs
    roots: kernel.Roots


class Scale(NamedTuple):
    """One step scale for all of a batch of climbs; or, with arrays, one for each."""

    stacks: list[Stack]
    stack: int | Ints = 0
    place: int | Ints = 0  # in that stack

    @classmethod
    def joined(cls, parts: Sequence[tuple[Ints, "Scale"]]) -> "Scale":
        """Each part comes after the rows that it is for."""
        if len(parts) == 1:
            return parts[0][1]
        stacks: list[Stack] = []
        stack, place = np.empty((2, sum(len(rows) for rows, _ in parts)), np.int64)
        for rows, part in parts:
            stack[rows], place[rows] = len(stacks) + part.stack, part.place
            stacks += part.stacks
        return cls(stacks, stack, place)

    @property
    def n_entries(self) -> int:
        """Return the number of entries of the largest inverse."""
        return max(len(stack.inverse.entries[0]) for stack in self.stacks)

    def of_rows(self, rows: Ints) -> "Scale":
        stack, place = (x[rows] if isinstance(x, np.ndarray) else x for x in self[1:])
        return Scale(self.stacks, stack, place)


def _stacked(inverse: Matrix, roots: kernel.Roots, n_scales: int) -> Scale:
    start, first_column, entries = as_runs(inverse)
    floor, variance = roots.floor.reshape(n_scales, -1), roots.variance.reshape(n_scales, -1)
    runs = lbfgs.Runs(start, first_column, entries.reshape(n_scales, -1))
    stack = Stack(runs, kernel.Roots(*roots[:-2], floor, variance))
    return Scale([stack], place=np.arange(n_scales) if n_scales > 1 else 0)


@lru_cache(maxsize=16)
def _no_roots(size: int) -> kernel.Roots:
    places, zeros = np.arange(size, dtype=np.uint64), np.zeros(size)
    return kernel.Roots(size, places, places, zeros, zeros, zeros)


def in_logits(inverse: Matrix) -> Scale:
    return _stacked(inverse, _no_roots(inverse.shape[0]), 1)


def each_in_logits(inverses: Floats | Sequence[Floats]) -> Scale:
    if len(inverses) == 1:
        return in_logits(inverses[0])
    zeros = np.zeros(len(inverses) * len(inverses[0]))
    roots = _no_roots(len(inverses[0]))._replace(floor=zeros, variance=zeros)
    return _stacked(np.asarray(inverses), roots, len(inverses))


def rough_inverses(design: Design, thetas: Floats, trials: Floats) -> Floats:
    """Return the inverse of the information in logits, for each row, as if all its `trials` were
    observed."""
    shares = design.shares(thetas)
    if isinstance(design.x, np.ndarray):
        return np.asarray(np.linalg.inv(design.metric(shares, trials, design.x)), np.float64)
    metrics = (design.metric(*row, design.x) for row in zip(shares, trials, strict=True))
    return np.array([dense(inverse_by_blocks(metric)) for metric in metrics])


def of_some(design: Design, theta: Floats, trials: Floats, moving: Bools) -> Scale:
    """Return a step scale in logits, with the coefficients that are not `moving` frozen."""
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
    """Make the step scale. `shares` and `trials` may have a row for each of several scales."""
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
    return _stacked(inverse_by_blocks(metric), roots, len(shares) if shares.ndim > 1 else 1)


def rough_scale(design: Design, theta: Floats, trials: Floats, latent: bool) -> Scale:
    """Return a step scale as if all the `trials` that bear on each probability were observed. If
    the design is dense, both may have a row for each of several scales."""
    shares = design.shares(theta)
    in_roots = _in_roots(design, shares, trials, latent)
    if theta.ndim == 1:
        return _scale(design, in_roots, shares, trials)
    by_choice: dict[bytes, list[int]] = {}
    for row, choice in enumerate(in_roots):
        by_choice.setdefault(choice.tobytes(), []).append(row)
    alike = map(np.array, by_choice.values())
    return Scale.joined([(x, _scale(design, in_roots[x[0]], shares[x], trials[x])) for x in alike])


def each_in_roots(rough: Scale, theta: Floats, inverses: Floats | Sequence[Floats]) -> Scale:
    """Carry inverses of the information at `theta` over to the coordinates of one `rough` scale.

    A climb then knows how the coefficients move together, and has no tail to follow to a boundary.
    """
    [(_, roots)], k = rough.stacks, len(theta)
    n_logits, size = roots.n_logits, roots.floor.shape[1]
    slopes = np.zeros((size, k))  # of a position, in θ
    slopes[np.arange(k), roots.coefficient] = 1.0
    block = np.append(roots.reference[n_logits:].astype(np.int64), np.arange(k, size))
    in_one_block = np.equal.outer(block, block)
    odds = np.exp(np.append(theta[roots.coefficient] + roots.shift, np.zeros(size - k))[n_logits:])
    share, own = odds / (in_one_block @ odds), slopes[n_logits:]
    slopes[n_logits:] = np.sqrt(share)[:, None] / 2 * (own - (in_one_block * share) @ own)
    # Scaling all the roots of a block changes nothing, so that direction needs a little variance.
    along = np.diag(np.append(np.zeros(n_logits), 1e-3 * roots.variance[0, n_logits:]))
    floor, variance = (np.tile(x, (len(inverses), 1)) for x in (roots.floor, roots.variance))
    carried = slopes @ np.asarray(inverses) @ slopes.T + along
    return _stacked(carried, roots._replace(floor=floor, variance=variance), len(inverses))
