"""The family for individual differences beside known states: histories as products of cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastms.kernels.families import heterogeneous, interface, quadrature
from fastms.kernels.paper import known_states, recaptures
from fastms.kernels.runtime import lanes

from ..._frozen import Codes, Ints
from ..._model.design.design_matrix import Design
from ..._model.structures.composition import Structure
from ..scratch import Scratch
from .known_states import list_recaptures
from .uncertain_states import MOST_UNSCALED, UncertainStates

USUAL_NODES = 56
LONGEST, MOST_CAPTURES = 400, 40  # a longer history with more captures might underflow


def cannot_underflow(codes: Codes) -> bool:
    """A history's chance is a plain product here, with no scale."""
    if codes.shape[1] <= MOST_UNSCALED:
        return True
    most = int(np.count_nonzero(codes, axis=1).max())
    return codes.shape[1] <= LONGEST and most <= MOST_CAPTURES


def _as_tree(paths: Ints, individuals: Ints, table: Ints, n_tables: int) -> heterogeneous.Products:
    """Make the tree of the histories. `paths` has a row of cells for each history, padded at the
    end with −1."""
    order = np.lexsort((*paths.T[::-1], table))
    paths, individuals, table = paths[order], individuals[order], table[order]
    is_new = paths >= 0
    agrees = (paths[1:] == paths[:-1]) & (table[1:] == table[:-1])[:, None]
    is_new[1:] &= ~np.logical_and.accumulate(agrees, axis=1)
    row, depth = np.nonzero(is_new)
    # A path sorts before those that extend it, so it ends at the last cell listed so far.
    ends = np.cumsum(is_new.sum(axis=1)) - 1
    return heterogeneous.Products(
        cell=paths[row, depth].astype(np.uint64),
        depth=depth + 1,
        individuals=np.bincount(ends, individuals, len(row)).astype(np.float64),
        table_start=table[row].searchsorted(np.arange(n_tables + 1)),
    )


@dataclass(frozen=True, eq=False)
class Differing(UncertainStates):
    @cached_property
    def _trees(self) -> dict[bool, tuple[recaptures.Recaptures, heterogeneous.Products]]:
        return {}

    def _tree(self, is_steady: bool) -> tuple[recaptures.Recaptures, heterogeneous.Products]:
        if is_steady in self._trees:
            return self._trees[is_steady]
        (n_rows, n_occasions), n_states = self.codes.shape, self.n_states
        row, t = np.nonzero(self.codes)
        state = self.codes[row, t].astype(np.int64) - 1
        again = np.flatnonzero(row[1:] == row[:-1]) + 1
        pairs = t[again - 1], t[again], state[again - 1], state[again]
        listed, recapture = list_recaptures(*pairs, n_occasions, n_states, is_steady)
        cell = t * n_states + state
        last = np.flatnonzero(np.diff(row, append=n_rows))
        last = last[(self.freq > 0) & (t[last] < n_occasions - 1)]  # or else there is no χ
        never_again = cell[last] + n_occasions * n_states
        cell[again] = recapture
        paths = np.full((n_rows, n_occasions + 1), -1)
        paths[row, t], paths[row[last], -1] = cell, never_again
        conditioned = np.flatnonzero(self.given >= 0)
        paths[conditioned, self.given[conditioned]] = -1
        # The order of a product is free, and in sorted order far more histories share a start.
        paths = np.sort(paths.astype(np.uint64), axis=1).astype(np.int64)
        some = paths[:, 0] >= 0
        tree = _as_tree(paths[some], np.abs(self.freq[some]), self.table[some], self.n_tables)
        return self._trees.setdefault(is_steady, (listed, tree))

    def structure(self, design: Design) -> Structure:
        return design.structure_at_a_node

    def cost(self, structure: Structure) -> float:
        listed, tree = self._tree(structure.is_steady)
        n_occasions = self.codes.shape[1]
        n_nodes = USUAL_NODES * max(n_occasions / 20, 1) ** 0.5
        moves = 0 if structure.is_steady else (n_occasions * self.n_states) ** 2
        return float(n_nodes * (len(tree.cell) + self.n_tables * (4 * len(listed.wait) + moves)))

    def width(self, structure: Structure, n_replicates: int) -> int:
        return 1

    def bind(
        self, structure: Structure, counts: lanes.Numbers, scratch: Scratch
    ) -> interface.Family:
        (listed, tree), zeros = self._tree(structure.is_steady), Scratch(lanes.WIDTH).zeros
        n_cells, n_batches = len(listed.wait), quadrature.MOST_NODES // lanes.WIDTH
        depth = self.codes.shape[1] + 2
        return heterogeneous.Differing(
            known_states.with_scratch(
                structure.chain(), listed, zeros(1, n_cells), structure.n_returning, zeros
            ),
            structure.operations,
            sigma=int(structure.places["sigma"]),
            z=structure.lookup.shape[1],
            products=tree,
            n_kinds=len(counts),
            nodes=heterogeneous.AtNodes(
                x=zeros(n_batches, len(structure.vector)),
                d_x=zeros(len(structure.vector)),
                log_rho=zeros(n_batches),
                chance=zeros(n_cells, n_batches),
                expected=zeros(n_cells, n_batches),
                product=zeros(depth, n_batches),
                below=zeros(depth, n_batches),
                path=np.zeros(depth, np.uint64),
            ),
        )
