"""exp and log as polynomials, good to two units in the last place.

The C library's take one float at a time, and would be most of the cost of a likelihood.
"""

import math

from .jit import inlined
from .lanes import Mask, Number, coded_exponent, larger, mantissa, power_of_two, smaller, where

CODE = 2.0**52 + 1023  # adding this rounds to a whole number, and gives a `coded_exponent`
# ln 2 in two parts. The first ends in zeros, so that its product with an exponent is exact.
LN2_HEAD, LN2_TAIL = 0.6931471803691238, 1.9082149292705877e-10
SMALLEST_NORMAL = 2.0**-1022


@inlined
def _small_expm1(r: Number) -> Number:
    """Return Taylor's series, for |r| ≤ ln 2 / 2."""
    r2 = r * r
    r4 = r2 * r2
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600 + r * (1 / 6227020800))
    return r + r2 * (low + r4 * (middle + r4 * high))


@inlined
def exp(x: Number) -> Number:
    x = smaller(larger(x, -746.0), 710.0)
    # x = k ln 2 + r. 2ᵏ is applied in two halves, since it may itself be out of range.
    half = x * (0.5 / LN2_HEAD) + CODE
    rest = (x * (1 / LN2_HEAD) - (half - CODE)) + CODE
    k = (half - CODE) + (rest - CODE)
    r = (x - k * LN2_HEAD) - k * LN2_TAIL
    return (1.0 + _small_expm1(r)) * power_of_two(half) * power_of_two(rest)


@inlined
def expm1(x: Number) -> Number:
    return where(x * x < 0.12, _small_expm1(x), exp(x) - 1.0)


@inlined
def log(x: Number) -> Number:
    is_subnormal = x < SMALLEST_NORMAL
    normal = where(is_subnormal, x * 2.0**54, x)
    # x = 2ᵏ(1 + f), with 1 + f within a factor √2 of 1.
    m = mantissa(normal)
    k = coded_exponent(normal) - where(is_subnormal, CODE + 54, CODE)
    k = where(m > math.sqrt(2.0), k + 1.0, k)
    f = where(m > math.sqrt(2.0), m * 0.5, m) - 1.0
    # ln(1 + f) = 2 artanh s = 2s + 2s³/3 + …, and 2s = f − sf.
    s = f / (2.0 + f)
    z = s * s
    z2 = z * z
    low = (2 / 3 + z * (2 / 5)) + z2 * (2 / 7 + z * (2 / 9))
    high = (2 / 11 + z * (2 / 13)) + z2 * ((2 / 15 + z * (2 / 17)) + z2 * (2 / 19 + z * (2 / 21)))
    series = z * (low + z2 * z2 * high)
    value = k * LN2_HEAD + (f - (s * (f - series) - k * LN2_TAIL))
    return where(x > 0.0, where(x < math.inf, value, x), where(x == 0.0, -math.inf, math.nan))


@inlined
def log_or_log1p(is_near_1: Mask, x: Number, excess: Number) -> Number:
    """Return ln x; or, where the mask says so, ln(1 + excess)."""
    rounded = 1.0 + excess
    lost = (excess - (rounded - 1.0)) / rounded
    return log(where(is_near_1, rounded, x)) + where(is_near_1 & (lost == lost), lost, 0.0)


@inlined
def log1p(x: Number) -> Number:
    return log_or_log1p(x == x, x, x)
