"""The terms of the likelihood that hold N, for n caught and f0 = N − n missed.

Differences of lnΓ and digamma are expanded as differences: subtracting two large
values would lose every digit when N is far above n.
"""

import math

from .jit import Floats, kernel, step

ASYMPTOTIC = 20.0  # the series below are exact to rounding from here up


@step
def log_arrangements(caught: float, missed: float) -> float:
    """lnΓ(N + 1) − lnΓ(f0 + 1)."""
    low = missed + 1.0
    high = low + caught
    if low < 1000.0:
        return math.lgamma(high) - math.lgamma(low)
    stirling = (low - 0.5) * math.log1p(caught / low) + caught * (math.log(high) - 1.0)
    cubes = 1.0 / (low * low * low) - 1.0 / (high * high * high)
    return stirling - caught / (12.0 * low * high) + cubes / 360.0


@kernel
def arrangement_slopes(caught: float, missed: float) -> tuple[float, float]:
    """The first derivative of `log_arrangements` in N, and minus the second."""
    low = missed + 1.0
    slope = information = 0.0
    while low < ASYMPTOTIC:
        gap = caught / (low * (low + caught))
        slope += gap
        information += gap * (1.0 / low + 1.0 / (low + caught))
        low += 1.0
    a, b = 1.0 / low, 1.0 / (low + caught)
    gap = caught * a * b  # a − b
    slope += math.log1p(caught * a) + gap / 2.0 + gap * (a + b) / 12.0
    information += gap + gap * (a + b) / 2.0 + gap * (a * a + a * b + b * b) / 6.0
    aa, bb = a * a, b * b
    slope -= aa * aa * (1 / 120 - aa * (1 / 252 - aa / 240))
    slope += bb * bb * (1 / 120 - bb * (1 / 252 - bb / 240))
    information -= aa * aa * a * (1 / 30 - aa / 42) - bb * bb * b * (1 / 30 - bb / 42)
    return slope, information


@step
def best_missed(caught: float, log_rho: float) -> float:
    """The f0 ≥ 0 that maximises the full likelihood for a given ρ."""
    if caught == 0.0:
        return 0.0
    missed = max(caught / math.expm1(-log_rho) - 0.5, 0.0)
    for _ in range(50):
        slope, information = arrangement_slopes(caught, missed)
        moved = max(missed + (slope + log_rho) / information, 0.0)
        settled = not abs(moved - missed) > 1e-9 * (missed + 1.0)
        missed = moved
        if settled:
            break
    return missed


@step
def population_term(caught: float, missed: float, log_rho: float, conditional: bool) -> float:
    """What the likelihood adds to Σ ln Pr(history)."""
    if conditional:
        return -caught * math.log(-math.expm1(log_rho)) if caught > 0.0 else 0.0
    return log_arrangements(caught, missed) + (missed * log_rho if missed > 0.0 else 0.0)


@step
def expected_missed(caught: float, log_rho: float) -> float:
    """Horvitz–Thompson's f0 = nρ/(1 − ρ)."""
    return caught / math.expm1(-log_rho) if caught > 0.0 else 0.0


@kernel
def share_missed(caught: Floats, log_rho: Floats, total: float, missed: Floats) -> None:
    """Fill `missed` with the most likely split of `total` missed animals among groups.

    At the best split every group with f0 > 0 has the same slope in N, found by bisection.
    """
    highest = -math.inf
    for group in range(len(missed)):
        highest = max(highest, log_rho[group])
    low, high = -60.0, 8.0
    found = 0.0
    for _ in range(60):
        middle = (low + high) / 2.0
        found = 0.0
        for group in range(len(missed)):
            tilted = min(log_rho[group] - highest, 0.0) - math.exp(middle)
            missed[group] = best_missed(caught[group], tilted)
            found += missed[group]
        if found > total:
            low = middle
        else:
            high = middle
    for group in range(len(missed)):
        missed[group] = missed[group] * total / found if found > 0.0 else total / len(missed)
