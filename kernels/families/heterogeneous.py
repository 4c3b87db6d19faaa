"""Individual differences beside known states, with the quadrature nodes in the lanes.

For a given z a history's chance is the product of its cells: a ζ, some O and a χ. These are found
once for each node. The gradient is that of the known-states likelihood at each node, with the
counts that the histories are expected to have there. It takes one θ at a time.
"""

import math
from typing import NamedTuple

from ..objective.structures import build, pull_back
from ..paper.chain import Asked
from ..paper.known_states import KnownStates
from ..paper.last_captures import fill_last_captures
from ..paper.recaptures import fill_recaptures
from ..runtime.elementary import exp, expm1
from ..runtime.jit import Floats, Ints, Places, step
from ..runtime.lanes import WIDTH, Numbers, lane_numbers, lane_sum, where
from .interface import log_seen, log_unseen
from .quadrature import REACH, node_count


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
    log_rho: Numbers
    chance: Numbers  # (cells, batches)
    expected: Numbers  # (cells, batches): the counts at each node
    product: Numbers  # (depth, batches), from the nodes' weights on
    below: Numbers  # (depth, batches): the individuals at each node whose history starts so
    path: Places  # (depth,): the cells


@step
def _fill_chances(family: KnownStates, nodes: AtNodes, batch: int) -> None:
    """Follows `log_unseen`. A cell that needed a scale is 0 beside those at other nodes."""
    chain, x, listed, cells = family.chain, nodes.x[batch], family.recaptures, family.cells
    fill_last_captures(chain, x, family.after, cells)
    for cohort in range(len(listed.cohort_start) - 1):
        if listed.cohort_start[cohort] < listed.cohort_start[cohort + 1]:
            fill_recaptures(chain, x, listed, cohort, family.between, cells)
    for cell in range(len(nodes.chance)):
        nodes.chance[cell, batch] = where(cells.log_scale[cell] < 0.0, 0.0, cells.chance[cell])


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
    at_a_node: KnownStates  # with one table of counts, as scratch
    operations: Places  # from the parameters and z to the chain
    sigma: int  # its place in `x`
    z: int  # its place, which is the first after the parameters
    products: Products
    n_kinds: int  # tables in a replicate
    nodes: AtNodes

    def log_unseen(self, x: Floats) -> float:
        nodes = self.nodes
        n_nodes = node_count(x[self.sigma], len(self.at_a_node.chain.p_index))
        spacing, caught, missed = 2.0 * REACH / (n_nodes - 1), 0.0, 0.0
        for b in range(n_nodes // WIDTH):
            z = (lane_numbers() + (b * WIDTH - (n_nodes - 1) / 2)) * spacing
            for i in range(len(x)):
                nodes.x[b, i] = x[i]
            nodes.x[b, self.z] = z
            build(self.operations, nodes.x[b])
            nodes.product[0, b] = weight = exp(-0.5 * z * z) * (spacing / math.sqrt(2.0 * math.pi))
            nodes.log_rho[b] = log_unseen(self.at_a_node, nodes.x[b])
            caught -= lane_sum(weight * expm1(nodes.log_rho[b]))
            missed += lane_sum(weight * exp(nodes.log_rho[b]))
            _fill_chances(self.at_a_node, nodes, b)
        return math.log1p(-caught) if caught < 0.5 else math.log(missed)

    def log_seen(
        self, x: Floats, d_x: Floats, table: int, missed: float, log_rho: float, asked: Asked
    ) -> float:
        nodes, family = self.nodes, self.at_a_node
        n_batches = node_count(x[self.sigma], len(family.chain.p_index)) // WIDTH
        for cell in range(len(nodes.expected)):
            for b in range(n_batches):
                nodes.expected[cell, b] = 0.0
        value = _log_products(
            self.products, table + asked.replicate * self.n_kinds, nodes, n_batches
        )
        for b in range(n_batches if asked.with_gradient else 0):
            for cell in range(len(nodes.expected)):
                family.counts[0, cell] = nodes.expected[cell, b]
            for i in range(len(nodes.d_x)):
                nodes.d_x[i] = 0.0
            own_rho = log_unseen(family, nodes.x[b])
            own_missed = nodes.product[0, b] * exp(own_rho - log_rho) * missed
            log_seen(family, nodes.x[b], nodes.d_x, 0, own_missed, own_rho, Asked(False, True, 0))
            pull_back(self.operations, nodes.x[b], nodes.d_x)
            for i in range(self.z):
                d_x[i] += lane_sum(nodes.d_x[i])
        return value
