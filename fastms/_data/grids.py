"""Histories as a grid (individuals, occasions), whole or with the captures alone.

A row per capture is held the second way, so that its memory follows the captures.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._frozen import Bools, Ints

Grid = Any  # an array of whole numbers, or a `sparse.csr_array` of them


def of_captures(places: Ints, symbols: NDArray[Any], shape: tuple[int, int]) -> Grid:
    """Make a grid of captures. `places` are ascending, and counted along the rows."""
    starts = np.searchsorted(places, np.arange(shape[0] + 1) * shape[1])
    return sparse.csr_array((symbols, places % shape[1], starts), shape)


def whole(grid: Grid) -> NDArray[Any]:
    array: NDArray[Any] = grid.toarray() if sparse.issparse(grid) else grid
    return array


def entries(grid: Grid) -> NDArray[Any]:
    """Return the entries flat, and perhaps without the zeros."""
    flat: NDArray[Any] = grid.data if sparse.issparse(grid) else grid.ravel()
    return flat


def recoded(grid: Grid, codes: NDArray[Any]) -> Grid:
    """Return the grid with `codes[x]` for each entry x. Among captures alone, 0 must stay 0."""
    if sparse.issparse(grid):
        return sparse.csr_array((codes[grid.data], grid.indices, grid.indptr), grid.shape)
    return np.ascontiguousarray(codes[grid])


def has_captures(grid: Grid) -> Bools:
    found: Bools = np.diff(grid.indptr) > 0 if sparse.issparse(grid) else grid.any(axis=1)
    return found


def caught_by_occasion(grid: Grid, individuals: Ints) -> Ints:
    if not sparse.issparse(grid):
        return np.array([individuals[column > 0].sum() for column in grid.T])
    caught = np.zeros(grid.shape[1], np.int64)
    np.add.at(caught, grid.indices, np.repeat(individuals, np.diff(grid.indptr)))
    return caught


def as_one_state(grid: Grid) -> Grid:
    return recoded(grid, np.minimum(np.arange(256), 1).astype(np.uint8))
