"""The pieces of a page, and how numbers are rounded on it."""

import math
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._inference.standard_errors import Estimate


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    style: str = "plain"  # or "result", "warning", "note", "command", "quotation", "reference"


@dataclass(frozen=True)
class Grid:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: Sequence[int] = (0,)  # the columns of text; the rest hold numbers
    folds: bool = True  # or else a terminal keeps each of those on one line


@dataclass(frozen=True)
class Plots:
    """By description. One that raises `ModelError` is left out, and a terminal shows none."""

    drawings: Mapping[str, Callable[[Any], Any]]


Block = Heading | Paragraph | Grid | Plots
Cells = Callable[[Estimate], list[str]]  # a value, its standard error and its limits


def printable(text: str) -> str:
    """Return `text` with control characters spelled out, so that a label cannot drive a
    terminal."""
    if text.isprintable():
        return text
    unsafe = {x for x in set(text) if unicodedata.category(x)[0] in "CZ"}
    return "".join(x.encode("unicode_escape").decode() if x in unsafe else x for x in text)


def number(value: float, decimals: int = 2) -> str:
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "inf" if value > 0 else "-inf"
    if abs(value) >= 1e16:
        return f"{value:.2e}"
    grouping = "," if abs(value) >= 1e4 else ""
    return f"{round(value, decimals) + 0.0:{grouping}.{max(decimals, 0)}f}"


def whole(value: float) -> str:
    """Return a number of individuals."""
    return f"{value:,.0f}" if abs(value) < 1e16 else number(value)


def whole_cells(size: Estimate) -> list[str]:
    se = whole(size.se) if size.se >= 100 else number(size.se, 1)
    return [whole(size.estimate), se, whole(size.lower), whole(size.upper)]


def span(x: Estimate, write: Callable[[float], str] = whole, endless: str = "{} or more") -> str:
    """Write an interval, or nothing if there is none. `endless` is for one with no upper limit."""
    if math.isnan(x.lower):
        return ""
    if not math.isfinite(x.upper):
        return endless.format(write(x.lower))
    return f"{write(x.lower)} to {write(x.upper)}"


def compact(value: float, decimals: int = 2) -> str:
    """Write a number for crowded tables."""
    large = f"{value:.3e}".replace("e+0", "e").replace("e+", "e")
    return large if 1e6 <= abs(value) < math.inf else number(value, decimals)


def _decimals(se: float, digits: int) -> int | None:
    return digits - 1 - math.floor(math.log10(se)) if 0 < se < math.inf else None


def size_cells(size: Estimate) -> list[str]:
    """Return N, its standard error and its limits, to four digits of the standard error."""
    decimals = _decimals(size.se, 4)
    decimals = 2 if decimals is None or size.se > size.estimate else min(decimals, 2)
    return [number(x, decimals) for x in (size.estimate, size.se, size.lower, size.upper)]


def parameter_cells(estimate: Estimate) -> list[str]:
    """Write an estimate to two digits of the standard error, and at least three decimals."""
    if estimate.method == "fixed":
        return [f"{estimate.estimate:g}", "fixed", "", ""]
    decimals = min(max(_decimals(estimate.se, 2) or 0, 3), 12)
    return [
        number(x, decimals)
        for x in (estimate.estimate, estimate.se, estimate.lower, estimate.upper)
    ]


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else number(value, 3)


def p_equals(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {number(value, 3)}"
