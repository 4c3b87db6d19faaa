"""Holding the number present in a period, in place of N.

The number present is N times a share s(θ). So to hold it at M is to hold f0 at M/s − n, which moves
with θ. Where that would be negative, f0 stays just above 0 and a penalty grows instead.
"""

from typing import NamedTuple

from ..runtime.elementary import exp, log
from ..runtime.jit import Places, step
from ..runtime.lanes import Number, Numbers, larger, where, zero_like
from .groups import TOTAL, Populations
from .structures import build, pull_back

ROUNDING = 1e-2  # of the corner at f0 = 0: f0 is too large by this over 4·f0
TOO_FEW = 10.0  # the stiffness of the penalty, in individuals


class Shares(NamedTuple):
    """They must be the same for all kinds of strata, and are found for the first."""

    places: Places  # in x, by period
    operations: Places


@step
def _share(shares: Shares, lookup: Places, table: Numbers, x: Numbers, period: Number) -> Number:
    for i in range(lookup.shape[1]):
        x[i] = table[lookup[0, i]]
    build(shares.operations, x)
    share = zero_like(x) + 1.0
    for k in range(len(shares.places)):
        share = where(period == k + 1, x[shares.places[k]], share)
    return share


@step
def as_missed(
    shares: Shares,
    lookup: Places,
    table: Numbers,
    x: Numbers,
    groups: Populations,
    held: Number,
    amount: Number,
    period: Number,
) -> tuple[Number, Number, Number, Number]:
    """Return f0, its rate of change in M/s, how far it is above M/s − n, and s.

    A lane whose `period` is 0 holds f0 already.
    """
    share, caught = _share(shares, lookup, table, x, period), zero_like(x)
    for j in range(len(groups.copies)):
        copies = where(held == TOTAL, groups.copies[j], where(held == j, 1.0, 0.0))
        caught += copies * groups.caught[j]
    wanted = amount / share - caught
    root = exp(0.5 * log(wanted * wanted + ROUNDING))
    large = (root + larger(wanted, -wanted)) / 2.0
    small = ROUNDING / (4.0 * large)
    missed, short = where(wanted > 0.0, large, small), where(wanted > 0.0, small, large)
    counts = period > 0.0
    rate = where(counts, missed / root, 1.0)
    return where(counts, missed, amount), rate, where(counts, short, 0.0), share


@step
def add_gradient(
    shares: Shares,
    lookup: Places,
    table: Numbers,
    x: Numbers,
    d_x: Numbers,
    d_table: Numbers,
    period: Number,
    by_share: Number,
) -> None:
    """Add the gradient of the share s. `by_share` is the slope of the log-likelihood in s."""
    _share(shares, lookup, table, x, period)
    for i in range(len(d_x)):
        d_x[i] = 0.0
    for k in range(len(shares.places)):
        d_x[shares.places[k]] += where(period == k + 1, by_share, 0.0)
    pull_back(shares.operations, x, d_x)
    for i in range(lookup.shape[1]):
        d_table[lookup[0, i]] += d_x[i]
