"""Opening saved counts: the JSON format of docs/input.md."""

import json
from typing import Any

import numpy as np

from .._data.counts import FORMATS, Counts
from .._errors import InputError, quote
from .._frozen import FrozenMap
from .._limits import check_shape
from .._reading.meaning.schedule import CATCHES, HISTORIES, REMOVALS, Schedule
from .._reading.options import Options, parse_options
from .._reading.sources import object_records
from .from_arrays import count_records


def load_counts(content: bytes) -> Counts:
    try:
        saved = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"This starts like saved counts, but is not valid JSON: {error}."
        ) from None
    if saved.get("kind") != "counts":
        raise InputError("This JSON file does not hold counts saved by `fastms count -o`.")
    if saved.get("format") not in FORMATS:
        raise InputError(
            f"These counts are in format {quote(saved.get('format'))}, and this version of fastms "
            f"reads formats up to {FORMATS[-1]}. Upgrade fastms."
        )
    try:
        return _from_saved(saved)
    except InputError:
        raise
    except (AttributeError, KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"The saved counts are damaged ({type(error).__name__}: {error})."
        ) from None


def _from_saved(saved: dict[str, Any]) -> Counts:
    states, unsampled = saved["states"], saved["unsampled"]
    n_occasions, n_states = len(saved["z"] if "z" in saved else saved["f"]), len(states)
    check_shape(n_occasions, n_states)
    if "z" in saved:
        n = np.zeros((n_occasions, n_occasions, n_states, n_states))
        for *cell, number in saved["n"]:
            if len(cell) != 4 or min(cell) < 0:
                raise ValueError(f"{cell} is not a cell of n")
            if n[tuple(cell)]:
                raise ValueError(f"the cell {cell} of n is there twice")
            n[tuple(cell)] = number
        counts = Counts(saved["z"], n, saved["v"], saved["f"], states=states, unsampled=unsampled)
    elif "histories" in saved:
        labels = ["0", *states, saved["unknown"]]
        rows = [[dict(enumerate(labels))[code] for code in row] for row in saved["histories"]]
        options = parse_options({key: saved[key] for key in ("states", "unknown", "unsampled")})
        counts = count_records(object_records(rows, saved["freq"], {}, options))
    else:
        counts = Counts.from_frequencies(saved["f"])
    for total in ("n_caught", "n_captures", "n_occasions"):
        if getattr(counts, total) != saved[total]:
            raise ValueError(f"`{total}` disagrees with the counts")
    # z, n and v miss a loss on the last occasion, and only there.
    unseen = int(counts.caught_by_occasion[-1]) if "z" in saved else 0
    if not counts.n_lost <= _whole(saved, "n_lost") <= counts.n_lost + unseen:
        raise ValueError("`n_lost` disagrees with the counts")
    if saved["unknown"] != counts.unknown or (list(counts.states), list(counts.unsampled)) != (
        states,
        unsampled,
    ):
        raise ValueError("`states`, `unknown` or `unsampled` disagrees with the counts")
    if saved["f"] != (None if counts._f is None else counts._f.tolist()):
        raise ValueError("`f` disagrees with the counts")
    if counts._f is not None and counts._f[n_occasions - len(unsampled) :].any():
        raise ValueError("`f` has more captures than there were occasions")
    if not isinstance(saved["notes"], list):
        raise TypeError("`notes` is not a list")
    reading = {
        k: tuple(map(str, x)) if isinstance(x, list) else str(x)
        for k, x in saved.get("reading", {}).items()
    }
    counts._set(
        n_lost=saved["n_lost"], _n_dropped=_whole(saved, "n_dropped"), reading=FrozenMap(reading)
    )
    counts._set(_notes=tuple(map(str, saved["notes"])), _schedule=_schedule(saved, n_occasions))
    if counts._uncertain:
        counts._uncertain.schedule = counts._schedule
    return counts


def _whole(saved: dict[str, Any], key: str) -> int:
    if type(saved[key]) is not int or saved[key] < 0:
        raise ValueError(f"`{key}` is not a count")
    return int(saved[key])


def _schedule(saved: dict[str, Any], n_occasions: int) -> Schedule:
    """Format 1 need have none of these keys."""
    options = parse_options({key: saved.get(key) for key in ("periods", "intervals", "ordered")})
    labels, holds = tuple(map(str, saved.get("labels", ()))), saved.get("holds", HISTORIES)
    if holds not in (HISTORIES, CATCHES, REMOVALS) or len(set(labels)) not in (
        0,
        len(options.periods or ()),
    ):
        raise ValueError("`holds` or `labels` is not valid")
    skipped = tuple((str(name), tuple(map(int, x))) for name, x in saved.get("skipped", ()))
    unit, sessions = (saved.get(key) and str(saved[key]) for key in ("unit", "sessions"))
    schedule = Schedule(
        options.periods,
        labels,
        options.intervals,
        unit,
        options.ordered is not False,
        holds,
        sessions,
        skipped,
        saved.get("binned") is True,
    )
    return schedule.settled(Options(), n_occasions)
