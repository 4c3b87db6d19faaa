"""The coordinates in which the solver climbs.

On the logit scale a share of 0 lies at the end of an endless flat tail, which a climb follows for
dozens of steps, and cannot leave if it went there by mistake. So where every share of a block has
its own coefficient, the solver moves their roots u instead: θ_i = 2 ln|u_i/u_reference| − shift_i.
There a share of 0 is an ordinary maximum, and the information is about the same everywhere.
"""

import math
from typing import NamedTuple

from ..runtime.elementary import exp, log
from ..runtime.jit import Floats, Places, step

LEAST = 1e-12  # a root is kept this far from 0


class Roots(NamedTuple):
    """A position holds the entries of θ that stay logits, then the roots that stand for the rest,
    then each block's reference root. Every array runs along a position."""

    n_logits: int
    coefficient: Places  # (k,): its place in θ
    reference: Places  # (k,): the place in a position of its block's reference root
    shift: Floats  # (k,): the log of how many shares it stands for, over those of the reference
    floor: Floats  # the least root to start from, since 0 is a saddle
    variance: Floats  # a guess at each root's


@step
def to_position(roots: Roots, theta: Floats, position: Floats, lift: float) -> None:
    """Each block's squares sum to 1, before the roots are raised to `lift` times their floors."""
    k, size = len(roots.coefficient), len(roots.floor)
    for i in range(size):
        position[i] = theta[roots.coefficient[i]] if i < k else 1.0
    # Each root's place first gets its odds against the reference, whose own place sums the block's.
    for i in range(roots.n_logits, k):
        position[i] = exp(min(position[i] + roots.shift[i], 200.0))
        position[roots.reference[i]] += position[i]
    for i in range(roots.n_logits, size):
        share = position[i] / position[roots.reference[i]] if i < k else 1.0 / position[i]
        position[i] = max(math.sqrt(share), lift * roots.floor[i])


@step
def to_theta(roots: Roots, position: Floats, theta: Floats, ratios: Floats) -> None:
    """Fill θ. It also moves any root of `position` off 0. `ratios` is scratch."""
    k, n_logits = len(roots.coefficient), roots.n_logits
    for i in range(n_logits, len(roots.floor)):
        if abs(position[i]) < LEAST:
            position[i] = LEAST
    for i in range(n_logits, k):
        ratios[i - n_logits] = abs(position[i] / position[roots.reference[i]])
    for j in range(k - n_logits):  # alone, so that it vectorises
        ratios[j] = 2.0 * log(ratios[j])
    for i in range(k):
        logit = position[i] if i < n_logits else ratios[i - n_logits] - roots.shift[i]
        theta[roots.coefficient[i]] = logit


@step
def to_gradient(roots: Roots, position: Floats, d_theta: Floats, gradient: Floats) -> None:
    k, size = len(roots.coefficient), len(roots.floor)
    for i in range(size):
        gradient[i] = d_theta[roots.coefficient[i]] if i < k else 0.0
    for i in range(roots.n_logits, k):
        gradient[roots.reference[i]] -= gradient[i]
    for i in range(roots.n_logits, size):
        gradient[i] *= 2.0 / position[i]


@step
def longest_in_logits(roots: Roots, position: Floats, change: Floats) -> float:
    """Return the size of a change. A root near 0 counts as if it were a little above its floor."""
    longest = 0.0
    for i in range(roots.n_logits):
        longest = max(longest, abs(change[i]))
    for i in range(roots.n_logits, len(roots.floor)):
        longest = max(longest, abs(change[i]) / (abs(position[i]) / 2.0 + roots.floor[i]))
    return longest


@step
def way_to(roots: Roots, position: Floats, target: Floats, way: Floats) -> None:
    """Fill `way` with the change to `target`, at the signs and lengths of the roots here."""
    k, size = len(roots.coefficient), len(roots.floor)
    for i in range(roots.n_logits):
        way[i] = target[i] - position[i]
    # Until the last loop, a reference's place in `way` holds the length of its block's roots.
    for i in range(k, size):
        way[i] = position[i] ** 2
    for i in range(roots.n_logits, k):
        way[roots.reference[i]] += position[i] ** 2
    for i in range(k, size):
        way[i] = math.sqrt(way[i])
    for i in range(roots.n_logits, size):
        length = way[roots.reference[i]] if i < k else way[i]
        way[i] = math.copysign(target[i] * length, position[i]) - position[i]
