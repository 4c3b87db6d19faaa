"""A data set. `Histories` and `Counts` are its public faces."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any

from .._errors import InputError, ModelError
from .._frozen import Codes, FrozenMap, Ints, Tallies
from .gaps import UNITS
from .held import Catches, DistinctHistories, Frequencies, Held, Rows, Statistics
from .recall import Recall
from .records import Reading, Records
from .schedule import CATCHES, Schedule
from .sufficient_statistics import sufficient_statistics


@dataclass(frozen=True, eq=False)
class Data:
    held: Held
    states: tuple[str, ...]
    unknown: str | None = None  # the label of an unrecorded state, if any capture has it
    unsampled: tuple[int, ...] = ()  # occasions, counted from 1
    schedule: Schedule = field(default_factory=Schedule)
    reading: Reading = field(default_factory=FrozenMap)
    remarks: tuple[str, ...] = ()  # made in reading
    n_dropped: int = 0  # individuals whose history was all zeros
    n_lost: int = 0  # on capture
    recall: Recall | None = None  # if these were counted for a model that needs no more
    was_saved: bool = False  # so its reading is settled

    @classmethod
    def of_records(cls, records: Records, held: Held | None = None) -> "Data":
        """Return the records themselves, or what is `held` in their place."""
        return cls(
            held or Rows(records),
            records.states,
            records.unknown,
            records.unsampled,
            records.schedule,
            FrozenMap(records.reading),
            records.notes,
            records.n_dropped,
            n_lost=int(-records.freq[records.freq < 0].sum()),
        )

    @classmethod
    def of_codes(
        cls, codes: Codes, freq: Ints | None, states: tuple[str, ...], first_row: int = 0
    ) -> "Data":
        """Return the statistics of histories in which every state is known."""
        (z, n, v), times, n_lost = sufficient_statistics(codes, freq, len(states), first_row)
        return cls(Statistics(z, n, v, times[1:]), states, n_dropped=int(times[0]), n_lost=n_lost)

    def with_schedule(self, schedule: Schedule) -> "Data":
        """Return the data on another schedule. If that is of a table of catches, statistics become
        its stand-in."""
        held = self.held
        if schedule.holds == CATCHES and isinstance(held, Statistics):
            held = Catches(replace(held, f=None))
        return replace(self, held=held, schedule=schedule)

    def changed(self, **changes: Any) -> "Data":
        """Return the data with these changes, in its rows too, if it has them."""
        if self.has_rows:
            return Data.of_records(replace(self.require_records(), **changes))
        return replace(self, **changes)

    def without_states(self) -> "Data":
        return replace(self, held=self.held.without_states(), states=("1",), unknown=None)

    @property
    def has_rows(self) -> bool:
        return isinstance(self.held, Rows)

    @property
    def is_frequencies(self) -> bool:
        return isinstance(self.held, Frequencies)

    @property
    def is_catches(self) -> bool:
        return isinstance(self.held, Catches)

    @property
    def records(self) -> Records | None:
        """Return the histories, if they are held."""
        if isinstance(self.held, Rows):
            return self.held.records
        if not isinstance(self.held, DistinctHistories):
            return None
        return Records(
            self.held.codes,
            self.held.freq,
            self.states,
            self.unknown,
            self.unsampled,
            n_dropped=self.n_dropped,
            notes=self.remarks,
            schedule=self.schedule,
            reading=self.reading,
        )

    @property
    def statistics(self) -> Statistics | None:
        """Return z, n and v, if they are held, or stand in for a table of catches."""
        if isinstance(self.held, Catches):
            return self.held.stand_in
        return self.held if isinstance(self.held, Statistics) else None

    @property
    def f(self) -> Tallies | None:
        """Return the capture frequencies, if they have been counted."""
        return None if isinstance(self.held, Rows) else self.held.f

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.held.records.covariates) if isinstance(self.held, Rows) else ()

    @property
    def n_occasions(self) -> int:
        return self.held.n_occasions

    @property
    def n_sampled(self) -> int:
        return self.n_occasions - len(self.unsampled)

    @property
    def n_caught(self) -> int:
        return self.held.n_caught

    @property
    def n_captures(self) -> int:
        if isinstance(self.held, Frequencies):
            return sum(times * number for times, number in enumerate(self.held.f.tolist(), 1))
        return sum(self.held.caught_by_occasion.tolist())

    @property
    def caught_by_occasion(self) -> Tallies:
        if self.held.caught_by_occasion is None:
            raise self._lacks_statistics()
        return self.held.caught_by_occasion

    @property
    def periods(self) -> tuple[int, ...] | None:
        return self.schedule.periods

    @property
    def intervals(self) -> tuple[float, ...]:
        n_gaps = (len(self.periods) if self.periods else self.n_occasions) - 1
        return self.schedule.intervals or (1.0,) * n_gaps

    @property
    def days_between(self) -> list[float]:
        """Return the `intervals` in days. There are none unless dates gave them."""
        unit = self.schedule.unit
        return [gap * UNITS[unit] for gap in self.intervals] if unit in UNITS else []

    @property
    def n_ungrouped(self) -> int:
        return self.held.records.n_ungrouped if isinstance(self.held, Rows) else 0

    @property
    def occasion_labels(self) -> tuple[str, ...]:
        return self.schedule.occasions or tuple(str(t + 1) for t in range(self.n_occasions))

    @property
    def period_labels(self) -> tuple[str, ...]:
        """A period without a label of its own goes by its first date, or else by its number."""
        if self.schedule.labels or not self.periods:
            return self.schedule.labels or self.occasion_labels
        starts = [0, *accumulate(self.periods[:-1])]
        if self.schedule.is_dated:
            return tuple(self.schedule.occasions[t] for t in starts)
        return tuple(str(k + 1) for k in range(len(starts)))

    def _lacks_statistics(self) -> ModelError:
        why = "some states are unknown" if self.unknown else "they hold frequencies alone"
        return ModelError(f"These counts have no z, n or v, because {why}.")

    def require_statistics(self) -> Statistics:
        if self.statistics is None:
            raise self._lacks_statistics()
        return self.statistics

    def require_pairs(self) -> Statistics:
        """Return statistics whose n and v are true, and no stand-in."""
        if self.is_catches:
            raise ModelError(
                "A table of catches does not say when each recapture was marked, so it has no n "
                "or v."
            )
        return self.require_statistics()

    def require_f(self) -> Tallies:
        if self.f is None:
            raise ModelError("These counts were made without the capture frequencies `f`.")
        return self.f

    def require_records(self) -> Records:
        if (records := self.records) is None:
            raise ModelError("This needs the histories themselves, not their counts.")
        return records

    def require_captures(self) -> "Data":
        """Return the data, if there is anything to estimate from."""
        if self.n_caught == 0:
            raise InputError("Nobody was caught: every history is all zeros or has a count of 0.")
        if not self.states:
            raise InputError(
                "Every capture has an unknown state. List the `states`, or leave out `unknown` "
                "and fit a model with `hidden` states."
            )
        if self.n_sampled < 2:
            raise InputError("Only one occasion was sampled; at least 2 are needed.")
        return self


@dataclass(frozen=True, eq=False)
class DataSets:
    names: list[str]  # of the columns that tell them apart
    keys: Mapping[str, tuple[object, ...]]  # by label: the values in those columns, as given
    by_label: Mapping[str, Data | str]  # or why it cannot be read
