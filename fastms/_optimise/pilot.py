"""Where each of very many individuals has its own covariates, a fit to a few of them comes first.

It gives a start and a curvature from which the whole is climbed in a few steps.
"""

from dataclasses import replace

import numpy as np

from .._frozen import Floats
from .._likelihood.families.uncertain_states import UncertainStates
from .._likelihood.objective import Objective
from .._model.design.design_matrix import Design
from .._model.strata import Strata
from . import driver
from .scales import Scale, in_logits, rough_scale
from .starting_values import first_guess

SAMPLED = 10_000  # strata
WORTH_SAMPLING = 8 * SAMPLED
WEAKEST = 1.0  # information in any direction, for the sample to be a guide


def _sampled(objective: Objective, family: UncertainStates) -> Objective:
    design, strata = objective.design, objective.design.survey.strata
    chosen = np.sort(np.random.default_rng(0).choice(len(strata), SAMPLED, replace=False))
    skipped = tuple(strata.skipped[g] for g in chosen) if strata.skipped else ()
    few = Strata(strata.group[chosen], strata.groups, skipped=skipped)
    number = np.full(len(strata), -1)
    number[chosen] = np.arange(SAMPLED)
    rows = np.flatnonzero(number[family.table] >= 0)
    tables = family.codes[rows], family.freq[rows], number[family.table[rows]]
    return Objective(
        Design(
            [x.of_strata(chosen) for x in design.predictors], replace(design.survey, strata=few)
        ),
        type(family)(*tables, SAMPLED, family.n_states),
        objective.conditional,
        objective.threads,
    )


def pilot(objective: Objective, latent: bool) -> tuple[Floats, Scale] | None:
    """Return None if there are too few strata to gain by it, or the sample leaves something
    open."""
    if objective.n_strata < WORTH_SAMPLING or not isinstance(objective.family, UncertainStates):
        return None
    if objective.design.survey.strata.cohorts is not None:
        return None
    sample = _sampled(objective, objective.family)
    try:
        guess = first_guess(sample, latent)
        scale = rough_scale(sample.design, guess.theta, guess.trials, latent)
    except np.linalg.LinAlgError:  # it lacks a rare level of some factor
        return None
    theta = driver.climb(sample, guess.theta, scale, 1e-3).thetas[0]
    information = sample.information(theta)[0]
    if not (np.isfinite(information).all() and (np.linalg.eigvalsh(information) > WEAKEST).all()):
        return None
    share = sample.caught.sum() / objective.caught.sum()
    return theta, in_logits(np.linalg.inv(information) * share)
