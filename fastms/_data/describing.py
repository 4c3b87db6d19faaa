"""A data set in words."""

import numpy as np

from .._errors import listing, plural, quote, setting
from .data import Data


def notes_on(data: Data) -> tuple[str, ...]:
    """Return what was dropped or assumed in reading, and what looks like a slip."""
    notes = list(data.remarks)
    if data.n_dropped:
        notes.append(f"Dropped {plural(data.n_dropped, 'individual')} with an all-zero history.")
    for label in {"U", "u"} & set(data.states):
        notes.append(
            f"Took {quote(label)} for a real state. If it means that the state was not "
            "recorded, give "
            f"{setting('unknown', label)}."
        )
    empty = () if data.is_frequencies else np.flatnonzero(data.caught_by_occasion == 0) + 1
    if unexplained := [data.occasion_labels[t - 1] for t in empty if t not in data.unsampled]:
        labels = data.occasion_labels
        is_numbered = any(map(str.isdecimal, labels)) and len(set(labels)) == len(labels)
        positions = [data.occasion_labels[t - 1] if is_numbered else int(t) for t in empty]
        notes.append(
            f"Nobody was caught on occasion {listing(unexplained)}. If there was no sampling "
            f"then, say so with {setting('unsampled', positions)}."
        )
    return tuple(notes)


def in_brief(data: Data) -> str:
    parts = [
        plural(data.n_caught, "individual"),
        plural(data.n_captures, "capture"),
        plural(data.n_occasions, "occasion"),
    ]
    if data.schedule.is_dated:
        parts[-1] += f" ({data.occasion_labels[0]} to {data.occasion_labels[-1]})"
    if data.periods:
        parts.append(f"{plural(len(data.periods), 'period')} ({listing(data.periods, 12)})")
    if data.schedule.binned and len(data.states) > 1:
        parts.append(f"{len(data.states)} bins (around {data.states[0]} to {data.states[-1]})")
    else:
        parts.append(f"{plural(len(data.states), 'state')} ({listing(data.states, 12)})")
    if data.unknown:
        parts.append(f"{data.unknown} for unknown")
    if data.n_lost:
        parts.append(f"{data.n_lost:,} lost on capture")
    if data.unsampled:
        parts.append(
            f"occasion {listing(data.occasion_labels[t - 1] for t in data.unsampled)} unsampled"
        )
    if (unit := data.schedule.unit) and data.intervals:
        shortest, longest = f"{min(data.intervals):.3g}", f"{max(data.intervals):.3g}"
        lengths = longest if shortest == longest else f"{shortest} to {longest}"
        parts.append(f"gaps of {lengths} {unit if lengths == '1' else unit + 's'}")
    return ", ".join(parts)
