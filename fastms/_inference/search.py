"""Finding the maximum: a climb from the counts' guess, and scouts from other starts."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _effort
from .._errors import ModelError
from .._frozen import Floats
from .._likelihood.analysis import Analysis
from .._likelihood.latent_classes import relabelled_theta
from .._likelihood.objective import Climbs, Known
from .._likelihood.scales import in_logits
from .._model.specification import Mixture
from . import scouts
from .curvature import Peak, examine
from .scouts import FINISHED, RUGGED, SCOUTED, rounding

RIVAL_RANGE = 2.0  # log-likelihood units
MOST_RIVALS = 6


@dataclass(frozen=True)
class Search:
    best: Peak
    others: list[Peak]  # distinct stopping points within RIVAL_RANGE of the best
    is_wild: bool = False  # most starts found a peak of their own, so a higher one may well exist


def _ordered(analysis: Analysis, theta: Floats, value: float) -> Floats:
    if analysis.latent or analysis.misread:
        moved = relabelled_theta(analysis.design, theta, analysis.misread)
        if moved is not None:
            climbed = analysis.objective.climb(moved, analysis.step_scale(moved), FINISHED)
            if climbed.values[0] > value - rounding(value):
                return climbed.thetas[0]  # type: ignore[no-any-return]
    return theta


def finish(analysis: Analysis, theta: Floats) -> Peak:
    return _settle(analysis, analysis.objective.climb(theta, analysis.step_scale(theta), FINISHED))


def _settle(analysis: Analysis, climbed: Climbs) -> Peak:
    """Take a climb the rest of the way: out along flat tails, off false ones, and past saddles."""
    objective = analysis.objective
    theta, value = climbed.thetas[0], climbed.values[0]
    inside = analysis.pulled_inside(theta)
    if inside is not None:
        climbed = objective.climb(inside, analysis.step_scale(inside), FINISHED)
        if climbed.values[0] > value + 1e-3 * rounding(value):
            theta, value = climbed.thetas[0], climbed.values[0]
    peak = examine(objective, _ordered(analysis, theta, value))
    for _ in range(6):
        if peak.converged:
            break
        nudges: Any = [0] if peak.uphill is None else [0, 0.3 * peak.uphill, -0.3 * peak.uphill]
        starts = [peak.theta + nudge for nudge in nudges]
        climbed = objective.climb(starts, in_logits(peak.newton), FINISHED)
        best = int(climbed.values.argmax())
        del peak  # before the next is made
        peak = examine(objective, _ordered(analysis, climbed.thetas[best], climbed.values[best]))
    return peak


def maximise(
    analysis: Analysis, number: int | None, seed: int | None, also_from: Floats | None = None
) -> Search:
    objective = analysis.objective
    first = objective.climb(*analysis.first_climb(), FINISHED)
    if first.values[0] == -math.inf:
        raise ModelError(
            f"The data are impossible under {analysis.name}: they hold a move or a capture that "
            "`moves` or `fixed` rules out, or lack one that it makes certain."
        )
    best = _settle(analysis, first)
    # The highest peak can have a small basin in a mixture, and where some estimates are extreme.
    least = 5 * len(best.theta) * bool(best.flat.size)
    least = _effort.MIXTURE_STARTS if isinstance(analysis.model, Mixture) else least
    known = Known([best.value], best.theta[None])
    climbs = scouts.for_the_maximum(analysis, number, seed, known, least)
    if also_from is not None:
        climbs.append(objective.climb(also_from, analysis.first_scale, SCOUTED))
    if not climbs:
        return Search(best, [])

    values = np.concatenate([[best.value], *(climbed.values for climbed in climbs)])
    thetas = np.concatenate([[best.theta], *(climbed.thetas for climbed in climbs)])
    is_wild = scouts.are_wild(values)
    if is_wild or (
        number is None
        and np.ptp(values[values > values.max() - RUGGED]) > 2e-2 + rounding(best.value)
    ):
        nearby = list(scouts.among_neighbours(analysis, values.max(), thetas[values.argmax()]))
        values = np.concatenate([values, *(climbed.values for climbed in nearby)])
        thetas = np.concatenate([thetas, *(climbed.thetas for climbed in nearby)])
    others: list[Peak] = []
    seen, top = [(best.value, objective.design.table(best.theta))], best.value
    anywhere = analysis.latent or analysis.misread or best.flat.size > 0
    elsewhere = np.flatnonzero((thetas != best.theta).any(axis=1))
    for i in elsewhere[np.argsort(-values[elsewhere], kind="stable")]:
        value, table = values[i], objective.design.table(thetas[i])
        if value < top - RIVAL_RANGE - 0.1 or len(others) >= MOST_RIVALS:
            break
        # Equal height in another place is a true mirror image only where labels are observed.
        if value <= top + rounding(top) and any(
            abs(value - height) < 1e-2 + rounding(top)
            and (anywhere or np.abs(table - there).max() < 0.05)
            for height, there in seen
        ):
            continue
        peak = finish(analysis, thetas[i])
        seen += [(value, table), (peak.value, objective.design.table(peak.theta))]
        top = max(top, peak.value)
        standing = [(x.value > top - rounding(top), x.converged) for x in (peak, best)]
        if standing[0] > standing[1]:
            peak, best = best, peak
        peak = replace(peak, covariance=np.eye(0))  # only the best needs standard errors
        others.append(peak)
    return Search(best, [peak for peak in others if peak.value > top - RIVAL_RANGE], is_wild)
