"""A parameter against a covariate, with its band."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import islice, product
from typing import TYPE_CHECKING

import numpy as np

from ..._errors import ModelError, listing, quote
from ..._frozen import Floats
from ..._inference.predictions import modelled, predict
from ..._inference.solution import Solution
from ..._model.design.prediction_terms import places_of
from ..._model.design.predictors import Predictor
from ..._model.formulas.model_matrix import SINCE, STATE, STRATUM, TIME, Variable, terms_of
from .plot_style import COLOURS, add_legend, axes_for, line_style, plain, titled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

N_POINTS, MOST_LINES, MOST_IN_RUG = 60, 7, 400
KINDS = {"capture": "p", "survival": "phi", "movement": "psi"}
MEANINGS = {"p": "Capture probability", "phi": "Survival", "psi": "Chance of the move"}
Terms = dict[str, object]


def _variables(predictor: Predictor) -> dict[str, Variable]:
    source = predictor.source
    return {term: source.variables[term] for term in terms_of(source.formula)} if source else {}


def covariates(fit: Solution, name: str) -> list[str]:
    """Return the numbers in its formula that are of an individual, or else of an occasion."""
    predictor = modelled(fit).get(name)
    numbers = {
        term: x
        for term, x in (_variables(predictor) if predictor else {}).items()
        if not (x.levels or term == "trend" or (x.built_in and term != "since"))
        and len(np.unique(x.values)) > 2
    }
    return [
        term for axis in (STRATUM, TIME, SINCE) for term, x in numbers.items() if x.axes[0] == axis
    ]


def _choices(fit: Solution, predictor: Predictor, taken: set[str]) -> dict[str, list[object]]:
    """Return the values to draw of each other term: every level of a factor, or a typical
    number."""
    parameter, survey = predictor.parameter, fit.analysis.design.survey
    places, variables = places_of(parameter, survey), _variables(predictor)
    choices: dict[str, list[object]] = {}
    for term in ("state", "origin", "destination"):
        if term in places and (places[term] != STATE or predictor.fixed.shape[STATE] > 1):
            choices[term] = list(survey.states)
    if "time" in places and (places["time"] != TIME or predictor.fixed.shape[TIME] > 1):
        choices["time"] = [parameter.grid(survey)[TIME] // 2 + 1 + (places["time"] != TIME)]
    for term, x in variables.items():
        if term == "first" and x.built_in and "since" in variables:
            continue  # that settles it
        if term == "behaviour" or (not x.levels and set(x.values.ravel()) == {0, 1}):
            choices[term] = [0, 1]
        elif STRATUM in x.axes and x.levels:
            choices[term] = list(x.levels)
        elif STRATUM in x.axes or term in ("age", "since"):
            choices[term] = [
                float(f"{x.mean(survey.by_covariates.strata.caught):.3g}")
                if STRATUM in x.axes
                else 0
            ]
    return {term: values for term, values in choices.items() if term not in taken}


def _lines(choices: Mapping[str, list[object]]) -> Iterator[Terms]:
    for values in product(*choices.values()):
        terms = dict(zip(choices, values, strict=True))
        if "origin" not in terms or terms["origin"] != terms.get("destination"):
            yield terms


def _label(terms: Mapping[str, object]) -> str:
    return ", ".join(
        f"{plain(term, 12)} = {plain(str(value), 12)}" for term, value in terms.items()
    )


def _span(x: Variable) -> Floats:
    if x.built_in and x.axis == SINCE:  # whole gaps
        return x.values[:-1]
    return np.linspace(x.values.min(), x.values.max(), N_POINTS)


def against(
    fit: Solution, kind: str, covariate: str | None, ax: Axes | None, held: Mapping[str, object]
) -> Axes:
    name, predictors = KINDS.get(kind, kind), modelled(fit)
    if name not in predictors:
        raise ModelError(f"This model has {listing(predictors, 20)}, and no {quote(kind)}.")
    numbers = {k: x for k, x in _variables(predictors[name]).items() if not x.levels}
    if covariate is None or covariate not in numbers:
        raise ModelError(
            f"`against` names a number in the formula for {name}. Those are: "
            f"{listing(numbers) or 'none'}."
        )
    choices = {term: np.ravel(np.array(x, dtype=object)).tolist() for term, x in held.items()}
    choices |= _choices(fit, predictors[name], {covariate, *held})
    lines, span = list(islice(_lines(choices), MOST_LINES + 1)), _span(numbers[covariate])
    curves = [predict(fit, name, {**terms, covariate: span}) for terms in lines[:MOST_LINES]]
    ax, handles = axes_for(ax), []
    for i, curve in enumerate(curves):
        middle, lower, upper = np.array([(x.estimate, x.lower, x.upper) for x in curve.estimates]).T
        handles += ax.plot(span, middle, **line_style(i), markevery=max(len(span) // 5, 1))
        ax.fill_between(span, lower, upper, color=COLOURS[i], alpha=0.15, linewidth=0)
    seen = np.unique(numbers[covariate].values)
    seen = np.quantile(seen, np.linspace(0, 1, MOST_IN_RUG)) if len(seen) > MOST_IN_RUG else seen
    ax.plot(seen, np.zeros(len(seen)), "|", color="0.4", markersize=8)
    ax.set(xlabel=plain(covariate, 40), ylabel=MEANINGS.get(name, name))
    ax.set_ylim(0, min(1.02, 1.1 * ax.get_ylim()[1]))
    varied = [term for term, values in choices.items() if len(values) > 1]
    labels = [", ".join(plain(str(terms[k]), 12) for k in varied) for terms in lines[:MOST_LINES]]
    add_legend(ax, handles, labels, ", ".join(plain(term, 12) for term in varied))
    title = f"With {100 * fit.level:g}% bands"
    if alike := {term: values[0] for term, values in choices.items() if term not in varied}:
        title += f", at {_label(alike)}"
    return titled(ax, title + (f": the first {MOST_LINES}" if len(lines) > MOST_LINES else ""))


def of_individuals(fit: Solution, name: str) -> str | None:
    """Return the covariate to draw it against, where that says more than its mean by occasion
    would."""
    predictor = modelled(fit).get(name)
    if predictor is None or predictor.fixed.shape[TIME] > 1:
        return None
    return next(iter(covariates(fit, name)), None)
