"""Individual differences and transients, with the quadrature nodes in the lanes.

A node is a kind of individual: its z, and whether it is a transient. At a node a history's chance
is a product of cells, which are found once: a ζ, some O and a χ; or with uncertain states, the
whole history. The gradient is that of the plain likelihood at each node, with the counts that the
histories are expected to have there. It takes one θ at a time.
"""

import math
from typing import NamedTuple

from ..objective.structures import build, pull_back
from ..paper.chain import Asked
from ..runtime.elementary import exp, expm1
from ..runtime.jit import Floats, Ints, Places, step
from ..runtime.lanes import WIDTH, Numbers, lane_numbers, lane_sum, where
from .interface import ByCell, filled_cells, log_seen, log_unseen
from .quadrature import node_count, reach


class Products(NamedTuple):
    """Histories as paths in a tree of cells, listed depth first. They share their starts."""

    cell: Places
    depth: Ints  # from 1
    individuals: Floats  # whose history ends here
    table_start: Ints  # (tables + 1,): the tables of one replicate after another


class AtNodes(NamedTuple):
    """The first axis is the batch of WIDTH nodes; or the last, where the loop over it is inmost."""

    x: Numbers  # (batches, …)
    d_x: Numbers
    weight: Numbers  # they sum to 1
    log_rho: Numbers
    chance: Numbers  # (cells, batches)
    expected: Numbers  # (cells, batches): the counts at each node
    product: Numbers  # (depth, batches), from the nodes' weights on
    below: Numbers  # (depth, batches): the individuals at each node whose history starts so
    path: Places  # (depth,): the cells


@step
def _log_products(products: Products, table: int, nodes: AtNodes, n_batches: int) -> float:
    """Return Σ ln Pr(history). Fills `expected`."""
    chance, expected, product, below = nodes.chance, nodes.expected, nodes.product, nodes.below
    begin, end = products.table_start[table], products.table_start[table + 1]
    value, depth = 0.0, 0
    for i in range(begin, end + 1):
        while depth >= (products.depth[i] if i < end else 1):
            for b in range(n_batches):
                expected[nodes.path[depth], b] += below[depth, b]
                below[depth - 1, b] += below[depth, b]
            depth -= 1
        if i == end:
            break
        depth += 1
        nodes.path[depth] = cell = products.cell[i]
        mixed, share = 0.0, 0.0
        for b in range(n_batches):
            product[depth, b] = product[depth - 1, b] * chance[cell, b]
            mixed += product[depth, b]
        if products.individuals[i] > 0.0:
            total = lane_sum(mixed)
            value += products.individuals[i] * math.log(total)
            share = products.individuals[i] / total
        for b in range(n_batches):
            below[depth, b] = product[depth, b] * share
    return value


class Differing(NamedTuple):
    at_a_node: ByCell  # it has one table
    counts: Numbers  # that table, which is scratch
    operations: Places  # from the parameters and the node to the chain
    sigma: int  # its place in `x`, or −1 if at most the sign of z matters
    z: int  # its place, the first after the parameters. The next is 1 for a transient, or else 0.
    weight: int  # the place of the node's weight, before they are made to sum to 1
    n_classes: int  # 2 with transients, or else 1
    n_occasions: int
    digits: float  # of precision in a history's chance
    products: Products
    n_kinds: int  # tables in a replicate
    nodes: AtNodes

    def log_unseen(self, x: Floats) -> float:
        nodes, n_nodes = self.nodes, _nodes_in_a_class(self, x)
        n_batches = n_nodes * self.n_classes // WIDTH
        spacing = 2.0 * reach(self.digits) / (n_nodes - 1) if self.sigma >= 0 else 1.0
        total = caught = missed = 0.0
        for b in range(n_batches):
            number = lane_numbers() + b * WIDTH
            is_transient = where(number >= n_nodes, 1.0, 0.0)
            for i in range(len(x)):
                nodes.x[b, i] = x[i]
            nodes.x[b, self.z] = (number - is_transient * n_nodes - (n_nodes - 1) / 2) * spacing
            nodes.x[b, self.z + 1] = is_transient
            build(self.operations, nodes.x[b])
            total += lane_sum(nodes.x[b, self.weight])
        for b in range(n_batches):
            nodes.product[0, b] = nodes.weight[b] = nodes.x[b, self.weight] / total
            nodes.log_rho[b] = log_unseen(self.at_a_node, nodes.x[b])
            caught -= lane_sum(nodes.weight[b] * expm1(nodes.log_rho[b]))
            missed += lane_sum(nodes.weight[b] * exp(nodes.log_rho[b]))
            cells = filled_cells(self.at_a_node, nodes.x[b])
            for i in range(len(nodes.chance)):  # one that needed a scale is 0 beside the others
                nodes.chance[i, b] = where(cells.log_scale[i] < 0.0, 0.0, cells.chance[i])
        return math.log1p(-caught) if caught < 0.5 else math.log(missed)

    def log_seen(
        self, x: Floats, d_x: Floats, table: int, missed: float, log_rho: float, asked: Asked
    ) -> float:
        nodes, family = self.nodes, self.at_a_node
        n_batches = _nodes_in_a_class(self, x) * self.n_classes // WIDTH
        for cell in range(len(nodes.expected)):
            for b in range(n_batches):
                nodes.expected[cell, b] = 0.0
        for b in range(n_batches):
            nodes.below[0, b] = 0.0
        value = _log_products(
            self.products, table + asked.replicate * self.n_kinds, nodes, n_batches
        )
        everyone = missed
        for b in range(n_batches):
            everyone += lane_sum(nodes.below[0, b])
        for b in range(n_batches if asked.with_gradient else 0):
            for cell in range(len(nodes.expected)):
                self.counts[cell] = nodes.expected[cell, b]
            for i in range(len(nodes.d_x)):
                nodes.d_x[i] = 0.0
            own_rho = log_unseen(family, nodes.x[b])
            own_missed = nodes.weight[b] * exp(own_rho - log_rho) * missed
            log_seen(family, nodes.x[b], nodes.d_x, 0, own_missed, own_rho, Asked(False, True, 0))
            surplus = nodes.below[0, b] + own_missed - everyone * nodes.weight[b]
            weight = nodes.x[b, self.weight]
            nodes.d_x[self.weight] += where(weight > 0.0, surplus / weight, 0.0)
            pull_back(self.operations, nodes.x[b], nodes.d_x)
            for i in range(self.z):
                d_x[i] += lane_sum(nodes.d_x[i])
        return value

    def fill_log_chances(self, x: Floats, table: int, logs: Floats) -> None:
        """Its cells are the places in the table's tree."""
        products, product, begin = (
            self.products,
            self.nodes.product,
            self.products.table_start[table],
        )
        n_batches = _nodes_in_a_class(self, x) * self.n_classes // WIDTH
        for i in range(begin, products.table_start[table + 1]):
            depth, mixed = products.depth[i], 0.0
            for b in range(n_batches):
                product[depth, b] = product[depth - 1, b] * self.nodes.chance[products.cell[i], b]
                mixed += product[depth, b]
            logs[i - begin] = math.log(lane_sum(mixed))

    def recount(self, table: int, counts: Floats) -> None:
        begin = self.products.table_start[table]
        for i in range(begin, self.products.table_start[table + 1]):
            self.products.individuals[i] = counts[i - begin]


@step
def _nodes_in_a_class(family: Differing, x: Floats) -> int:
    if family.sigma < 0:
        return WIDTH // family.n_classes
    return node_count(x[family.sigma], family.n_occasions, family.digits)
