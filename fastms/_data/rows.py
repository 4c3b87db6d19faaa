"""Rows of histories: merging those that are alike, and coding them by other labels."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._frozen import Codes, Ints
from .records import Records


def _sort_keys(codes: Codes, freq: Ints, group: Ints | None, n_groups: int) -> NDArray[np.generic]:
    """Return numbers where they fit, since those sort far faster than bytes."""
    base = int(codes.max(initial=0)) + 1
    if 2 * n_groups * base ** codes.shape[1] < 2**63:
        numbers = np.zeros(len(codes), np.int64) if group is None else group.astype(np.int64)
        for column in codes.T:
            numbers = numbers * base + column
        return np.asarray(2 * numbers + (freq < 0))
    prefix = [] if group is None else [group.astype(">u4").view(np.uint8).reshape(-1, 4)]
    rows = np.ascontiguousarray(np.column_stack([*prefix, codes, freq < 0]))
    return rows.view(f"V{rows.shape[1]}").ravel()


def merged(codes: Codes, freq: Ints, group: Ints | None = None) -> tuple[Ints, Ints]:
    """Return one row of each distinct group, history and fate, in that order; and their total
    counts."""
    n_groups = 1 if group is None else int(group.max(initial=0)) + 1
    if group is not None and n_groups == len(group) and np.bincount(group).all():  # a row each
        order = np.empty(n_groups, np.int64)
        order[group] = np.arange(n_groups)
        return order, freq[order]
    keys = _sort_keys(codes, freq, group, n_groups)
    if not len(order := np.argsort(keys)):
        return order, order
    keys = keys[order]
    starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    return order[starts], np.add.reduceat(freq[order], starts, dtype=np.int64)


def distinct(records: Records) -> Records:
    """Return one row for each distinct history and fate, sorted, without covariates."""
    rows, freq = merged(records.codes, records.freq)
    return replace(
        records,
        cells=records.codes[rows],
        freq=freq,
        covariates={},
        lines=None,
        varying={},
        by_occasion={},
    )


def relabelled(records: Records, states: tuple[str, ...], unknown: str | None) -> Records:
    """Return the same histories coded by `states`, which must include their own."""
    code = [0, *(states.index(label) + 1 for label in records.states), len(states) + 1]
    codes = np.array(code, dtype=np.uint8)[records.codes]
    return replace(records, cells=codes, states=states, unknown=unknown)
