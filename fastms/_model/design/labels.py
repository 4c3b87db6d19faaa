"""The name of each estimate, such as "psi[t=2,A->B]", and the same in parts for a tidy table."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..formulas.expressions import Factor, Value
from ..formulas.model_matrix import AGE, MARKED, OUTCOME, STATE, STRATUM, TIME, evaluated, terms_of
from ..formulas.syntax import NAME, Node
from ..parameters.declarations import AGES, LOGIT, OCCASIONS, PERIODS, STEPS, TERMS
from ..survey import Survey
from .predictors import Predictor

MOST_STRATA_LISTED = 12
Cell = tuple[int, ...]


class Place(NamedTuple):
    """None where the estimate does not differ by that. Occasions and periods count from 0."""

    quantity: str
    group: str | None = None
    state: str | None = None
    destination: str | None = None
    period: int | None = None  # of a gap or a move, the one before it
    occasion: int | None = None
    age: int | None = None  # since arrival; or with `survival_only`, since marking


def _when(predictor: Predictor, cell: Cell, survey: Survey) -> tuple[int | None, int | None]:
    """Return the period and the occasion."""
    parameter, t, label = predictor.parameter, cell[TIME], predictor.times[cell[TIME]]
    if parameter.outcomes == PERIODS:
        return cell[-1], None
    if TERMS in parameter.axes or not (label.startswith("t=") or "period=" in label):
        return None, None
    if OCCASIONS not in parameter.axes and STEPS not in parameter.axes:
        return t, None
    period = int(survey.period[t]) if survey.periods else None
    return period, t if label.startswith("t=") else None


def _place(predictor: Predictor, cell: Cell, survey: Survey) -> Place:
    parameter, shape, strata = predictor.parameter, predictor.fixed.shape, survey.strata
    group = state = destination = None
    if shape[STRATUM] > 1 and strata.groups and not strata.has_individual_covariates:
        group = strata.groups[strata.group[cell[STRATUM]]]
    elif shape[STRATUM] > 1:
        group = strata.label(cell[STRATUM])
    if parameter.is_matrix:
        state, destination = survey.states[cell[STATE]], survey.states[cell[-1]]
    elif parameter.link == LOGIT:
        state = survey.states[cell[STATE]] if shape[STATE] > 1 else None
    elif parameter.outcomes != PERIODS:
        state = survey.states[cell[-1]]
    by_age = AGES in parameter.axes or parameter.by_since
    age = cell[AGE] if by_age and shape[AGE] > 1 else None
    quantity = parameter.arrays[0 if by_age else cell[MARKED]]
    return Place(quantity, group, state, destination, *_when(predictor, cell, survey), age)


def _age_label(predictor: Predictor, age: int) -> str:
    if not predictor.parameter.by_since:
        return f"age={age}"
    terms = terms_of(predictor.source.formula) if predictor.source else []
    is_first_or_later = predictor.fixed.shape[AGE] == 2 and "first" in terms
    return f"first={1 - age}" if is_first_or_later else f"since={age}"


def _label(predictor: Predictor, cell: Cell, place: Place, survey: Survey) -> str:
    where = [] if place.group is None else [survey.strata.label(cell[STRATUM])]
    if place.age is not None:
        where.append(_age_label(predictor, place.age))
    if time := predictor.times[cell[TIME]]:
        where.append(time)
    if predictor.parameter.outcomes == PERIODS:
        where.append(f"t={cell[-1] + 1}")
    elif place.destination is not None:
        where.append(f"{place.state}->{place.destination}")
    elif place.state is not None:
        where.append(place.state)
    return f"{place.quantity}[{','.join(where)}]" if where else place.quantity


def listed_cells(predictor: Predictor, survey: Survey) -> Iterator[tuple[str, Cell, Place]]:
    """Yield those worth a line in a table. Several may have one label."""
    if predictor.shown is None:
        return
    if len(predictor.fixed) > MOST_STRATA_LISTED and survey.strata.has_individual_covariates:
        return
    for marked, stratum, *rest in np.argwhere(predictor.shown.swapaxes(STRATUM, MARKED)).tolist():
        cell = stratum, marked, *rest
        place = _place(predictor, cell, survey)
        yield _label(predictor, cell, place, survey), cell, place


def _as_class(node: Node, value: Value, row: int) -> str:
    if not isinstance(value, Factor):
        return f"{node}={'/'.join(f'{x:g}' for x in np.ravel(value[row]))}"
    level = value.levels[value.codes[row]]
    if value.levels == ("FALSE", "TRUE"):
        condition = str(node.operands[0] if node.text == "I" else node)
        return condition if level == "TRUE" else f"!({condition})"
    return level if node.text in ("cut", "ifelse") else f"{node}={level}"


def class_labels(predictor: Predictor, survey: Survey) -> dict[str, str]:
    """Return, where a formula makes classes of its own, each estimate's class by its label. Many
    cells may be of one class, and then share one estimate."""
    source, shape = predictor.source, predictor.fixed.shape[:OUTCOME]
    cells = list(listed_cells(predictor, survey)) if predictor.parameter.link == LOGIT else []
    if source is None or not cells:
        return {}
    position = np.indices(shape).reshape(OUTCOME, -1)
    values = evaluated(source.formula, source.variables, position, survey.strata.caught, shape[0])
    if not any(x.kind != NAME and isinstance(value, Factor) for x, value in values.items()):
        return {}
    classes = {}
    for label, cell, place in cells:
        if np.isnan(predictor.fixed[cell]):
            row = int(np.ravel_multi_index(cell[:OUTCOME], shape))
            parts = (_as_class(node, value, row) for node, value in values.items())
            classes[label] = f"{place.quantity}[{','.join(parts)}]"
    return classes if len(set(classes.values())) < len(classes) else {}
