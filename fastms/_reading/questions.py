"""What becomes of a doubt about a reading: the right reading with a note, or a refusal.

Every source passes through here, whatever its layout or size. The rival readings are made by
reading it again with their options.
"""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from .._data.combining import add
from .._data.data import Data
from .._data.schedule import HISTORIES
from .._errors import (
    InputError,
    Note,
    Question,
    UnsettledError,
    listing,
    plural,
    setting,
    settings,
    still_open,
)
from .meaning.histories import implausibly_empty, suspicions

Read = TypeVar("Read")
Given = dict[str, Any]  # options, as the user gives them
MOST_ROUNDS = 6  # of clear answers, each of which may uncover another question


def can_be_read_again(source: object) -> bool:
    if not isinstance(source, str | os.PathLike):
        return not isinstance(source, Iterator)
    is_stream = os.path.exists(source) and not (os.path.isfile(source) or os.path.isdir(source))
    return source != "-" and not is_stream


def _with(options: Mapping[str, Any], reading: Mapping[str, Any]) -> Given:
    """Return the options with a reading's. Those that map columns to values add up."""
    both = dict(options)
    for name, value in reading.items():
        adds = isinstance(value, Mapping) and isinstance(both.get(name), Mapping)
        both[name] = {**both[name], **value} if adds else value
    return both


def _summary(parts: Sequence[Data]) -> dict[str, object]:
    """Return what tells one reading from another."""
    return {
        "individuals": sum(x.n_caught for x in parts),
        "captures": sum(x.n_captures for x in parts),
        "occasions": max(x.n_occasions for x in parts),
        "states": max(len(x.states) for x in parts),
        "losses": sum(x.n_lost for x in parts),
        "catches": [x.is_frequencies or x.caught_by_occasion.tolist() for x in parts],
        "design": [(x.unsampled, x.schedule.design, x.intervals, x.schedule.unit) for x in parts],
    }


def _in_words(summary: Mapping[str, Any] | None) -> str:
    if summary is None:
        return ""
    counts = [plural(summary[x], x[:-1]) for x in ("individuals", "captures", "occasions")]
    counts += [plural(summary["states"], "state")] * (summary["states"] > 1)
    counts += [f"{summary['losses']:,} lost"] * (summary["losses"] > 0)
    return f" ({', '.join(counts)})"


@dataclass(frozen=True)
class Reader(Generic[Read]):
    source: object
    read: Callable[[Given], Read]
    parts: Callable[[Read], Sequence[Data]]  # the data sets in what it reads

    def _questions(self, found: Read, options: Given) -> list[Question]:
        parts, given = self.parts(found), {k for k, x in options.items() if x is not None}
        raised = [x for data in parts for x in data.remarks if isinstance(x, Question)]
        raised += [x for data in parts for x in suspicions(data, given, len(parts) > 1)]
        if "occasions" in given:  # so the parts match by position
            raised = [x for x in raised if [*map(list, x.readings)] != [["occasions"]]]
        if any(data.n_lost for data in parts):  # so `lost` matched some row of some part
            raised = [x for x in raised if x.turns_on != "losses"]
        return list({repr(x.readings[-1:]) + str(x.is_clear): x for x in raised}.values())

    def _tried(self, options: Given) -> Read | None:
        try:
            return self.read(options) if can_be_read_again(self.source) else None
        except InputError:
            return None

    def _summary(self, found: Read | None) -> dict[str, object] | None:
        parts = [] if found is None else self.parts(found)
        return _summary(parts) if parts else None

    def _refusal(self, questions: list[Question], found: Read, options: Given) -> InputError | None:
        """Ask them all at once, but for those whose readings give the same counts."""
        present, asked, likeliest = self._summary(found), [], dict[str, Any]()
        for question in questions:
            *rivals, _ = question.readings
            gives = [*(self._summary(self._tried(_with(options, x))) for x in rivals), present]
            compared = [x and x.get(question.turns_on or "", x) for x in gives]
            if rivals and not question.is_clear and all(x == compared[-1] for x in compared):
                continue
            answers = list(zip(question.readings, gives, strict=True))
            choices = "; or ".join(settings(x) + _in_words(summary) for x, summary in answers)
            asked.append(f"{question} Give {choices}.")
            likeliest = _with(likeliest, next(x for x, summary in answers if summary))
        if not asked:
            return None
        if len(asked) > 1:
            asked = [f"({i}) {text}" for i, text in enumerate(asked, 1)]
            asked.append(f"One answer to them all is {settings(likeliest)}.")
        is_path = isinstance(self.source, str | os.PathLike) and self.source != "-"
        error = UnsettledError(f"{self.source}: " * is_path + " ".join(asked))
        error.likeliest = likeliest
        return error

    def answered(self, options: Given) -> tuple[Read, list[str]]:
        """Return the reading, and a note on each question that had a clear answer."""
        found, notes = self.read(options), list[str]()
        for _ in range(MOST_ROUNDS):
            questions = self._questions(found, options)
            for question in (x for x in questions if x.is_clear):
                likeliest, kept = question.readings[0], question.turns_on or ""
                rival = self._tried(_with(options, likeliest))
                summaries = [self._summary(x) or {} for x in (found, rival)]
                if rival is not None and summaries[0].get(kept) == summaries[1].get(kept):
                    found, options = rival, _with(options, likeliest)
                    [(option, value)] = question.readings[-1].items()
                    note = f"{question} Read as with {settings(likeliest)}"
                    note += f"; {setting(option, value)} says otherwise."
                    notes.append(Note(note).asking_for(option, value))
                    break
            else:
                break
        if questions and (error := self._refusal(questions, found, options)):
            raise error
        return found, notes


def with_notes(data: Data, notes: Sequence[str]) -> Data:
    """Return the data with these notes, and without the questions that made no difference."""
    kept = [x for x in data.remarks if not isinstance(x, Question)]
    if not notes and len(kept) == len(data.remarks):
        return data
    return data.changed(**{"notes" if data.has_rows else "remarks": (*kept, *notes)})


def answered(source: object, read: Callable[[Given], Data], options: Mapping[str, object]) -> Data:
    """Read one data set from `source`, by a function of the options."""
    if isinstance(source, Data):
        return read(dict(options))
    return with_notes(*Reader(source, read, lambda data: [data]).answered(dict(options)))


def without_empty_occasions(data: Data) -> Data:
    """Take those that nobody could have sampled for unsampled, where the data cannot be read
    again."""
    is_timed = (
        data.schedule.holds == HISTORIES and data.schedule.ordered and not data.schedule.sessions
    )
    if not is_timed or data.is_frequencies or data.caught_by_occasion.all():
        return data
    if not (empty := sorted(set(implausibly_empty(data)) - set(data.unsampled))):
        return data
    note = Note(f"Took occasion {listing(empty)} for unsampled, as nobody was caught then.")
    data = data.changed(unsampled=tuple(sorted({*data.unsampled, *empty})))
    return with_notes(data, [note.asking_for("unsampled", "none")])


def added(one: Data, other: Data) -> Data:
    """Add counts. An occasion that was only empty in one of them need not be unsampled."""
    parts = [one, other]
    for i, data in enumerate(parts):
        if len(kept := still_open(data.remarks, "unsampled", "none")) < len(data.remarks):
            parts[i] = data.changed(unsampled=(), remarks=kept)
    total = add(*parts)
    if questions := [x for x in total.remarks if isinstance(x, Question)]:
        raise InputError(f"{questions[0]} If so, add `Counts(x.z, x.n, x.v)`, which have no dates.")
    return total if parts[0] is one and parts[1] is other else without_empty_occasions(total)
