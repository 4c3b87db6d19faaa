"""The data as `estimate` sees them."""

from dataclasses import replace

import numpy as np

from ..._data.cells import REGISTERS, numbered
from ..._data.columns import columns_of
from ..._data.data import Data
from ..._data.gaps import between_pauses, real_gaps
from ..._data.groups import groups_of, has_groups, ready_for
from ..._data.rows import merged
from ..._errors import still_open

MANY_ROWS = 2000
FEW_LISTS = 4  # up to here, numbered ones are taken to be as distinct as named ones


def _in_periods(data: Data) -> Data:
    """Dates that fall into runs make periods."""
    runs = [] if data.periods or data.schedule.sessions else between_pauses(data.days_between)
    if len(runs) < 2 or max(data.days_between) < 14:
        return data
    intervals, unit = real_gaps(1, np.cumsum([0, *data.days_between]).tolist(), runs)
    schedule = replace(data.schedule, periods=tuple(runs), intervals=intervals, unit=unit)
    kept = still_open(data.remarks, "periods", runs)
    return data.changed(schedule=schedule, **{"notes" if data.has_rows else "remarks": kept})


def _compact(data: Data, by: str | None) -> Data:
    """Equal rows are merged once, and not again for each candidate."""
    records = ready_for(data.require_records(), columns_of(by), by)
    if len(records.freq) < MANY_ROWS or (by is not None and not has_groups(records, by)):
        return Data.of_records(records)
    group = groups_of(records, by).codes.astype(np.int64) if by else None
    rows, freq = merged(records.codes, records.freq, group)
    return Data.of_records(replace(records.take(rows), freq=freq))


def prepared(given: Data, by: str | None) -> Data:
    return _in_periods(_compact(given, by) if given.has_rows else given)


def are_distinct_lists(data: Data) -> bool:
    """Say whether they are lists, and not many unnamed observers, who are alike."""
    prefixes = {(numbered(label) or [label])[0] for label in data.occasion_labels}
    are_named = len(prefixes) > 1 or prefixes.pop().strip(" _.-") in REGISTERS
    return not data.schedule.ordered and (are_named or data.n_occasions <= FEW_LISTS)
