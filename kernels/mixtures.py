"""Heterogeneity without states (the paper's section 2), from the capture frequencies f.

Class k has share `weight[k]`, and a beta-distributed capture probability with mean
`mean[k]` and `spread[k]` = 1/(a + b + 1). A spread of 0 is a plain binomial. One history
with j captures in T occasions then has probability

    Π_{i<j} hit(i) · Π_{i<T−j} miss(i) / Π_{i<T} (hit(i) + miss(0)),

where hit(i) = mean·(1 − spread) + i·spread and miss(i) is the same with 1 − mean.
"""

import math

from .jit import Floats, step

LEAST_REST = 1e-16  # of 1 − spread, which cancels from every ratio but must not be 0

Classes = tuple[Floats, Floats, Floats]  # weight, mean, spread


@step
def _log_class_unseen(mean: float, spread: float, n_occasions: int) -> float:
    total = math.log1p(-mean)
    for i in range(1, n_occasions):
        total += math.log1p(-mean * (1.0 - spread) / (1.0 - spread + i * spread))
    return total


@step
def log_mixture_unseen(classes: Classes, n_occasions: int) -> float:
    """ln ρ."""
    weight, mean, spread = classes
    caught = 0.0
    log_rho = -math.inf
    for k in range(len(weight)):
        log_unseen = _log_class_unseen(mean[k], spread[k], n_occasions)
        caught -= weight[k] * math.expm1(log_unseen)
        log_rho = _log_sum(log_rho, math.log(weight[k]) + log_unseen)
    return math.log1p(-caught) if caught < 0.5 else log_rho


@step
def _log_sum(a: float, b: float) -> float:
    high = max(a, b)
    return high + math.log1p(math.exp(-abs(a - b))) if high > -math.inf else high


@step
def log_mixture_histories(
    f: Floats, missed: float, log_rho: float, classes: Classes, gradient: Classes, joint: Floats
) -> float:
    """Σ ln Pr(history); adds the gradient of that plus f0 ln ρ. `joint` is (K, T + 1)."""
    weight, mean, spread = classes
    d_weight, d_mean, d_spread = gradient
    n_occasions, n_classes = len(f), len(weight)
    for k in range(n_classes):
        rest = max(1.0 - spread[k], LEAST_REST)
        hits = misses = 0.0
        shared = math.log(weight[k])
        for i in range(n_occasions):
            hits += math.log(mean[k] * rest + i * spread[k])
            shared -= math.log(rest + i * spread[k])
            joint[k, i + 1] = hits
        for i in range(n_occasions):
            joint[k, n_occasions - i] += misses + shared
            misses += math.log((1.0 - mean[k]) * rest + i * spread[k])
    value = 0.0
    for j in range(1, n_occasions + 1):
        total = -math.inf
        for k in range(n_classes):
            total = _log_sum(total, joint[k, j])
        if f[j - 1] > 0.0:
            value += f[j - 1] * total
        for k in range(n_classes):  # from here on: how many of f_j belong to class k
            joint[k, j] = f[j - 1] * math.exp(joint[k, j] - total) if total > -math.inf else 0.0

    for k in range(n_classes):
        rest = max(1.0 - spread[k], LEAST_REST)
        log_unseen = _log_class_unseen(mean[k], spread[k], n_occasions)
        unseen = 0.0
        if missed > 0.0:
            unseen = missed * math.exp(math.log(weight[k]) + log_unseen - log_rho)
            if log_rho > -math.log(2.0):  # as in log_mixture_unseen
                d_weight[k] += missed * math.expm1(log_unseen) / math.exp(log_rho)
            elif unseen > 0.0:
                d_weight[k] += unseen / weight[k]
        members = 0.0
        for j in range(1, n_occasions + 1):
            members += joint[k, j]
        if members > 0.0:
            d_weight[k] += members / weight[k]
        more_hits = more_misses = 0.0  # members with more than i of each
        for i in range(n_occasions - 1, -1, -1):
            hit = mean[k] * rest + i * spread[k]
            miss = (1.0 - mean[k]) * rest + i * spread[k]
            either = rest + i * spread[k]
            more_hits += joint[k, i + 1]
            if i < n_occasions - 1:
                more_misses += joint[k, n_occasions - 1 - i]
            d_hit = more_hits / hit if more_hits > 0.0 else 0.0
            d_miss = more_misses / miss if more_misses > 0.0 else 0.0
            d_unseen = unseen / miss if unseen > 0.0 else 0.0
            d_mean[k] += rest * (d_hit - d_miss - d_unseen)
            d_spread[k] += d_hit * (i - mean[k]) + d_miss * (i - 1.0 + mean[k])
            d_spread[k] += (d_unseen * mean[k] * i - members * (i - 1.0)) / either
    return value
