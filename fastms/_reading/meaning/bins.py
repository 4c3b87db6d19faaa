"""A measurement cut into equal bins, which then serve as states."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._errors import InputError, quote
from ..._frozen import Floats

REACH = 4  # standard deviations on each side of the mean


def cut(
    cells: Sequence[str], uses: Floats, n_bins: int, place: Callable[[str], str]
) -> tuple[list[str], dict[str, str]]:
    """Return the bins' labels, which are their midpoints; and the label for each of the distinct
    `cells`.

    `uses` is the number of captures with each, and `place` says where a cell is.
    """
    values = np.array([_number(cell, place) for cell in cells])
    if len(set(values[uses > 0])) < 2:
        raise InputError("`bins` needs a measurement with at least two different values.")
    mean = np.average(values, weights=uses)
    sd = math.sqrt(uses @ (values - mean) ** 2 / (uses.sum() - 1))
    low, high = min(mean - REACH * sd, values.min()), max(mean + REACH * sd, values.max())
    width = (high - low) / n_bins
    decimals = max(3 - math.floor(math.log10(width)), 1)
    labels = [f"{low + (k + 0.5) * width:.{decimals}f}" for k in range(n_bins)]
    bins = np.minimum((values - low) // width, n_bins - 1).astype(int)
    return labels, {cell: labels[k] for cell, k in zip(cells, bins, strict=True)}


def _number(cell: str, place: Callable[[str], str]) -> float:
    head, comma, tail = cell.partition(",")
    try:  # a comma before three digits may mark thousands, so it is not read
        value = float(f"{head}.{tail}" if comma and len(tail) != 3 else cell)
    except ValueError:
        value = math.nan
    if not abs(value) < 1e100:
        raise InputError(
            f"{place(cell)}: with `bins` the state is a measurement, but {quote(cell)} is not a "
            "plain number. If it means that none was taken, name it in `unknown`."
        )
    return value
