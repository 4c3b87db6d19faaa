"""Each primary period as a closed population of its own."""

from collections import defaultdict, deque
from dataclasses import replace
from typing import Any

import numpy as np

from .._reading.layouts.summaries import Cohorts, take
from .._reading.meaning.records import Records
from .._reading.meaning.schedule import Schedule
from .._reading.tables.table import Column
from .counts import Counts

PERIOD = "period"  # the column that names them


def some_histories(counts: Counts) -> Records:
    """Histories that have these z, n and v, and so the same likelihood wherever those suffice."""
    arrived: dict[tuple[int, int], Cohorts] = defaultdict(deque)
    ended: list[tuple[Any, int]] = []
    for (t, r), first in np.ndenumerate(counts.z):
        here = deque(
            ((*events, (t, r)), n) for events, n in [((), first), *arrived.pop((t, r), ())]
        )
        for later, s in np.argwhere(counts.n[t, :, r]).tolist():
            arrived[later, s] += take(here, counts.n[t, later, r, s])
        if t < len(counts.v):
            ended += take(here, int(counts.v[t, r]))
        ended += [(events, -n if t < len(counts.v) else n) for events, n in here if n]
    ended = [(events, n) for events, n in ended if n]
    codes = np.zeros((len(ended), counts.n_occasions), np.uint8)
    for row, (events, _) in zip(codes, ended, strict=True):
        times, states = np.array(events).T
        row[times] = states + 1
    freq = np.array([n for _, n in ended], np.int64)
    return Records(codes, freq, counts.states, None, counts.unsampled, schedule=counts._schedule)


def by_period(records: Records) -> Records:
    """A row for each individual and each period in which it was caught, from its first occasion."""
    periods = records.schedule.periods or ()
    labels = records.schedule.labels or tuple(str(k + 1) for k in range(len(periods)))
    longest, start, blocks, rows, signs, skipped = max(periods), 0, [], [], [], []
    for label, length in zip(labels, periods, strict=True):
        caught = np.flatnonzero(records.codes[:, start : start + length].any(axis=1))
        blocks.append(
            np.pad(records.codes[caught, start : start + length], [(0, 0), (0, longest - length)])
        )
        rows.append(caught)
        signs.append(
            records.codes[caught, start + length :].any(axis=1)
        )  # a loss comes later, if at all
        skipped.append(
            (
                label,
                tuple(
                    t for t in range(1, longest + 1) if t > length or start + t in records.unsampled
                ),
            )
        )
        start += length
    split = records.take(np.concatenate(rows))
    period = np.repeat(np.arange(len(labels)), list(map(len, rows)))
    names = Column(list(labels), np.arange(len(labels))).take(period)
    freq = np.where(np.concatenate(signs), np.abs(split.freq), split.freq)
    ordered, binned = records.schedule.ordered, records.schedule.binned
    schedule = Schedule(ordered=ordered, sessions=PERIOD, skipped=tuple(skipped), binned=binned)
    split = replace(split, codes=np.concatenate(blocks), freq=freq, unsampled=(), schedule=schedule)
    return replace(split, covariates={**split.covariates, PERIOD: names})
