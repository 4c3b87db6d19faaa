"""The terms of the likelihood that hold N, for n caught and f0 = N − n missed.

Differences of lnΓ and digamma are expanded as differences: subtracting two large
values would lose every digit when N is far above n.
"""

from ..runtime.elementary import expm1, log, log1p
from ..runtime.jit import Floats, kernel, step
from ..runtime.lanes import Number, anywhere, larger, where

ASYMPTOTIC = 20.0  # the series below are exact to rounding from here up


@step
def log_with_missed(caught: Number, missed: Number, log_rho: Number) -> Number:
    """Return lnΓ(N + 1) − lnΓ(f0 + 1) + f0 ln ρ: what the full likelihood adds to Σ ln
    Pr(history)."""
    low, value = missed + 1.0, 0.0
    if anywhere(low < ASYMPTOTIC):
        is_small = low < ASYMPTOTIC
        lows, highs = where(is_small, low, 1.0), where(is_small, low + caught, 1.0)
        low += where(is_small, 1.0, 0.0)
        while anywhere(low < ASYMPTOTIC):
            is_small = low < ASYMPTOTIC
            lows *= where(is_small, low, 1.0)
            highs *= where(is_small, low + caught, 1.0)
            low += where(is_small, 1.0, 0.0)
        value = log(lows / highs)
    a, b = 1.0 / low, 1.0 / (low + caught)
    aa, bb = a * a, b * b
    value += (low - 0.5) * log1p(caught * a) + caught * (log(low + caught) - 1.0)
    value -= caught * a * b / 12.0
    value += aa * a * (1 / 360 - aa * (1 / 1260 - aa * (1 / 1680 - aa * (1 / 1188))))
    value -= bb * b * (1 / 360 - bb * (1 / 1260 - bb * (1 / 1680 - bb * (1 / 1188))))
    return value + where(missed > 0.0, missed * log_rho, 0.0)


@step
def arrangement_slopes(caught: Number, missed: Number) -> tuple[Number, Number]:
    """Return the first derivative of lnΓ(N + 1) − lnΓ(f0 + 1) in N, and minus the second."""
    low, slope, information = missed + 1.0, 0.0, 0.0
    while anywhere(low < ASYMPTOTIC):
        is_small = low < ASYMPTOTIC
        both = where(is_small, 1.0 / (low * (low + caught)), 0.0)
        slope += caught * both
        information += caught * both * both * (2.0 * low + caught)
        low += where(is_small, 1.0, 0.0)
    a, b = 1.0 / low, 1.0 / (low + caught)
    gap = caught * a * b  # a − b
    aa, bb = a * a, b * b
    slope += log1p(caught * a) + gap * (1 / 2 + (a + b) * (1 / 12))
    slope -= aa * aa * (1 / 120 - aa * (1 / 252 - aa * (1 / 240)))
    slope += bb * bb * (1 / 120 - bb * (1 / 252 - bb * (1 / 240)))
    information += gap * (1.0 + (a + b) * (1 / 2) + (aa + a * b + bb) * (1 / 6))
    information -= aa * aa * a * (1 / 30 - aa * (1 / 42)) - bb * bb * b * (1 / 30 - bb * (1 / 42))
    return slope, information


@kernel
def fill_information(caught: Floats, missed: Floats, information: Floats) -> None:
    """Fill the information on each N, if ρ were known."""
    for i in range(len(caught)):
        information[i] = arrangement_slopes(caught[i], missed[i])[1]


@step
def expected_missed(caught: Number, log_rho: Number) -> Number:
    """Return Horvitz–Thompson's f0 = nρ/(1 − ρ)."""
    return where(caught > 0.0, caught / expm1(-log_rho), 0.0)


@step
def best_missed(caught: Number, log_rho: Number) -> tuple[Number, Number]:
    """Return the f0 ≥ 0 that maximises the full likelihood for a given ρ, and the information on
    it."""
    missed, information = larger(expected_missed(caught, log_rho) - 0.5, 0.0), 1.0
    is_moving = caught > 0.0
    for _ in range(50):
        slope, curvature = arrangement_slopes(caught, missed)
        change = where(is_moving, larger((slope + log_rho) / curvature, -missed), 0.0)
        missed += change
        information = where(is_moving, curvature, information)
        # Newton's next step would be the square of this one.
        is_moving = larger(change, -change) > 1e-7 * (missed + 1.0)
        if not anywhere(is_moving):
            break
    return missed, information


@step
def log_caught_at_all(caught: Number, log_rho: Number) -> Number:
    """Return n ln(1 − ρ): what the conditional likelihood takes from Σ ln Pr(history)."""
    return where(caught > 0.0, caught * log(-expm1(log_rho)), 0.0)


@step
def log_conditional_at(caught: Number, missed: Number, log_rho: Number) -> tuple[Number, Number]:
    """Return what the conditional likelihood adds to Σ ln Pr(history) with f0 held, and its slope.

    The numbers caught and missed are Poisson, with their total mean profiled out. At
    Horvitz–Thompson's f0 this is greatest, and equal to −n ln(1 − ρ).
    """
    slope = log_rho + log1p(caught / missed)
    value = caught * log1p(missed / caught) + where(missed > 0.0, missed * slope, 0.0)
    return value, slope
