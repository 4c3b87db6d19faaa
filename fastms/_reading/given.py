"""Counts that a user gives directly, checked."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._data.data import Data
from .._data.held import Frequencies, Statistics
from .._data.options import parse_options
from .._errors import InputError, quote
from .._frozen import Tallies
from .._limits import check_individuals, check_shape
from .layouts.summaries import catch_histories
from .meaning.symbols import unsampled_occasions


def _checked(name: str, values: ArrayLike, shape: tuple[int, ...] | None) -> Tallies:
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


def _with_losses(data: Data, counts: Statistics) -> Data:
    """Whoever was caught and not released was lost. Refuses totals that cannot be."""
    is_fractional = "f" in (counts.z.dtype.kind, counts.n.dtype.kind)
    slack = 1e-9 * data.n_caught if is_fractional else 0.0
    lost = counts.caught[:-1] - counts.released
    if (lost < -slack).any():
        t, r = np.argwhere(lost < -slack)[0]
        raise InputError(
            f"The counts release more individuals than they catch, on occasion {t + 1} in "
            f"state {quote(data.states[r])}."
        )
    if any(data.caught_by_occasion[t - 1] for t in data.unsampled):
        raise InputError("The counts have captures on an occasion that is `unsampled`.")
    if counts.f is not None:
        captures = counts.f @ np.arange(1.0, data.n_occasions + 1)
        mismatch = max(abs(counts.f.sum() - data.n_caught), abs(captures - data.n_captures))
        if mismatch > slack * data.n_occasions + 1e-14 * captures:
            raise InputError("`f` disagrees with the other counts on the totals caught.")
    return replace(data, n_lost=round(lost[lost > slack].sum().item()))


def from_statistics(
    z: ArrayLike, n: ArrayLike, v: ArrayLike, f: ArrayLike | None, states: object, unsampled: object
) -> Data:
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
    counts = Statistics(first, pairs, last, times)
    return _with_losses(Data(counts, labels, unsampled=skipped), counts).require_captures()


def from_frequencies(f: ArrayLike) -> Data:
    times = _checked("f", f, None)
    if times.ndim != 1:
        raise InputError("The frequencies must be a flat list, one for each of 1..T captures.")
    check_shape(len(times), 1)
    return Data(Frequencies(times), ("1",)).require_captures()


def from_catches(caught: ArrayLike, recaptured: ArrayLike, released: ArrayLike | None) -> Data:
    catches = _checked("caught", caught, None)
    marked = _checked("recaptured", recaptured, catches.shape)
    releases = catches if released is None else _checked("released", released, catches.shape)
    if catches.ndim != 1 or any(x.dtype.kind == "f" for x in (catches, marked, releases)):
        raise InputError("The catches must be flat lists of whole numbers, one for each occasion.")
    stand_ins = catch_histories(catches, marked, releases)
    counted = Data.of_codes(stand_ins.cells, stand_ins.freq, ("1",))
    return counted.with_schedule(stand_ins.schedule).require_captures()
