"""A parameter at given values of its terms, with a Wald interval on the logit scale."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .._errors import ModelError, listing, quote
from .._frozen import Floats
from .._model.design import prediction_terms
from .._model.design.prediction import Prediction, is_unsampled, prediction_for
from .._model.design.predictors import Predictor
from .._model.formulas.model_matrix import OUTCOME, STATE, TIME
from .._model.parameters.declarations import ALPHA, ENTRY, OCCASIONS, PSI, Parameter
from .._model.parameters.units import PROBABILITY
from . import derived
from .delta_method import delta_method
from .diagnosis.diagnosis import EXTREME_LOGIT
from .solution import Solution
from .standard_errors import Estimate, fixed, from_logits, in_its_unit

FOLLOWERS = PSI, ALPHA, ENTRY  # in some models they follow from the other parameters


@dataclass(frozen=True, eq=False)
class Estimated:
    estimates: list[Estimate]
    terms: prediction_terms.Given
    is_single: bool  # only one was asked for, and not in a list


def _slopes(fit: Solution, prediction: Prediction, theta: Floats) -> tuple[Floats, Floats]:
    """Return the logits, and their gradients in the whole of θ."""
    own = fit.analysis.design.part_of(prediction.predictor)
    logits, own_slopes = prediction.logits(theta[own])
    slopes = np.zeros((len(logits), len(theta)))
    slopes[:, own] = own_slopes
    return logits, slopes


def _estimated(fit: Solution, prediction: Prediction) -> list[Estimate]:
    diagnosis, mass = fit.diagnosis, prediction.mass
    logits = _slopes(fit, prediction, diagnosis.maximum.theta)[0]
    errors = delta_method(diagnosis, lambda at: _slopes(fit, prediction, at.theta)[1])
    spread, is_loose = errors.se, errors.is_flat | errors.on_ridge
    on_boundary = errors.is_flat & ~errors.on_ridge & (np.abs(logits) > EXTREME_LOGIT)
    values = mass * np.where(on_boundary, logits > 0, expit(logits))
    values[is_loose & ~on_boundary] = math.nan  # any other would fit as well
    rows = np.column_stack([values, *from_logits(logits, spread, mass, fit.z)]).tolist()
    return [Estimate(value, se, lower, upper, "wald") for value, se, lower, upper in rows]


def _from_its_formula(
    fit: Solution, name: str, predictor: Predictor, given: prediction_terms.Given
) -> list[Estimate]:
    design, parameter, survey = fit.analysis.design, predictor.parameter, fit.analysis.design.survey
    prediction, question = prediction_for(name, predictor, given, survey)
    free = iter(_estimated(fit, prediction) if len(prediction.mass) else ())
    estimates = [next(free) if math.isnan(x) else fixed(x) for x in prediction.fixed.tolist()]
    for i in np.flatnonzero(is_unsampled(parameter, question, survey)):
        estimates[i] = fixed(0.0)
    if survey.survival_only and OCCASIONS in parameter.axes and TIME in question.position:
        is_first = question.position[TIME] == 0
        estimates = [derived.UNKNOWN if y else x for x, y in zip(estimates, is_first, strict=True)]
    if parameter.unit is PROBABILITY:
        return estimates
    return [in_its_unit(design, name, x) for x in estimates]


def _from_the_others(
    fit: Solution, parameter: Parameter, given: prediction_terms.Given
) -> list[Estimate]:
    """Predict a parameter that follows from the others, such as α at equilibrium. It is the mean
    over the population."""
    survey, name = fit.analysis.design.survey, parameter.name
    if strays := [
        term for term in given if term not in prediction_terms.places_of(parameter, survey)
    ]:
        raise ModelError(f"Here {name} has no formula, so it takes no {quote(strays[0])}.")
    position = prediction_terms.positions(name, parameter, given, survey)
    axes = (STATE, OUTCOME) if parameter.is_matrix else (OUTCOME,)
    for axis in axes:
        prediction_terms.require(axis, position, parameter, survey)
    cells = (0,) * parameter.is_matrix + tuple(position[axis] for axis in axes)
    is_inside = (fit.arrays[name][cells] > 0).all() and (fit.arrays[name][cells] < 1).all()
    scale = "logit" if is_inside else "identity"
    return derived.derive(fit.diagnosis, lambda x: getattr(x, name)[cells], fit.z, scale)


def modelled(fit: Solution) -> dict[str, Predictor]:
    """Return the predictors by the name of each array that has a formula."""
    predictors = [x for x in fit.analysis.design.predictors if x.source]
    return {name: x for x in predictors for name in x.parameter.arrays if name in fit.arrays}


def terms_known(fit: Solution, name: str) -> set[str]:
    """Return those that `predict` takes for this parameter."""
    survey = fit.analysis.design.survey
    if isinstance(name, str) and (x := modelled(fit).get(name)) and x.source:
        return {*x.source.variables, *prediction_terms.places_of(x.parameter, survey)}
    return {k for x in FOLLOWERS if x.name == name for k in prediction_terms.places_of(x, survey)}


def predict(fit: Solution, name: str, terms: Mapping[str, object]) -> Estimated:
    given, predictors = prediction_terms.broadcast(terms), modelled(fit)
    followers = {x.name: x for x in FOLLOWERS if np.isfinite(fit.arrays.get(x.name, np.nan)).all()}
    if isinstance(name, str) and name in predictors:
        estimates = _from_its_formula(fit, name, predictors[name], given)
    elif isinstance(name, str) and name in followers and not fit.analysis.model.mixture:
        estimates = _from_the_others(fit, followers[name], given)
    else:
        raise ModelError(f"This model has {listing(predictors, 20)}, and no {quote(name)}.")
    return Estimated(estimates, given, is_single=not any(map(np.ndim, terms.values())))  # type: ignore[arg-type]
