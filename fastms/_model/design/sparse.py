"""Matrices whose memory follows their non-zero entries."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from ..._frozen import Bools, Floats, Ints, Whole

# Sparse, or dense where that is small or full: SciPy's overhead would double a small fit.
# Both kinds take @, *, +, .T and the picking of rows.
Matrix = Any
SMALL = 2**16  # entries


def compact(matrix: Matrix) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix
    dense = matrix.shape[0] * matrix.shape[1] <= max(SMALL, 4 * matrix.nnz)
    return matrix.toarray() if dense else sparse.csr_array(matrix)


def dense(matrix: Matrix) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def summed(array: Floats | Bools) -> Floats:
    """Sum over the last axis. Where that is short, this is many times faster than `sum`."""
    return (array.reshape(-1, array.shape[-1]) @ np.ones(array.shape[-1])).reshape(array.shape[:-1])


def compressed_rows(matrix: Matrix) -> tuple[Whole, Whole, Floats]:
    """Return where each row's non-zero entries start, their columns, and their values."""
    if not isinstance(matrix, np.ndarray):
        rows = sparse.csr_array(matrix)
        return rows.indptr, rows.indices, rows.data
    at = np.flatnonzero(is_entry := matrix != 0)
    lengths = is_entry @ np.ones(matrix.shape[1])
    return np.append(0, np.cumsum(lengths)), at % max(matrix.shape[1], 1), matrix.take(at)


def rows_of(matrix: Matrix, rows: Ints) -> Matrix:
    return matrix.take(rows, axis=0) if isinstance(matrix, np.ndarray) else matrix[rows]


@lru_cache(maxsize=16)
def _whole_rows(size: int) -> tuple[Whole, Whole]:
    return (np.arange(size + 1) * size).astype(np.uint64), np.zeros(size, np.uint64)


def as_runs(square: Matrix) -> tuple[Whole, Whole, Floats]:
    """Lay out the matrix for the solver: each row from its first entry to its last. No row may be
    empty.

    Several dense matrices share the first two arrays."""
    if isinstance(square, np.ndarray):
        return *_whole_rows(square.shape[-1]), square.ravel()
    rows = sparse.csr_array(square)
    first = np.minimum.reduceat(rows.indices, rows.indptr[:-1])
    last = np.maximum.reduceat(rows.indices, rows.indptr[:-1])
    start = np.append(0, np.cumsum(last - first + 1))
    places = np.repeat(start[:-1] - first, np.diff(rows.indptr)) + rows.indices
    entries = np.asarray(np.bincount(places, rows.data), np.float64)
    return start.astype(np.uint64), first.astype(np.uint64), entries


def block_diagonal(blocks: list[Matrix]) -> Matrix:
    if len(filled := [x for x in blocks if x.shape != (0, 0)]) == 1:
        return compact(filled[0])
    corners = np.cumsum([(0, 0), *(x.shape for x in blocks)], axis=0).tolist()
    n_dense = sum(x.size for x in blocks if isinstance(x, np.ndarray))
    if corners[-1][0] * corners[-1][1] > max(SMALL, 1.5 * n_dense):
        return compact(sparse.block_diag([sparse.coo_array(x) for x in blocks], format="csr"))
    matrix = np.zeros(corners[-1])
    for block, (top, left), (bottom, right) in zip(blocks, corners, corners[1:], strict=False):
        matrix[top:bottom, left:right] = dense(block)
    return matrix


def _components(links: Matrix) -> list[Ints]:
    from scipy.sparse.csgraph import connected_components

    label = connected_components(links, directed=False)[1]
    return np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])


def independent_columns(matrix: Matrix) -> list[Ints]:
    """Return sets of columns that share no row with one another."""
    if isinstance(matrix, np.ndarray):
        return [np.arange(matrix.shape[1])]
    return _components(abs(matrix).T @ abs(matrix))


def inverse_by_blocks(square: Matrix) -> Matrix:
    """Return the inverse, taken of each block that a reordering would put on the diagonal, equal
    sizes together."""
    if isinstance(square, np.ndarray):
        return np.linalg.inv(square)
    rows, (size_of, within) = sparse.csr_array(square), np.empty((2, square.shape[0]), np.int32)
    for columns in (sets := _components(rows)):
        size_of[columns], within[columns] = len(columns), np.arange(len(columns))
    start = np.append(0, size_of).cumsum(dtype=np.int32)  # each row is as long as its block
    entries, column = np.zeros(start[-1]), np.empty(start[-1], np.int32)
    entries[np.repeat(start[:-1], np.diff(rows.indptr)) + within[rows.indices]] = rows.data
    for size in np.unique(size_of):
        at = np.array([columns for columns in sets if len(columns) == size])
        places = start[at][..., None] + np.arange(size, dtype=np.int32)
        entries[places], column[places] = np.linalg.inv(entries[places]), at[:, None]
    return compact(sparse.csr_array((entries, column, start), square.shape))


def triangle(tall: Matrix) -> Floats:
    """Return R of its QR decomposition, with only a few rows dense at a time."""
    factor: Floats = np.empty((0, tall.shape[1]))
    rows = max(tall.shape[1], SMALL // tall.shape[1])
    for first in range(0, tall.shape[0], rows):
        stacked = np.vstack([factor, dense(tall[first : first + rows])])
        factor = np.asarray(np.linalg.qr(stacked, mode="r"))
    return factor


def merged_rows(tall: Matrix, is_covariate: Bools) -> Matrix:
    """Return far fewer rows with the same cross-products, where the other columns are a factor's.

    Each set of rows that those cannot tell apart becomes its mean, weighted. What is left is the
    covariates' scatter about those means.
    """
    if tall.shape[0] * tall.shape[1] <= SMALL or is_covariate.mean() > 0.5:
        return tall
    key = tall @ (np.random.default_rng(0).random(tall.shape[1]) * ~is_covariate)
    _, kind, size = np.unique(key, return_inverse=True, return_counts=True)
    means = sparse.csr_array((1 / size[kind], (kind, np.arange(len(kind))))) @ tall
    covariates, scatter = np.flatnonzero(is_covariate), np.zeros((0, tall.shape[1]))
    if covariates.size:
        within = triangle(dense(tall[:, covariates]) - dense(means[:, covariates])[kind])
        scatter = within @ sparse.eye_array(tall.shape[1], format="csr")[covariates]
    weighted = sparse.csr_array(means * np.sqrt(size)[:, None])
    return compact(sparse.vstack([weighted, sparse.csr_array(scatter)]))


def of_entries(entries: Floats, rows: Ints, columns: Ints, shape: tuple[int, int]) -> Matrix:
    """Return the matrix in which entries at one place are added."""
    if shape[0] * shape[1] > SMALL:
        return compact(sparse.coo_array((entries, (rows, columns)), shape))
    return np.bincount(rows * shape[1] + columns, entries, shape[0] * shape[1]).reshape(shape)
