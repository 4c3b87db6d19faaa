"""Heterogeneity without states (the paper's section 2), from the capture frequencies f.

Class k has share `weight[k]`, and a beta-distributed capture probability with mean
`mean[k]` and `spread[k]` = 1/(a + b + 1). A spread of 0 is a plain binomial. One history
with j captures in T occasions then has probability

    Π_{i<j} hit(i) · Π_{i<T−j} miss(i) / Π_{i<T} (hit(i) + miss(0)),

where hit(i) = mean·(1 − spread) + i·spread and miss(i) is the same with 1 − mean.
"""

import math
from typing import NamedTuple

from ..paper.chain import Asked
from ..runtime.elementary import exp, expm1, log, log1p, log_or_log1p
from ..runtime.jit import Places, step
from ..runtime.lanes import Number, Numbers, anywhere, larger, where, zero_like

LEAST_REST = 1e-16  # of 1 − spread, which cancels from every ratio but must not be 0


@step
def _log_class_unseen(mean: Number, spread: Number, n_occasions: int) -> Number:
    total = plain = log1p(-mean)
    for i in range(1, n_occasions):
        term = plain
        if anywhere(spread > 0.0):
            beta = log1p(-mean * (1.0 - spread) / (1.0 - spread + i * spread))
            term = where(spread > 0.0, beta, plain)
        total += term
    return total


@step
def _fill_joint(weight: Number, mean: Number, spread: Number, joint: Numbers) -> None:
    """Fill `joint[j]`: the log chance of being in this class, and of one history of j captures."""
    n_occasions, rest = len(joint) - 1, larger(1.0 - spread, LEAST_REST)
    varies = anywhere(spread > 0.0)
    hit = miss = hits = misses = 0.0
    joint[0] = log(weight)
    for i in range(n_occasions):
        if varies or i == 0:
            hit = log((mean * rest + i * spread) / (rest + i * spread))
        hits += hit
        joint[i + 1] = joint[0] + hits
    # Taken in the order of all hits and then all misses, the last miss is on the last occasion.
    for i in range(n_occasions - 1):
        if varies or i == 0:
            miss = log(((1.0 - mean) * rest + i * spread) / (rest + (n_occasions - 1 - i) * spread))
        misses += miss
        joint[n_occasions - 1 - i] += misses


class Frequencies(NamedTuple):
    f: Numbers  # (1, T)
    weight: Places  # (classes,) in `x`, like the next two
    mean: Places
    spread: Places
    joint: Numbers  # (classes, T + 1)
    log_never: Numbers  # (classes,)

    def log_unseen(self, x: Numbers) -> Number:
        caught = total = zero_like(x)
        top = caught - 1e300
        for k in range(len(self.weight)):
            never = _log_class_unseen(x[self.mean[k]], x[self.spread[k]], self.f.shape[1])
            self.log_never[k] = never
            caught -= x[self.weight[k]] * expm1(never)
            top = larger(top, where(x[self.weight[k]] > 0.0, never, -math.inf))
        for k in range(len(self.weight)):
            total += x[self.weight[k]] * exp(-larger(top - self.log_never[k], 0.0))
        return log_or_log1p(caught < 0.5, total, -caught) + where(caught < 0.5, 0.0, top)

    def log_seen(
        self, x: Numbers, d_x: Numbers, table: int, missed: Number, log_rho: Number, asked: Asked
    ) -> Number:
        f, joint = self.f[table], self.joint
        n_occasions, n_classes = len(f), len(joint)
        for k in range(n_classes):
            _fill_joint(x[self.weight[k]], x[self.mean[k]], x[self.spread[k]], joint[k])
        value = 0.0
        for j in range(1, n_occasions + 1):
            top, total = joint[0, j], zero_like(x)
            for k in range(n_classes):
                top = larger(top, joint[k, j])
            top = larger(top, -1e300)
            for k in range(n_classes):
                joint[k, j] = exp(joint[k, j] - top)
                total += joint[k, j]
            value += where(f[j - 1] > 0.0, f[j - 1] * (top + log(total)), 0.0)
            for k in range(n_classes):  # from here on: how many of f_j belong to class k
                joint[k, j] = where(total > 0.0, f[j - 1] * joint[k, j] / total, 0.0)

        for k in range(n_classes if asked.with_gradient else 0):
            weight, mean, spread = x[self.weight[k]], x[self.mean[k]], x[self.spread[k]]
            rest, over_rho = larger(1.0 - spread, LEAST_REST), exp(self.log_never[k] - log_rho)
            unseen = where((missed > 0.0) & (weight > 0.0), missed * weight * over_rho, 0.0)
            near_1 = expm1(self.log_never[k]) * exp(-log_rho)  # as in log_unseen
            d_weight = where(log_rho > -math.log(2.0), near_1, where(unseen > 0.0, over_rho, 0.0))
            members = 0.0
            for j in range(1, n_occasions + 1):
                members += joint[k, j]
            d_x[self.weight[k]] += where(missed > 0.0, missed * d_weight, 0.0)
            d_x[self.weight[k]] += where(members > 0.0, members / weight, 0.0)
            more_hits = more_misses = 0.0  # members with more than i of each
            for i in range(n_occasions - 1, -1, -1):
                hit, miss = mean * rest + i * spread, (1.0 - mean) * rest + i * spread
                more_hits += joint[k, i + 1]
                if i < n_occasions - 1:
                    more_misses += joint[k, n_occasions - 1 - i]
                d_hit = where(more_hits > 0.0, more_hits / hit, 0.0)
                d_miss = where(more_misses > 0.0, more_misses / miss, 0.0)
                d_unseen = where(unseen > 0.0, unseen / miss, 0.0)
                d_either = (d_unseen * mean * i - members * (i - 1.0)) / (rest + i * spread)
                d_x[self.mean[k]] += rest * (d_hit - d_miss - d_unseen)
                d_x[self.spread[k]] += d_hit * (i - mean) + d_miss * (i - 1.0 + mean) + d_either
        return value
