"""The log-likelihood of any family as a function of θ, for one θ in each lane."""

from typing import Any, NamedTuple

from ..families.individuals import Individuals, log_individuals
from ..families.interface import Family, log_seen, log_unseen
from ..paper.chain import Asked
from ..runtime.elementary import log
from ..runtime.jit import Floats, Places, kernel, step
from ..runtime.lanes import Number, Numbers, anywhere, where, zero_like
from ..runtime.pointers import read
from .batches import BETA, PENALISED, STIFFNESS, TARGET, Batch
from .groups import (
    TOTAL,
    Populations,
    fill_size_gradient,
    log_conditional,
    log_populations,
    share_missed,
)
from .link import Link, fill_probabilities, link_gradient
from .present import TOO_FEW, Shares, add_gradient, as_missed
from .soft_bounds import SoftBounds, bounds_penalty
from .structures import build, pull_back


class Probabilities(NamedTuple):
    link: Link
    table: Numbers
    d_table: Numbers
    beta: Floats  # its weight on each entry of θ; empty if the model has none


class ByStratum(NamedTuple):
    """A likelihood that sums over kinds of strata."""

    batch: Batch
    probabilities: Probabilities
    lookup: Places  # (kinds, parameters): where in the table each of the first of `x` is
    operations: Places
    x: Numbers
    d_x: Numbers
    family: Family
    groups: Populations
    conditional: bool
    shares: Shares
    bounds: SoftBounds


class ByIndividual(NamedTuple):
    """The conditional likelihood where nearly everyone is a stratum. It takes one θ at a time."""

    batch: Batch
    probabilities: Probabilities
    individuals: Individuals


@step
def _penalty(probabilities: Probabilities, batch: Batch) -> Number:
    """Return the penalty stiffness·(g − target)²/2, where g is β or the logit of one probability.
    Whatever the stiffness, the penalised maximum is a point on the profile of g."""
    link, table, d_table, beta = probabilities
    penalised, stiffness, target = (
        batch.penalty[PENALISED],
        batch.penalty[STIFFNESS],
        batch.penalty[TARGET],
    )
    off = -target
    for i in range(len(beta)):
        off += beta[i] * batch.theta[i]
    for i in range(len(beta)):
        batch.gradient[i] = where(penalised == BETA, -stiffness * off * beta[i], 0.0)
    for block in range(len(link.mass)):
        for row in range(link.block_start[block], link.block_start[block + 1]):
            if anywhere(penalised == row):
                share = table[row] / link.mass[block]
                off = where(penalised == row, log(share / (1.0 - share)) - target, off)
                slope = stiffness * off / (share * (1.0 - share) * link.mass[block])
                d_table[row] -= where(penalised == row, slope, 0.0)
    penalty: Number = stiffness * off * off / 2.0
    return penalty


@step
def back_to_theta(probabilities: Probabilities, batch: Batch) -> Number:
    """Fill the gradient, with that of any penalty; return the penalty. If one lane of a batch is
    penalised, all that have a job must be."""
    for i in range(len(batch.gradient)):
        batch.gradient[i] = 0.0
    penalty = zero_like(batch.theta)
    if anywhere(batch.penalty[STIFFNESS] > 0.0):
        penalty = _penalty(probabilities, batch)
    link_gradient(probabilities.link, probabilities.table, probabilities.d_table, batch.gradient)
    return penalty


@kernel
def by_stratum(pointer: Any, with_value: bool, with_gradient: bool) -> None:
    """Compute ℓ(θ). A stratum is a set of individuals with equal covariates; most fits have one.

    Under both likelihoods the gradient is that of Σ ln Pr(history) + f0 ln ρ with f0 held:
    the best f0 (or the held one) for the full, and Horvitz–Thompson's for the conditional.
    """
    problem: ByStratum = read(pointer)
    batch, probabilities, lookup, operations, x, d_x, family, groups = problem[:8]
    conditional, shares, bounds = problem.conditional, problem.shares, problem.bounds
    table, d_table = probabilities.table, probabilities.d_table
    held, period = batch.held[0], batch.period[0]
    asked = Asked(with_value, with_gradient, batch.replicate[0])
    fill_probabilities(probabilities.link, batch.theta, table)
    for i in range(len(table)):
        d_table[i] = 0.0
    value = slope = 0.0
    amount = rate = short = share = batch.amount[0]
    holds_present = anywhere(period > 0.0)
    if holds_present:
        amount, rate, short, share = as_missed(
            shares, lookup, table, x, groups, held, batch.amount[0], period
        )
    # Holding the total ties the strata together: a first pass finds every ρ to split it by.
    for final_pass in range(0 if anywhere(held == TOTAL) else 1, 2):
        for kind in range(len(lookup)):
            for i in range(lookup.shape[1]):
                x[i] = table[lookup[kind, i]]
            if len(operations):
                build(operations, x)
            groups.log_rho[kind] = log_rho = log_unseen(family, x)
            if not final_pass:
                continue
            if conditional:
                own, missed, own_slope = log_conditional(groups, kind, held, amount)
            else:
                own, missed, own_slope = log_populations(groups, kind, held, amount, with_value)
            slope += own_slope
            for i in range(len(d_x)):
                d_x[i] = 0.0
            own += log_seen(family, x, d_x, kind, missed, log_rho, asked)
            batch.by_kind[kind] = own
            value += own
            if with_gradient:
                if len(operations):
                    pull_back(operations, x, d_x)
                for i in range(lookup.shape[1]):
                    d_table[lookup[kind, i]] += d_x[i]
        if not final_pass:
            slope = where(held == TOTAL, share_missed(groups, held, amount, conditional), 0.0)
    if holds_present:
        value -= TOO_FEW * short * short / 2.0
        slope = (slope * rate + TOO_FEW * short * (1.0 - rate)) / share
        by_share = -slope * batch.amount[0] / share
        add_gradient(shares, lookup, table, x, d_x, d_table, period, by_share)
    if with_gradient:
        value -= back_to_theta(probabilities, batch)
        if len(groups.log_missed):
            fill_size_gradient(groups, batch.gradient)
    batch.value[0] = value - bounds_penalty(bounds, batch.theta, batch.gradient)
    batch.slope[0] = slope


@kernel
def by_individual(pointer: Any, with_value: bool, with_gradient: bool) -> None:
    problem: ByIndividual = read(pointer)
    batch, probabilities, individuals = problem
    table, d_table = probabilities.table, probabilities.d_table
    fill_probabilities(probabilities.link, batch.theta, table)
    for i in range(len(table)):
        d_table[i] = 0.0
    asked = Asked(with_value, with_gradient, batch.replicate[0])
    value = log_individuals(individuals, table, d_table, batch.missed, asked)
    if with_gradient:
        value -= back_to_theta(probabilities, batch)
    batch.value[0] = value
