"""Ridges that the Hessian of the full likelihood cannot show."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from ..._frozen import Bools, Broadcast, Floats
from ..._likelihood.objective import Hold, Objective
from ..._model.design.design_matrix import Design
from ..._model.structures.composition import make_chain
from ..._optimise import driver
from ..._optimise.analysis import Analysis
from ..._optimise.curvature import Maximum
from ..._optimise.starting_values import generic_theta
from ..._optimise.tolerances import CONVERGED

MOST_SIMULATED = 2 * 10**7  # cells, over all the data sets
MOVES = 1e-3  # a quantity is undetermined if a unit step along flat directions moves it this far


@dataclass(frozen=True)
class Ridge:
    """What no amount of data could determine under a model."""

    coefficients: Floats  # (k, directions) in θ, at a generic point
    probabilities: Bools
    strata: Bools  # whose N moves along it
    theta: Floats  # the generic point
    sizes: Floats  # (strata,) N there, for each individual caught
    d_sizes: Floats  # (k, strata)


_RIDGES: WeakKeyDictionary[Design, Ridge | None] = WeakKeyDictionary()


def moved_by(directions: Floats, gradients: Floats, unit: Broadcast = 1.0) -> Bools:
    return np.asarray(np.linalg.norm(gradients @ directions, axis=-1) > MOVES * unit)


def structural_ridge(analysis: Analysis) -> Ridge | None:
    """Return the model's ridge, if it has one whatever the data.

    The full likelihood slopes a little along such a ridge, so its maximum can look sound.
    Instead, take the conditional score of many simulated data sets at a generic point:
    they span exactly the directions that data can inform.
    """
    objective, design = analysis.objective, analysis.design
    if objective.bounds is not None:  # a candidate of `estimate`, which has none
        return None
    if objective.has_group_effects:  # its likelihood is conditional, so the Hessian shows any
        return None
    n_cells = (design.survey.n_occasions * len(design.survey.states)) ** 2
    if design.survey.survival_only and design.size * n_cells > MOST_SIMULATED:
        return None  # this likelihood too is conditional
    if design.survey.overlaps:  # `existence` says exactly what the table leaves open
        return None
    plain = objective.structure.is_plain and not design.has_behaviour
    if not design.size or (plain and objective.family.shows_recapture(design)):
        return None  # marked individuals show p directly, and with it N
    if design not in _RIDGES:
        _RIDGES[design] = _find_ridge(objective)
    return _RIDGES[design]


def _find_ridge(objective: Objective) -> Ridge | None:
    design = objective.design
    rng = np.random.default_rng(0)
    theta = generic_theta(design, rng)
    # Any histories that are possible will do, and those of identical individuals are quick to draw.
    alike = {name: x for name, x in design.natural(theta).items() if name != "sigma"}
    is_chain = "psi" in design.index or "correlation" in design.index
    chain = (make_chain(alike, design.survey) if is_chain else design.chain(theta)).to_simulate
    per_stratum = max(2000 // objective.n_strata, 3)
    n_sets = design.size + 10
    batch = max(min(int(1e7 / (design.n_entries * design.survey.n_occasions)), n_sets), 1)
    family, scores = objective.family.generic(design.survey, per_stratum), []
    for _ in range(0, n_sets, batch):
        drawn = family.draw(chain, np.full((batch, objective.n_strata), per_stratum), rng, None)
        simulated = Objective(design, drawn, conditional=True)
        scores += list(simulated.scores(theta))
    _, strengths, directions = np.linalg.svd(np.array(scores), full_matrices=False)
    blind = directions[strengths < 1e-10 * max(strengths[0], 1.0)].T
    if not blind.size:
        return None
    caught = np.maximum(simulated.caught[0], 1)
    sizes = 1 + simulated.evaluate(theta)[2] / caught
    d_sizes = simulated.information(theta)[1] / caught
    moved = moved_by(blind, design.logit_slopes(theta)[1]), moved_by(blind, d_sizes.T)
    return Ridge(blind, *moved, theta, sizes, d_sizes)


def level_with_boundary(analysis: Analysis, maximum: Maximum, stratum: int) -> Bools | None:
    """Return, where N = n only through the slope of lnΓ, the probabilities that move with N.

    Removal data under Mt are an example: the histories are exactly as likely, given who
    was caught, with one more individual in the population.
    """
    objective, design = analysis.objective, analysis.design
    inside = None if objective.conditional else analysis.pulled_inside([maximum.theta]).get(0)
    if inside is None:  # that slope ends only at a capture chance of 1
        return None
    hold = Hold(int(objective.populations.of_stratum[stratum]), 1.0)
    moved = driver.climb(objective, inside, analysis.step_scale(inside), CONVERGED, hold).thetas[0]
    conditional = Objective(design, objective.family, conditional=True)
    here, there = conditional.evaluate(maximum.theta), conditional.evaluate(moved)
    if abs(here[0] - there[0]) > 1e-5 or there[2][stratum] - here[2][stratum] < 0.1:
        return None
    shifts = np.abs(design.table(moved) - design.table(maximum.theta))[: design.n_free]
    return shifts > max(0.01 / objective.caught[0, stratum], 1e-5)
