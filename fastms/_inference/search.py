"""Finding the maximum.

One climb from the counts' guess gives a peak. Scouts then look for others. Those that end nearly as
high as the best are climbed to the top and examined: they may replace it, or stand beside it as
rivals. N is never searched for, since the likelihood profiles it out.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import _effort
from .._errors import ModelError
from .._frozen import Floats
from .._likelihood.analysis import Analysis
from .._likelihood.impossible import culprit
from .._likelihood.latent_classes import relabelled_theta
from .._likelihood.objective import Climbs, Known
from .._likelihood.scales import in_logits
from . import scouts
from .curvature import Peak, examine
from .heights import FINISHED, SAME_PEAK, SCOUTED, WITHIN_SIGHT, rounding, same_peak

RIVAL_RANGE = 2.0  # a peak this far below the best is still inside a 95% interval
SHORTFALL = 0.1  # a scout may stop this far below the top of its peak
MOST_RIVALS = 6
SAME_PLACE = 0.05  # if no probability differs by more
STARTS_PER_COEFFICIENT = 5  # where some estimate is extreme
MOST_RETRIES = 6  # of a climb that has not converged
OFF_A_SADDLE = 0.3  # logits


@dataclass(frozen=True)
class Search:
    best: Peak
    others: list[Peak]  # within RIVAL_RANGE of the best; two may prove to be the same peak
    is_wild: bool = False  # most starts found a peak of their own, so a higher one may well exist


def _examined(analysis: Analysis, theta: Floats, height: float) -> Peak:
    """Where labels can be swapped, they are first put in their usual order, if that is as high."""
    model, objective = analysis.model, analysis.objective
    if model.is_latent or model.misread:
        relabelled = relabelled_theta(analysis.design, theta, model.misread)
        if relabelled is not None:
            climbed = objective.climb(relabelled, analysis.step_scale(relabelled), FINISHED)
            if climbed.values[0] > height - rounding(height):
                theta = climbed.thetas[0]
    return examine(objective, theta)


def _off_false_tails(analysis: Analysis, theta: Floats, height: float) -> tuple[Floats, float]:
    """A probability very near 0 has no slope in logits, even if the data want it larger. So bring
    any such back inside, climb again, and keep the higher end."""
    inside = analysis.pulled_inside(theta)
    if inside is not None:
        climbed = analysis.objective.climb(inside, analysis.step_scale(inside), FINISHED)
        if climbed.values[0] > height + 1e-3 * rounding(height):  # any real gain
            return climbed.thetas[0], climbed.values[0]
    return theta, height


def _settled(analysis: Analysis, climbed: Climbs) -> Peak:
    """The peak that one climb ended on. If its Hessian shows that it is short of the top, or on a
    saddle, it goes on with that Hessian as its step scale."""
    peak = _examined(analysis, *_off_false_tails(analysis, climbed.thetas[0], climbed.values[0]))
    for _ in range(MOST_RETRIES):
        if peak.converged:
            break
        starts = [peak.theta]
        if peak.uphill is not None:
            starts += [peak.theta + side * OFF_A_SADDLE * peak.uphill for side in (1, -1)]
        climbed = analysis.objective.climb(starts, in_logits(peak.newton), FINISHED)
        best = climbed.values.argmax()
        del peak  # with thousands of coefficients, two at once would double the memory
        peak = _examined(analysis, climbed.thetas[best], climbed.values[best])
    return peak


def finish(analysis: Analysis, theta: Floats) -> Peak:
    """The top of the peak that `theta` is on."""
    climbed = analysis.objective.climb(theta, analysis.step_scale(theta), FINISHED)
    return _settled(analysis, climbed)


def _first_peak(analysis: Analysis) -> Peak:
    climbed = analysis.objective.climb(*analysis.first_climb(), FINISHED)
    if climbed.values[0] == -math.inf:
        raise ModelError(
            f"The data are impossible under {analysis.name}: they hold a move or a capture that "
            "`moves` or `fixed` rules out, or lack one that it makes certain." + culprit(analysis)
        )
    return _settled(analysis, climbed)


def _least_starts(analysis: Analysis, first: Peak) -> int:
    """The highest peak can have a small basin in a mixture, and where some estimate is extreme."""
    if analysis.model.mixture:
        return _effort.MIXTURE_STARTS
    return STARTS_PER_COEFFICIENT * len(first.theta) if first.flat.size else 0


def _ends(first: Peak, climbs: list[Climbs]) -> tuple[Floats, Floats]:
    """The height and θ at which each climb ended, the first one's included."""
    heights = np.concatenate([[first.value], *(climbed.values for climbed in climbs)])
    thetas = np.concatenate([[first.theta], *(climbed.thetas for climbed in climbs)])
    return heights, thetas


