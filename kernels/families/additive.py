"""Heterogeneity beside time effects, from the captures by occasion and the frequencies f.

An individual of class i has the odds o_t·exp(lift_i) of capture on occasion t. So one history
with j captures has probability

    Π_{t caught} o_t · Σ_i weight_i · exp(j·lift_i) / Π_t (1 + o_t·exp(lift_i)).

A class is a column k of p, whose logits must be additive, with a quadrature node m:
its weight is α_k·node_weight_m, and its lift is that of column k plus σ·node_m.
It takes one θ at a time; the loops over classes vectorise.
"""

import math
from typing import NamedTuple

from ..paper.chain import Asked
from ..runtime.elementary import exp, log1p
from ..runtime.jit import Floats, Places, step, summing
from .quadrature import DIGITS, REACH, node_count

LEAST_MISS = 1e-17  # stands in for 1 − p where p rounds to 1
FURTHEST = 200.0  # lift
NEGLIGIBLE = -45.0  # the log of a share that cannot change a sum


class Classes(NamedTuple):
    node: Floats
    lift: Floats
    factor: Floats  # exp(lift)
    weight: Floats
    log_weight: Floats
    excess: Floats  # Π_t (1 + odds) − 1, which keeps its digits when p is tiny
    log_never: Floats
    share: Floats
    members: Floats
    d_lift: Floats


@step
def _odds(p: float) -> float:
    return p / max(1.0 - p, LEAST_MISS)


@step
def _odds_slope(p: float) -> float:
    """Return the slope of p in its log odds."""
    return p * max(1.0 - p, LEAST_MISS)


@step
def _reference(x: Floats, p: Places) -> tuple[int, int]:
    """The occasion and column to read the effects from, where p is furthest from rounding."""
    t0 = k0 = 0
    best = -1.0
    for t in range(len(p)):
        room = 1.0
        for k in range(p.shape[1]):
            room = min(room, (1.0 - x[p[t, k]]) * min(x[p[t, k]] * 1e100, 1.0))
        if room > best and x[p[t, 0]] > 0.0:
            t0, best = t, room
    for k in range(p.shape[1]):
        k0 = k if x[p[t0, k]] < x[p[t0, k0]] else k0
    return t0, k0


@summing
def _fill_never(odds: Floats, classes: Classes, n_classes: int) -> float:
    """Fill each class's chance of never being caught; return the share that is caught."""
    for i in range(n_classes):
        classes.factor[i] = exp(classes.lift[i])
        classes.excess[i] = classes.log_never[i] = 0.0
    for odd in odds:
        n_large = 0
        for i in range(n_classes):
            classes.excess[i] += odd * classes.factor[i] * (1.0 + classes.excess[i])
            n_large += classes.excess[i] > 1e150
        for i in range(n_classes if n_large else 0):
            if classes.excess[i] > 1e150:
                classes.log_never[i] -= math.log(classes.excess[i])
                classes.excess[i] = 0.0
    caught = 0.0
    for i in range(n_classes):
        excess = classes.excess[i]
        caught += classes.weight[i] * (excess / (1.0 + excess) if classes.log_never[i] == 0 else 1)
        classes.log_never[i] -= log1p(excess)
    return caught


@summing
def _log_total(classes: Classes, n_classes: int, j: int) -> float:
    """Return ln of the sum over classes for j captures. Fills each class's share of that sum."""
    share, top, total = classes.share, -math.inf, 0.0
    for i in range(n_classes):
        share[i] = classes.log_weight[i] + classes.log_never[i] + j * classes.lift[i]
    for i in range(n_classes):
        top = max(top, share[i])
    for i in range(n_classes):
        share[i] = exp(share[i] - top) if share[i] - top > NEGLIGIBLE else 0.0
        total += share[i]
    for i in range(n_classes):
        share[i] *= 1.0 / total
    return top + math.log(total)


