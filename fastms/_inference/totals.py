"""Totals over any sets of groups, with log-normal intervals, in time that is linear in the
groups."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._frozen import Floats, Ints
from .standard_errors import Estimate, log_scale_limits


@dataclass(frozen=True, eq=False)
class GroupSizes:
    """Each group's N, and how uncertain those are apart and together."""

    caught: Floats
    missed: Floats
    own_variance: Floats
    gradient: Floats  # (groups, k), in parameters that they may share
    covariance: Floats  # (k, k)

    def summed(self, part: Ints) -> "GroupSizes":
        """Return the sizes of the sets that `part` puts the groups in."""
        adding = sparse.csr_array((np.ones(len(part)), (part, np.arange(len(part)))))
        sums = (adding @ x for x in (self.caught, self.missed, self.own_variance, self.gradient))
        caught, missed, own_variance, gradient = sums
        return GroupSizes(caught, missed, own_variance, gradient, self.covariance)

    def inflated(self, c_hat: float) -> "GroupSizes":
        return replace(
            self, own_variance=c_hat * self.own_variance, covariance=c_hat * self.covariance
        )

    def total(self, z: float, method: str) -> Estimate:
        return self.summed(np.zeros(len(self.caught), np.int64)).estimates(z, method)[0]

    def estimates(self, z: float, method: str) -> list[Estimate]:
        shared = ((self.gradient @ self.covariance) * self.gradient).sum(axis=1)
        errors = np.sqrt(self.own_variance + np.maximum(shared, 0))
        rows = zip(self.caught.tolist(), self.missed.tolist(), errors.tolist(), strict=True)
        return [whole_interval(*row, z, method) for row in rows]


def whole_interval(caught: float, missed: float, se: float, z: float, method: str) -> Estimate:
    """Return the log-normal interval, with its lower limit rounded down to a whole individual.

    Otherwise it would never cover a small group in which nobody was missed.
    """
    lower, upper = 0.0, z * se if se >= 0 else math.inf
    if 0 < missed < math.inf and 0 < se < math.inf:
        lower, upper = log_scale_limits(missed, se, z, "lognormal")
    return Estimate(caught + missed, se, caught + math.floor(lower), caught + upper, method)
