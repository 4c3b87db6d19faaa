"""The family for individual differences and transients: histories as products of cells."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fastms.kernels.families import heterogeneous, interface, quadrature
from fastms.kernels.paper import known_states
from fastms.kernels.runtime import lanes

from ..._frozen import Codes, Ints
from ..._model.design.design_matrix import Design
from ..._model.design.sparse import Matrix
from ..._model.structures.composition import Structure
from ..scratch import Scratch
from .known_states import list_recaptures
from .pieces import Pieces
from .uncertain_states import MANY_HISTORIES, UncertainStates

USUAL_NODES = 56
MOST_NATS = 200  # of surprise in a history, if all its symbols were equally likely
LONGEST, MOST_CAPTURES = 400, 40  # a longer history with more captures might underflow


def cannot_underflow(codes: Codes) -> bool:
    """A history's chance is a plain product here, with no scale."""
    if codes.shape[1] * math.log(int(codes.max()) + 2) <= MOST_NATS:
        return True
    most = int(np.count_nonzero(codes, axis=1).max())
    return codes.shape[1] <= LONGEST and most <= MOST_CAPTURES


class Tree(NamedTuple):
    cells: Any  # as recaptures, or as whole histories
    products: heterogeneous.Products
    ends: Ints  # each history's place in it


def _as_tree(cells: Any, paths: Ints, individuals: Ints, table: Ints, n_tables: int) -> Tree:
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
    products = heterogeneous.Products(
        cell=paths[row, depth].astype(np.uint64),
        depth=depth + 1,
        individuals=np.bincount(ends, individuals, len(row)).astype(np.float64),
        table_start=table[row].searchsorted(np.arange(n_tables + 1)),
    )
    return Tree(cells, products, ends[np.argsort(order)])


def _fewer_histories(codes: Codes, freq: Ints, table: Ints) -> tuple[Codes, Ints, Ints]:
    """Return histories of one state that are far fewer, and have the same likelihood.

    That depends only on how many were caught first, last and how often, and on the captures by
    occasion. Those of each kind are dealt out to its individuals in turn.
    """
    n_occasions, seen = codes.shape[1], codes > 0
    kind = table * 2 + (freq < 0)
    for digit in (seen.argmax(axis=1), seen[:, ::-1].argmax(axis=1), seen.sum(axis=1) - 1):
        kind = kind * n_occasions + digit
    _, first, kind = np.unique(kind, return_index=True, return_inverse=True)
    by_kind = sparse.csr_array((np.abs(freq), (kind, np.arange(len(kind)))))
    size, dealt = by_kind.sum(axis=1)[:, None], np.cumsum(by_kind @ seen, axis=1)
    cuts = np.sort(dealt % size, axis=1)  # the individuals between two cuts get the same captures
    counts = np.diff(cuts, axis=1, append=size)
    kind, cut = np.nonzero(counts)
    n_captures = (dealt[kind] - cuts[kind, cut, None] - 1) // size[kind] + 1
    histories = np.diff(n_captures, axis=1, prepend=0).astype(np.uint8)
    return histories, counts[kind, cut] * np.sign(freq[first[kind]]), table[first[kind]]


def _is_continuous(structure: Structure) -> bool:
    return "sigma" in structure.places and "upper_class" not in structure.places


