"""Where to start looking for the maximum, by each parameter's own rules."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from .._frozen import Broadcast, Floats, Ints
from .._model.design_matrix import Design
from .._model.guesses import Rough, Scatter
from .objective import Objective

MOST_IN_BATCH, BATCH_ENTRIES = 24, 10**5


@dataclass(frozen=True)
class Guess:
    """Rough values from the counts."""

    natural: dict[str, Broadcast]  # each broadcasts to its natural shape
    theta: Floats
    trials: Floats  # for `Design.metric`
    latent: bool


def first_guess(objective: Objective, latent: bool) -> Guess:
    design, caught = objective.design, float(objective.caught.sum())
    rough = Rough(objective.family.tally(), caught, design.survey, latent)
    share = objective.caught.sum(axis=0) / (caught * len(objective.caught))
    natural, exposure = dict[str, Broadcast](), {}
    for parameter in design.parameters:
        natural |= parameter.by_array(parameter.start(rough))
        for name, trials in parameter.by_array(parameter.trials(rough)).items():
            exposure[name] = share.reshape(-1, *[1] * (design.index[name].ndim - 1)) * trials
    return Guess(natural, design.invert(natural), design.trials(exposure), latent)


def scattered_starts(design: Design, guess: Guess, number: int, rng: np.random.Generator) -> Floats:
    """At least `number`. They are made in whole batches, so the first do not depend on it."""
    batches = [np.empty((0, design.size))]
    size = min(max(BATCH_ENTRIES // design.n_entries, 1), MOST_IN_BATCH)
    for first in range(0, number, size):
        numbers = np.arange(first, first + size).reshape(-1, 1, 1, 1, 1)
        scatter = Scatter(numbers, rng, design.survey, guess.latent, design.has_behaviour)
        natural = dict(guess.natural)
        for parameter in design.parameters:
            natural |= parameter.by_array(parameter.scatter(natural[parameter.name], scatter))
        batches.append(design.invert_many(natural, size))
    return np.concatenate(batches)


def generic_theta(design: Design, rng: np.random.Generator) -> Floats:
    """A point well inside the parameter space, with no two parameters equal."""
    natural = {name: x.generic(design.survey) for x in design.parameters for name in x.arrays}
    return cast(Floats, design.invert(natural) + rng.uniform(-0.2, 0.2, design.size))


def neighbours(design: Design, guess: Guess, theta: Floats, states: Ints) -> Floats:
    """A start for each of `states`, in which that one alone has changed its part.

    With sparse counts, peaks differ in which states serve as hiding places: seldom caught, and
    much visited. So a state that hides is uncovered, and any other is made to hide.
    """
    natural = {name: x[None] for name, x in design.natural(theta).items()}
    usual, n_states = float(np.mean(guess.natural["p"])), len(design.survey.states)
    is_changed = (states[:, None] == np.arange(n_states)).reshape(-1, 1, 1, 1, n_states)
    hides = natural["p"].mean(axis=(0, 1, 2)) < usual / 2
    changed = np.where(hides, min(3 * usual, 0.5), usual / 5)
    moved = {k: np.where(is_changed, changed, natural[k].clip(usual / 20, 0.95)) for k in "pc"}
    moved["psi"] = np.where(is_changed.swapaxes(-1, -2), 1 / n_states, natural["psi"])
    moved["psi"] = moved["psi"] + 0.5 * is_changed
    if "alpha" in natural:
        moved["alpha"] = natural["alpha"] + 0.3 * is_changed
    for name in moved.keys() & {"psi", "alpha"}:
        moved[name] = 0.9 * moved[name] / moved[name].sum(axis=-1, keepdims=True) + 0.1 / n_states
    return design.invert_many({name: x[0] for name, x in natural.items()} | moved, len(states))
