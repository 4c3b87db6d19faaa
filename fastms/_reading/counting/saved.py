"""Saved counts: the JSON format of docs/input.md."""

import json
from dataclasses import replace

import numpy as np

from ..._data.counting import count_records
from ..._data.data import Data
from ..._data.options import Options, parse_options
from ..._data.schedule import CATCHES, HISTORIES, REMOVALS, Schedule
from ..._errors import InputError, Note, quote
from ..._files import Json
from ..._frozen import FrozenMap
from ..._limits import check_shape
from .. import given
from ..sources import object_records

FORMATS = 1, 2  # the last is written, and all open


class SavedDoubt(Note):
    """A note that was stored as a warning about the reading."""


def to_saved(data: Data) -> Json:
    saved: Json = {
        "format": FORMATS[-1],
        "kind": "counts",
        "n_caught": data.n_caught,
        "n_captures": data.n_captures,
        "n_occasions": data.n_occasions,
        "n_lost": data.n_lost,
        "n_dropped": data.n_dropped,
        "states": list(data.states),
        "unknown": data.unknown,
        "unsampled": list(data.unsampled),
        "notes": list(data.remarks),
        "doubts": [note for note in data.remarks if isinstance(note, SavedDoubt)],
        "f": None if data.f is None else data.f.tolist(),
    }
    with_tuples = {"reading": dict(data.reading), **vars(data.schedule)}
    saved |= json.loads(json.dumps(with_tuples))
    if counts := data.statistics:
        saved["z"] = counts.z.tolist()
        saved["v"] = counts.v.tolist()
        cells = np.argwhere(counts.n).tolist()
        saved["n"] = [[*cell, counts.n[tuple(cell)].item()] for cell in cells]
    elif records := data.records:
        saved["histories"] = records.codes.tolist()
        saved["freq"] = records.freq.tolist()
    return saved


def load_counts(content: bytes) -> Data:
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


def _counts_in(saved: Json) -> Data:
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
        return given.from_statistics(saved["z"], n, saved["v"], saved["f"], states, unsampled)
    if "histories" in saved:
        labels = ["0", *states, saved["unknown"]]
        rows = [[dict(enumerate(labels))[code] for code in row] for row in saved["histories"]]
        options = parse_options({key: saved[key] for key in ("states", "unknown", "unsampled")})
        return count_records(object_records(rows, saved["freq"], {}, options))
    return given.from_frequencies(saved["f"])


def _check_totals(saved: Json, counts: Data) -> None:
    for total in ("n_caught", "n_captures", "n_occasions"):
        if getattr(counts, total) != saved[total]:
            raise ValueError(f"`{total}` disagrees with the counts")
    # z, n and v miss a loss on the last occasion, and only there.
    unseen = int(counts.caught_by_occasion[-1]) if "z" in saved else 0
    if not counts.n_lost <= _whole(saved, "n_lost") <= counts.n_lost + unseen:
        raise ValueError("`n_lost` disagrees with the counts")
    labels = counts.unknown, list(counts.states), list(counts.unsampled)
    if labels != (saved["unknown"], saved["states"], saved["unsampled"]):
        raise ValueError("`states`, `unknown` or `unsampled` disagrees with the counts")
    if saved["f"] != (None if counts.f is None else counts.f.tolist()):
        raise ValueError("`f` disagrees with the counts")
    if counts.f is not None and counts.f[counts.n_sampled :].any():
        raise ValueError("`f` has more captures than there were occasions")


def _from_saved(saved: Json) -> Data:
    counts = _counts_in(saved)
    _check_totals(saved, counts)
    if not isinstance(saved["notes"], list):
        raise TypeError("`notes` is not a list")
    reading = {
        k: tuple(map(str, x)) if isinstance(x, list) else str(x)
        for k, x in saved.get("reading", {}).items()
    }
    counts = replace(
        counts,
        reading=FrozenMap(reading),
        was_saved=True,
        remarks=tuple(
            SavedDoubt(x) if x in saved.get("doubts", ()) else str(x) for x in saved["notes"]
        ),
        n_dropped=_whole(saved, "n_dropped"),
        n_lost=saved["n_lost"],
    )
    return counts.with_schedule(_schedule(saved, counts.n_occasions))


def _whole(saved: Json, key: str) -> int:
    if type(saved[key]) is not int or saved[key] < 0:
        raise ValueError(f"`{key}` is not a count")
    return int(saved[key])


def _schedule(saved: Json, n_occasions: int) -> Schedule:
    """Format 1 need have none of these keys."""
    options = parse_options({key: saved.get(key) for key in ("periods", "intervals", "ordered")})
    labels, holds = tuple(map(str, saved.get("labels", ()))), saved.get("holds", HISTORIES)
    has_a_label_each = len(set(labels)) == len(options.periods or ())
    if holds not in (HISTORIES, CATCHES, REMOVALS) or (labels and not has_a_label_each):
        raise ValueError("`holds` or `labels` is not valid")
    skipped = tuple((str(name), tuple(map(int, x))) for name, x in saved.get("skipped", ()))
    unit, sessions = (saved.get(key) and str(saved[key]) for key in ("unit", "sessions"))
    schedule = Schedule(
        periods=options.periods,
        labels=labels,
        intervals=options.intervals,
        unit=unit,
        ordered=options.ordered is not False,
        holds=holds,
        sessions=sessions,
        skipped=skipped,
        binned=saved.get("binned") is True,
        occasions=tuple(map(str, saved.get("occasions", ()))),
        is_dated=saved.get("is_dated") is True,
    )
    return schedule.settled(Options(), n_occasions)
