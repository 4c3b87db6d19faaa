"""Which cell of a parameter a user asks for, and at which values of its terms."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._data.cells import cell_text
from ..._errors import ModelError, listing, quote
from ..._frozen import Floats, Ints
from ..formulas.model_matrix import (
    AGE,
    MARKED,
    OUTCOME,
    SINCE,
    STATE,
    STRATUM,
    TIME,
    Variable,
    terms_of,
)
from ..parameters.declarations import AGES, LOGIT, OCCASIONS, PERIODS, STATES, STEPS, Parameter
from ..survey import Survey
from .predictors import Source

Given = Mapping[str, NDArray[np.object_]]  # by term: a value for each prediction


@dataclass(frozen=True, eq=False)
class Question:
    """Everything has an entry for each prediction."""

    position: dict[int, Ints]  # by axis, where it is known
    values: dict[str, Floats | Ints]  # of the terms that were given; a factor's as its level
    size: int


def broadcast(terms: Mapping[str, object]) -> Given:
    arrays = {name: np.array(given, dtype=object) for name, given in terms.items()}
    lengths = {name: len(x) for name, x in arrays.items() if x.ndim}
    if any(x.ndim > 1 for x in arrays.values()) or len(set(lengths.values()) - {1}) > 1:
        found = listing(f"{length} for `{name}`" for name, length in lengths.items())
        raise ModelError(f"Each term takes one value, or a flat list of one length. Got {found}.")
    if 0 in lengths.values():
        raise ModelError("A term has no values.")
    size = max(lengths.values(), default=1)
    return {name.replace("behavior", "behaviour"): np.resize(x, size) for name, x in arrays.items()}


def _levels(name: str, given: NDArray[np.object_], levels: tuple[str, ...]) -> Ints:
    place = {level: i for i, level in enumerate(levels)}
    texts = list(map(cell_text, given))
    if strays := [text for text in texts if text not in place]:
        raise ModelError(f"`{name}` is one of {listing(levels, 12)}, not {quote(strays[0])}.")
    return np.array([place[text] for text in texts])


def _counted(name: str, given: NDArray[np.object_], number: int, first: int = 1) -> Ints:
    return _levels(name, given, tuple(str(first + i) for i in range(number)))


def _numbers(name: str, given: NDArray[np.object_]) -> Floats:
    try:
        if np.isfinite(numbers := given.astype(np.float64)).all():
            return numbers
    except (TypeError, ValueError, OverflowError):
        pass
    raise ModelError(f"`{name}` takes finite numbers, not {quote(given.tolist())}.")


def places_of(parameter: Parameter, survey: Survey) -> dict[str, int]:
    """Return the terms that name a position, and its axis."""
    if parameter.outcomes == PERIODS:
        return {"time": OUTCOME, "period": OUTCOME}
    places = {}
    if set(parameter.axes) - {AGES, STATES}:
        is_by_occasion = OCCASIONS in parameter.axes or STEPS in parameter.axes
        places = {"time": TIME} if is_by_occasion else {"time": TIME, "period": TIME}
    if parameter.is_matrix:
        return places | {"origin": STATE, "destination": OUTCOME}
    if STATES in parameter.axes:
        return places | {"state": STATE}
    return places if parameter.link == LOGIT else places | {"state": OUTCOME}


def _varies(fixed: Floats, axis: int) -> bool:
    marks = np.nan_to_num(fixed, nan=-1.0)
    return bool((marks != marks.take([0], axis)).any())


def _stratum(given: Given, survey: Survey) -> Ints:
    cells = survey.strata.cells
    if absent := [name for name in cells if name not in given]:
        raise ModelError(f"`fixed` differs between groups, so give `{absent[0]}`.")
    labels = tuple(map(", ".join, zip(*cells.values(), strict=True)))
    asked = [", ".join(map(cell_text, x)) for x in zip(*map(given.get, cells), strict=True)]
    return _levels(", ".join(cells), np.array(asked, dtype=object), labels)


def positions(name: str, parameter: Parameter, given: Given, survey: Survey) -> dict[int, Ints]:
    """Return those that the terms name, by axis. The array `name` says whether it is of the
    marked."""
    size = max(map(len, given.values()), default=1)
    position: dict[int, Ints] = {}
    if len(survey.states) == 1:
        position[STATE] = np.zeros(size, np.int64)
    if parameter.link == LOGIT or (parameter.outcomes == STATES and len(survey.states) == 1):
        position[OUTCOME] = np.zeros(size, np.int64)
    if parameter.by_since and "since" in given:
        position[SINCE] = np.clip(_numbers("since", given["since"]), 0, None).astype(np.int64)
    elif parameter.by_since and "first" in given:
        position[SINCE] = 1 - _counted("first", given["first"], 2, first=0)
    if parameter.by_mark:
        position[MARKED] = np.full(size, parameter.arrays.index(name))
    if parameter.by_mark and "behaviour" in given:
        position[MARKED] |= _counted("behaviour", given["behaviour"], 2, first=0)
    n_times = len(survey.periods) if parameter.outcomes == PERIODS else parameter.grid(survey)[TIME]
    for term, axis in places_of(parameter, survey).items():
        if term in given and term in ("time", "period"):
            position[axis] = _counted(term, given[term], n_times)
        elif term in given:
            position[axis] = _levels(term, given[term], survey.states)
    return position


def require(axis: int, position: Mapping[int, Ints], parameter: Parameter, survey: Survey) -> None:
    if axis not in position:
        term = next(k for k, x in places_of(parameter, survey).items() if x == axis)
        raise ModelError(f"To say which {parameter.name} is meant, give `{term}`.")


def _missing(term: str, x: Variable, parameter: Parameter, survey: Survey) -> ModelError:
    places = places_of(parameter, survey)
    settled_by = [k for k, axis in places.items() if axis == x.axis and term not in places]
    instead = f", or the `{settled_by[0]}` that settles it" if settled_by else ""
    return ModelError(
        f"The formula for {parameter.name} has {quote(term)}. Give `{term}`{instead}."
    )


def question_of(
    name: str, parameter: Parameter, source: Source, fixed: Floats, given: Given, survey: Survey
) -> Question:
    """Make the question. `fixed` is the predictor's."""
    places, position = places_of(parameter, survey), positions(name, parameter, given, survey)
    if strays := [term for term in given if term not in (*places, *source.variables)]:
        known = listing(dict.fromkeys([*places, *source.variables]), 30) or "none"
        raise ModelError(f"{name} has no term {quote(strays[0])}. Its terms are: {known}.")
    values: dict[str, Floats | Ints] = {}
    for term in terms_of(source.formula):
        x = source.variables[term]
        if term == "since" and x.built_in and term not in given:  # first = 0 does not settle it
            raise _missing(term, x, parameter, survey)
        if term in given and term not in (*places, "behaviour"):
            cells = given[term]
            values[term] = _levels(term, cells, x.levels) if x.levels else _numbers(term, cells)
        elif not position.keys() >= set(x.axes):
            raise _missing(term, x, parameter, survey)
    if parameter.by_since and SINCE in position:
        position[SINCE] = np.minimum(position[SINCE], fixed.shape[SINCE] - 1)
    if _varies(fixed, STRATUM) and given.keys() & survey.strata.cells.keys():
        position[STRATUM] = _stratum(given, survey)
    if AGES in parameter.axes and "age" in given and _varies(fixed, AGE):
        position[AGE] = _counted("age", given["age"], fixed.shape[AGE], first=0)
    if TIME not in position and "between" in given and _varies(fixed, TIME):
        is_between = _counted("between", given["between"], 2, first=0)
        position[TIME] = (survey.between == is_between[:, None]).argmax(axis=1)
    if parameter.is_matrix:
        require(STATE, position, parameter, survey)
    require(OUTCOME, position, parameter, survey)
    return Question(position, values, len(position[OUTCOME]))
