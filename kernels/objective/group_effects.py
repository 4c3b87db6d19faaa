"""The conditional likelihood where each group adds σz to its logits of capture, z being normal.

Each group's z is integrated out on evenly spaced nodes. Groups of one kind share the nodes, and so
share the chance of every cell there. The gradient is that of the plain likelihood at each node,
with the counts that the groups are expected to have there. It takes one θ at a time.
"""

import math
from typing import Any, NamedTuple

from ..families.interface import fill_log_chances, log_seen, log_unseen, recount
from ..paper.chain import Asked
from ..runtime.jit import Floats, Ints, Places, kernel, step
from ..runtime.pointers import read
from .evaluation import ByStratum, back_to_theta
from .link import fill_probabilities
from .soft_bounds import bounds_penalty
from .structures import build, pull_back

REACH = 7.0  # standard deviations
SURVEYING = 32  # nodes, that find the range in which the groups lie
NEGLIGIBLE = 25.0  # a node this far below a group's best, in log-likelihood, has no weight


class GroupCounts(NamedTuple):
    """The cells in which each group has a count, as compressed rows."""

    start: Ints
    cell: Places
    individuals: Floats
    information: Floats  # (kinds,): the most that any group has on its shift


class Nodes(NamedTuple):
    """The first axis of each is the node."""

    z: Floats
    log_rho: Floats
    log_caught: Floats  # ln(1 − ρ)
    logs: Floats  # (nodes, cells): ln chance
    counts: Floats  # (nodes, cells): as expected
    caught: Floats  # likewise
    of_a_group: Floats  # its log-likelihood, with the log density of z


class ByGroup(NamedTuple):
    """In place of each kind's value, the batch gets each group's variance of f0, then its σz."""

    plain: ByStratum
    sigma: int  # its place in the table
    captures: Places  # where in x the chances of capture are
    counts: GroupCounts
    nodes: Nodes


@step
def _log_rho_at(problem: ByGroup, kind: int, shift: float) -> float:
    """Fill x with the chain of a group that has this shift, and return ln ρ."""
    plain, lift = problem.plain, math.exp(shift)
    x = plain.x
    for i in range(plain.lookup.shape[1]):
        x[i] = plain.probabilities.table[plain.lookup[kind, i]]
    for i in problem.captures:
        x[i] = x[i] * lift / (1.0 - x[i] + x[i] * lift)
    build(plain.operations, x)
    log_rho: float = log_unseen(plain.family, x)
    return log_rho


@step
def _best_of_group(problem: ByGroup, group: int, n_nodes: int) -> float:
    """Fill `of_a_group`, and return its greatest."""
    counts, nodes, best = problem.counts, problem.nodes, -math.inf
    caught = problem.plain.groups.caught[group]
    for j in range(n_nodes):
        value = -(nodes.z[j] ** 2) / 2.0 - caught * nodes.log_caught[j]
        for i in range(counts.start[group], counts.start[group + 1]):
            value += counts.individuals[i] * nodes.logs[j, counts.cell[i]]
        nodes.of_a_group[j] = value if value < math.inf else -math.inf
        best = max(best, nodes.of_a_group[j])
    return best


@step
def _place_nodes(problem: ByGroup, kind: int, sigma: float) -> int:
    """Fill the nodes, and return how many there are.

    They are no further apart than any group's posterior standard deviation. Where that would take
    many, a few first narrow the range, so the cost does not grow with the size of a group.
    """
    plain, nodes = problem.plain, problem.nodes
    spacing = 1.0 / math.sqrt(1.0 + sigma * sigma * problem.counts.information[kind])
    low, high, can_narrow = -REACH, REACH, True
    while True:
        needed = (high - low) / spacing + 2.0
        is_final = needed <= 2 * SURVEYING or not can_narrow
        n_nodes = (
            (int(needed) if needed < len(nodes.z) else len(nodes.z)) if is_final else SURVEYING
        )
        for j in range(n_nodes):
            nodes.z[j] = low + (high - low) * j / (n_nodes - 1)
            nodes.log_rho[j] = _log_rho_at(problem, kind, sigma * nodes.z[j])
            nodes.log_caught[j] = math.log(-math.expm1(nodes.log_rho[j]))
            fill_log_chances(plain.family, plain.x, kind, nodes.logs[j])
        if is_final:
            return n_nodes
        first, last = n_nodes - 1, 0
        for group in range(plain.groups.kind_start[kind], plain.groups.kind_start[kind + 1]):
            best = _best_of_group(problem, group, n_nodes)
            for j in range(n_nodes):
                if not nodes.of_a_group[j] < best - NEGLIGIBLE:
                    first, last = min(first, max(j - 1, 0)), max(last, min(j + 1, n_nodes - 1))
        low, high, can_narrow = nodes.z[first], nodes.z[last], 2 * (last - first) < n_nodes


