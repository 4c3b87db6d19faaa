"""Each primary period as a closed population of its own."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .columns import Column
from .data import Data
from .records import Records
from .schedule import Schedule

PERIOD = "period"  # the column that names them


def some_histories(data: Data) -> Records:
    """Return histories that have these z, n and v, and so the same likelihood wherever those
    suffice."""
    counts = data.require_pairs()
    arrived: dict[tuple[int, int], Cohorts] = defaultdict(deque)
    ended: list[tuple[tuple[tuple[int, int], ...], int]] = []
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
    return Records(codes, freq, data.states, None, data.unsampled, schedule=data.schedule)


def by_period(records: Records) -> Records:
    """Return a row for each individual and each period in which it was caught, from its first
    occasion."""
    periods = records.schedule.periods or ()
    labels = records.schedule.labels or tuple(str(k + 1) for k in range(len(periods)))
    longest, start = max(periods), 0
    blocks, rows, is_seen_later, skipped = [], [], [], []
    for label, length in zip(labels, periods, strict=True):
        within = records.codes[:, start : start + length]
        caught = np.flatnonzero(within.any(axis=1))
        rows.append(caught)
        blocks.append(np.pad(within[caught], [(0, 0), (0, longest - length)]))
        is_seen_later.append(records.codes[caught, start + length :].any(axis=1))
        unsampled = [t for t in range(1, length + 1) if start + t in records.unsampled]
        skipped.append((label, (*unsampled, *range(length + 1, longest + 1))))
        start += length
    split = records.take(np.concatenate(rows))
    period = np.repeat(np.arange(len(labels)), list(map(len, rows)))
    names = Column(list(labels), np.arange(len(labels))).take(period)
    # A loss on capture belongs to the last period alone.
    freq = np.where(np.concatenate(is_seen_later), np.abs(split.freq), split.freq)
    ordered, binned = records.schedule.ordered, records.schedule.binned
    schedule = Schedule(ordered=ordered, sessions=PERIOD, skipped=tuple(skipped), binned=binned)
    split = replace(split, cells=np.concatenate(blocks), freq=freq, unsampled=(), schedule=schedule)
    return replace(split, covariates={**split.covariates, PERIOD: names})


Cohorts = deque[tuple[Any, int]]  # histories so far, each with how many share it


def take(cohorts: Cohorts, number: int) -> Iterator[tuple[Any, int]]:
    """Remove that many individuals from the front."""
    while number > 0:
        history, size = cohorts.popleft()
        if size > number:
            cohorts.appendleft((history, size - number))
        yield history, min(size, number)
        number -= size