@dataclass(frozen=True, eq=False)
class Differing(UncertainStates):
    digits: float = quadrature.DIGITS  # of precision in a history's chance

    @cached_property
    def _trees(self) -> dict[tuple[bool, ...], Tree]:
        return {}

    def _can_be_fewer(self, structure: Structure) -> bool:
        is_additive = structure.shows_states and structure.n_returning == 1
        return is_additive and len(self.codes) > MANY_HISTORIES * self.n_tables

    def _fewer(self) -> "Differing":
        codes, freq, table = _fewer_histories(self.codes, self.freq, self.table)
        return replace(self, codes=codes, freq=freq, table=table)

    def _tree(self, structure: Structure) -> Tree:
        # The groups' own histories must stay in the tree, and are fewer already.
        fewer = self._can_be_fewer(structure) and "group_sigma" not in structure.parameters
        if (key := (structure.shows_states, structure.is_steady, fewer)) in self._trees:
            return self._trees[key]
        if not structure.shows_states:
            return self._trees.setdefault(key, self._whole_histories())
        family = self._fewer() if fewer else self
        return self._trees.setdefault(key, family._products(structure.is_steady))

    def pooled(self, table: Ints, n_tables: int) -> "UncertainStates":
        return replace(super().pooled(table, n_tables), digits=self.digits)  # type: ignore[call-arg]

    def by_group(self, structure: Structure, kind: Ints) -> tuple["Differing", Matrix]:
        own = self._fewer() if self._can_be_fewer(structure) else self
        pooled = replace(own, table=kind[own.table], n_tables=int(kind.max()) + 1)
        _, products, ends = pooled._tree(structure)
        cell = ends - products.table_start[pooled.table]
        shape = len(kind), np.diff(products.table_start).max()
        return pooled, sparse.csr_array((np.abs(own.freq) * 1.0, (own.table, cell)), shape)

    def _whole_histories(self) -> Tree:
        rows = Pieces(self.codes, np.abs(self.freq), 0 * self.table, self.given, self._length)
        paths = np.arange(len(self.codes))[:, None]
        return _as_tree(rows.for_kernel(1), paths, rows.individuals, self.table, self.n_tables)

    def _products(self, is_steady: bool) -> Tree:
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
        return _as_tree(
            listed, paths[some], np.abs(self.freq[some]), self.table[some], self.n_tables
        )

    def structure(self, design: Design) -> Structure:
        return design.structure_at_a_node

    def cost(self, structure: Structure) -> float:
        (listed, tree, _), n_occasions = self._tree(structure), self.codes.shape[1]
        n_nodes = USUAL_NODES * max(n_occasions / 20, 1) ** 0.5 if _is_continuous(structure) else 4
        n_nodes *= 1 + ("transients" in structure.places)
        if not structure.shows_states:
            return float(n_nodes * listed.symbols.size * (self.n_states + 2))
        moves = 0 if structure.is_steady else (n_occasions * self.n_states) ** 2
        return float(n_nodes * (len(tree.cell) + self.n_tables * (4 * len(listed.wait) + moves)))

    def width(self, structure: Structure, n_replicates: int) -> int:
        return 1

    def bind(
        self, structure: Structure, counts: lanes.Numbers, scratch: Scratch
    ) -> interface.Family:
        (listed, tree, _), scratch = self._tree(structure), Scratch(lanes.WIDTH)
        zeros, places = scratch.zeros, structure.places
        at_a_node: interface.ByCell
        if structure.shows_states:
            expected = zeros(n_cells := len(listed.wait))
            at_a_node = known_states.with_scratch(
                structure.chain(), listed, expected[None], structure.n_returning, zeros
            )
        else:
            expected = zeros(n_cells := len(listed.symbols))
            rows = listed._replace(individuals=expected)
            at_a_node = self._forward(structure, rows, 1, n_cells, scratch)
        n_classes, depth = 1 + ("transients" in places), self.codes.shape[1] + 2
        n_batches = (
            n_classes * quadrature.MOST_NODES // lanes.WIDTH if _is_continuous(structure) else 1
        )
        return heterogeneous.Differing(
            at_a_node,
            expected,
            structure.operations,
            sigma=int(places["sigma"]) if _is_continuous(structure) else -1,
            z=structure.lookup.shape[1],
            weight=int(places["weight"]),
            n_classes=n_classes,
            n_occasions=self.codes.shape[1],
            digits=self.digits,
            products=tree._replace(individuals=tree.individuals.copy()),  # a kernel may recount
            n_kinds=len(counts),
            nodes=heterogeneous.AtNodes(
                x=zeros(n_batches, len(structure.vector)),
                d_x=zeros(len(structure.vector)),
                weight=zeros(n_batches),
                log_rho=zeros(n_batches),
                chance=zeros(n_cells, n_batches),
                expected=zeros(n_cells, n_batches),
                product=zeros(depth, n_batches),
                below=zeros(depth, n_batches),
                path=np.zeros(depth, np.uint64),
            ),
        )
