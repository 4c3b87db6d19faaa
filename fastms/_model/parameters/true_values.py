"""Checking the values that a user gives the parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import expit, logit

from ..._errors import ModelError, as_numbers
from ..._frozen import Floats
from ..._limits import check_shape
from ..description import EQUILIBRIUM
from ..structures.movement import has_equilibrium
from ..survey import Survey
from .declarations import (
    AGES,
    ALPHA,
    ALPHA_BY_PERIOD,
    CORRELATION,
    ENTRY,
    LEAVE,
    LOGIT,
    MEAN_DWELL,
    OF_A_CHAIN,
    OF_AN_AR1,
    OF_AN_OPEN_POPULATION,
    PARAMETERS,
    PHI,
    PHI_BY_AGE,
    PSI,
    SIGMA,
    SIZE,
    STAY_AWAY,
    UNITS,
    UPPER_CLASS,
    Parameter,
)


def _in_range(name: str, values: Any, survey: Survey) -> Floats:
    array, unit = as_numbers(name, values), UNITS[name]
    chances = unit.chance(np.where(np.isfinite(array), array, np.nan), survey)
    if not ((chances >= 0) & (chances <= 1)).all():
        raise ModelError(f"`{name}` holds a value that is not {unit.range}.")
    return array


def _chances(x: Parameter, name: str, values: Any, survey: Survey) -> Floats:
    array, shape = _in_range(name, values, survey), x.shape(survey)
    if len(shape) == 2 and array.shape == shape[:1] != shape[1:]:
        array = array[:, None]
    if AGES in x.axes:  # the last age given stands for all that are older
        array = array[np.minimum(np.arange(shape[0]), len(array) - 1)]
    try:
        return np.broadcast_to(array, shape).copy()
    except ValueError:
        others = f", or one for each of the {shape[0]} states" if shape else ""
        if len(shape) > 1:
            others = (
                f", one for each of the {shape[-1]} states or {shape[-2]} {x.axes[-2]}, or an "
                f"array of {x.axes[-2]} by states"
            )
        raise ModelError(
            f"`{name}` has the shape {array.shape}. Give one number{others}."
        ) from None


def _summing_to_one(
    name: str, values: Any, shape: tuple[int, ...], least_axes: int, survey: Survey
) -> Floats:
    array = _in_range(name, np.ones(shape) if values is None and shape[-1] == 1 else values, survey)
    if array.ndim < least_axes or array.shape != shape[len(shape) - array.ndim :]:
        raise ModelError(f"`{name}` must have the shape {shape[-least_axes:]}, not {array.shape}.")
    totals = array.sum(axis=-1, keepdims=True)
    if np.abs(totals - 1).max() > 1e-6:
        subject = f"Each row of `{name}`" if least_axes > 1 else f"`{name}`"
        raise ModelError(f"{subject} must sum to 1.")
    return np.broadcast_to(array / totals, shape).copy()


def _shape(name: str, given: Mapping[str, Any]) -> tuple[int, ...]:
    values = given.get(name)
    return () if values is None or isinstance(values, str) else as_numbers(name, values).shape


def numbered_states(n_occasions: int, given: Mapping[str, Any]) -> tuple[str, ...]:
    """Return 1..R, from whichever parameter shows R."""
    for name in ("psi", "alpha", "mean_dwell", "p"):
        shape = _shape(name, given)
        if shape and (name, shape) != ("p", (n_occasions,)):
            return tuple(str(r + 1) for r in range(max(shape[-1], 1)))
    return ("1",)


def is_open(given: Mapping[str, Any]) -> bool:
    return any(given.get(x.name) is not None for x in OF_AN_OPEN_POPULATION)


def declared(survey: Survey, given: Mapping[str, Any]) -> dict[Parameter, Any]:
    """Return the parameters that `given` calls for, each with its value if it is left out."""
    n_states = len(survey.states)
    has = {x for x in PARAMETERS if given.get(x.name) is not None}
    for x, needs in (
        (STAY_AWAY, [LEAVE]),
        (SIZE, [MEAN_DWELL]),
        (UPPER_CLASS, [SIGMA]),
        *((x, OF_AN_AR1) for x in OF_AN_AR1),
    ):
        if x in has and (absent := [f"`{y.name}`" for y in needs if y not in has]):
            raise ModelError(f"`{x.name}` needs {' and '.join(absent)}.")
    values = {x: x.neutral and x.neutral(n_states) for x in PARAMETERS if x in (*OF_A_CHAIN, *has)}
    if CORRELATION in has:
        survey.require_values()
        if has & {PSI, ALPHA, MEAN_DWELL}:
            raise ModelError("An AR(1) decides `psi` and `alpha`, and takes no dwell times.")
        del values[PSI], values[ALPHA]
    elif MEAN_DWELL in has and n_states == 2 and ALPHA in has:
        values[PSI] = 1 - np.eye(2)
    elif n_states > 1 and not has >= {PSI, ALPHA}:
        raise ModelError(f"With {n_states} states, give both `psi` and `alpha`.")
    if isinstance(given["alpha"], str) and given["alpha"] == EQUILIBRIUM:
        del values[ALPHA]
    if not survey.periods:
        return values
    values |= {PHI: 1.0, ENTRY: np.eye(len(survey.periods))[0]}
    variants = {ALPHA: ALPHA_BY_PERIOD} if len(_shape("alpha", given)) == 2 else {}
    variants |= {PHI: PHI_BY_AGE} if len(_shape("phi", given)) == 3 else {}
    return {variants.get(x, x): value for x, value in values.items()}


def checked_parameters(survey: Survey, given: Mapping[str, Any]) -> dict[str, Floats]:
    """Return every parameter's arrays in full, from values by name, "beta" among them."""
    n_states, beta = len(survey.states), given.get("beta", 0.0)
    check_shape(survey.n_occasions, n_states)
    is_number = isinstance(beta, int | float | np.number) and -1e300 < beta < 1e300
    if not is_number or (beta and given["c"] is not None):
        raise ModelError("`beta` must be one finite number, and cannot be given with `c`.")
    if given.get("sigma") is not None and (as_numbers("sigma", given["sigma"]) > 50).any():
        raise ModelError("The limit on `sigma` is 50.")
    checked = {}
    for x, values in declared(survey, given).items():
        shape = x.shape(survey)
        for name in x.arrays:  # c defaults to p
            values = values if given.get(name) is None else given[name]
            if x.link == LOGIT:
                checked[name] = _chances(x, name, values, survey)
            else:
                checked[name] = _summing_to_one(name, values, shape, 1 + x.is_matrix, survey)
    if "mean_dwell" in checked and checked["psi"].diagonal(0, 1, 2).any():
        raise ModelError("With `mean_dwell`, `psi` is where a stay ends up, so its diagonal is 0.")
    if "alpha" not in checked and "psi" in checked and not has_equilibrium(checked["psi"][None]):
        raise ModelError("`psi` has no single equilibrium for `alpha` to be.")
    if beta:
        checked["c"] = expit(logit(checked["p"]) + beta)
    for t in survey.unsampled:
        checked["p"][t - 1] = checked["c"][t - 1] = 0.0
    return checked
