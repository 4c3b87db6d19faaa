"""Totals over any sets of groups, with log-normal intervals, in time that is linear in the
groups."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._data.columns import columns_of
from .._errors import ModelError, listing, quote
from .._frozen import Floats, Ints
from .._model.strata import Strata
from .diagnosis.diagnosis import Diagnosis
from .standard_errors import Estimate, sampling_variance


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

    def scaled(self, share: float, slopes: Floats) -> "GroupSizes":
        """Return the same share of each N. `slopes` is that share's gradient."""
        sizes = self.caught + self.missed
        gradient = share * self.gradient + np.outer(np.nan_to_num(sizes, posinf=0), slopes)
        variance = share**2 * self.own_variance
        return GroupSizes(0 * self.caught, share * sizes, variance, gradient, self.covariance)

    @cached_property
    def errors(self) -> Floats:
        shared = ((self.gradient @ self.covariance) * self.gradient).sum(axis=1)
        return np.asarray(np.sqrt(self.own_variance + np.maximum(shared, 0)))

    def limits(self, z: float) -> Floats:
        """Return (2, groups): the log-normal interval, with its lower limit rounded down to a whole
        individual. Otherwise it would never cover a small group in which nobody was missed."""
        is_regular = (self.missed > 0) & (self.missed < math.inf) & (self.errors < math.inf)
        missed = np.where(is_regular, self.missed, 1.0)
        width = z * np.sqrt(np.log1p((np.where(is_regular, self.errors, 0.0) / missed) ** 2))
        lower = np.floor(missed / np.exp(width)) * is_regular
        upper = np.where(
            is_regular,
            missed * np.exp(width),
            np.nan_to_num(z * self.errors, nan=math.inf, posinf=math.inf),
        )
        return np.asarray(self.caught + np.array([lower, upper]))

    def limits_of_sums(self, part: Ints, z: float) -> Floats:
        """A group that the data leave open does not lower the limit that the rest would have."""
        limits = self.summed(part).limits(z)
        if not (is_known := self.errors < self.missed).all():
            missed, variance = (
                np.where(is_known, x, 0.0) for x in (self.missed, self.own_variance)
            )
            gradient = self.gradient * is_known[:, None]
            known = GroupSizes(self.caught, missed, variance, gradient, self.covariance)
            limits[0] = np.maximum(limits[0], known.summed(part).limits(z)[0])
        return limits


def sums(parts: Sequence[tuple[GroupSizes, float]], part: Ints, method: str) -> list[Estimate]:
    """Return the total of each set of groups, under the first of several fits. The interval spans
    those of them all, each at its own z."""
    limits = np.array([sizes.limits_of_sums(part, z) for sizes, z in parts])
    first, lower, upper = (
        parts[0][0].summed(part),
        limits[:, 0].min(axis=0),
        limits[:, 1].max(axis=0),
    )
    rows = np.column_stack([first.caught + first.missed, first.errors, lower, upper]).tolist()
    return [Estimate(size, se, low, high, method) for size, se, low, high in rows]


def group_sizes(diagnosis: Diagnosis) -> GroupSizes:
    analysis, maximum = diagnosis.analysis, diagnosis.maximum
    sizes = GroupSizes(
        analysis.objective.caught[0],
        maximum.missed,
        sampling_variance(diagnosis),
        maximum.d_missed.T,
        diagnosis.c_hat * maximum.covariance,
    ).summed(analysis.strata.group)
    missed = np.array([x.estimate - x.caught for x in diagnosis.groups or [diagnosis.total]])
    variance = np.where(np.isfinite(missed), sizes.own_variance, math.inf)
    return replace(sizes, missed=missed, own_variance=variance)


def margin(strata: Strata, by: str | None, columns: Sequence[object]) -> tuple[list[str], Ints]:
    """Return the labels of the totals by some of the grouping columns, and each group's total."""
    names = [name for x in columns for name in (x if isinstance(x, list | tuple) else [x])]
    if not (by and names and all(name in columns_of(by) for name in names)):
        known = listing(map(quote, columns_of(by))) or "none, as there is no `by`"
        raise ModelError(f"`total` takes one or more of the grouping columns: {known}.")
    return strata.margin(list(map(str, names)))
