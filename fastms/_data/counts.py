"""The sufficient statistics."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import InputError, ModelError, quote
from .._files import FilePath, write_atomically
from .._frozen import Codes, FrozenMap, Ints
from .._limits import check_individuals, check_shape
from .._reading.layouts.summaries import catch_histories
from .._reading.meaning.records import Records, unsampled_occasions
from .._reading.meaning.schedule import CATCHES, Schedule
from .._reading.options import parse_options
from .._reading.vocabulary import natural_order
from .captures import Captures
from .histories import Histories, distinct, relabelled
from .sufficient_statistics import pooled_states, sufficient_statistics

# Of saved counts. A file takes the lowest that older releases cannot misread; all must still open.
FORMATS = (1, 2)

Array = NDArray[Any]  # int64, or float64 for expected counts


class Counts(Captures):
    """All that the likelihood needs of a data set, in the paper's notation.

    `count` makes these from histories. Made directly they may be fractional, as expected
    counts are. Whoever was caught on an occasion, and is neither recaptured nor in `v`,
    was lost on capture.

    Parameters
    ----------
    z : (T, R) first captures by occasion and state
    n : (T, T, R, R) successive captures, indexed [t1, t2, r, s]
    v : (T − 1, R) last captures before the final occasion
    f : (T,) individuals caught 1..T times, optional; the mixtures need it
    """

    _statistics: tuple[Array, Array, Array] | None
    _f: Array | None
    _uncertain: Records | None  # the distinct histories, where some states are unknown

    def __init__(
        self,
        z: ArrayLike,
        n: ArrayLike,
        v: ArrayLike,
        f: ArrayLike | None = None,
        *,
        states: Any = None,
        unsampled: Any = None,
    ) -> None:
        first = _checked("z", z, None)
        if first.ndim != 2 or not first.shape[1]:
            raise InputError(f"`z` must have the shape (occasions, states), not {first.shape}.")
        n_occasions, n_states = first.shape
        check_shape(n_occasions, n_states)
        pairs = _checked("n", n, (n_occasions, n_occasions, n_states, n_states))
        last = _checked("v", v, (n_occasions - 1, n_states))
        options = parse_options({"states": states, "unsampled": unsampled})
        labels = options.states or tuple(str(r + 1) for r in range(n_states))
        if len(labels) != n_states:
            raise InputError(f"`states` has {len(labels)} labels for {n_states} states.")
        if pairs[np.tril_indices(n_occasions)].any():
            raise InputError("`n[t1, t2]` must be zero unless t1 < t2.")
        times = None if f is None else _checked("f", f, (n_occasions,))
        skipped = tuple(unsampled_occasions(options, n_occasions))
        self._fill(labels, (first, pairs, last), times, skipped)
        self._check_totals()
        self._require_captures()

    @classmethod
    def from_frequencies(cls, f: ArrayLike) -> "Counts":
        """From how many were caught 1, 2, …, T times: enough for M0 and the mixtures.

        Give all T entries, trailing zeros included.
        """
        times = _checked("f", f, None)
        if times.ndim != 1:
            raise InputError("The frequencies must be a flat list, one for each of 1..T captures.")
        check_shape(len(times), 1)
        counts = cls._of(("1",), None, times, ())
        counts._require_captures()
        return counts

    @classmethod
    def from_catches(
        cls, caught: ArrayLike, recaptured: ArrayLike, released: ArrayLike | None = None
    ) -> "Counts":
        """From a Schnabel table: by occasion, how many were caught, how many of those were
        marked already, and how many were released (by default all). It serves M0, Mt, Mb and Mtb.
        """
        first = _checked("caught", caught, None)
        given = {"recaptured": recaptured, "released": caught if released is None else released}
        columns = [first, *(_checked(name, x, first.shape) for name, x in given.items())]
        if first.ndim != 1 or any(x.dtype.kind == "f" for x in columns):
            raise InputError(
                "The catches must be flat lists of whole numbers, one for each occasion."
            )
        symbols = catch_histories(*columns)
        counts = cls._of_codes(symbols.cells, symbols.freq, ("1",))
        counts._set(_f=None, _schedule=symbols.schedule)
        counts._require_captures()
        return counts

    @classmethod
    def _of(cls, *arguments: Any, **extras: Any) -> "Counts":
        """From parts that are known to be consistent."""
        counts = cls.__new__(cls)
        counts._fill(*arguments, **extras)
        return counts

    @classmethod
    def _of_codes(
        cls, codes: Codes, freq: Ints | None, states: tuple[str, ...], first_row: int = 0
    ) -> "Counts":
        statistics, times, n_lost = sufficient_statistics(codes, freq, len(states), first_row)
        return cls._of(states, statistics, times[1:], (), n_lost=n_lost, _n_dropped=int(times[0]))

    def _fill(
        self,
        states: tuple[str, ...],
        statistics: tuple[Array, Array, Array] | None,
        f: Array | None,
        unsampled: tuple[int, ...],
        **extras: Any,
    ) -> None:
        totals: Any = f if statistics is None else statistics[0]
        check_individuals(totals.sum(dtype=np.float64))
        for array in statistics or ():
            array.flags.writeable = False
        defaults: dict[str, Any] = {"unknown": None, "n_lost": 0, "_n_dropped": 0, "_notes": ()}
        defaults |= {"_uncertain": None, "_schedule": Schedule(), "reading": FrozenMap()}
        self._set(states=states, _statistics=statistics, _f=f, unsampled=unsampled)
        self._set(n_occasions=len(totals), n_caught=totals.sum().item(), **defaults | extras)

    def _check_totals(self) -> None:
        slack = 1e-9 * self.n_caught * (self.z.dtype.kind == "f" or self._znv[1].dtype.kind == "f")
        lost = self._arrivals[:-1] - self._releases
        if (lost < -slack).any():
            t, r = np.argwhere(lost < -slack)[0]
            raise InputError(
                f"The counts release more individuals than they catch, on occasion {t + 1} in "
                f"state {quote(self.states[r])}."
            )
        self._set(n_lost=round(lost[lost > slack].sum().item()))
        if any(self.caught_by_occasion[t - 1] for t in self.unsampled):
            raise InputError("The counts have captures on an occasion that is `unsampled`.")
        if self._f is not None:
            captures = self._f @ np.arange(1.0, self.n_occasions + 1)
            mismatch = abs(self._f.sum() - self.n_caught), abs(captures - self.n_captures)
            if max(mismatch) > slack * self.n_occasions + 1e-14 * captures:
                raise InputError("`f` disagrees with the other counts on the totals caught.")

    @property
    def _znv(self) -> tuple[Array, Array, Array]:
        """For a table of catches, n and v are one of the ways in which it could have come about."""
        if self._statistics is None:
            why = "some states are unknown" if self.unknown else "they hold frequencies alone"
            raise ModelError(f"These counts have no z, n or v, because {why}.")
        return self._statistics

    def _statistic(self, which: int) -> Array:
        if which and self._schedule.holds == CATCHES:
            raise ModelError(
                "A table of catches does not say when each recapture was marked, so it has no n "
                "or v."
            )
        array = self._znv[which]
        array.flags.writeable = False
        return array

    @property
    def z(self) -> Array:
        """(T, R): first captures."""
        return self._statistic(0)

    @property
    def n(self) -> Array:
        """(T, T, R, R): caught at t1 in state r, and next at t2 in state s."""
        return self._statistic(1)

    @property
    def v(self) -> Array:
        """(T − 1, R): released, and never caught again."""
        return self._statistic(2)

    @property
    def f(self) -> Array:
        """(T,): how many were caught 1..T times."""
        if self._f is None:
            raise ModelError("These counts were made without the capture frequencies `f`.")
        return self._f

    @property
    def _frequencies_alone(self) -> bool:
        return not (self._statistics or self._uncertain)

    @property
    def _arrivals(self) -> Array:
        return self.z + self._znv[1].sum(axis=(0, 2))  # type: ignore[no-any-return]

    @property
    def _releases(self) -> Array:
        return self._znv[2] + self._znv[1][:-1].sum(axis=(1, 3))  # type: ignore[no-any-return]

    @property
    def caught_by_occasion(self) -> Ints:
        if self._uncertain is not None:
            return Histories._of(self._uncertain).caught_by_occasion
        return self._arrivals.sum(axis=1)  # type: ignore[no-any-return]

    @property
    def n_captures(self) -> int:
        if self._statistics is None:
            return sum((j + 1) * times for j, times in enumerate(self.f.tolist()))
        return super().n_captures

    def _extras(self) -> dict[str, Any]:
        return {
            k: getattr(self, k) for k in ("n_lost", "_n_dropped", "_notes", "_schedule", "reading")
        }

    def without_states(self) -> "Counts":
        """The counts of the same histories with every capture in one state."""
        statistics = self._statistics and pooled_states(*self._statistics)
        if kept := self._uncertain:
            statistics = sufficient_statistics(np.minimum(kept.codes, 1), kept.freq, 1)[0]
        return self._of(("1",), statistics, self._f, self.unsampled, **self._extras())

    def _under(self, states: tuple[str, ...]) -> tuple[Array, Array, Array]:
        """z, n and v indexed by `states`, which must include their own."""
        if states == self.states:
            return self._znv
        at = np.array([states.index(label) for label in self.states], dtype=np.int64)
        n_occasions, n_states = self.n_occasions, len(states)
        z = np.zeros((n_occasions, n_states), self.z.dtype)
        n = np.zeros((n_occasions, n_occasions, n_states, n_states), self._znv[1].dtype)
        v = np.zeros((n_occasions - 1, n_states), self._znv[2].dtype)
        z[:, at], n[:, :, at[:, None], at], v[:, at] = self._znv
        return z, n, v

    def __add__(self, other: "Counts") -> "Counts":
        """The counts of both sets of individuals, aligned by state label."""
        if not isinstance(other, Counts):
            return NotImplemented
        if (self.n_occasions, self.unsampled) != (other.n_occasions, other.unsampled):
            raise InputError(
                f"Counts add only over the same occasions. One has {self.n_occasions} (unsampled: "
                f"{list(self.unsampled)}), the other {other.n_occasions} ({list(other.unsampled)})."
            )
        states = self.states
        if self._schedule.binned and states != other.states:
            raise InputError("These counts were cut into different bins. Read the data together.")
        if not set(other.states) <= set(states):
            states = tuple(sorted({*states, *other.states}, key=natural_order))
        check_shape(self.n_occasions, len(states))
        f = None if self._f is None or other._f is None else self._f + other._f
        extras = self._extras() | {
            k: getattr(self, k) + getattr(other, k) for k in ("n_lost", "_n_dropped")
        }
        extras["_notes"] = tuple(dict.fromkeys(self._notes + other._notes))
        ours, theirs = self._schedule, other._schedule
        if ours.design != theirs.design:
            raise InputError(
                "Counts add only over the same occasions, and these differ in their periods, "
                "order or layout."
            )
        if (
            ours.intervals
            and theirs.intervals
            and (ours.intervals, ours.unit) != (theirs.intervals, theirs.unit)
        ):
            extras["_notes"] += (
                "The gaps between occasions differ between the parts, and were taken as 1.",
            )
            extras["_schedule"] = replace(ours, intervals=None, unit=None)
        elif theirs.intervals:
            extras["_schedule"] = theirs
        if self._statistics and other._statistics:
            statistics = tuple(map(np.add, self._under(states), other._under(states)))
            return self._of(states, statistics, f, self.unsampled, **extras)
        unknown = self.unknown or other.unknown
        if self._uncertain and other._uncertain and unknown not in states:
            a, b = (relabelled(x, states, unknown) for x in (self._uncertain, other._uncertain))
            both = replace(a, codes=np.vstack([a.codes, b.codes]), freq=np.hstack([a.freq, b.freq]))
            extras |= {"unknown": unknown, "_uncertain": distinct(both)}
        elif unknown or self._statistics or other._statistics:
            raise InputError(
                "These counts are of different kinds: all states known, some unknown, or "
                "frequencies alone. Count the histories together instead."
            )
        return self._of(states, None, f, self.unsampled, **extras)

    def __radd__(self, other: object) -> "Counts":
        return self if other == 0 else NotImplemented  # so that sum() works

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Counts):
            return NotImplemented
        labels = [(set(x.states), x.unsampled, x._schedule.design) for x in (self, other)]
        if labels[0] != labels[1]:
            return False
        if self._uncertain and other._uncertain:
            return Histories._of(self._uncertain) == Histories._of(other._uncertain)
        if self._statistics and other._statistics:
            return all(map(np.array_equal, self._statistics, other._under(self.states)))
        alone = self._frequencies_alone and other._frequencies_alone
        return alone and np.array_equal(self.f, other.f)

    def to_dict(self) -> dict[str, Any]:
        """The saved form, as plain data for JSON."""
        saved: dict[str, Any] = {
            "format": FORMATS[self._schedule.design != Schedule().design],
            "kind": "counts",
        }
        saved |= {k: getattr(self, k) for k in ("n_caught", "n_captures", "n_occasions", "n_lost")}
        saved |= {"n_dropped": self._n_dropped, "states": list(self.states)}
        saved |= {"unknown": self.unknown, "unsampled": list(self.unsampled)}
        saved |= {"notes": list(self._notes), "f": None if self._f is None else self._f.tolist()}
        saved |= json.loads(json.dumps({"reading": dict(self.reading), **vars(self._schedule)}))
        if self._statistics:
            z, n, v = self._statistics
            saved["z"], saved["v"] = z.tolist(), v.tolist()
            saved["n"] = [[*cell, n[tuple(cell)].item()] for cell in np.argwhere(n).tolist()]
        elif self._uncertain:
            saved["histories"] = self._uncertain.codes.tolist()
            saved["freq"] = self._uncertain.freq.tolist()
        return saved

    def save(self, path: FilePath) -> None:
        """Write the counts as JSON, which `count`, `fit` and `compare` accept."""
        write_atomically(path, json.dumps(self.to_dict(), allow_nan=False) + "\n")


def _checked(name: str, values: ArrayLike, shape: tuple[int, ...] | None) -> Array:
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"`{name}` must be an array of numbers.") from None
    if shape is not None and array.shape != shape:
        raise InputError(f"`{name}` must have the shape {shape}, not {array.shape}.")
    if not (np.isfinite(array) & (array >= 0)).all():
        raise InputError(f"`{name}` holds a count that is negative or not finite.")
    check_individuals(array.max(initial=0))
    return array.astype(np.int64) if (array == np.floor(array)).all() else array
