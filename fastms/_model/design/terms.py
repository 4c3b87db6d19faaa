"""What a formula may name. Each parameter declares the kinds of term that it takes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError, ModelError, listing, quote
from ..._frozen import Floats, Ints
from ..description import Description
from ..formulas.model_matrix import AGE, MARKED, OUTCOME, SINCE, STATE, STRATUM, TIME, Variable
from ..parameters.declarations import GAPS, Parameter
from ..strata import as_variable, stray_word
from ..survey import Survey


class Terms(NamedTuple):
    """What of a model decides the terms that its formulas may name."""

    occasion_covariates: Mapping[str, Iterable[object]] | None
    state_covariates: Mapping[str, object] | None
    hidden: int | None
    has_group_effects: bool
    names_a_value: bool

    @classmethod
    def of(cls, model: Description) -> "Terms":
        names_a_value = any(term.endswith("value") for term in model.terms)
        covariates = model.occasion_covariates, model.state_covariates
        return cls(*covariates, model.hidden, model.has_group_effects, names_a_value)


def _factor(axis: int, values: Ints, first: int = 1) -> Variable:
    levels = tuple(str(first + k) for k in range(values.max() + 1))
    return Variable(axis, values, levels, built_in=True)


def _covariate(name: str, values: Sequence[object], survey: Survey) -> Variable:
    """Return a covariate with a value for each occasion; or, in an open population, for each period
    or gap."""
    n_occasions, n_periods = survey.n_occasions, len(survey.periods)
    if len(values) not in (n_occasions, *((n_periods, n_periods - 1) if n_periods else ())):
        others = f", {n_periods} periods and {n_periods - 1} gaps" if n_periods else ""
        raise ModelError(
            f"{quote(name)} has {len(values)} values for {n_occasions} occasions{others}."
        )
    variable = as_variable(TIME, values)
    if (slip := stray_word(variable)) is not None:
        raise InputError(f"The covariate {quote(name)} holds numbers, but also {quote(slip)}.")
    for t in np.flatnonzero(~np.isfinite(variable.values)):
        if t + 1 not in survey.unsampled or len(values) < n_occasions:
            raise InputError(f"The covariate {quote(name)} has no value for occasion {t + 1}.")
        variable.values[t] = np.nanmax(variable.values)
    return variable


def _clock(
    model: Terms, survey: Survey, axis: int, ticks: Ints, occasions: Ints, first: int = 1
) -> dict[str, Variable]:
    """Return time as counted by `ticks`, with each covariate at its value on `occasions`."""
    terms = {"time": _factor(axis, ticks, first), "trend": Variable(axis, ticks * 1.0)}
    for name, values in (model.occasion_covariates or {}).items():
        x = _covariate(name, tuple(values), survey)
        at = occasions if len(x.values) == survey.n_occasions else survey.period[occasions]
        if axis == OUTCOME and len(x.values) < len(survey.periods):  # the gap before the arrival
            at = np.maximum(ticks, 0)
        if at.max() < len(x.values):  # a value for each gap serves no occasion
            terms[name] = Variable(axis, x.values[at], x.levels)
    return terms


def _states(axis: int, survey: Survey) -> Variable:
    return Variable(axis, np.arange(len(survey.states)), survey.states, built_in=True)


def _by_state(name: str, given: object, survey: Survey) -> list[object]:
    states = survey.states
    if isinstance(given, Mapping):
        if absent := [state for state in states if state not in given]:
            raise ModelError(f"{quote(name)} has no value for the state {quote(absent[0])}.")
        return [given[state] for state in states]
    if not isinstance(given, tuple) or len(given) != len(states):
        raise ModelError(f"{quote(name)} needs a value for each of the states: {listing(states)}.")
    return list(given)


def state_covariates(model: Terms, survey: Survey) -> dict[str, Variable]:
    """Return the state covariates, with `value`, where the labels are numbers and no column has
    that name."""
    terms = {}
    wanted = survey.binned or model.names_a_value
    taken = model.hidden or "value" in (*survey.columns, *(model.occasion_covariates or ()))
    if wanted and not taken and np.isfinite(survey.values).all():
        terms["value"] = Variable(STATE, survey.values, built_in=True)
    for name, given in (model.state_covariates or {}).items():
        if name != "distance":
            terms[name] = x = as_variable(STATE, _by_state(name, given, survey))
            if stray_word(x) is not None or x.values.ndim > 1 or not np.isfinite(x.values).all():
                raise ModelError(f"{quote(name)} needs one number, or one word, for each state.")
    return terms


def distances(model: Terms, survey: Survey) -> Floats | None:
    """Return (R, R): as given, or else Euclidean in `x` and `y`, or in `value`; None without
    any."""
    given = model.state_covariates or {}
    if "distance" in given:
        rows = _by_state("distance", given["distance"], survey)
        matrix = as_variable(STATE, [_by_state("distance", row, survey) for row in rows])
        if matrix.levels or matrix.values.ndim != 2 or not np.isfinite(matrix.values).all():
            raise ModelError("`distance` needs a number for each pair of states.")
        return matrix.values
    places = state_covariates(model, survey)
    if "x" not in given and not survey.binned:
        return None
    names = ["x", "y"] if "x" in given else ["value"]
    axes = [places[k].values for k in names if k in places and places[k].levels is None]
    return np.sqrt(sum(np.subtract.outer(x, x) ** 2 for x in axes)) if axes else None


def _terms(kind: str, model: Terms, survey: Survey) -> dict[str, Any]:
    if kind == "columns":  # those that no formula uses have no values, but messages list them
        columns = {name: survey.strata.variables.get(name) for name in survey.columns}
        if model.has_group_effects:  # rounded, so that groups of about one size share their work
            columns["log_caught"] = Variable(
                STRATUM, np.round(4 * np.log(survey.strata.caught)) / 4
            )
        return columns
    if kind == "time":
        occasions = np.arange(survey.n_occasions)
        return _clock(model, survey, TIME, occasions, occasions)
    if kind == "state":
        return {"state": _states(STATE, survey)} | state_covariates(model, survey)
    if kind == "move":
        terms = {"origin": _states(STATE, survey), "destination": _states(OUTCOME, survey)}
        for name, x in state_covariates(model, survey).items():
            terms[f"origin_{name}"] = Variable(STATE, x.values, x.levels)
            terms[f"destination_{name}"] = Variable(OUTCOME, x.values, x.levels)
        if (matrix := distances(model, survey)) is not None:
            terms["distance"] = Variable((STATE, OUTCOME), matrix, built_in=True)
        return terms
    if kind == "behaviour":
        return {"behaviour": Variable(MARKED, np.arange(2.0), built_in=True)}
    if not survey.periods:
        return {}
    periods, before_gaps = np.arange(len(survey.periods)), np.flatnonzero(survey.between)
    if kind == "period":
        return {"period": _factor(TIME, survey.period)}
    if kind == "between":
        return {"between": Variable(TIME, survey.between * 1.0, built_in=True)}
    if kind == "since":
        since = periods * 1.0
        first = Variable(SINCE, 1.0 * (since == 0), built_in=True)
        return {"since": Variable(SINCE, since, built_in=True), "first": first}
    if kind == "age":
        return {"age": Variable(AGE, periods[:-1] * 1.0, built_in=True)}
    if kind == "gap":
        clock = _clock(model, survey, TIME, periods[:-1], before_gaps)
    elif kind == "arrival":  # the first period is the reference
        clock = _clock(model, survey, OUTCOME, periods - 1, survey.period_starts, first=2)
    else:
        clock = _clock(model, survey, TIME, periods, survey.period_starts)
    return {"period": clock["time"]} | clock


def variables_for(parameter: Parameter, model: Terms, survey: Survey) -> dict[str, Variable]:
    variables = {k: x for kind in parameter.terms for k, x in _terms(kind, model, survey).items()}
    for name, x in variables.items():
        if x is not None and x.axis == (STRATUM, TIME) and GAPS in parameter.axes:
            variables[name] = replace(x, values=x.values[:, np.flatnonzero(survey.between)])
    return variables
