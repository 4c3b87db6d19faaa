"""Where to start looking for the maximum, by each parameter's own rules."""

import math
from dataclasses import dataclass
from typing import TypeGuard, cast

import numpy as np

from .._frozen import Broadcast, Floats, Ints
from .._likelihood.families.known_states import KnownStates
from .._likelihood.objective import Objective
from .._model.design.design_matrix import Design
from .._model.parameters.guesses import Rough, Scatter

MOST_IN_BATCH, BATCH_ENTRIES = 24, 10**5


@dataclass(frozen=True)
class Guess:
    """Rough values from the counts. Those for several data sets have a first axis for the set."""

    natural: dict[str, Broadcast]  # each broadcasts to its natural shape
    theta: Floats
    trials: Floats  # for `Design.metric`
    latent: bool

    def of_sets(self, sets: Ints) -> "Guess":
        if self.theta.ndim == 1:
            return self
        natural = {k: x[sets] if _is_by_set(x) else x for k, x in self.natural.items()}
        return Guess(natural, self.theta[sets], self.trials[sets], self.latent)


def _is_by_set(values: Broadcast) -> TypeGuard[Floats]:
    return np.ndim(values) == 5


def _guesses(design: Design, rough: Rough, share: Floats, n_sets: int) -> Guess:
    """Make the guesses. `share` is each stratum's, of those caught."""
    natural, exposure = dict[str, Broadcast](), {}
    for parameter in design.parameters:
        natural |= parameter.by_array(parameter.start(rough))
        for name, trials in parameter.by_array(parameter.trials(rough)).items():
            exposure[name] = share.reshape(-1, *[1] * (design.index[name].ndim - 1)) * trials
    thetas = design.invert_many(natural, n_sets)
    return Guess(natural, thetas, design.trials(exposure, n_sets), rough.latent)


def first_guess(objective: Objective, latent: bool) -> Guess:
    design, caught = objective.design, float(objective.caught.sum())
    rough = Rough(objective.family.tally(), caught, design.survey, latent)
    share = objective.caught.sum(axis=0) / (caught * len(objective.caught))
    guess = _guesses(design, rough, share, 1)
    return Guess(guess.natural, guess.theta[0], guess.trials[0], latent)


def first_guesses(design: Design, family: KnownStates) -> Guess:
    """Return what `first_guess` gives for each table alone."""
    caught = family.caught.reshape(-1, 1, 1, 1, 1)
    rough = Rough(family.tallies(), caught, design.survey, latent=False)
    return _guesses(design, rough, np.ones(1), len(caught))


def _end_to_end(values: Broadcast, n_sets: int, n_starts: int) -> Broadcast:
    """Return the values with one axis for both the data set and the start, where either matters."""
    if np.ndim(values) < 5:
        return values
    own = np.shape(values)[-4:]
    return np.broadcast_to(values, (n_sets, n_starts, *own)).reshape(-1, *own)


def scattered_starts(design: Design, guess: Guess, number: int, rng: np.random.Generator) -> Floats:
    """Return scattered starts, at least `number`. They are made in whole batches, so the first do
    not depend on it.

    For several data sets they are (sets, starts, k), and each set's are those it would have alone.
    """
    sets = guess.theta.shape[:-1]
    batches = [np.empty((*sets, 0, design.size))]
    size = min(max(BATCH_ENTRIES // design.n_entries, 1), MOST_IN_BATCH)
    for first in range(0, number, size):
        numbers = np.arange(first, first + size).reshape(-1, 1, 1, 1, 1)
        scatter = Scatter(numbers, rng, design.survey, guess.latent, design.has_behaviour)
        natural = dict(guess.natural)
        if sets:
            natural = {k: x[:, None] if _is_by_set(x) else x for k, x in natural.items()}
        for parameter in design.parameters:
            natural |= parameter.by_array(parameter.scatter(natural[parameter.name], scatter))
        if sets:
            natural = {k: _end_to_end(x, sets[0], size) for k, x in natural.items()}
        thetas = design.invert_many(natural, math.prod(sets) * size)
        batches.append(thetas.reshape(*sets, size, design.size))
    return np.concatenate(batches, axis=-2)


def generic_theta(design: Design, rng: np.random.Generator) -> Floats:
    """Return a point well inside the parameter space, with no two parameters equal."""
    natural = {name: x.generic(design.survey) for x in design.parameters for name in x.arrays}
    return cast(Floats, design.invert(natural) + rng.uniform(-0.2, 0.2, design.size))


def neighbours(design: Design, guess: Guess, thetas: Floats, states: Ints) -> Floats:
    """A start for each row of `thetas`, in which its one of `states` alone has changed its part.

    With sparse counts, maxima differ in which states serve as hiding places: seldom caught, and
    much visited. So a state that hides is uncovered, and any other is made to hide.
    """
    natural = {
        name: x.reshape(len(thetas), *[1] * (4 - x.ndim), *design.index[name].shape)
        for name, x in design.natural(thetas).items()
    }
    n_states, p = len(design.survey.states), guess.natural["p"]
    usual = p.mean(axis=(1, 2, 3, 4), keepdims=True) if _is_by_set(p) else np.mean(p)
    is_changed = (states[:, None] == np.arange(n_states)).reshape(-1, 1, 1, 1, n_states)
    hides = natural["p"].mean(axis=(2, 3), keepdims=True) < usual / 2
    changed = np.where(hides, np.minimum(3 * usual, 0.5), usual / 5)
    moved = {k: np.where(is_changed, changed, natural[k].clip(usual / 20, 0.95)) for k in "pc"}
    moved["psi"] = np.where(is_changed.swapaxes(-1, -2), 1 / n_states, natural["psi"])
    moved["psi"] = moved["psi"] + 0.5 * is_changed
    if "alpha" in natural:
        moved["alpha"] = natural["alpha"] + 0.3 * is_changed
    for name in moved.keys() & {"psi", "alpha"}:
        moved[name] = 0.9 * moved[name] / moved[name].sum(axis=-1, keepdims=True) + 0.1 / n_states
    return design.invert_many(natural | moved, len(states))
