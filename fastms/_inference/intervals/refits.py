"""Fitting one model to many data sets, in the compiled batch solver."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..._errors import ModelError
from ..._frozen import Bools, Floats, Ints
from ..._likelihood.families.family import Family
from ..._likelihood.latent_classes import relabelled_theta
from ..._likelihood.objective import Objective
from ..._limits import MOST_SIMULATED
from ..._model.parameters.declarations import BEHAVIOUR
from ..._optimise import driver
from ..._optimise.analysis import Analysis
from ..._optimise.scales import Scale, in_logits
from ..._threads import map_likelihoods
from ..diagnosis.diagnosis import Diagnosis
from ..occupancy import named_present, shares_present

TOLERANCE = 1e-9
UNBOUNDED = 1e4  # a refit whose N is this many times the true one has no finite maximum
LATENT_STARTS = 6
Result = TypeVar("Result")


@dataclass(frozen=True)
class Refits:
    family: Family
    thetas: Floats
    sizes: Floats  # (replicates, strata): N, inf where unbounded
    failed: Bools


def parameter_values(analysis: Analysis, thetas: Floats) -> dict[str, Floats]:
    """Return the entries of `Fit.parameters` for each row of `thetas`."""
    design = analysis.design
    if analysis.model.has_free_labels:
        moved = [relabelled_theta(design, theta, analysis.model.misread) for theta in thetas]
        thetas = np.array([thetas[i] if new is None else new for i, new in enumerate(moved)])
    rows = np.array(list(design.reported.values()), dtype=np.int64)
    tables = design.table(thetas)[:, rows]
    values = {k: design.value_of(k, x) for k, x in zip(design.reported, tables.T, strict=True)}
    if BEHAVIOUR in design.names:
        values["beta"] = design.coefficients(thetas)[:, design.names.index(BEHAVIOUR)]
    return values


def present_values(analysis: Analysis, thetas: Floats, sizes: Floats) -> dict[str, Floats]:
    """Return the entries of `Fit.present` for each row of `thetas` and `sizes`, if it has any."""
    if not analysis.model.has_arrivals:
        return {}
    survey = analysis.design.survey
    shares = [shares_present(analysis.design.natural(theta), survey) for theta in thetas]
    return named_present(np.einsum("ig,igk->ki", sizes, shares))


def refit(
    analysis: Analysis, family: Family, starts: Floats, scale: Scale, true_size: float
) -> Refits:
    """The best of `starts` for each replicate in `family`."""
    own = analysis.objective
    objective = Objective(own.design, family, own.conditional, threads=1, bounds=own.bounds)
    n_sets, n_starts = len(objective.caught), len(starts)
    climbed = driver.climb(objective, np.tile(starts, (n_sets, 1)), scale, TOLERANCE)
    best = climbed.values.reshape(n_sets, n_starts).argmax(axis=1) + n_starts * np.arange(n_sets)
    sizes = objective.caught + climbed.missed[best][:, objective.populations.of_stratum]
    sizes[sizes > UNBOUNDED * true_size] = math.inf
    if analysis.model.survival_only:
        sizes[:] = math.nan
    failed = ~(climbed.distances[best] < 1e-4) | (objective.caught.sum(axis=1) == 0)
    return Refits(family, climbed.thetas[best], sizes, failed)


@dataclass(frozen=True, eq=False)
class Refitting:
    """How to fit data that are simulated from a fit."""

    analysis: Analysis
    sizes: Floats  # each stratum's N
    starts: Floats
    scale: Scale

    @classmethod
    def of(cls, diagnosis: Diagnosis) -> "Refitting":
        analysis, maximum, total = diagnosis.analysis, diagnosis.maximum, diagnosis.total
        if total.unbounded or total.undetermined:
            raise ModelError(
                "This fit has no finite N to simulate from, so it cannot be bootstrapped."
            )
        if analysis.model.has_group_effects:
            raise ModelError("A model with a random term has no bootstrap.")
        if total.missed > MOST_SIMULATED:
            raise ModelError(f"The limit on an N to simulate from is {MOST_SIMULATED:.0e}.")
        inside = analysis.pulled_inside([maximum.theta]).get(0)
        starts = (maximum.theta if inside is None else inside)[None]
        regular = not maximum.flat.size and inside is None
        scale = in_logits(maximum.newton) if regular else analysis.step_scale(starts[0])
        if analysis.model.is_latent:
            others = analysis.scattered_starts(LATENT_STARTS - 2, 0)
            starts = np.vstack([starts, analysis.guess.theta, others])
        return cls(analysis, analysis.objective.caught[0] + maximum.missed, starts, scale)

    @property
    def per_chunk(self) -> int:
        return int(np.clip(2e6 / (self.analysis.objective.cost * len(self.starts)), 1, 250))

    def whole_sizes(self, replicates: int, rng: np.random.Generator) -> Ints:
        """Return sizes that are rounded up or down at random, so that their mean is right."""
        return np.floor(self.sizes + rng.random((replicates, len(self.sizes)))).astype(np.int64)

    def refit(self, family: Family) -> Refits:
        return refit(self.analysis, family, self.starts, self.scale, self.sizes.sum())


def parametric_refits(
    diagnosis: Diagnosis,
    replicates: int,
    seed: int | None,
    threads: int | None,
    summarise: Callable[[Refits], Result],
) -> Iterator[Result]:
    """Simulate from the fit and refit, in chunks that each have a random stream of their own."""
    refitting, family = Refitting.of(diagnosis), diagnosis.analysis.objective.family
    chain = diagnosis.analysis.design.chain(diagnosis.maximum.theta).to_simulate
    root, loss = np.random.SeedSequence(seed).entropy, family.loss_rates()

    def run(first: int) -> Result:
        rng = np.random.default_rng(np.random.SeedSequence(root, spawn_key=(first,)))
        sizes = refitting.whole_sizes(min(refitting.per_chunk, replicates - first), rng)
        return summarise(refitting.refit(family.draw(chain, sizes, rng, loss)))

    return map_likelihoods(run, range(0, replicates, refitting.per_chunk), threads)
