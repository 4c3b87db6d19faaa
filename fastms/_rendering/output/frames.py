"""Estimates as tidy tables: a row for each, with columns for what it is of."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..._analyses.each import Each
from ..._data.data import Data
from ..._errors import import_extra
from ..._inference import tidy
from ..._model.design.labels import Place

if TYPE_CHECKING:
    from pandas import DataFrame

# The label is "parameter", so the parameter's bare name is "quantity".
COLUMNS = ("parameter", "estimate", "se", "lower", "upper", "method", *Place._fields)
OF_A_DATA_SET = ("n_caught", "loglik", "n_params", "flags", "error")
Row = tuple[object, ...]


def _rows(rows: tidy.TidyEstimates, data: Data) -> Iterator[Row]:
    for label, x in rows.estimates.items():
        quantity, group, state, destination, k, t, age = rows.places[label]
        period = None if k is None else data.period_labels[k]
        if group is not None and data.periods and group in data.period_labels:
            period = period or group  # a closed model takes each period for a group
        occasion = None if t is None else data.occasion_labels[t]
        place = quantity, group, state, destination, period, occasion, age
        yield label, x.estimate, x.se, x.lower, x.upper, x.method, *place


def by_parameter(rows: tidy.TidyEstimates, data: Data) -> "DataFrame":
    listed = list(_rows(rows, data))
    pandas = import_extra("pandas", "formula")
    labels = pandas.Index([row[0] for row in listed], name=COLUMNS[0])
    return pandas.DataFrame([row[1:] for row in listed], labels, COLUMNS[1:])


def of_each(each: Each) -> "DataFrame":
    """A data set that failed has one row, for its N or its survival."""
    rows: list[Row] = []
    wanted = "phi" if each.recipe.model.survival_only else "N"
    failed = wanted, *[math.nan] * 4, None, *Place(wanted), None, math.nan, None, ""
    for label in each.data_sets.by_label:
        key = each.data_sets.keys[label]
        if label in each.failures:
            rows.append((*key, *failed, each.failures[label]))
            continue
        x = each.fitted[label]
        own = x.data.n_caught, x.solution.loglik, x.solution.n_params, " ".join(x.flags), None
        rows += ((*key, *row, *own) for row in _rows(x.rows, x.data))
    taken = *COLUMNS, *OF_A_DATA_SET
    names = [f"each_{name}" if name in taken else name for name in each.data_sets.names]
    return import_extra("pandas", "formula").DataFrame(rows, columns=[*names, *taken])