class _Visited:
    """The ends already examined, so that the many scouts on one peak cost one examination."""

    def __init__(self, analysis: Analysis, first: Peak) -> None:
        self.design = analysis.design
        # Equal height in another place is a second peak only if the labels cannot be swapped, and
        # the top is no plateau.
        model = analysis.model
        self.place_matters = not (model.is_latent or model.misread or first.flat.size)
        self.ends: list[tuple[float, Floats]] = []
        self.add(first.value, first.theta)

    def add(self, height: float, theta: Floats) -> None:
        self.ends.append((height, self.design.table(theta)))

    def has(self, height: float, theta: Floats, top: float) -> bool:
        if height > top + rounding(top):
            return False
        as_high = [
            x for other, x in self.ends if abs(height - other) < SAME_PEAK / 2 + rounding(top)
        ]
        if not (as_high and self.place_matters):
            return bool(as_high)
        probabilities = self.design.table(theta)
        return any(np.abs(probabilities - there).max() < SAME_PLACE for there in as_high)


def _beats(peak: Peak, best: Peak, top: float) -> bool:
    """Being at the `top` comes first. Between equals, the one that has converged wins."""
    is_top, best_is_top = (x.value > top - rounding(top) for x in (peak, best))
    if is_top != best_is_top:
        return is_top
    return peak.converged and not best.converged


def among_ends(analysis: Analysis, first: Peak, heights: Floats, thetas: Floats) -> Search:
    """Examine each new end of a climb, from the highest down."""
    best, top, visited = first, first.value, _Visited(analysis, first)
    others: list[Peak] = []
    elsewhere = np.flatnonzero((thetas != first.theta).any(axis=1))
    for i in elsewhere[np.argsort(-heights[elsewhere], kind="stable")]:
        if heights[i] < top - RIVAL_RANGE - SHORTFALL or len(others) >= MOST_RIVALS:
            break
        if visited.has(heights[i], thetas[i], top):
            continue
        peak = finish(analysis, thetas[i])
        visited.add(heights[i], thetas[i])
        visited.add(peak.value, peak.theta)
        top = max(top, peak.value)
        if _beats(peak, best, top):
            best, peak = peak, best  # the former best becomes a rival
        peak = replace(peak, covariance=np.eye(0))  # only the best needs standard errors
        others.append(peak)
    return Search(best, [peak for peak in others if peak.value > top - RIVAL_RANGE])


def maximise(
    analysis: Analysis, starts: int | None, seed: int | None, also_from: Floats | None = None
) -> Search:
    """`starts` is the user's number of them, if any. `also_from` is one more."""
    first = _first_peak(analysis)
    in_hand, least = Known.one(first.value, first.theta), _least_starts(analysis, first)
    climbs = scouts.for_the_maximum(analysis, starts, seed, in_hand, least)
    if also_from is not None:
        climbs.append(analysis.objective.climb(also_from, analysis.first_scale, SCOUTED))
    if not climbs:
        return Search(first, [])

    heights, thetas = _ends(first, climbs)
    is_wild = scouts.are_wild(heights)
    in_sight = heights[heights > heights.max() - WITHIN_SIGHT]
    shows_several = np.ptp(in_sight) > same_peak(first.value)
    if is_wild or (shows_several and starts is None):
        climbs += scouts.among_neighbours(analysis, heights.max(), thetas[heights.argmax()])
        heights, thetas = _ends(first, climbs)
    return replace(among_ends(analysis, first, heights, thetas), is_wild=is_wild)
