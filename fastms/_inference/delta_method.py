"""The delta method: the standard error of any function of a fit.

A fit is uncertain in θ, which also moves each N; and each N is uncertain even where θ is known.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._frozen import Bools, Broadcast, Floats
from .._model.design.design_matrix import Design
from .._model.parameters.declarations import PHI_BY_AGE
from .diagnosis.diagnosis import Diagnosis
from .diagnosis.ridges import moved_by, structural_ridge

STEP = 1e-5
MOST_ENTRIES = 10**6  # of all the chains that are built at once

# From rows of θ and of each stratum's N, to a row of values for each.
Function = Callable[[Floats, Floats], Floats]


class Where(NamedTuple):
    """A point at which to take a gradient."""

    theta: Floats
    sizes: Floats  # each stratum's N
    d_sizes: Floats  # (k, strata)


class Errors(NamedTuple):
    """Each has an entry for each value."""

    se: Floats  # NaN where either of the next two holds
    is_flat: Bools  # it moves along a direction in which this maximum does not curve
    on_ridge: Bools  # no data could determine it under this model
    gradient: Floats


def delta_method(
    diagnosis: Diagnosis,
    gradient_at: Callable[[Where], Floats],
    sampling: Broadcast = 0.0,
    unit: float | None = 1.0,
) -> Errors:
    """Find the standard errors of values whose gradients in θ are the rows of `gradient_at`.

    `sampling` is their variance if θ were known. A value is undetermined if a step along a flat
    direction moves it noticeably, compared with its `unit`, or without one with its whole gradient.
    """

    def moves(directions: Floats, gradient: Floats) -> Bools:
        scale = unit or np.sqrt((gradient * gradient).sum(axis=-1))
        return moved_by(directions, gradient, scale)

    maximum, caught = diagnosis.maximum, diagnosis.analysis.objective.caught[0]
    gradient = gradient_at(Where(maximum.theta, caught + maximum.missed, maximum.d_missed))
    is_flat, on_ridge = moves(maximum.flat, gradient), np.zeros(gradient.shape[0], bool)
    if ridge := structural_ridge(diagnosis.analysis):  # it is curved, so ask where it is known
        there = Where(ridge.theta, ridge.sizes * caught, ridge.d_sizes * caught)
        on_ridge = moves(ridge.coefficients, gradient_at(there))
    se = np.sqrt(diagnosis.variance(gradient) + sampling)
    return Errors(np.where(is_flat | on_ridge, np.nan, se), is_flat, on_ridge, gradient)


def by_differences(design: Design, function: Function, at: Where) -> Floats:
    """Return the gradient (values, k) of `function`, by central differences."""
    n_hidden, n_strata = len(design.survey.states) + 2, len(design.survey.strata)
    if design.positions.keys() & {"mean_dwell", "leave"} or PHI_BY_AGE in design.modelled:
        n_hidden *= design.survey.n_occasions
    size = max(MOST_ENTRIES // (n_strata * design.survey.n_occasions * n_hidden**2), 1)

    def moved(steps: Floats) -> Floats:
        return function(at.theta + steps, at.sizes + steps @ at.d_sizes).reshape(len(steps), -1)

    if not (k := len(at.theta)):
        return np.empty((moved(np.empty((1, 0))).size, 0))
    chunks = (STEP * np.eye(min(size, k - first), k, first) for first in range(0, k, size))
    return np.concatenate([moved(steps) - moved(-steps) for steps in chunks]).T / (2 * STEP)
