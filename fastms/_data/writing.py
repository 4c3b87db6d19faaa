"""Histories as the text of a CSV or MARK file."""

import re

import numpy as np

from .._errors import InputError, listing, quote
from .._files import csv_text
from .records import Records


def _labels(records: Records) -> list[str]:
    return ["0", *records.states, *([records.unknown] if records.unknown else [])]


def _cells(records: Records) -> list[list[str]]:
    cells = np.array(_labels(records), dtype=object)[records.codes]
    cells[:, [t - 1 for t in records.unsampled]] = "."
    return cells.tolist()  # type: ignore[no-any-return]


def _unpackable(records: Records) -> list[str]:
    return [x for x in _labels(records) if len(x) > 1 or not (x.isalnum() or x == "?")]


def as_csv(records: Records) -> str:
    """Histories go in one `ch` column, unless a label is too long to pack."""
    cells = _cells(records)
    header = [f"t{t + 1}" for t in range(records.codes.shape[1])]
    if not _unpackable(records):
        header, cells = ["ch"], [["".join(row)] for row in cells]
    rows = zip(cells, records.freq.tolist(), *records.covariates.values(), strict=True)
    return csv_text([*header, "freq", *records.covariates], ([*row, *rest] for row, *rest in rows))


def as_inp(records: Records) -> str:
    """Write a MARK file. Covariates go in a comment before each history, so that the file needs no
    `groups`."""
    if unpackable := _unpackable(records):
        raise InputError(
            "A MARK file needs one letter or digit for each state, which "
            f"{listing(map(quote, unpackable))} is not. Write CSV instead."
        )
    notes = [
        re.sub(r"[*/\s]+", " ", " ".join(values))
        for values in zip(*records.covariates.values(), strict=True)
    ]
    starts = [f"/* {note} */ " for note in notes] or [""] * len(records.freq)
    rows = zip(starts, _cells(records), records.freq.tolist(), strict=True)
    return "".join(f"{start}{''.join(row)} {count};\n" for start, row, count in rows)
