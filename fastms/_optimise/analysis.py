"""One model on one data set, ready to maximise; or on several alike, to be fitted side by side.

Those are the replicates of its objective, and `sets` says which one each row of an array is for.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .. import _effort
from .._data.data import Data
from .._errors import ModelError
from .._frozen import Floats, Ints, read_only
from .._likelihood.families.known_states import KnownStates
from .._likelihood.objective import Objective
from .._likelihood.sample import sample_for, strata_of_rows
from .._model.description import Description
from .._model.design.design_matrix import Design
from .._model.design.parameterisation import design_for
from .._model.matching import Match, match
from .._model.strata import Strata
from .pilot import pilot
from .scales import Scale, rough_scale
from .starting_values import Guess, first_guess, first_guesses, neighbours, scattered_starts

ONLY = read_only(np.zeros(1, np.int64))  # as `sets`, where there is one
FEW_GROUPS = 4  # too few for their errors to add up to much, or to show a law
CHUNK_ENTRIES = 2**20


@dataclass(frozen=True, eq=False)
class Analysis:
    matched: Match  # of several data sets, any one's
    objective: Objective
    _starts: dict[tuple[int | None, int], Floats] = field(default_factory=dict)  # by seed and set

    @classmethod
    def of(
        cls,
        model: Description,
        data: Data,
        conditional: bool | None,
        threads: int | None,
        shared: dict[object, object] | None = None,
    ) -> "Analysis":
        """Unless it is told, it takes the conditional likelihood for more than a few groups. The
        full one is a little low in each of them, and those errors add up."""
        matched = match(model, data)
        if model.has_group_effects and conditional is False:
            raise ModelError("A random term is integrated out of the `conditional` likelihood.")
        sample = sample_for(matched, bool(conditional or model.survival_only), threads, shared)
        if conditional is None:
            conditional = len(sample.survey.strata.groups) > FEW_GROUPS or model.has_group_effects
        conditional = conditional or model.survival_only
        design = design_for(matched.model, sample.survey, sample.family.reads)
        return cls(matched, Objective(design, sample.family, conditional, threads))

    def under_the_full_likelihood(self) -> "Analysis":
        return replace(self, objective=Objective(self.design, self.objective.family, False))

    @property
    def model(self) -> Description:
        return self.matched.model

    @property
    def read(self) -> Data:
        return self.matched.read

    @property
    def data(self) -> Data:
        return self.matched.data

    @property
    def design(self) -> Design:
        return self.objective.design

    @property
    def strata(self) -> Strata:
        return self.design.survey.strata

    @property
    def name(self) -> str:
        if (name := str(self.model)) != "default":
            return name
        return "Mh" if len(self.data.states) > 1 else "M0"

    @property
    def is_concave(self) -> bool:
        """With p alone, the conditional likelihood is an exponential family: it has one maximum."""
        design, survey = self.design, self.design.survey
        if not self.objective.conditional or self.model.mixture or self.model.has_group_effects:
            return False
        if survey.overlaps:
            return True
        has_only_p = self.objective.structure.is_plain and len(survey.states) == 1
        return has_only_p and not (survey.has_unknown or self.data.n_lost or design.has_behaviour)

    @property
    def has_profile(self) -> bool:
        """Say whether its own likelihood can hold an N."""
        strata, model = self.strata, self.model
        if strata.has_individual_covariates or model.has_group_effects or model.survival_only:
            return False
        return len(strata) > 1 or not self.objective.conditional

    @cached_property
    def caught_by_period(self) -> Floats:
        """Return (groups, K): the number of different individuals. Without groups there is one
        row."""
        data, survey = self.data, self.design.survey
        if counts := data.statistics:
            again = counts.n.sum(axis=(2, 3)) * np.equal.outer(survey.period, survey.period)
            new = counts.caught_by_occasion - again.sum(axis=0)
            return np.add.reduceat(new, survey.period_starts, dtype=np.float64)[None]
        records, stratum = data.require_records(), strata_of_rows(self.matched, data)
        is_caught = np.logical_or.reduceat(records.codes > 0, survey.period_starts, axis=1)
        group = (
            np.zeros(len(is_caught), np.int64) if stratum is None else self.strata.group[stratum]
        )
        return np.column_stack([np.bincount(group, np.abs(records.freq) * x) for x in is_caught.T])

    @cached_property
    def sets(self) -> Ints:
        return np.arange(len(self.objective.caught))

    @cached_property
    def guess(self) -> Guess:
        family = self.objective.family
        if len(self.sets) > 1 and isinstance(family, KnownStates):
            return first_guesses(self.design, family)
        return first_guess(self.objective, self.model.is_latent)

    def trials(self, sets: Ints) -> Floats:
        trials = self.guess.trials
        if trials.ndim == 1:  # a view, since with individual covariates they are very many
            return np.broadcast_to(trials, (len(sets), len(trials)))
        return trials[sets]

    def scattered_starts(self, number: int, seed: int | None, sets: Ints = ONLY) -> Floats:
        """Return the first `number` of the seed's sequence, for one of `sets` after another."""
        wanted, made = sets.tolist(), self._starts
        if lacking := sorted({i for i in wanted if len(made.get((seed, i), ())) < number}):
            guess, rng = self.guess.of_sets(np.array(lacking)), np.random.default_rng(seed)
            starts = np.array(scattered_starts(self.design, guess, number, rng), ndmin=3, copy=None)
            made.update(zip([(seed, i) for i in lacking], starts, strict=True))
        if not (number and wanted):
            return np.empty((0, self.design.size))
        return np.concatenate([made[seed, i][:number] for i in wanted])

    @property
    def n_neighbours(self) -> int:
        """Return how many neighbours can be tried at once."""
        design, n_states = self.design, len(self.design.survey.states)
        has_any = n_states > 1 and "psi" in design.index and design.size
        return min(n_states, _effort.MOST_NEIGHBOURS) if has_any else 0

    def neighbours(self, thetas: Floats, sets: Ints, turn: int) -> Floats:
        """Return the neighbours of one row after another. With too many states, each `turn` takes
        the next few."""
        number, n_states = self.n_neighbours, len(self.design.survey.states)
        states = (turn * _effort.MOST_NEIGHBOURS + np.arange(number)) % n_states
        guess, thetas = self.guess.of_sets(sets.repeat(number)), thetas.repeat(number, axis=0)
        return neighbours(self.design, guess, thetas, np.tile(states, len(sets)))

    def pulled_inside(
        self, thetas: Floats | Sequence[Floats], sets: Ints = ONLY
    ) -> dict[int, Floats]:
        """Return, by row, for those with a probability on a flat tail: a θ where the data can move
        it."""
        design, inside = self.design, dict[int, Floats]()
        size = max(CHUNK_ENTRIES // len(design.unfilled), 1)
        for first in range(0, len(sets), size):
            chunk = slice(first, first + size)
            probabilities = design.table(np.asarray(thetas[chunk]))[:, : design.n_free]
            if design.may_be_on_a_tail(probabilities):
                rows, moved = design.pulled_inside(probabilities, self.trials(sets[chunk]))
                inside.update(zip((first + rows).tolist(), moved, strict=True))
        return inside

    def first_climb(self) -> tuple[Floats, Scale]:
        return pilot(self.objective, self.model.is_latent) or (self.guess.theta, self.first_scale)

    def step_scale(self, thetas: Floats | Sequence[Floats], sets: Ints = ONLY) -> Scale:
        """Return the step scale at a θ for each of `sets`, which all differ."""
        rows, trials = np.array(thetas, ndmin=2), self.trials(sets)
        if len(sets) == 1:
            rows, trials = rows[0], trials[0]
        return rough_scale(self.design, rows, trials, self.model.is_latent)

    @cached_property
    def first_scale(self) -> Scale:
        return self.step_scale(self.guess.theta, self.sets)
