"""One model on one data set, ready to maximise."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .. import _effort
from .._data.data import Data
from .._frozen import Floats
from .._model.description import Description
from .._model.design_matrix import Design
from .._model.matching import Match, match
from .._model.parameterisation import design_for
from .._model.strata import Strata
from .objective import Objective
from .pilot import pilot
from .sample import sample_for
from .scales import Scale, rough_scale
from .starting_values import Guess, first_guess, neighbours, scattered_starts


@dataclass(frozen=True, eq=False)
class Analysis:
    matched: Match
    objective: Objective
    _starts: dict[int | None, Floats] = field(default_factory=dict)  # by seed

    @classmethod
    def of(
        cls, model: Description, data: Data, conditional: bool, threads: int | None
    ) -> "Analysis":
        matched, conditional = match(model, data), conditional or model.survival_only
        sample = sample_for(matched, conditional, threads)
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
        """With p alone, the conditional likelihood is an exponential family: it has one peak."""
        design, survey = self.design, self.design.survey
        if not self.objective.conditional or self.model.mixture:
            return False
        if survey.overlaps:
            return True
        has_only_p = self.objective.structure.is_plain and len(survey.states) == 1
        return has_only_p and not (survey.has_unknown or self.data.n_lost or design.has_behaviour)

    @cached_property
    def guess(self) -> Guess:
        return first_guess(self.objective, self.model.is_latent)

    def scattered_starts(self, number: int, seed: int | None) -> Floats:
        """The first `number` of the seed's sequence."""
        if seed not in self._starts or len(self._starts[seed]) < number:
            rng = np.random.default_rng(seed)
            self._starts[seed] = scattered_starts(self.design, self.guess, number, rng)
        return self._starts[seed][:number]

    @property
    def has_neighbours(self) -> bool:
        design = self.design
        return len(design.survey.states) > 1 and "psi" in design.index and bool(design.size)

    def neighbours(self, theta: Floats, turn: int = 0) -> Floats:
        """With more states than can be tried at once, each `turn` takes the next few."""
        if not self.has_neighbours:
            return np.empty((0, self.design.size))
        n_states, number = len(self.design.survey.states), _effort.MOST_NEIGHBOURS
        states = (turn * number + np.arange(min(number, n_states))) % n_states
        return neighbours(self.design, self.guess, np.tile(theta, (len(states), 1)), states)

    def pulled_inside(self, theta: Floats) -> Floats | None:
        return self.design.pulled_inside(theta, lambda: self.guess.trials)

    def first_climb(self) -> tuple[Floats, Scale]:
        return pilot(self.objective, self.model.is_latent) or (self.guess.theta, self.first_scale)

    def step_scale(self, theta: Floats) -> Scale:
        return rough_scale(self.design, theta, self.guess.trials, self.model.is_latent)

    @cached_property
    def first_scale(self) -> Scale:
        return self.step_scale(self.guess.theta)