@step
def _log_group(problem: ByGroup, group: int, n_nodes: int, sigma: float) -> float:
    """Return its log-likelihood. Fills its posterior, and adds its counts to the nodes'."""
    counts, nodes, batch = problem.counts, problem.nodes, problem.plain.batch
    caught, best = problem.plain.groups.caught[group], _best_of_group(problem, group, n_nodes)
    weights, total = nodes.of_a_group, 0.0
    for j in range(n_nodes):
        weights[j] = math.exp(weights[j] - best) if weights[j] > best - NEGLIGIBLE else 0.0
        total += weights[j]
    mean = square = shift = 0.0
    for j in range(n_nodes):
        if weights[j] > 0.0:
            weight, missed = weights[j] / total, caught / math.expm1(-nodes.log_rho[j])
            mean += weight * missed
            square += weight * missed * (1.0 + missed / caught + missed)
            shift += weight * sigma * nodes.z[j]
            nodes.caught[j] += weight * caught
            for i in range(counts.start[group], counts.start[group + 1]):
                nodes.counts[j, counts.cell[i]] += weight * counts.individuals[i]
    batch.missed[group], batch.by_kind[group] = mean, square - mean * mean
    batch.by_kind[len(batch.missed) + group] = shift
    return best + math.log(total * (nodes.z[1] - nodes.z[0]) / math.sqrt(2.0 * math.pi))


@step
def _add_gradient(problem: ByGroup, kind: int, node: int, sigma: float) -> float:
    """Add one node's part to `d_table`, and return its slope in σ."""
    plain, nodes, z = problem.plain, problem.nodes, problem.nodes.z[node]
    x, d_x, lift = plain.x, plain.d_x, math.exp(sigma * z)
    log_rho = _log_rho_at(problem, kind, sigma * z)
    recount(plain.family, kind, nodes.counts[node])
    for i in range(len(d_x)):
        d_x[i] = 0.0
    missed = nodes.caught[node] / math.expm1(-log_rho)
    log_seen(plain.family, x, d_x, kind, missed, log_rho, Asked(False, True, 0))
    pull_back(plain.operations, x, d_x)
    slope = 0.0
    for i in problem.captures:
        slope += d_x[i] * x[i] * (1.0 - x[i]) * z
        d_x[i] *= (x[i] + (1.0 - x[i]) * lift) ** 2 / lift
    for i in range(plain.lookup.shape[1]):
        plain.probabilities.d_table[plain.lookup[kind, i]] += d_x[i]
    return slope


@kernel
def by_group(pointer: Any, with_value: bool, with_gradient: bool) -> None:
    problem: ByGroup = read(pointer)
    plain, nodes, batch = problem.plain, problem.nodes, problem.plain.batch
    table, d_table = plain.probabilities.table, plain.probabilities.d_table
    fill_probabilities(plain.probabilities.link, batch.theta, table)
    for i in range(len(table)):
        d_table[i] = 0.0
    rest = 1.0 - table[problem.sigma]  # the table holds σ/(1 + σ)
    sigma, value = table[problem.sigma] / rest, 0.0
    for kind in range(len(plain.lookup)):
        n_nodes = _place_nodes(problem, kind, sigma)
        for j in range(n_nodes):
            nodes.caught[j] = 0.0
            for cell in range(nodes.counts.shape[1]):
                nodes.counts[j, cell] = 0.0
        for group in range(plain.groups.kind_start[kind], plain.groups.kind_start[kind + 1]):
            value += _log_group(problem, group, n_nodes, sigma)
        for j in range(n_nodes if with_gradient else 0):
            if nodes.caught[j] > 0.0:
                d_table[problem.sigma] += _add_gradient(problem, kind, j, sigma) / (rest * rest)
    if with_gradient:
        value -= back_to_theta(plain.probabilities, batch)
    batch.value[0] = value - bounds_penalty(plain.bounds, batch.theta, batch.gradient)
