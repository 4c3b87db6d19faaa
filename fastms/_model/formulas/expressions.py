"""The expressions inside a formula, such as I(time == 3) or log(mass, 2), have R's values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._errors import ModelError, listing, quote
from ..._frozen import Floats, Ints
from .syntax import BRACKETS, CALL, NAME, NUMBER, TEXT, Node

_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}
_SIGNS: dict[str, Callable[..., Any]] = {"+": np.positive, "-": np.negative, "!": np.logical_not}
_ELEMENTARY = ("log2", "log10", "exp", "sqrt", "abs")


class Factor(NamedTuple):
    codes: Ints
    levels: tuple[str, ...]


Value = Factor | Floats  # of a variable, by row; a polynomial has a column for each power


class _UnusableError(Exception):
    """It says why an expression has no value."""


def _numbers(x: Any) -> Floats:
    if isinstance(x, Factor):
        raise _UnusableError(
            "it needs numbers, and has a factor. A factor takes only ==, != and %in%; for the "
            "order of the occasions, use trend"
        )
    if isinstance(x, str | list) or np.ndim(x) > 1:
        raise _UnusableError("it needs one number for each row")
    numbers = np.asarray(x, np.float64)
    if np.isnan(numbers).any():
        raise _UnusableError("it is not finite for some of the data")
    return numbers


def _constant(x: Any) -> float:
    if _numbers(x).ndim:
        raise _UnusableError("only its first argument can be a variable")
    return float(x)


def _level(x: Any) -> str:
    """Return the label that a text or a number stands for."""
    if isinstance(x, bool):
        return str(x).upper()
    return x if isinstance(x, str) else f"{_constant(x):.15g}"


def _is_among(x: Any, choices: list[Any]) -> Any:
    if not isinstance(x, Factor):
        return np.isin(_numbers(x), list(map(_constant, choices)))
    labels = list(map(_level, choices))
    if strays := [label for label in labels if label not in x.levels]:
        raise _UnusableError(f"{quote(strays[0])} is not among the levels {listing(x.levels, 12)}")
    return np.isin(x.levels, labels)[x.codes]


def _operated(operator: str, left: Any, right: Any) -> Any:
    if operator == "%in%":
        return _is_among(left, right if isinstance(right, list) else [right])
    if operator == ":":
        raise _UnusableError("a product inside a function is written with *")
    factors = [x for x in (left, right) if isinstance(x, Factor)]
    if not factors or operator not in ("==", "!="):
        return _OPERATORS[operator](_numbers(left), _numbers(right))
    if len(factors) == 2:
        is_equal = np.equal.outer(left.levels, right.levels)[left.codes, right.codes]
    else:
        is_equal = _is_among(factors[0], [right if left is factors[0] else left])
    return is_equal == (operator == "==")


def _as_factor(x: Any) -> Any:
    if isinstance(x, Factor) or np.asarray(x).dtype == bool:
        return x
    values, codes = np.unique(_numbers(x), return_inverse=True)
    return Factor(codes, tuple(map(_level, values)))


def _cut(x: Any, breaks: Any, labels: Any = None, *, right: Any = True) -> Factor:
    """Each class has its upper break, or its lower one unless it is closed on the `right`."""
    if not isinstance(breaks, list) or len(breaks) < 3:
        raise _UnusableError("it needs three breaks or more, such as c(-Inf, 0, 1, Inf)")
    ends, is_right = sorted(set(map(_constant, breaks))), bool(_constant(right))
    form = "({:g},{:g}]" if is_right else "[{:g},{:g})"
    usual = [form.format(*pair).replace("inf", "Inf") for pair in pairwise(ends)]
    names = usual if labels is None else list(map(_level, labels))
    if not len(set(names)) == len(names) == len(usual):
        raise _UnusableError(f"it needs a label for each of its {len(usual)} classes")
    codes = np.searchsorted(ends, _numbers(x), "left" if is_right else "right") - 1
    if ((codes < 0) | (codes >= len(names))).any():
        raise _UnusableError(f"some values are in none of {listing(usual)}")
    return Factor(codes, tuple(names))


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    """Words make a factor, whose levels are in the order of the alphabet."""
    if not any(isinstance(x, str | Factor) for x in (yes, no)):
        return np.where(_numbers(test) != 0, _numbers(yes), _numbers(no))
    sides = [x if isinstance(x, Factor) else Factor(np.array(0), (_level(x),)) for x in (yes, no)]
    levels = sorted({*sides[0].levels, *sides[1].levels})
    first, second = (np.array(list(map(levels.index, x.levels)))[x.codes] for x in sides)
    return Factor(np.where(_numbers(test) != 0, first, second), tuple(levels))


def _log(x: Any, base: Any = np.e) -> Floats:
    return np.asarray(np.log(_numbers(x)) / np.log(_numbers(base)))


def _weights(x: Floats, position: Ints, caught: Floats) -> Floats:
    """Weigh the rows of a design so that each individual, occasion or state counts once."""
    highest = np.full(position.max(axis=1) + 1, -np.inf)
    lowest = -highest
    highest[tuple(position)] = lowest[tuple(position)] = x
    varies = np.array([(highest.max(a) > lowest.min(a)).any() for a in range(len(position))])
    unit = np.ravel_multi_index(tuple(position * varies[:, None]), highest.shape)
    each: Floats = 1 / np.bincount(unit)[unit]
    return each * np.asarray(caught)[position[0]] if varies[0] else each


@dataclass(frozen=True)
class Evaluator:
    """It evaluates expressions on a design whose rows are the cells `position` (axes, cells).

    The first axis is the stratum, and `caught` counts the individuals in each. Any strata after the
    first `n_strata` are for predictions, and have no weight in `center`, `scale` and `poly`.
    """

    data: Mapping[str, Value]
    position: Ints
    caught: Floats
    n_strata: int

    def variable(self, node: Node) -> Value:
        """Return the value of one of a term's variables. As in R, a truth is a factor."""
        try:
            with np.errstate(all="ignore"):
                value = self._value(node)
            if isinstance(value, Factor) and value.codes.ndim:
                return value
            if not isinstance(value, np.ndarray) or not value.ndim:
                raise _UnusableError("it names no variable")
            if not np.isfinite(value).all():
                raise _UnusableError("it is not finite for some of the data")
        except _UnusableError as error:
            raise ModelError(f"The term {quote(node)} cannot be used: {error}.") from None
        return Factor(value.astype(np.int64), ("FALSE", "TRUE")) if value.dtype == bool else value

    def _value(self, node: Node) -> Any:
        if node.kind == NAME:
            return self.data[node.text]
        if node.kind == NUMBER:
            return node.text == "TRUE" if node.text in ("TRUE", "FALSE") else float(node.text)
        if node.kind == TEXT:
            return node.text
        if node.kind == CALL:
            return self._called(node)
        operands = [self._value(operand) for operand in node.operands]
        if node.kind == BRACKETS:
            return operands[0]
        if len(operands) == 1:
            return _SIGNS[node.kind](_numbers(operands[0]))
        return _operated(node.kind, *operands)

    def _called(self, node: Node) -> Any:
        functions: dict[str, Callable[..., Any]] = {
            **{name: lambda x: getattr(np, node.text)(_numbers(x)) for name in _ELEMENTARY},
            "log": _log,
            "I": lambda x: x,
            "C": _as_factor,
            "factor": _as_factor,
            "c": lambda *items: list(items),
            "center": lambda x: self._scale(x, scale=False),
            "scale": self._scale,
            "poly": self._poly,
            "cut": _cut,
            "ifelse": _ifelse,
            "pmin": lambda x, y: np.minimum(_numbers(x), _numbers(y)),
            "pmax": lambda x, y: np.maximum(_numbers(x), _numbers(y)),
        }
        arguments = [self._value(x) for x in node.operands if x.kind != "="]
        keywords = {x.text: self._value(x.operands[0]) for x in node.operands if x.kind == "="}
        if len(arguments) + len(keywords) < len(node.operands):
            raise _UnusableError("it has an argument twice")
        try:
            return functions[node.text](*arguments, **keywords)
        except TypeError:
            raise _UnusableError(f"{node.text}() does not take those arguments") from None

    def _weights_of(self, x: Floats) -> Floats:
        if not x.ndim:
            raise _UnusableError("it names no variable")
        n_rows = int(self.position[0].searchsorted(self.n_strata))
        weights = _weights(x[:n_rows], self.position[:, :n_rows], self.caught)
        return np.pad(weights, (0, len(x) - n_rows))

    def _scale(self, x: Any, center: Any = True, scale: Any = True) -> Any:
        x = _numbers(x)
        weights = self._weights_of(x)
        x = x - (np.average(x, weights=weights) if center is True else _constant(center))
        if scale is True:
            return x / np.sqrt(weights @ x**2 / (weights.sum() - 1))
        return x if scale is False else x / _constant(scale)

    def _poly(self, x: Any, degree: Any = 1, *, raw: Any = False) -> Any:
        x, degree = _numbers(x), _constant(degree)
        weights = self._weights_of(x)
        if not (degree.is_integer() and 1 <= degree < len(np.unique(x[weights > 0]))):
            raise _UnusableError(f"degree {degree:g} needs more than {degree:g} distinct values")
        if _constant(raw):
            return np.vander(x, int(degree) + 1, increasing=True)[:, 1:]
        powers = np.vander(self._scale(x), int(degree) + 1, increasing=True)
        factor: Any = np.linalg.qr(powers * np.sqrt(weights)[:, None], mode="r")
        return (powers @ np.linalg.inv(factor * np.sign(factor.diagonal())[:, None]))[:, 1:]
