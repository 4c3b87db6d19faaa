"""What can be trusted at a maximum: boundaries, ridges and rival maxima."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._frozen import Bools, Floats, Ints
from ..._likelihood.latent_classes import collapsed_classes
from ..._model.design.sparse import Matrix
from ..._model.parameters.declarations import Natural
from ..._optimise.analysis import Analysis
from ..._optimise.curvature import Maximum
from ..._optimise.maximisation import Search
from .existence import INFINITE, UNDETERMINED, ZERO, Defect, defect_of
from .ridges import level_with_boundary, moved_by, structural_ridge

N_AT_BOUNDARY = "N-at-boundary"
N_UNBOUNDED = "N-unbounded"
PARAMETER_AT_BOUNDARY = "parameter-at-boundary"
NOT_IDENTIFIABLE = "not-identifiable"
SEVERAL_MAXIMA = "several-maxima"
MANY_MAXIMA = "many-maxima"
NOT_CONVERGED = "not-converged"
EMPTY_OVERLAP = "empty-overlap"

NOBODY_MISSED = 1e-6
EXTREME_LOGIT = 6.0  # an undetermined probability this far out is on its boundary
NEARLY_ALL_MISSED = 200.0  # an undetermined N this many times n is on its way to infinity
ROUNDING = 1e-10  # of a second difference of the log-likelihood, for each individual
OTHER_SIZE, OTHER_CHANCE = 0.05, 0.1  # differences that make a second maximum worth a flag


@dataclass(frozen=True)
class Size:
    """N for one group, or for all together.

    With a `period` it is the number present then, all of which counts as `missed`. Periods run from
    1 to K, and K + 1 stands for their mean.
    """

    label: str | None
    strata: Ints
    caught: float
    missed: float
    gradient: Floats  # of N, in θ
    unbounded: bool
    undetermined: bool
    period: int = 0
    absent: bool = False  # the model has no N
    data_set: int = 0  # among several that are profiled side by side

    @property
    def estimate(self) -> float:
        if self.undetermined or self.absent:
            return math.nan
        return math.inf if self.unbounded else self.caught + self.missed

    @property
    def at_boundary(self) -> bool:
        return self.missed < NOBODY_MISSED and not (self.undetermined or self.absent)

    @property
    def regular(self) -> bool:
        return not (self.at_boundary or self.unbounded or self.undetermined or self.absent)

    @property
    def key(self) -> str:
        return "N" if self.label is None else f"N[{self.label}]"


@dataclass(frozen=True, eq=False)
class Diagnosis:
    analysis: Analysis
    maximum: Maximum
    on_boundary: Bools  # by estimated probability, like the next
    on_ridge: Bools
    blind_strata: Bools  # those whose N moves along a ridge
    loose: Floats  # (k, directions) that the data leave open: flat here, or whatever the data
    rivals: tuple["Diagnosis", ...] = ()  # other maxima, nearly as high, with other estimates
    has_many_maxima: bool = False  # the search could not settle on one maximum
    c_hat: float = 1.0  # multiplies every variance
    defect: Defect | None = None  # of a model of lists

    @property
    def is_emptied(self) -> bool:
        """An empty overlap of lists drives the number missed to 0, which is then no estimate."""
        return self.defect is not None and ZERO in self.defect.missed

    @cached_property
    def group_effects(self) -> Floats:
        return self.analysis.objective.group_effects(self.maximum.theta)

    def natural(self, theta: Floats) -> Natural:
        """Return the parameters, with each group's capture moved by any effect of its own."""
        natural = self.analysis.design.natural(theta)
        if self.analysis.model.has_group_effects:
            lift = np.resize(np.exp(self.group_effects[1]), len(natural["p"]))[:, None, None]
            natural |= {k: natural[k] * lift / (1 + natural[k] * (lift - 1)) for k in "pc"}
        return natural

    def variance(self, gradients: Matrix) -> Floats:
        return self.c_hat * self.maximum.variance(gradients)

    @cached_property
    def _logits(self) -> tuple[Floats, Floats]:
        logits, slopes = self.analysis.design.logit_slopes(self.maximum.theta)
        return logits, self.maximum.variance(slopes)

    def logits(self) -> tuple[Floats, Floats]:
        """Return each estimated probability's logit, and its variance."""
        return self._logits[0], self.c_hat * self._logits[1]

    @property
    def undetermined_gaps(self) -> Bools:
        """Return the gaps of an open model: those in which some survival is on a ridge."""
        design = self.analysis.design
        at = design.index["phi"].reshape(-1, *design.index["phi"].shape[-2:])
        is_open = np.append(self.on_ridge, np.zeros(len(design.constants), bool))
        return np.asarray(is_open[at].any(axis=(0, 2)))

    @cached_property
    def _has_no_recaptures(self) -> bool:
        return self.analysis.data.n_captures == self.analysis.data.n_caught

    def _size(self, label: str | None, strata: Ints) -> Size:
        caught = float(self.analysis.objective.caught[0, strata].sum())
        missed = float(self.maximum.missed[strata].sum())
        gradient = self.maximum.d_missed[:, strata].sum(axis=1)
        blind = bool(self.blind_strata[strata].any())
        loose = bool(
            self.maximum.flat.size and moved_by(self.maximum.flat, gradient / (caught + missed))
        )
        is_far = missed > NEARLY_ALL_MISSED * caught
        if is_far and not loose and (self._has_no_recaptures or missed > caught**2):
            # Among very many, the rounding of the gradient passes for information on ln N.
            noise = ROUNDING * self.analysis.objective.caught.sum()
            is_rival = not self.maximum.covariance.size
            loose = is_rival or bool(self.maximum.variance(gradient / missed) * noise > 1)
        unbounded = loose and not blind and is_far
        undetermined = blind or (loose and not unbounded)
        if self.analysis.model.has_arrivals and self._has_no_recaptures:
            undetermined = not unbounded  # all may have been caught and left, or hardly any caught
        if self.defect:  # which is exact, where the Hessian only suggests
            undetermined = bool(self.defect.strata(UNDETERMINED)[strata].any())
            unbounded = not undetermined and bool(self.defect.strata(INFINITE)[strata].any())
            missed = missed if not self.defect.strata(ZERO)[strata].all() else 0.0
        absent = self.analysis.model.survival_only
        return Size(label, strata, caught, missed, gradient, unbounded, undetermined, absent=absent)

    @cached_property
    def groups(self) -> list[Size]:
        strata = self.analysis.strata
        if not strata.groups:
            return []
        ends = np.cumsum(np.bincount(strata.group))[:-1]
        return list(
            map(self._size, strata.groups, np.split(strata.group.argsort(kind="stable"), ends))
        )

    @cached_property
    def total(self) -> Size:
        total = self._size(None, np.arange(self.analysis.objective.n_strata))
        if not self.groups:
            return total
        undetermined = any(group.undetermined for group in self.groups)
        unbounded = not undetermined and any(group.unbounded for group in self.groups)
        return replace(total, unbounded=unbounded, undetermined=undetermined)

    @property
    def sizes(self) -> list[Size]:
        return [self.total, *self.groups]

    def is_distinct_maximum(self, other: "Diagnosis") -> bool:
        """Is `other` a maximum of its own, with a different N or different probabilities?"""
        if not other.maximum.converged or (other.on_ridge & ~self.on_ridge).any():
            return False  # a mixture that has collapsed is a ledge, not a maximum
        ours, theirs = self.total, other.total
        if ours.unbounded != theirs.unbounded:
            return True
        determined = not (ours.unbounded or ours.undetermined or theirs.undetermined)
        if determined and abs(ours.missed - theirs.missed) > OTHER_SIZE * (
            ours.caught + ours.missed
        ):
            return True
        design = self.analysis.design
        gaps = np.abs(design.table(self.maximum.theta) - design.table(other.maximum.theta))
        return bool((gaps[: design.n_free][design.active & ~self.on_ridge] > OTHER_CHANCE).any())

    def findings(self) -> dict[str, "Subjects"]:
        """Return each flag that is raised, with the sizes, parameters or rivals that it
        concerns."""
        design, sizes = self.analysis.design, self.groups or [self.total]
        unbounded, extreme = [x for x in sizes if x.unbounded], design.names_of(self.on_boundary)
        of_p = design.names_of(self.on_boundary, only="p")
        found: dict[str, Subjects] = {
            NOT_CONVERGED: [] if self.maximum.converged else [self.total],
            EMPTY_OVERLAP: [self.total] if self.defect and self.defect.emptied.any() else [],
            NOT_IDENTIFIABLE: [
                *(x for x in sizes if x.undetermined),
                *design.names_of(self.on_ridge),
            ],
            N_UNBOUNDED: unbounded,
            MANY_MAXIMA: [self.total] if self.has_many_maxima else [],
            SEVERAL_MAXIMA: self.rivals,
            N_AT_BOUNDARY: [x for x in sizes if x.at_boundary],
            # As N grows without bound, capture probabilities go to 0 with it.
            PARAMETER_AT_BOUNDARY: [x for x in extreme if not (unbounded and x in of_p)],
        }
        return {flag: subjects for flag, subjects in found.items() if subjects}

    def refuges(self) -> list[str]:
        """Return the states in which nobody can be caught under this fit."""
        design = self.analysis.design
        if self.analysis.model.is_latent or not self.total.regular or not self.on_boundary.any():
            return []
        natural = design.natural(self.maximum.theta)
        best = np.maximum(natural["p"], natural["c"]).max(axis=(0, 1))
        return [design.survey.states[r] for r in np.flatnonzero(best < 1e-6 * best.max())]

    def collapse(self) -> tuple[int, bool] | None:
        if not self.analysis.model.is_latent or self.total.unbounded or not self.maximum.flat.size:
            return None
        return collapsed_classes(self.analysis.design.natural(self.maximum.theta))


