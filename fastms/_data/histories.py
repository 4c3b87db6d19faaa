"""Capture histories, checked and labelled."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._files import FilePath, write_atomically
from .._frozen import Codes, FrozenMap, Ints, read_only
from .._reading.meaning.records import Records
from .._reading.meaning.schedule import CATCHES, FREQUENCIES
from .._reading.options import parse_options
from .._reading.sources import object_records
from . import writing
from .captures import Captures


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

    Attributes
    ----------
    codes : (rows, T) uint8
        0 for not caught, 1..R for `states` and R + 1 for `unknown`.
    """

    codes: Codes
    freq: Ints
    _records: Records

    def __init__(
        self,
        data: Any,
        freq: Any = None,
        *,
        covariates: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        if isinstance(freq, str):
            freq, options["freq"] = None, freq
        self._adopt(object_records(data, freq, dict(covariates or {}), parse_options(options)))
        if self._schedule.holds in (CATCHES, FREQUENCIES):
            raise InputError(
                f"A table of {self._schedule.holds} holds no histories. Use `count` or `fit`."
            )
        self._require_captures()

    @classmethod
    def _of(cls, records: Records) -> "Histories":
        histories = cls.__new__(cls)
        histories._adopt(records)
        return histories

    def _adopt(self, records: Records) -> None:
        self._set(_records=records, codes=records.codes, freq=records.freq, states=records.states)
        self._set(unknown=records.unknown, unsampled=records.unsampled, _notes=records.notes)
        self._set(_schedule=records.schedule, reading=FrozenMap(records.reading))
        self._set(n_occasions=records.codes.shape[1], n_caught=int(np.abs(records.freq).sum()))
        self._set(n_lost=int(-records.freq[records.freq < 0].sum()), _n_dropped=records.n_dropped)

    @cached_property
    def covariates(self) -> Mapping[str, NDArray[np.object_]]:
        """Each column's text, with an entry for each row."""
        return FrozenMap({k: read_only(x.cells()) for k, x in self._records.covariates.items()})

    @property
    def _column_names(self) -> tuple[str, ...]:
        return tuple(self._records.covariates)

    @cached_property
    def caught_by_occasion(self) -> Ints:
        individuals = np.abs(self.freq)
        return read_only(np.array([individuals[column > 0].sum() for column in self.codes.T]))

    def without_states(self) -> "Histories":
        """The same histories with every capture in one state."""
        codes = np.minimum(self.codes, 1)
        return self._of(replace(self._records, codes=codes, states=("1",), unknown=None))

    def to_array(self) -> Codes:
        """`codes` with one row for each individual. Losses on capture are not marked."""
        return np.repeat(self.codes, np.abs(self.freq), axis=0)

    def to_csv(self, path: FilePath) -> None:
        """Write a `ch` column, `freq` and the covariates."""
        write_atomically(path, writing.as_csv(self._records))

    def to_inp(self, path: FilePath) -> None:
        """Write a MARK file with one group."""
        write_atomically(path, writing.as_inp(self._records))

    def __eq__(self, other: object) -> bool:
        """The same individuals with the same labels, in any order. Covariates are not compared."""
        if not isinstance(other, Histories):
            return NotImplemented
        labels = [
            (set(x.states), x.unknown, x.unsampled, x._schedule.design) for x in (self, other)
        ]
        if labels[0] != labels[1]:
            return False
        ours = distinct(self._records)
        theirs = distinct(relabelled(other._records, self.states, self.unknown))
        return np.array_equal(ours.codes, theirs.codes) and np.array_equal(ours.freq, theirs.freq)


def merged(codes: Codes, freq: Ints, group: Ints | None = None) -> tuple[Ints, Ints]:
    """One row of each distinct group, history and fate, in that order; and their total counts."""
    base, n_groups = (
        int(codes.max(initial=0)) + 1,
        1 if group is None else int(group.max(initial=0)) + 1,
    )
    if group is not None and n_groups == len(group) and np.bincount(group).all():  # a row each
        order = np.empty(n_groups, np.int64)
        order[group] = np.arange(n_groups)
        return order, freq[order]
    if 2 * n_groups * base ** codes.shape[1] < 2**63:  # numbers sort far faster than bytes
        keys: Any = np.zeros(len(codes), np.int64) if group is None else group.astype(np.int64)
        for column in codes.T:
            keys = keys * base + column
        keys = 2 * keys + (freq < 0)
    else:
        prefix = [] if group is None else [group.astype(">u4").view(np.uint8).reshape(-1, 4)]
        keys = np.ascontiguousarray(np.column_stack([*prefix, codes, freq < 0]))
        keys = keys.view(f"V{keys.shape[1]}").ravel()
    if not len(order := np.argsort(keys)):
        return order, order
    keys = keys[order]
    starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    return order[starts], np.add.reduceat(freq[order], starts, dtype=np.int64)


def distinct(records: Records) -> Records:
    """One row for each distinct history and fate, sorted, without covariates."""
    rows, freq = merged(records.codes, records.freq)
    return replace(
        records, codes=records.codes[rows], freq=freq, covariates={}, lines=None, varying={}
    )


def relabelled(records: Records, states: tuple[str, ...], unknown: str | None) -> Records:
    """The same histories coded by `states`, which must include their own."""
    code = [0, *(states.index(label) + 1 for label in records.states), len(states) + 1]
    codes = np.array(code, dtype=np.uint8)[records.codes]
    return replace(records, codes=codes, states=states, unknown=unknown)