@summing
def _take_expected(odd: float, classes: Classes, n_classes: int) -> float:
    """Return the captures expected on one occasion, which it takes from each class's `d_lift`."""
    total = 0.0
    for i in range(n_classes):
        odds = odd * classes.factor[i]
        expected = classes.members[i] * odds / (1.0 + odds)
        classes.d_lift[i] -= expected
        total += expected
    return total


class Additive(NamedTuple):
    counts: Floats  # (1, 2T): the captures by occasion, then f
    p: Places  # (T, K) in `x`, like the next two
    alpha: Places
    sigma: int
    is_normal: bool
    odds: Floats  # (T,)
    classes: Classes

    def log_unseen(self, x: Floats) -> float:
        p, classes, sigma = self.p, self.classes, x[self.sigma]
        n_nodes = node_count(sigma, len(p), DIGITS) if self.is_normal else 1
        spacing = 2.0 * REACH / (n_nodes - 1) if self.is_normal else math.sqrt(2.0 * math.pi)
        t0, k0 = _reference(x, p)
        for t in range(len(p)):
            self.odds[t] = _odds(x[p[t, k0]])
        for k in range(len(self.alpha)):
            column = math.log(_odds(x[p[t0, k]]) / self.odds[t0])
            log_share = math.log(x[self.alpha[k]] * spacing / math.sqrt(2.0 * math.pi))
            for m in range(n_nodes):
                i, node = k * n_nodes + m, (m - (n_nodes - 1) / 2) * spacing
                classes.node[i], classes.lift[i] = node, min(column + sigma * node, FURTHEST)
                classes.log_weight[i] = log_share - node * node / 2.0
        n_classes = len(self.alpha) * n_nodes
        for i in range(n_classes):
            classes.weight[i] = exp(classes.log_weight[i])
        caught = _fill_never(self.odds, classes, n_classes)
        return math.log1p(-caught) if caught < 0.5 else _log_total(classes, n_classes, 0)

    def log_seen(
        self, x: Floats, d_x: Floats, table: int, missed: float, log_rho: float, asked: Asked
    ) -> float:
        p, classes, n_occasions = self.p, self.classes, len(self.p)
        caught, f = self.counts[table, :n_occasions], self.counts[table, n_occasions:]
        n_nodes = node_count(x[self.sigma], n_occasions, DIGITS) if self.is_normal else 1
        n_classes, value = len(self.alpha) * n_nodes, 0.0
        for t in range(n_occasions):
            value += caught[t] * math.log(self.odds[t]) if caught[t] > 0.0 else 0.0
        for i in range(n_classes):
            classes.members[i] = classes.d_lift[i] = 0.0
        for j in range(n_occasions + 1):
            number = f[j - 1] if j else missed
            if number > 0.0:
                log_total = _log_total(classes, n_classes, j)
                value += number * log_total if j else 0.0
                for i in range(n_classes):
                    classes.members[i] += number * classes.share[i]
                    classes.d_lift[i] += number * classes.share[i] * j

        t0, k0 = _reference(x, p)
        for t in range(n_occasions):
            d_log_odds = caught[t] - _take_expected(self.odds[t], classes, n_classes)
            if x[p[t, k0]] > 0.0:
                d_x[p[t, k0]] += d_log_odds / _odds_slope(x[p[t, k0]])
        for k in range(len(self.alpha)):
            d_column = members = 0.0
            for i in range(k * n_nodes, (k + 1) * n_nodes):
                members += classes.members[i]
                d_column += classes.d_lift[i]
                d_x[self.sigma] += classes.d_lift[i] * classes.node[i]
            d_x[self.alpha[k]] += members / x[self.alpha[k]] if x[self.alpha[k]] > 0.0 else 0.0
            if k != k0:
                d_x[p[t0, k]] += d_column / _odds_slope(x[p[t0, k]])
                d_x[p[t0, k0]] -= d_column / _odds_slope(x[p[t0, k0]])
        return value
