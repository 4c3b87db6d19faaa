"""Judging a reading by the histories that come out, whatever the layout, the size or the names."""

import re
from collections.abc import Iterator, Set

import numpy as np

from ..._data.counting import counted
from ..._data.data import Data
from ..._data.schedule import HISTORIES
from ..._errors import Question, listing, quote
from .spelling import alike

UNKNOWN = ("?", "unk", "unknown")
ENOUGH = 15  # captures, for a want of misses to be no chance
LARGE_CATCH = 7  # where the usual catch is this large, none at all is no chance either
DOZENS = 20


def _states(data: Data, given: Set[str]) -> Iterator[Question]:
    states, present = data.states, {"states": list(data.states)}
    unknown = [x for x in states if x.casefold() in UNKNOWN]
    if len(unknown) == 1 < len(states) and data.unknown is None:
        yield Question(f"{quote(unknown[0])} is no name for a state.").between(
            {"unknown": unknown[0]}, present, is_clear=True
        )
    if "spelling" not in given and (twins := alike(states)):
        yield Question(f"The states {listing(map(quote, twins[0]))} are spelled alike.").between(
            {"spelling": "loose"}, {"spelling": "exact"}
        )
    is_table = data.reading.get("layout") in ("wide", "history") and not data.schedule.binned
    if not is_table or (counts := counted(data).statistics) is None:
        return
    uses = counts.caught.sum(axis=0)
    if data.n_captures == data.n_caught * data.n_sampled and data.n_captures >= ENOUGH:
        commonest = states[int(uses.argmax())]
        yield Question(
            f"Nobody is ever missed, so {quote(commonest)} may mean not caught."
        ).between({"missed": [commonest]}, present)
    elif data.reading["layout"] == "wide" and len(states) > 2 and all(map(str.isdecimal, states)):
        # Individuals tend to stay in a state. A large count is seldom followed by the same.
        pairs = counts.n.sum(axis=(0, 1))[1:]
        stays = pairs[:, 1:].trace() - pairs.sum(axis=1) @ uses[1:] / uses.sum()
        has_no_stays = stays < 2 * np.sqrt(pairs.sum() / len(states)) + 0.05 * pairs.sum()
        are_falling = uses[0] >= uses[1] >= uses[2] and uses[0] >= 0.55 * uses.sum()
        if has_no_stays and (are_falling or len(states) >= DOZENS):
            yield Question(
                f"The cells {listing(states)} may count captures, or name states."
            ).between({"state": "none"}, present)


def implausibly_empty(data: Data) -> list[int]:
    """Return the occasions, from 1, without captures although those around them had many."""
    caught = data.caught_by_occasion
    sampled = np.flatnonzero(caught)
    if len(sampled) < 2 or np.median(caught[sampled]) < LARGE_CATCH:
        return []
    around = np.interp(np.arange(len(caught)), sampled, caught[sampled])
    return [int(t) + 1 for t in np.flatnonzero((caught == 0) & (around >= LARGE_CATCH))]


def _empty_occasions(data: Data) -> Iterator[Question]:
    labels, caught = data.occasion_labels, data.caught_by_occasion
    empty = [t for t in (np.flatnonzero(caught == 0) + 1).tolist() if t not in data.unsampled]
    if not empty:
        return
    clear = [t for t in implausibly_empty(data) if t in empty]
    clear = [] if len(empty) > 10 * np.count_nonzero(caught) else clear  # a number may be a slip
    are_years = all(re.fullmatch(r"(19|20)\d\d", x) for x in labels)
    longest = np.diff(np.flatnonzero(caught)).max(initial=0)
    if clear or are_years or longest > max(len(labels) / 2, 10):
        names = [labels[t - 1] if len(set(labels)) == len(labels) else t for t in clear or empty]
        yield Question(f"Nobody was caught on occasion {listing(names)}.").between(
            {"unsampled": names}, {"unsampled": "none"}, is_clear=bool(clear)
        )


def _live_and_dead(data: Data) -> Iterator[Question]:
    """In MARK's live-and-dead histories every second column is a death."""
    n_occasions = data.n_occasions
    if n_occasions % 2 or n_occasions < 4 or (counts := counted(data).statistics) is None:
        return
    again, caught = counts.n.sum(axis=(1, 2, 3)), data.caught_by_occasion
    by_chance = caught[1:-1:2].sum() * again[::2].sum() / max(caught[::2].sum(), 1)
    if not (again[1::2].any() or counts.z[1::2].any()) and by_chance >= 2:
        yield Question(
            "Nobody is caught first on an even occasion, or again after one, so these "
            "may be MARK's "
            "live-and-dead histories. fastms has no model of the dead, and can take the live alone."
        ).between({"occasions": list(range(1, n_occasions, 2))}, {"occasions": n_occasions})


def suspicions(data: Data, given: Set[str], is_a_part: bool) -> Iterator[Question]:
    """Yield the questions that the options `given` have not answered."""
    if data.schedule.holds != HISTORIES or data.is_frequencies or data.was_saved:
        return
    if len(data.states) > 1 and "states" not in given:
        yield from _states(data, given)
    if is_a_part or data.schedule.sessions or not data.schedule.ordered:
        return
    if "unsampled" not in given:
        yield from _empty_occasions(data)
    if data.reading.get("layout") == "history" and "occasions" not in given:
        yield from _live_and_dead(data)
