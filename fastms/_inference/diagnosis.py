"""What can be trusted at a maximum: boundaries, ridges, rival peaks, and the words for them."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from .._errors import listing
from .._frozen import Bools, Floats
from .._models.design import Design
from .._models.objective import Objective
from .._models.starts import generic_theta
from .._models.tables import CountTables
from .._models.task import Task
from .peak import Peak

N_AT_BOUNDARY = "N-at-boundary"
N_UNBOUNDED = "N-unbounded"
PARAMETER_AT_BOUNDARY = "parameter-at-boundary"
NOT_IDENTIFIABLE = "not-identifiable"
SEVERAL_MAXIMA = "several-maxima"
NOT_CONVERGED = "not-converged"

MOVES = 1e-3  # a quantity is undetermined if a unit step along flat directions moves it this far
EXTREME_LOGIT = 6.0  # an undetermined probability this far out is on its boundary
NEARLY_ALL_MISSED = 200.0  # an undetermined N this many times n is on its way to infinity


@dataclass(frozen=True)
class Ridge:
    """What no amount of data could determine under a model."""

    coefficients: Floats  # (k, directions) in θ, at a generic point
    probabilities: Bools
    strata: Bools  # whose N moves along it


_RIDGES: WeakKeyDictionary[Design, Ridge | None] = WeakKeyDictionary()


@dataclass(frozen=True)
class Size:
    """N for one group, or for all together."""

    label: str | None
    strata: Bools
    caught: float
    missed: float
    gradient: Floats  # of N, in θ
    unbounded: bool
    undetermined: bool

    @property
    def at_boundary(self) -> bool:
        return self.missed < 1e-6 and not self.undetermined

    @property
    def regular(self) -> bool:
        return not (self.at_boundary or self.unbounded or self.undetermined)

    @property
    def name(self) -> str:
        return "N" if self.label is None else f"N for group {self.label}"


def _moved_by(directions: Floats, gradients: Floats) -> Bools:
    return np.linalg.norm(gradients @ directions, axis=-1) > MOVES  # type: ignore[no-any-return]


def structural_ridge(task: Task) -> Ridge | None:
    """The model's ridge, if it has one whatever the data.

    The full likelihood slopes a little along such a ridge, so its maximum can look sound.
    Instead, take the conditional score of many simulated data sets at a generic point:
    they span exactly the directions that data can inform.
    """
    objective, design = task.objective, task.objective.design
    if not design.size or (isinstance(objective.tables, CountTables) and not design.has_behaviour):
        return None  # marked individuals show p directly, and with it N
    if design not in _RIDGES:
        _RIDGES[design] = _find_ridge(objective)
    return _RIDGES[design]


def _find_ridge(objective: Objective) -> Ridge | None:
    design = objective.design
    rng = np.random.default_rng(0)
    theta = generic_theta(design, rng)
    natural = design.natural(theta)
    per_stratum = max(2000 // objective.n_strata, 3)
    n_sets = design.size + 10
    batch = max(min(int(1e7 / (design.flat_index.size * design.setting.n_occasions)), n_sets), 1)
    scores = []
    for _ in range(0, n_sets, batch):
        sizes = np.full((batch, objective.n_strata), per_stratum)
        simulated = Objective(
            design, objective.tables.draw(natural, sizes, rng, losses=False), conditional=True
        )
        scores += [simulated.evaluate(theta, None, i)[1] for i in range(batch)]
    _, strengths, directions = np.linalg.svd(np.array(scores), full_matrices=False)
    blind = directions[strengths < 1e-10 * max(strengths[0], 1.0)].T
    if not blind.size:
        return None
    d_missed = simulated.information(theta)[1] / np.maximum(simulated.caught[0], 1)
    return Ridge(
        blind, _moved_by(blind, design.logit_slopes(theta)[1]), _moved_by(blind, d_missed.T)
    )


class Diagnosis:
    def __init__(self, task: Task, peak: Peak) -> None:
        self.task, self.peak = task, peak
        design = task.objective.design
        self.on_boundary = self.on_ridge = np.zeros(design.n_free, dtype=bool)
        self.blind_strata = np.zeros(task.objective.n_strata, dtype=bool)
        if peak.flat.size:
            logits, slopes = design.logit_slopes(peak.theta)
            undetermined = _moved_by(peak.flat, slopes) & design.active
            self.on_boundary = undetermined & (np.abs(logits) > EXTREME_LOGIT)
            self.on_ridge = undetermined & ~self.on_boundary
        self._loose = peak.flat
        if (ridge := structural_ridge(task)) is not None:
            self._loose = np.hstack([peak.flat, ridge.coefficients])
            self.on_ridge = self.on_ridge | (ridge.probabilities & design.active)
            self.on_boundary = self.on_boundary & ~self.on_ridge
            self.blind_strata = ridge.strata

    def undetermined(self, gradients: Floats) -> Bools:
        """Which of the quantities with these gradients (rows, k) the data leave open."""
        return _moved_by(self._loose, gradients)

    def _size(self, label: str | None, strata: Bools) -> Size:
        caught = float(self.task.objective.caught[0, strata].sum())
        missed = float(self.peak.missed[strata].sum())
        gradient = self.peak.d_missed[:, strata].sum(axis=1)
        blind = bool(self.blind_strata[strata].any())
        loose = bool(
            self.peak.flat.size and _moved_by(self.peak.flat, gradient / (caught + missed))
        )
        unbounded = loose and not blind and missed > NEARLY_ALL_MISSED * caught
        return Size(
            label, strata, caught, missed, gradient, unbounded, blind or (loose and not unbounded)
        )

    @cached_property
    def groups(self) -> list[Size]:
        strata = self.task.strata
        return [self._size(label, strata.group == g) for g, label in enumerate(strata.groups)]

    @cached_property
    def total(self) -> Size:
        total = self._size(None, np.ones(self.task.objective.n_strata, dtype=bool))
        if not self.groups:
            return total
        undetermined = any(group.undetermined for group in self.groups)
        unbounded = not undetermined and any(group.unbounded for group in self.groups)
        return Size(
            None, total.strata, total.caught, total.missed, total.gradient, unbounded, undetermined
        )

    def tells_another_story(self, other: "Diagnosis") -> bool:
        """Is `other` a peak of its own, with a different N or different probabilities?"""
        if not other.peak.converged or (other.on_ridge & ~self.on_ridge).any():
            return False  # a mixture that has collapsed is a ledge, not a peak
        ours, theirs = self.total, other.total
        if ours.unbounded != theirs.unbounded:
            return True
        determined = not (ours.unbounded or ours.undetermined or theirs.undetermined)
        if determined and abs(ours.missed - theirs.missed) > 0.05 * (ours.caught + ours.missed):
            return True
        design = self.task.objective.design
        gaps = np.abs(design.table(self.peak.theta) - design.table(other.peak.theta))[
            : design.n_free
        ]
        return bool((gaps[design.active & ~self.on_ridge] > 0.1).any())

    def warnings(self, rivals: list["Diagnosis"]) -> dict[str, str]:
        """A plain sentence for each flag that is raised."""
        design, sizes = self.task.objective.design, self.groups or [self.total]
        warnings = {}
        if not self.peak.converged:
            warnings[NOT_CONVERGED] = (
                "The search stopped short of a maximum, so do not use these estimates. Try more "
                "`starts`, or a simpler model."
            )
        lost = [size.name for size in sizes if size.undetermined] + design.names_of(self.on_ridge)
        if lost:
            warnings[NOT_IDENTIFIABLE] = (
                f"These data cannot determine {listing(lost)} under this model: other values fit "
                "equally well, so do not report them. Use a simpler model, or more occasions."
            )
        if unbounded := [size.name for size in sizes if size.unbounded]:
            warnings[N_UNBOUNDED] = (
                f"{listing(unbounded)} has no finite estimate: the likelihood keeps rising as it "
                "grows. Report only the lower limit. More recaptures, or a simpler model, may "
                "bound it."
            )
        if rivals:
            warnings[SEVERAL_MAXIMA] = self._rival_warning(rivals)
        if at_n := [size.name for size in sizes if size.at_boundary]:
            warnings[N_AT_BOUNDARY] = (
                f"{listing(at_n)} equals the number caught: most likely nobody was missed. It has "
                "no standard error there, so report the profile interval."
            )
        # As N grows without bound, capture probabilities go to 0 with it.
        extreme = [
            x
            for x in design.names_of(self.on_boundary)
            if not unbounded or x[0] != "p" or x[:3] == "psi"
        ]
        if extreme:
            warnings[PARAMETER_AT_BOUNDARY] = (
                f"Estimated at 0 or 1, and so without a standard error: {listing(extreme)}. The "
                "other standard errors treat this as known. If it must be so, use `fixed` or "
                "`moves`."
            )
        return warnings

    def _rival_warning(self, rivals: list["Diagnosis"]) -> str:
        design = self.task.objective.design
        table = design.table(self.peak.theta)
        accounts = []
        for rival in rivals[:3]:
            size, other = rival.total, design.table(rival.peak.theta)
            account = "N unbounded" if size.unbounded else f"N = {size.caught + size.missed:,.1f}"
            if design.reported:
                name, at = max(
                    design.reported.items(), key=lambda x: abs(table[x[1]] - other[x[1]])
                )
                account += f" and {name} = {other[at]:.2f}"
            accounts.append(f"{account} ({max(self.peak.value - rival.peak.value, 0):.2f} lower)")
        return (
            "The log-likelihood has another peak nearly as high, with "
            f"{'; and one with '.join(accounts)}. The data do not choose between them: report "
            "both, or rule one out with `fixed` or `moves`."
        )

    def collapse_note(self) -> str | None:
        """For a mixture that has become a simpler one, say so."""
        design = self.task.objective.design
        n_classes = len(design.setting.states)
        if not self.task.latent or self.total.unbounded or not self.peak.flat.size:
            return None
        natural = design.natural(self.peak.theta)
        p = natural["p"].reshape(-1, n_classes).mean(axis=0)
        shares = natural["alpha"].mean(axis=0)
        spread = natural.get("spread", np.zeros((1, n_classes)))[0]
        stays = "psi" not in natural or np.allclose(natural["psi"], np.eye(n_classes))
        present = (shares > 1e-4) | (not stays)
        is_beta = present & (spread > 1e-4)
        plain = np.sort(p[present & ~is_beta])
        n_plain = len(plain) - int((np.diff(plain) < 1e-3 * plain[1:]).sum())
        if n_plain + is_beta.sum() == n_classes and (is_beta | (spread == 0)).all():
            return None
        simpler = "Mh(be)" if is_beta.any() else "M0" if n_plain == 1 else f"Mh({n_plain})"
        if "psi" in natural:
            simpler = "one class" if n_plain == 1 else f"{n_plain} classes"
        return (
            f"The mixture collapses to {simpler}: the data show no more heterogeneity than "
            "that. Use that model."
        )
