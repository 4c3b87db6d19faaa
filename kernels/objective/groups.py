"""The populations of a study, each with its own N, which a profile may hold.

Strata with equal parameters are of one kind, and share one evaluation of their histories. Those of
one kind in which equally many were caught are copies of one population. ρ is the chance of never
being caught, and f0 the number that never were.
"""

import math
from typing import NamedTuple

from ..paper.population import (
    arrangement_slopes,
    best_missed,
    expected_missed,
    log_caught_at_all,
    log_conditional_at,
    log_with_missed,
)
from ..runtime.elementary import exp, log
from ..runtime.jit import Floats, Ints, step
from ..runtime.lanes import Number, Numbers, anywhere, larger, where, zero_like

# What is held, if not one copy of the population with that number.
NOTHING, TOTAL, EACH = -1, -2, -3
GENTLEST, STEEPEST = -60.0, 8.0  # the log of the tilt in `share_missed`: f0 from endless to 0


class Populations(NamedTuple):
    kind_start: Ints  # (kinds + 1,): they are in order of kind
    copies: Floats
    caught: Numbers
    missed: Numbers  # f0; of the other copies, where one is held
    each: Floats  # the f0 to hold under EACH
    log_rho: Numbers  # (kinds,)
    shares: Numbers  # the f0 to hold under TOTAL
    log_missed: Numbers  # the end of θ, where each ln f0 is a coefficient; or else empty


@step
def share_missed(groups: Populations, held: Number, total: Number, conditional: bool) -> Number:
    """Fill `shares` with the most likely split of `total`; return the slope in that total.

    At the best split every population with f0 > 0 has the same slope in N. So each has the f0 that
    would be best if ln ρ were tilted by that slope, which Newton's method finds within a bracket.
    """
    highest, caught, n_strata = -math.inf, zero_like(groups.caught), 0.0
    for kind in range(len(groups.log_rho)):
        highest = larger(highest, groups.log_rho[kind])
    for j in range(len(groups.copies)):
        caught += groups.copies[j] * groups.caught[j]
        n_strata += groups.copies[j]
    low, high, found = GENTLEST, STEEPEST, zero_like(groups.caught)
    log_tilt = larger(log(log(1.0 + caught / (total + n_strata / 2))), GENTLEST)
    is_moving = (held == TOTAL) & (total > 0.0)
    for _ in range(100):
        tilt, found, spread = exp(log_tilt), zero_like(groups.caught), 0.0
        for kind in range(len(groups.log_rho)):
            below = where(groups.log_rho[kind] < highest, groups.log_rho[kind] - highest, 0.0)
            for j in range(groups.kind_start[kind], groups.kind_start[kind + 1]):
                if conditional:
                    groups.shares[j] = missed = expected_missed(groups.caught[j], below - tilt)
                    information = 1.0 / (missed * (1.0 + missed / groups.caught[j]))
                else:
                    groups.shares[j], information = best_missed(groups.caught[j], below - tilt)
                found += groups.copies[j] * groups.shares[j]
                spread += where(groups.shares[j] > 0.0, groups.copies[j] / information, 0.0)
        low, high = where(found > total, log_tilt, low), where(found > total, high, log_tilt)
        change = log((found + 1.0) / (total + 1.0)) * (found + 1.0) / (tilt * spread)
        is_close = change * change < 1e-24
        is_moving = is_moving & (where(is_close, 0.0, high - low) > 1e-14)
        if not anywhere(is_moving):
            break
        newton = log_tilt + change
        moved = where((low < newton) & (newton < high), newton, (low + high) / 2.0)
        log_tilt = where(is_moving, moved, log_tilt)
    for j in range(len(groups.copies)):
        groups.shares[j] = where(found > 0.0, groups.shares[j] * total / found, total / n_strata)
    return highest + exp(log_tilt)


@step
def log_populations(
    groups: Populations, kind: int, held: Number, amount: Number, with_value: bool
) -> tuple[Number, Number, Number]:
    """Return, for one kind under the full likelihood: its terms in N, its f0, and the slope in
    `amount`."""
    log_rho, value, all_missed, slope = groups.log_rho[kind], 0.0, 0.0, 0.0
    for j in range(groups.kind_start[kind], groups.kind_start[kind + 1]):
        caught, is_held = groups.caught[j], held == j
        others = groups.copies[j] - where(is_held, 1.0, 0.0)
        if anywhere(others > 0.0):
            missed = where(held == TOTAL, groups.shares[j], groups.each[j])
            is_free = (held != TOTAL) & (held != EACH)
            if len(groups.log_missed):
                missed = exp(groups.log_missed[j])
            elif anywhere(is_free):
                missed = where(is_free, best_missed(caught, log_rho)[0], missed)
            groups.missed[j] = missed
            all_missed += where(others > 0.0, others * missed, 0.0)
            if with_value:
                value += where(others > 0.0, others * log_with_missed(caught, missed, log_rho), 0.0)
        groups.missed[j] = where(others > 0.0, groups.missed[j], amount)
        if anywhere(is_held):
            all_missed += where(is_held, amount, 0.0)
            value += where(is_held, log_with_missed(caught, amount, log_rho), 0.0)
            slope += where(is_held, arrangement_slopes(caught, amount)[0] + log_rho, 0.0)
    return value, all_missed, slope


@step
def log_conditional(
    groups: Populations, kind: int, held: Number, amount: Number
) -> tuple[Number, Number, Number]:
    """Return the same as `log_populations`, under the conditional likelihood."""
    log_rho = groups.log_rho[kind]
    value = all_missed = slope = zero_like(groups.caught)
    for j in range(groups.kind_start[kind], groups.kind_start[kind + 1]):
        caught, missed = groups.caught[j], expected_missed(groups.caught[j], log_rho)
        n_held = where(held == TOTAL, groups.copies[j], where(held == j, 1.0, 0.0))
        n_free = groups.copies[j] - n_held
        value -= n_free * log_caught_at_all(caught, log_rho)
        all_missed += n_free * missed
        groups.missed[j] = missed
        if anywhere(n_held > 0.0):
            missed = where(held == TOTAL, groups.shares[j], amount)
            own, own_slope = log_conditional_at(caught, missed, log_rho)
            value += where(n_held > 0.0, n_held * own, 0.0)
            all_missed += where(n_held > 0.0, n_held * missed, 0.0)
            slope += where(held == j, own_slope, 0.0)
            groups.missed[j] = where(n_free > 0.0, groups.missed[j], missed)
    return value, all_missed, slope


@step
def fill_size_gradient(groups: Populations, gradient: Numbers) -> None:
    """Fill the gradient in each of `log_missed`, at the end of `gradient`. No two populations may
    be copies."""
    first = len(gradient) - len(groups.log_missed)
    for kind in range(len(groups.log_rho)):
        for j in range(groups.kind_start[kind], groups.kind_start[kind + 1]):
            missed = groups.missed[j]
            slope = arrangement_slopes(groups.caught[j], missed)[0] + groups.log_rho[kind]
            gradient[first + j] = where(missed > 0.0, missed * slope, 0.0)
