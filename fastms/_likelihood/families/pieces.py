"""Histories for the forward algorithm, whole or cut at the captures whose state is known.

What follows such a capture does not depend on what came before it. So the distinct pieces
are sufficient, and there are far fewer of them than of distinct histories.
"""

from dataclasses import dataclass

import numpy as np

from fastms.kernels.families import forward

from ..._data.rows import merged
from ..._frozen import Codes, Ints

MOST_CELLS = 3 * 10**8  # of all the pieces, before equal ones are merged


@dataclass(frozen=True, eq=False)
class Pieces:
    """Sorted by table, and within it so that neighbours share a start."""

    codes: Codes
    individuals: Ints
    table: Ints
    resumes: Ints  # the occasion of the capture that it starts from, or −1
    length: Ints  # the occasion after its last

    def in_pieces(self, n_states: int, is_steady: bool) -> "Pieces":
        """If the chain `is_steady`, the pieces that resume are also moved to the first occasion."""
        n_rows, n_occasions = self.codes.shape
        known = (self.codes > 0) & (self.codes <= n_states)
        known &= np.arange(n_occasions) > self.resumes[:, None]
        row, resumes = np.nonzero(np.column_stack([np.ones(n_rows, bool), known]))
        if len(row) * n_occasions > MOST_CELLS:
            return self
        continues = np.append(row[1:] == row[:-1], False)
        length = np.where(continues, np.roll(resumes, -1), self.length[row])
        resumes = np.where(resumes > 0, resumes - 1, self.resumes[row])
        row, resumes, length = (x[length > resumes + 1] for x in (row, resumes, length))
        shift = np.maximum(resumes, 0) * is_steady
        resumes, length = resumes - shift, length - shift
        codes = np.zeros((len(row), n_occasions), np.uint8)
        for t in range(n_occasions):
            inside = np.flatnonzero((resumes <= t) & (t < length))
            codes[inside, t] = self.codes[row[inside], t + shift[inside]]
        # A last symbol of 0 may be a miss or lie past the end, so mark where each piece ends.
        marked = np.column_stack([codes, np.zeros(len(row), np.uint8)])
        marked[np.arange(len(row)), length] = 1
        kind = self.table[row] * (n_occasions + 1) + resumes + 1
        first, total = merged(marked, self.individuals[row], kind)
        return Pieces(codes[first], total, self.table[row[first]], resumes[first], length[first])

    def for_kernel(self, n_tables: int) -> forward.SortedHistories:
        shared = np.zeros(len(self.codes), dtype=np.int64)
        agreeing = np.logical_and.accumulate(self.codes[1:] == self.codes[:-1], axis=1).sum(axis=1)
        agreeing *= self.resumes[1:] == self.resumes[:-1]
        shared[1:] = np.minimum(agreeing, np.minimum(self.length[1:], self.length[:-1]))
        codes = np.array(self.codes, order="C")
        individuals = self.individuals.astype(np.float64)
        table_start = self.table.searchsorted(np.arange(n_tables + 1))
        return forward.SortedHistories(
            codes, individuals, self.resumes, self.length, shared, table_start
        )