Subjects = Sequence[Size | str | Diagnosis]


def _ridges(analysis: Analysis, maximum: Maximum) -> Iterator[tuple[Bools, Bools]]:
    """Yield those that the Hessian cannot show: the probabilities and the strata that each
    moves."""
    if (ridge := structural_ridge(analysis)) is not None:
        yield ridge.probabilities, ridge.strata
    if not maximum.flat.size:
        return
    for stratum in np.flatnonzero(maximum.missed == 0).tolist():
        if (shifted := level_with_boundary(analysis, maximum, stratum)) is not None:
            yield shifted, np.arange(len(maximum.missed)) == stratum


def _of_maximum(analysis: Analysis, maximum: Maximum) -> Diagnosis:
    """An undetermined probability is on its boundary if it is extreme, and else on a ridge."""
    design = analysis.design
    on_boundary = on_ridge = np.zeros(design.n_free, dtype=bool)
    if maximum.flat.size:
        logits, slopes = design.logit_slopes(maximum.theta)
        undetermined = moved_by(maximum.flat, slopes) & design.active
        on_boundary = undetermined & (np.abs(logits) > EXTREME_LOGIT)
        on_ridge = undetermined & ~on_boundary
    blind_strata = np.zeros(analysis.objective.n_strata, dtype=bool)
    for probabilities, strata in _ridges(analysis, maximum):
        on_ridge = on_ridge | (probabilities & design.active)
        blind_strata |= strata
    ridge = structural_ridge(analysis)
    loose = maximum.flat if ridge is None else np.hstack([maximum.flat, ridge.coefficients])
    return Diagnosis(analysis, maximum, on_boundary & ~on_ridge, on_ridge, blind_strata, loose)


def diagnose(analysis: Analysis, search: Search) -> Diagnosis:
    best = _of_maximum(analysis, search.best)
    rivals: list[Diagnosis] = []
    for maximum in sorted(search.others, key=lambda maximum: -maximum.value):
        rival = _of_maximum(analysis, maximum)
        if all(known.is_distinct_maximum(rival) for known in (best, *rivals)):
            rivals.append(rival)
    defect = defect_of(analysis)
    if not (rivals or search.has_many_maxima or defect):
        return best
    return replace(
        best, rivals=tuple(rivals), has_many_maxima=search.has_many_maxima, defect=defect
    )
