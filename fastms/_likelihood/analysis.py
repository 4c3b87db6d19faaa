"""One model on one data set, ready to maximise."""

from functools import cached_property

import numpy as np

from .. import _effort
from .._frozen import Floats
from .._model.parameterisation import design_for
from .._model.specification import Mixture, Model
from .objective import Objective
from .pilot import pilot
from .sample import Sample
from .scales import Scale, rough_scale
from .starting_values import Guess, first_guess, neighbours, scattered_starts


class Analysis:
    def __init__(self, sample: Sample, conditional: bool, threads: int | None) -> None:
        self.model, self.data, self.drops_states = sample.model, sample.data, sample.drops_states
        self.read = sample.read
        self.design = design_for(sample.model, sample.survey, sample.family.reads)
        self.objective = Objective(self.design, sample.family, conditional, threads)
        self.strata = sample.survey.strata
        # Latent states are classes that nobody observes.
        self.latent = isinstance(self.model, Mixture) or self.model.hidden is not None
        self.misread = isinstance(self.model, Model) and self.model.misread
        self._starts: dict[int | None, Floats] = {}
        self.is_open = bool(sample.survey.periods)
        named = "Mh" if len(self.data.states) > 1 else "M0"
        self.name = name if (name := str(self.model)) != "default" else named

    @property
    def is_concave(self) -> bool:
        """With p alone, the conditional likelihood is an exponential family: it has one peak."""
        design = self.design
        is_plain = not isinstance(self.model, Mixture) and self.objective.structure.is_plain
        only_p = is_plain and len(design.survey.states) == 1 and not design.survey.has_unknown
        has_no_losses = not self.data.n_lost
        return only_p and self.objective.conditional and has_no_losses and not design.has_behaviour

    @cached_property
    def guess(self) -> Guess:
        return first_guess(self.objective, self.latent)

    def scattered_starts(self, number: int, seed: int | None) -> Floats:
        """The first `number` of the seed's sequence."""
        if seed not in self._starts or len(self._starts[seed]) < number:
            rng = np.random.default_rng(seed)
            self._starts[seed] = scattered_starts(self.design, self.guess, number, rng)
        return self._starts[seed][:number]

    def neighbours(self, theta: Floats, turn: int = 0) -> Floats:
        """With more states than can be tried at once, each `turn` takes the next few."""
        n_states, number = len(self.design.survey.states), _effort.MOST_NEIGHBOURS
        if n_states == 1 or "psi" not in self.design.index or not self.design.size:
            return np.empty((0, self.design.size))
        states = (turn * number + np.arange(min(number, n_states))) % n_states
        return neighbours(self.design, self.guess, theta, states)

    def pulled_inside(self, theta: Floats) -> Floats | None:
        return self.design.pulled_inside(theta, lambda: self.guess.trials)

    def first_climb(self) -> tuple[Floats, Scale]:
        return pilot(self.objective, self.latent) or (self.guess.theta, self.first_scale)

    def step_scale(self, theta: Floats) -> Scale:
        return rough_scale(self.design, theta, self.guess.trials, self.latent)

    @cached_property
    def first_scale(self) -> Scale:
        return self.step_scale(self.guess.theta)
