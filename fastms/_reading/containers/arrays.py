"""Histories given in Python: an integer array, strings, or rows of labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._data.cells import cell_text
from ..._data.options import Options
from ..._data.sufficient_statistics import invalid_code
from ..._errors import InputError, plural, quote
from ..._frozen import Codes, Ints
from ..._limits import MOST_INDIVIDUALS, MOST_STATES, check_individuals, check_occasions
from .table import Table


def numeric_array(data: Any) -> NDArray[Any] | None:
    """Return `data` as a two-dimensional array of numbers, not copied; None if it holds text."""
    if np.ma.isMaskedArray(data) and np.ma.is_masked(data):
        raise InputError("The array has masked cells. Fill them with 0 if they mean not caught.")
    if not isinstance(data, np.ndarray):
        rows = data if isinstance(data, Sequence) else ()
        if not rows or isinstance(rows[0], str) or len({np.size(row) for row in rows}) > 1:
            return None
    array = np.asarray(data)
    if array.dtype.kind not in "biuf":
        return None
    if array.ndim != 2:
        raise InputError(
            f"An array of histories has a row per individual and a column per occasion, but this "
            f"one has {plural(array.ndim, 'dimension')}. Histories such as '0101' must be text."
        )
    check_occasions(array.shape[1])
    return array


def byte_codes(block: NDArray[Any], first_row: int = 0) -> tuple[Codes, int]:
    """Return `block` as bytes, copied only if it is of a wider type, and its largest code."""
    if block.dtype.itemsize == 1:
        codes = block.view(np.uint8)  # a negative code becomes one past the limit
    elif block.min(initial=0) >= 0 and block.max(initial=0) <= MOST_STATES:
        codes = block.astype(np.uint8)
    else:
        raise invalid_code(block, first_row, MOST_STATES)
    highest = int(codes.max(initial=0))
    if highest > MOST_STATES or (block.dtype.kind == "f" and (codes != block).any()):
        raise invalid_code(block, first_row, MOST_STATES)
    return codes, highest


def array_labels(highest: int, options: Options) -> tuple[list[str], tuple[str, ...]]:
    """Return the label of each code from 0 up, and the states among them."""
    numbers = [str(code) for code in range(highest + 1)]
    if options.states is None:
        return numbers, tuple(label for label in numbers[1:] if label != options.unknown)
    names = iter(options.states)
    labels = [x if x in ("0", options.unknown) else next(names, x) for x in numbers]
    return labels, options.states


def checked_freq(freq: object, n_rows: int) -> Ints | None:
    if freq is None:
        return None
    counts = np.asarray(freq)
    if counts.shape != (n_rows,) or counts.dtype.kind not in "iuf":
        raise InputError(f"`freq` must hold one number for each of the {n_rows:,} histories.")
    sizes = np.abs(counts, dtype=np.float64)
    if not (whole := (sizes <= MOST_INDIVIDUALS) & (np.floor(sizes) == sizes)).all():
        row = int(whole.argmin())
        raise InputError(
            f"Row {row + 1}: the count {counts[row]} is not a whole number up to "
            f"{MOST_INDIVIDUALS:.0e}."
        )
    check_individuals(sizes.sum())
    return np.ascontiguousarray(counts, dtype=np.int64)


def text_table(data: Any) -> Table:
    """Return strings as a history column, or rows of labels as one column per occasion."""
    if (
        isinstance(data, str | bytes | dict)
        or not hasattr(data, "__iter__")
        or getattr(data, "ndim", 1) == 0
    ):
        raise InputError(
            f"Cannot take histories from {quote(data)}. Give a list of strings, an integer array "
            "or a frame; `fastms.read` opens a file."
        )
    rows = list(data)
    lines = range(1, len(rows) + 1)
    if all(isinstance(row, str | bytes) or not hasattr(row, "__iter__") for row in rows):
        return Table.of(["ch"], [list(map(cell_text, rows))], lines, "row")
    for line, row in zip(lines, rows, strict=True):
        if np.ndim(row) != 1 or len(row) != len(rows[0]):
            raise InputError(f"Row {line} is not a list of the same length as the first.")
    columns = [list(map(cell_text, column)) for column in zip(*rows, strict=True)]
    return Table.of([f"t{t + 1}" for t in range(len(columns))], list(columns), lines, "row")
