"""The usual course of a fit, for many data sets at once, with their climbs sharing the lanes.

Each data set has the starts, scales and scouts that `search` and `profile` would give it alone, and
so the same result. The usual course is one plain peak, and one branch at each limit. A data set
that leaves it is marked, for `each` to finish by itself.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import _effort
from .._frozen import Bools, Broadcast, Floats, Ints
from .._likelihood.analysis import Analysis
from .._likelihood.known_states import KnownStates
from .._likelihood.objective import FREE, Climbs, Hold, Known, Objective
from .._likelihood.scales import Scale, each_in_logits, rough_scales
from .._likelihood.starting_values import first_guesses, neighbours, scattered_starts
from . import profile, scouts
from .branches import lowest_that_matters
from .curvature import Peaks, examine_each
from .heights import (
    FINISHED,
    SAME_PEAK,
    SCOUTED,
    WITHIN_SIGHT,
    rounding,
    same_peak,
    scouting_tolerance,
)
from .ridges import structural_ridge
from .search import RIVAL_RANGE, SAME_PLACE, SHORTFALL

Scales = list[tuple[Bools, Scale]]
MOST_COEFFICIENTS = 60


def suits(analysis: Analysis) -> bool:
    """Whether such data sets can be fitted side by side. Larger ones would gain little."""
    model, objective, design = analysis.model, analysis.objective, analysis.design
    if not isinstance(objective.family, KnownStates) or objective.n_strata > 1 or model.is_latent:
        return False
    is_small = 0 < design.size <= MOST_COEFFICIENTS and isinstance(design.x, np.ndarray)
    return is_small and scouts.is_quick(analysis) and structural_ridge(analysis) is None


class _Tasks(NamedTuple):
    """Peaks in hand, for scouts to beat."""

    sets: Ints  # the data set of each
    values: Floats
    thetas: Floats
    hold: Hold = FREE
    lowest: Floats | None = None  # on a profile, the height below which peaks do not matter


@dataclass(frozen=True, eq=False)
class Ends:
    """Where each data set's climbs ended: a row for each set, padded with NaN."""

    heights: Floats
    thetas: Floats

    def then(self, sets: Ints, climbed: Climbs) -> "Ends":
        """With equally many more for each of `sets`."""
        n_sets, _, k = self.thetas.shape
        heights = np.full((n_sets, len(climbed.values) // len(sets)), math.nan)
        thetas = np.zeros((*heights.shape, k))
        heights[sets] = climbed.values.reshape(len(sets), -1)
        thetas[sets] = climbed.thetas.reshape(len(sets), -1, k)
        return Ends(np.hstack([self.heights, heights]), np.hstack([self.thetas, thetas]))

    def of_set(self, i: int) -> tuple[Floats, Floats]:
        happened = ~np.isnan(self.heights[i])
        return self.heights[i, happened], self.thetas[i, happened]


class SideBySide:
    """`family` has a table for each data set, and `example` is the analysis of any one.

    Attributes
    ----------
    usual : those that have kept to the usual course so far
    """

    def __init__(self, example: Analysis, family: KnownStates) -> None:
        self.design = example.design
        self.objective = Objective(self.design, family, example.objective.conditional, threads=1)
        self.example = replace(example, objective=self.objective)  # as dear as the dearest
        self.guess = first_guesses(self.design, family)
        self.first_scales = rough_scales(self.design, self.guess.theta, self.guess.trials)
        self.usual = np.full(len(self.guess.theta), scouts.is_quick(self.example))

    def _climb(
        self,
        starts: Floats,
        sets: Ints,
        scales: Scales,
        tolerance: Broadcast,
        hold: Hold = FREE,
        known: Known | None = None,
        rough_below: Broadcast = -math.inf,
        most_steps: float = math.inf,
    ) -> Climbs:
        """Each start is for its one of `sets`, and has that one's scale."""
        climbs = Climbs.empty(*starts.shape)
        for is_served, scale in scales:
            if not (rows := np.flatnonzero(is_served[sets])).size:
                continue
            climbed = self.objective.climb(
                starts[rows],
                scale,
                np.broadcast_to(tolerance, len(sets))[rows],
                hold.of_rows(rows),
                known and known.of_rows(rows),
                rough_below=np.broadcast_to(rough_below, len(sets))[rows],
                most_steps=most_steps,
                replicates=sets[rows],
            )
            climbs.overwrite(rows, climbed)
        return climbs

    def _leave_if_on_a_tail(self, sets: Ints, thetas: Floats) -> None:
        probabilities = self.design.table(thetas)[:, : self.design.n_free]
        self.usual[sets[self.design.is_on_a_tail(probabilities, self.guess.trials[sets])]] = False

    def first_peaks(self) -> Peaks:
        sets = np.arange(len(self.usual))
        thetas = self._climb(self.guess.theta, sets, self.first_scales, FINISHED).thetas
        peaks = examine_each(self.objective, thetas)
        self._leave_if_on_a_tail(sets, thetas)
        self.usual &= peaks.plain
        return peaks

    def _scout(self, tasks: _Tasks, first_round: int, most: int, seed: int | None) -> Ends:
        """As `scouts` goes out in rounds. The result has a row for each task."""
        ends = Ends(tasks.values[:, None], tasks.thetas[:, None])
        level = tasks.values if tasks.lowest is None else tasks.lowest
        unsettled, n_done, n_wanted = np.arange(len(tasks.sets)), 0, first_round
        while n_done < n_wanted and unsettled.size:
            sets, place = np.unique(tasks.sets[unsettled], return_inverse=True)
            rng = np.random.default_rng(seed)
            starts = scattered_starts(self.design, self.guess.of_sets(sets), n_wanted, rng)
            task = unsettled.repeat(n_wanted - n_done)
            climbed = self._climb(
                starts[place, n_done:n_wanted].reshape(len(task), -1),
                tasks.sets[task],
                self.first_scales,
                scouting_tolerance(level[task]),
                tasks.hold.of_rows(task),
                Known(tasks.values, tasks.thetas, task),
                rough_below=level[task] - WITHIN_SIGHT,
                most_steps=_effort.STEPS_ON_ONE_SCALE,
            )
            self.usual[tasks.sets[task[scouts.are_cut_off(climbed)]]] = False
            ends = ends.then(unsettled, climbed)
            heights = ends.heights[unsettled]
            if tasks.lowest is None:
                self.usual[tasks.sets[unsettled[scouts.may_be_wild(heights)]]] = False

            lowest = None if tasks.lowest is None else tasks.lowest[unsettled]
            in_hand, k = heights[:, 0], self.design.size
            unsettled = unsettled[~scouts.are_settled(heights[:, 1:], in_hand, lowest, k)]
            n_done, n_wanted = n_wanted, scouts.next_round(n_wanted, most)
            # Alone, its budget could have cut the next round short. There are at most two tasks.
            dearest = 2 * n_wanted * _effort.STEPS_ON_ONE_SCALE * self.objective.cost
            if dearest > _effort.SEARCH / 2:
                self.usual[tasks.sets[unsettled]] = False
            unsettled = unsettled[self.usual[tasks.sets[unsettled]]]
        return ends

    def _among_neighbours(self, ends: Ends) -> Ends:
        """For those whose scouts show several peaks."""
        best = np.fmax.reduce(ends.heights, axis=1)
        in_sight = np.where(ends.heights > best[:, None] - WITHIN_SIGHT, ends.heights, math.inf)
        shows_several = best - in_sight.min(axis=1) > same_peak(ends.heights[:, 0])
        if not (sets := np.flatnonzero(shows_several & self.usual)).size:
            return ends
        tops = self.guess.theta.copy()
        tops[sets] = ends.thetas[sets, np.nanargmax(ends.heights[sets], axis=1)]
        n_states = min(len(self.design.survey.states), _effort.MOST_NEIGHBOURS)
        rows, states = sets.repeat(n_states), np.tile(np.arange(n_states), len(sets))
        climbed = self._climb(
            neighbours(self.design, self.guess.of_sets(rows), tops[rows], states),
            rows,
            rough_scales(self.design, tops, self.guess.trials),
            scouting_tolerance(best[rows]),
            known=Known(best, tops, rows),
            rough_below=best[rows],
        )
        self.usual[rows[climbed.values >= best[rows] + same_peak(best[rows])]] = False
        return ends.then(sets, climbed)

    def scouted(self, peaks: Peaks, starts: int | None, seed: int | None) -> Ends:
        """The first peaks, and all the ends that `search.maximise` would go on to examine."""
        first_round = scouts.start_count(self.example, starts) - 1
        most = _effort.MOST_STARTS if starts is None else first_round
        sets = np.flatnonzero(self.usual)
        own = self._scout(
            _Tasks(sets, peaks.values[sets], peaks.thetas[sets]), first_round, most, seed
        )
        ends = Ends(
            np.zeros((len(self.usual), own.heights.shape[1])),
            np.zeros((len(self.usual), *own.thetas.shape[1:])),
        )
        ends.heights[sets], ends.thetas[sets] = own.heights, own.thetas
        if starts is None and self.example.has_neighbours:
            return self._among_neighbours(ends)
        return ends

    def show_another_peak(self, ends: Ends) -> Bools:
        """Whether `search.among_ends` would find anything to examine."""
        top, first = ends.heights[:, :1], ends.thetas[:, :1]
        is_high = ends.heights >= top - RIVAL_RANGE - SHORTFALL
        sets, climbs = np.nonzero(is_high & (ends.thetas != first).any(axis=2))
        here, there = (
            self.design.table(first[sets, 0]),
            self.design.table(ends.thetas[sets, climbs]),
        )
        above, blur = ends.heights[sets, climbs] - top[sets, 0], rounding(top[sets, 0])
        is_as_high = (above <= blur) & (-above < SAME_PEAK / 2 + blur)
        is_the_same = is_as_high & (np.abs(here - there).max(axis=1) < SAME_PLACE)
        return np.isin(np.arange(len(top)), sets[~is_the_same])

    def profile_limits(self, peaks: Peaks, errors: Floats, z: float) -> Floats:
        """(sets, 2): of f0, for those that are still `usual` afterwards."""
        sets = np.flatnonzero(self.usual).repeat(2)
        top, missed = peaks.values[sets], peaks.missed[sets, 0]
        records = profile.walk_records(
            top,
            z,
            self.objective.caught[sets, 0],
            missed,
            np.log1p(missed),
            np.resize([profile.DOWN, profile.UP], len(sets)),
            profile.first_stride(z, missed, errors[sets]),
        )
        only = np.zeros(len(sets), np.int64)  # population
        thetas = self.objective.climb(
            peaks.thetas[sets].reshape(-1, self.design.size),
            each_in_logits(peaks.covariances),
            SCOUTED,
            Hold(only, np.expm1(records["x"])),
            walking=records,
            replicates=sets,
        ).thetas
        x = records["x"]
        self.usual[sets[np.isnan(x)]] = False

        inner = np.flatnonzero((x > 0) & (x < math.inf))
        self._leave_if_on_a_tail(sets[inner], thetas[inner])
        inner = inner[self.usual[sets[inner]]]
        cutoff = top[inner] - z * z / 2
        hold, lowest = (
            Hold(only[inner], np.expm1(x[inner])),
            lowest_that_matters(top[inner], cutoff),
        )
        first_round = min(scouts.start_count(self.example, None) - 1, scouts.ON_A_SMOOTH_PROFILE)
        tasks = _Tasks(sets[inner], cutoff, thetas[inner], hold, lowest)
        heights = self._scout(tasks, first_round, _effort.MOST_STARTS, seed=0).heights
        forks = np.fmax.reduce(heights, axis=1) > profile.clearly_inside(top[inner], z)
        self.usual[tasks.sets[forks]] = False

        limits = np.full((len(self.usual), 2), math.nan)
        limits[sets[::2]] = np.expm1(x).reshape(-1, 2)
        limits[:, 0] = np.minimum(limits[:, 0], peaks.missed[:, 0])
        return limits
