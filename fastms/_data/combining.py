"""Adding two sets of counts, and telling whether two data sets are the same."""

from dataclasses import replace

import numpy as np

from .._errors import InputError, Question, listing
from .._frozen import Tallies
from .._limits import check_shape
from .cells import natural_order
from .data import Data
from .held import DistinctHistories, Frequencies, Held, Statistics
from .rows import distinct, relabelled
from .schedule import Schedule

_UNEQUAL_GAPS = "The gaps between occasions differ between the parts, and were taken as 1."


def _under(data: Data, states: tuple[str, ...]) -> tuple[Tallies, Tallies, Tallies]:
    """Return its z, n and v indexed by `states`, which must include its own."""
    own = data.require_statistics()
    if states == data.states:
        return own.z, own.n, own.v
    at = np.array([states.index(label) for label in data.states], dtype=np.int64)
    n_occasions, n_states = data.n_occasions, len(states)
    z = np.zeros((n_occasions, n_states), own.z.dtype)
    n = np.zeros((n_occasions, n_occasions, n_states, n_states), own.n.dtype)
    v = np.zeros((n_occasions - 1, n_states), own.v.dtype)
    z[:, at] = own.z
    n[:, :, at[:, None], at] = own.n
    v[:, at] = own.v
    return z, n, v


def _states_of_both(one: Data, other: Data) -> tuple[str, ...]:
    if one.schedule.binned and one.states != other.states:
        raise InputError("These counts were cut into different bins. Read the data together.")
    if set(other.states) <= set(one.states):
        return one.states
    return tuple(sorted({*one.states, *other.states}, key=natural_order))


def _schedule_of_both(one: Schedule, other: Schedule) -> tuple[Schedule, tuple[str, ...]]:
    """Return their joint schedule, and any remarks on it."""
    if one.design != other.design:
        raise InputError(
            "Counts add only over the same occasions, and these differ in their periods, "
            "order or layout."
        )
    remarks: list[str] = []
    both = other if other.intervals else one
    if (
        one.intervals
        and other.intervals
        and (one.intervals, one.unit) != (other.intervals, other.unit)
    ):
        both, remarks = replace(one, intervals=None, unit=None), [_UNEQUAL_GAPS]
    labelled = max(one, other, key=lambda x: (x.is_dated, bool(x.occasions)))
    if one.is_dated and other.is_dated and one.occasions != other.occasions:
        labelled = Schedule()
        remarks.append(
            Question(
                f"Counts over {listing(one.occasions, 4)} would be added to counts over "
                f"{listing(other.occasions, 4)}. That is right only if they are of different "
                "individuals, and the occasions match by position."
            ).between({"occasions": len(one.occasions)})
        )
    return replace(both, occasions=labelled.occasions, is_dated=labelled.is_dated), tuple(remarks)


def _held_by_both(one: Data, other: Data, states: tuple[str, ...], unknown: str | None) -> Held:
    if one.statistics and other.statistics:
        z, n, v = map(np.add, _under(one, states), _under(other, states))
        return Statistics(z, n, v, None if one.f is None or other.f is None else one.f + other.f)
    if one.is_frequencies and other.is_frequencies:
        return Frequencies(one.require_f() + other.require_f())
    if one.records and other.records and unknown not in states:
        a, b = (relabelled(x, states, unknown) for x in (one.records, other.records))
        both = replace(a, cells=np.vstack([a.codes, b.codes]), freq=np.hstack([a.freq, b.freq]))
        merged = distinct(both)
        return DistinctHistories(merged.codes, merged.freq)
    raise InputError(
        "These counts are of different kinds: all states known, some unknown, or "
        "frequencies alone. Count the histories together instead."
    )


def add(one: Data, other: Data) -> Data:
    """The counts of both sets of individuals, aligned by state label."""
    if (one.n_occasions, one.unsampled) != (other.n_occasions, other.unsampled):
        raise InputError(
            f"Counts add only over the same occasions. One has {one.n_occasions} (unsampled: "
            f"{list(one.unsampled)}), the other {other.n_occasions} ({list(other.unsampled)})."
        )
    states = _states_of_both(one, other)
    check_shape(one.n_occasions, len(states))
    schedule, remarks = _schedule_of_both(one.schedule, other.schedule)
    unknown = one.unknown or other.unknown
    total = Data(
        _held_by_both(one, other, states, unknown),
        states,
        unknown,
        one.unsampled,
        reading=one.reading,
        remarks=(*dict.fromkeys(one.remarks + other.remarks), *remarks),
        n_dropped=one.n_dropped + other.n_dropped,
        n_lost=one.n_lost + other.n_lost,
        was_saved=one.was_saved or other.was_saved,
    )
    return total.with_schedule(schedule)


def are_equal(one: Data, other: Data) -> bool:
    """Say whether both hold the same individuals with the same labels, in any order. Covariates are
    not compared."""
    labels = [(set(x.states), x.unknown, x.unsampled, x.schedule.design) for x in (one, other)]
    if labels[0] != labels[1]:
        return False
    if one.records and other.records:
        ours = distinct(one.records)
        theirs = distinct(relabelled(other.records, one.states, one.unknown))
        return np.array_equal(ours.codes, theirs.codes) and np.array_equal(ours.freq, theirs.freq)
    if one.statistics and other.statistics:
        return all(map(np.array_equal, _under(one, one.states), _under(other, one.states)))
    if one.is_frequencies and other.is_frequencies:
        return np.array_equal(one.require_f(), other.require_f())
    return False
