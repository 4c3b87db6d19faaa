"""What `Histories` and `Counts` both know about a data set."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any
from unicodedata import normalize

import numpy as np

from .._errors import InputError, listing, plural, quote
from .._frozen import Immutable, Ints
from .._reading.meaning.schedule import Schedule

_LOOKS_UNKNOWN = ("u", "?", "unk", "unknown")


class Captures(Immutable):
    states: tuple[str, ...]
    unknown: str | None  # the label of an unrecorded state, if any capture has it
    unsampled: tuple[int, ...]  # occasions, counted from 1
    n_occasions: int
    n_caught: int
    n_lost: int
    reading: Mapping[str, Any]  # the layout, and which column was taken as what
    _schedule: Schedule
    _n_dropped: int
    _notes: tuple[str, ...]

    @property
    def _frequencies_alone(self) -> bool:
        return False

    @property
    def caught_by_occasion(self) -> Ints:
        raise NotImplementedError

    @property
    def periods(self) -> tuple[int, ...] | None:
        """The number of occasions in each primary period; None if none were given."""
        return self._schedule.periods

    @property
    def intervals(self) -> tuple[float, ...]:
        """The lengths of the gaps between periods, or between occasions where there are none."""
        n_gaps = (len(self.periods) if self.periods else self.n_occasions) - 1
        return self._schedule.intervals or (1.0,) * n_gaps

    @property
    def n_captures(self) -> int:
        return sum(self.caught_by_occasion.tolist())

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped or assumed in reading, and what looks like a slip."""
        notes = list(self._notes)
        if self._n_dropped:
            dropped = plural(self._n_dropped, "individual")
            notes.append(f"Dropped {dropped} with an all-zero history.")
        spellings = defaultdict(list)
        for label in self.states:
            plain = "".join(normalize("NFKC", label).casefold().split()).rstrip(".")
            spellings[plain].append(label)
            if label.casefold() in _LOOKS_UNKNOWN:
                notes.append(
                    f"Took {quote(label)} for a real state. If it means that the state was not "
                    "recorded, name it in `unknown`."
                )
        notes += [
            f"The labels {listing(map(quote, labels))} differ only in case or spacing, or by a "
            "final point, and were taken for different states."
            for labels in spellings.values()
            if len(labels) > 1
        ]
        sampled = self.n_occasions - len(self.unsampled)
        if len(self.states) > 1 and self.n_captures == self.n_caught * sampled:
            notes.append("Everyone was caught every time. If a label means not caught, make it 0.")
        empty = () if self._frequencies_alone else np.flatnonzero(self.caught_by_occasion == 0) + 1
        if unexplained := [t for t in empty if t not in self.unsampled]:
            notes.append(
                f"Nobody was caught on occasion {listing(unexplained)}. If there was no sampling "
                "then, say so with `unsampled`."
            )
        return tuple(notes)

    def _require_captures(self) -> None:
        if self.n_caught == 0:
            raise InputError("Nobody was caught: every history is all zeros or has a count of 0.")
        if not self.states:
            raise InputError(
                "Every capture has an unknown state. List the `states`, or leave out `unknown` "
                "and fit a model with `hidden` states."
            )
        if self.n_occasions - len(self.unsampled) < 2:
            raise InputError("Only one occasion was sampled; at least 2 are needed.")

    def _description(self) -> str:
        parts = [
            plural(self.n_caught, "individual"),
            plural(self.n_captures, "capture"),
            plural(self.n_occasions, "occasion"),
            f"{plural(len(self.states), 'state')} ({listing(self.states, 12)})",
        ]
        if self._schedule.binned and len(self.states) > 1:
            parts[-1] = f"{len(self.states)} bins (around {self.states[0]} to {self.states[-1]})"
        if self.periods:
            parts.insert(3, f"{plural(len(self.periods), 'period')} ({listing(self.periods, 12)})")
        if self.unknown:
            parts.append(f"{self.unknown} for unknown")
        if self.n_lost:
            parts.append(f"{self.n_lost:,} lost on capture")
        if self.unsampled:
            parts.append(f"occasion {listing(self.unsampled)} unsampled")
        if self._schedule.unit and len(gaps := self.intervals):
            low, high = f"{min(gaps):.3g}", f"{max(gaps):.3g}"
            lengths = high if low == high else f"{low} to {high}"
            parts.append(f"gaps of {lengths} {self._schedule.unit}{'s' * (lengths != '1')}")
        return ", ".join(parts)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._description()}>"
