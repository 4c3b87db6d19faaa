"""A data set in words."""

from collections import defaultdict
from collections.abc import Iterator
from unicodedata import normalize

import numpy as np

from .._errors import Doubt, listing, plural, quote, setting
from .data import Data

_LOOKS_UNKNOWN = ("u", "?", "unk", "unknown")


def _doubtful_labels(states: tuple[str, ...]) -> Iterator[str]:
    spellings = defaultdict(list)
    for label in states:
        plain = "".join(normalize("NFKC", label).casefold().split()).rstrip(".")
        spellings[plain].append(label)
        if label.casefold() in _LOOKS_UNKNOWN:
            yield (
                f"Took {quote(label)} for a real state. If it means that the state was not "
                "recorded, name it in `unknown`."
            )
    for labels in spellings.values():
        if len(labels) > 1:
            yield Doubt(
                f"The labels {listing(map(quote, labels))} differ only in case or spacing, or by "
                "a final point, and were taken for different states."
            )


def notes_on(data: Data) -> tuple[str, ...]:
    """Return what was dropped or assumed in reading, and what looks like a slip."""
    notes = list(data.remarks)
    if data.n_dropped:
        notes.append(f"Dropped {plural(data.n_dropped, 'individual')} with an all-zero history.")
    notes += _doubtful_labels(data.states)
    if len(data.states) > 1 and data.n_captures == data.n_caught * data.n_sampled:
        notes.append("Everyone was caught every time. If a label means not caught, make it 0.")
    empty = () if data.is_frequencies else np.flatnonzero(data.caught_by_occasion == 0) + 1
    if unexplained := [data.occasion_labels[t - 1] for t in empty if t not in data.unsampled]:
        is_numbered = any(label.isdecimal() for label in data.occasion_labels)
        positions = [data.occasion_labels[t - 1] if is_numbered else int(t) for t in empty]
        notes.append(
            f"Nobody was caught on occasion {listing(unexplained)}. If there was no sampling "
            f"then, say so with {setting('unsampled', positions)}."
        )
    return tuple(notes)


def doubts_on(data: Data) -> tuple[str, ...]:
    return tuple(
        note for note in (*data.remarks, *_doubtful_labels(data.states)) if isinstance(note, Doubt)
    )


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
