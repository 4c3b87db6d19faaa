"""`Histories` and `Counts`, and the functions that make them."""

from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._data import combining, writing
from .._data.data import Data
from .._data.describing import in_brief, notes_on
from .._data.records import Reading
from .._files import FilePath, Json, json_text, write_atomically
from .._frozen import Codes, FrozenMap, Ints, Tallies, read_only
from .._reading import given, questions
from .._reading.counting import from_anything, saved
from .view import Shown, View, inner_of, unwrapped, view

Kind = TypeVar("Kind", bound="Captures")


class Captures(View[Data]):
    """What `Histories` and `Counts` both know about a data set."""

    n_caught = Shown[int]("The number of individuals caught.")
    n_captures = Shown[int]("The number of captures.")
    n_occasions = Shown[int]("The number of occasions, the unsampled ones included.")
    n_lost = Shown[int]("The number lost on capture.")
    states = Shown[tuple[str, ...]]("The states' labels.")
    unknown = Shown[str | None]("The label of an unrecorded state, if any capture has it.")
    unsampled = Shown[tuple[int, ...]]("The occasions without sampling, counted from 1.")
    periods = Shown[tuple[int, ...] | None]("The number of occasions in each period, or None.")
    intervals = Shown[tuple[float, ...]]("The gaps between periods, or else between occasions.")
    occasion_labels = Shown[tuple[str, ...]]("Each occasion's date, name or number.")
    period_labels = Shown[tuple[str, ...]]("Each period's; without periods, each occasion's.")
    caught_by_occasion = Shown[Tallies]("(T,): the number caught on each occasion.")
    reading = Shown[Reading]("The layout, and which column was taken as what.")

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped or assumed in reading, and what looks like a slip."""
        return notes_on(self._inner)

    @property
    def doubts(self) -> tuple[str, ...]:
        """Those of the `notes` that saved counts stored as warnings. Reading leaves none."""
        return tuple(x for x in self._inner.remarks if isinstance(x, saved.SavedDoubt))

    def without_states(self: Kind) -> Kind:
        """The same, with every capture in one state."""
        return view(type(self), self._inner.without_states())

    def __eq__(self, other: object) -> bool:
        """The same individuals with the same labels, in any order. Covariates are not compared."""
        if not isinstance(other, Captures) or inner_of(other).has_rows != self._inner.has_rows:
            return NotImplemented
        return combining.are_equal(self._inner, inner_of(other))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {in_brief(self._inner)}>"


class Histories(Captures):
    """Capture histories: a row for each individual, or for several with the same history.

    Parameters
    ----------
    data : strings, an integer array (rows, T), rows of labels, or a frame
        In an integer array 0 is not caught and 1..R are the states.
    freq : integers, or a frame's column name, optional
        Individuals per row. A negative count is a loss on the last capture.
    covariates : mapping of names to one value per row, optional
    **options
        As for `read`.
    """

    def __init__(
        self,
        data: object,
        freq: ArrayLike | None = None,
        *,
        covariates: Mapping[str, ArrayLike] | None = None,
        **options: object,
    ) -> None:
        read = partial(from_anything.histories_of, data, freq, covariates=covariates)
        self._hold(questions.answered(data, lambda x: read(**x), options))

    @property
    def codes(self) -> Codes:
        """(rows, T): 0 for not caught, 1..R for `states` and R + 1 for `unknown`."""
        return read_only(self._inner.require_records().codes)

    @property
    def freq(self) -> Ints:
        """(rows,): the individuals in each; negative if they were lost on their last capture."""
        return read_only(self._inner.require_records().freq)

    @cached_property
    def covariates(self) -> Mapping[str, NDArray[np.object_]]:
        """Each column's text, with an entry for each row."""
        columns = self._inner.require_records().covariates
        return FrozenMap({name: read_only(column.cells()) for name, column in columns.items()})

    def to_array(self) -> Codes:
        """`codes` with one row for each individual. Losses on capture are not marked."""
        return np.repeat(self.codes, np.abs(self.freq), axis=0)

    def to_csv(self, path: FilePath) -> None:
        """Write a `ch` column, `freq` and the covariates."""
        write_atomically(path, writing.as_csv(self._inner.require_records()))

    def to_inp(self, path: FilePath) -> None:
        """Write a MARK file with one group."""
        write_atomically(path, writing.as_inp(self._inner.require_records()))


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

    def __init__(
        self,
        z: ArrayLike,
        n: ArrayLike,
        v: ArrayLike,
        f: ArrayLike | None = None,
        *,
        states: Iterable[object] | None = None,
        unsampled: Iterable[object] | None = None,
    ) -> None:
        self._hold(given.from_statistics(z, n, v, f, states, unsampled))

    @classmethod
    def from_frequencies(cls, f: ArrayLike) -> "Counts":
        """From how many were caught 1, 2, …, T times: enough for M0 and the mixtures.

        Give all T entries, trailing zeros included.
        """
        return view(cls, given.from_frequencies(f))

    @classmethod
    def from_catches(
        cls, caught: ArrayLike, recaptured: ArrayLike, released: ArrayLike | None = None
    ) -> "Counts":
        """From a Schnabel table: by occasion, how many were caught, how many of those were
        marked already, and how many were released (by default all). It serves M0, Mt, Mb and Mtb.
        """
        return view(cls, given.from_catches(caught, recaptured, released))

    @property
    def z(self) -> Tallies:
        """(T, R): first captures."""
        return read_only(self._inner.require_statistics().z)

    @property
    def n(self) -> Tallies:
        """(T, T, R, R): caught at t1 in state r, and next at t2 in state s."""
        return read_only(self._inner.require_pairs().n)

    @property
    def v(self) -> Tallies:
        """(T − 1, R): released, and never caught again."""
        return read_only(self._inner.require_pairs().v)

    @property
    def f(self) -> Tallies:
        """(T,): how many were caught 1..T times."""
        return read_only(self._inner.require_f())

    def __add__(self, other: "Counts") -> "Counts":
        """The counts of both sets of individuals, aligned by state label."""
        if not isinstance(other, Counts):
            return NotImplemented
        return view(Counts, questions.added(self._inner, inner_of(other)))

    def __radd__(self, other: object) -> "Counts":
        """So that `sum` works."""
        return self if other == 0 else NotImplemented

    def to_dict(self) -> Json:
        """The saved form, as plain data for JSON."""
        return saved.to_saved(self._inner)

    def save(self, path: FilePath) -> None:
        """Write the counts as JSON, which `count`, `fit` and `compare` accept."""
        write_atomically(path, json_text(self.to_dict()))


def count(
    data: object, freq: ArrayLike | None = None, *, threads: int | None = None, **options: object
) -> Counts:
    """The sufficient statistics of `data`, in one pass.

    Parameters
    ----------
    data : a path, strings, an integer array, a frame, `Histories`, or a Dask array or frame
        A large file is streamed, an integer array is not copied, and a Dask collection is
        counted partition by partition. A file of saved counts is loaded.
    freq : integers, or a column's name, optional
        Individuals per row. A negative count is a loss on the last capture.
    threads : int, optional
        By default FASTMS_THREADS, or else every core.
    **options
        As for `read`.
    """
    read = partial(from_anything.count, source := unwrapped(data), freq, threads)
    counted = questions.answered(source, lambda x: read(**x), options)
    if isinstance(data, Counts):
        return data
    return view(Counts, counted)


def read(path: FilePath, **options: object) -> Any:
    """Read `Histories` from a file, a folder of Parquet parts, or standard input for "-".

    The layout and container are recognised by content; docs/input.md has the options. A table of
    catches or of frequencies holds no histories, and gives `Counts`.
    """
    data = questions.answered(
        path, lambda x: from_anything.read_columns(path, x, None, None), options
    )
    return view(Histories if data.has_rows else Counts, data)
