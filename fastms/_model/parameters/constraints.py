"""Probabilities that `fixed` and `moves` hold at a value."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._errors import ModelError, quote
from ..._frozen import Bools, Floats
from ..formulas.model_matrix import AGE, MARKED, OUTCOME, SINCE, STATE, STRATUM, TIME
from ..survey import Survey
from .declarations import AGES, LOGIT, OCCASIONS, PERIODS, STATES, STEPS, Parameter


@dataclass(frozen=True)
class Pin:
    """A probability held at a value: `where` selects along the axes, then the outcomes."""

    where: tuple[list[int] | None, ...]
    value: float
    by_user: bool = True

    def __hash__(self) -> int:
        return hash((self.value, *(x and tuple(x) for x in self.where if x)))


def _times(parameter: Parameter, name: str, number: int, survey: Survey) -> list[int]:
    """Return the positions in time that a selector such as t=2 or period=2 picks."""
    by_period = parameter.outcomes == PERIODS
    labels: Any = np.arange(len(survey.periods) if by_period else parameter.grid(survey)[TIME]) + 1
    if name == "period" and {OCCASIONS, STEPS} & set(parameter.axes):
        labels = survey.period[: len(labels)] + 1
    elif name == "between":
        labels = survey.between if STEPS in parameter.axes else labels[:0]
    return np.flatnonzero(labels == number).tolist()


def parse_pin(
    key: str, value: float, parameters: Iterable[Parameter], survey: Survey
) -> tuple[Parameter, Pin] | None:
    """Return the cells that a key such as "p[t=2,A]" names; None if it names none of
    `parameters`."""
    match = re.fullmatch(r"(\w+)(?:\[(.*)\])?", key.strip())
    parameter = next((x for x in parameters if match and match[1] in x.arrays), None)
    if not (match and parameter):
        return None
    context, binary = f"`fixed` {quote(key)}", parameter.link == LOGIT
    if not 0 <= (chance := float(parameter.unit.chance(value, survey))) <= 1:
        raise ModelError(f"{context} is {parameter.unit.range}, so it cannot be {value:g}.")
    where: list[list[int] | None] = [None] * 5
    states, by_period = [], parameter.outcomes == PERIODS
    clocks = ("t", "period", "between") if survey.periods else ("t",)
    for selector in filter(None, map(str.strip, re.split(",|->", match[2] or ""))):
        name, equals, level = map(str.strip, selector.partition("="))
        name, level = ("t", name) if by_period and not equals else (name, level)
        number = int(level) if level.isdecimal() else -1
        if not by_period and (not equals or selector in survey.states):
            states.append(survey.state(selector, context))
        elif name in clocks and (times := _times(parameter, name, number, survey)):
            where[OUTCOME if by_period else TIME] = times
        elif name == "age" and AGES in parameter.axes and 0 <= number < len(survey.intervals):
            where[AGE] = [number]
        elif name == "since" and parameter.by_since and 0 <= number < len(survey.periods):
            where[SINCE] = [number]
        elif name == "first" and parameter.by_since and number in (0, 1):
            where[SINCE] = [0] if number else list(range(1, len(survey.periods)))
        elif level in survey.strata.cells.get(name, ()):
            earlier = where[STRATUM]
            matching = [g for g, cell in enumerate(survey.strata.cells[name]) if cell == level]
            where[STRATUM] = [g for g in matching if earlier is None or g in earlier]
        else:
            raise ModelError(
                f"{context}: {quote(selector)} is not an occasion or a group of this model."
            )
    if by_period:  # with no period named, every late one
        where[OUTCOME] = where[OUTCOME] or list(range(1, len(survey.periods)))
        return parameter, Pin(tuple(where), value)
    needed = 2 if parameter.is_matrix else 1
    if len(states) != needed and (states or not binary):
        example = "A->B" if parameter.is_matrix else "A"
        raise ModelError(f"{context} needs {needed} state(s), as in {match[1]}[{example}].")
    if states and binary and STATES not in parameter.axes:
        raise ModelError(f"{context} names a state, but {match[1]} is the same in all.")
    where[OUTCOME] = [0] if binary else states[-1:]
    if states and STATES in parameter.axes:
        where[STATE] = states[:1]
    if parameter.by_mark:
        where[MARKED] = [parameter.arrays.index(match[1])]
    return parameter, Pin(tuple(where), chance)


def forbidden_moves(moves: str | Iterable[Sequence[object]], survey: Survey) -> list[Pin]:
    if moves == "all":
        return []
    pairs = () if moves == "none" else moves
    allowed = {tuple(survey.state(str(label), "`moves`") for label in pair) for pair in pairs}
    states = range(len(survey.states))
    barred = [[s for s in states if s != r and (r, s) not in allowed] for r in states]
    return [Pin((None, None, None, [r], barred[r]), 0.0, False) for r in states]


def no_staying(moves: str | Iterable[Sequence[object]], survey: Survey) -> list[Pin]:
    """Return the pins for the jump matrix of a model of dwell times."""
    for pin in forbidden_moves(moves, survey):
        if len(pin.where[OUTCOME] or ()) == len(survey.states) - 1:
            state = survey.states[(pin.where[STATE] or [0])[0]]
            raise ModelError(
                f"With `dwell` every stay ends, but `moves` has none from {quote(state)}."
            )
    return [Pin((None, None, None, [r], [r]), 0.0, False) for r in range(len(survey.states))]


def no_moves_within(survey: Survey) -> list[Pin]:
    within = np.flatnonzero(~survey.between).tolist()
    identity = np.ndenumerate(np.eye(len(survey.states)))
    return [Pin((None, None, within, [r], [s]), x, False) for (r, s), x in identity]


def no_entry_unseen(survey: Survey) -> list[Pin]:
    """With a share for each period, nothing tells an unsampled one's arrivals from the next's."""
    unsampled = np.flatnonzero(~survey.sampled_periods).tolist()
    return [Pin((None, None, None, None, unsampled), 0.0, False)] if unsampled else []


def pinned(name: str, pins: Sequence[Pin], shape: tuple[int, ...]) -> tuple[Floats, Bools]:
    """Return the fixed probabilities, with NaN for those to estimate; and which the user fixed."""
    fixed, chosen = np.full(shape, np.nan), np.zeros(shape, dtype=bool)
    for pin in pins:
        along = zip(pin.where, shape, strict=True)
        at = np.ix_(*(range(n) if w is None or n == 1 else w for w, n in along))
        fixed[at], chosen[at] = pin.value, pin.by_user
    if not pins and shape[-1] > 1:
        return fixed, chosen
    # Fix whatever the fixed outcomes leave no choice about.
    rest = 1.0 - np.nansum(fixed, axis=-1, keepdims=True)
    n_free = np.isnan(fixed).sum(axis=-1, keepdims=True)
    if (rest < -1e-9).any() or (rest[n_free == 0] > 1e-9).any():
        raise ModelError(f"The fixed values of {name} do not let its probabilities sum to 1.")
    forced = np.isnan(fixed) & ((n_free == 1) | (rest < 1e-12))
    np.copyto(fixed, np.where(rest < 1e-12, 0.0, rest), where=forced)
    return fixed, chosen
