"""An id is one individual: which ids name nobody, which name several, and changes of tag."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..._data.columns import Column, combined
from ..._data.options import Options
from ..._errors import Question, listing, plural, quote
from ..._frozen import Ints
from ..containers.table import Table
from ..vocabulary import LOST_DIGITS, NO_TAG, OTHER_TAG, TRUTHS, WORD, tidy_id
from .roles import Layout

MOST_PLACEHOLDERS = 3  # ids in one table that stand for the untagged
FAR_MORE, OFTEN = 3, 8  # an id stands out with this many times the rows of the next, and this many
Tag = tuple[int, str]  # a session, in which alone ids are matched, and an id
Change = tuple[int, str, str]  # a session, an id, and its earlier one


def _name(untagged: frozenset[str], spelling: str | None, cell: str) -> str:
    if (name := tidy_id(cell)) in untagged:
        return ""
    if spelling in ("loose", "zeros"):
        name = name.upper().replace(" ", "")
    return name.lstrip("0") or name[:1] if spelling == "zeros" and name.isdecimal() else name


def namer(options: Options) -> Callable[[str], str]:
    """Return a function from a cell to the animal that it names, or to nothing."""
    if not (options.untagged or options.spelling):
        return tidy_id
    return partial(_name, frozenset(map(tidy_id, options.untagged)), options.spelling)


def lost_digits(cell: str) -> bool:
    return "+" in cell and bool(LOST_DIGITS.fullmatch(cell))


def plain_id(name: str) -> str:
    """Return what ids have in common if they may be one."""
    return name.lstrip("0") if name.isdecimal() else name.casefold().replace(" ", "")


def with_other_tag(table: Table, layout: Layout, options: Options) -> Table:
    """A row with only its other tag is a capture, unless that is a remark."""
    if "former_id" not in layout.roles:
        return table
    at, name_of, columns = layout.roles["id"], namer(options), list(table.columns)

    def either(cells: list[str]) -> str:
        is_tag = re.search(OTHER_TAG, cells[1]) and cells[1] not in NO_TAG
        return cells[1] if is_tag and not name_of(cells[0]) else cells[0]

    columns[at] = combined([columns[at], columns[layout.roles["former_id"]]], either)
    return replace(table, columns=columns)


def _far_more(counts: Sequence[tuple[str, int]], least: int, factor: int = FAR_MORE) -> list[str]:
    """The first few of the descending `counts`, if they stand far above all the rest."""
    numbers = [number for _, number in counts]
    for k in reversed(range(1, min(MOST_PLACEHOLDERS + 1, len(numbers)))):
        if numbers[k - 1] >= max(factor * numbers[k], least):
            return [name for name, _ in counts[:k]]
    return []


def _is_remark(cell: str) -> bool:
    return len(cell) == 1 or bool(WORD.fullmatch(cell))


def latest_tags(changes: Iterable[Change], options: Options, notes: list[str]) -> dict[Tag, str]:
    """Return a map from each tag that was changed to one that stands for all that the individual
    wore."""
    changes = sorted({(s, new, old) for s, new, old in changes if new and old and new != old})
    joined = Counter(old for _, _, old in changes)  # how many ids each former tag would make one
    among_codes = 2 * sum(_is_remark(new) for _, new, _ in changes) < len(changes)
    # Words are tags too, as colour codes are, if nearly every animal has another.
    are_varied = len(joined) >= max(4, len({new for _, new, _ in changes}) / 3)
    most = FAR_MORE if are_varied else 1 if among_codes else math.inf
    if words := [
        x for x, n in joined.items() if (n > most and _is_remark(x)) or x.lower() in TRUTHS
    ]:
        notes.append(f"Took {listing(map(quote, words))} for no tag in the column of former ids.")
        changes = [change for change in changes if change[2] not in words]
    in_session = Counter((s, old) for s, _, old in changes).most_common(MOST_PLACEHOLDERS + 1)
    counts = [*((old, n) for (_, old), n in in_session), ("", 1)]
    if not options.untagged and (shared := _far_more(counts, FAR_MORE)):
        question = Question(
            f"The former tag {quote(shared[0])} would make one individual of {counts[0][1]:,} ids."
        )
        notes.append(question.between({"untagged": shared}, {"untagged": "none"}))
    from scipy.cluster.hierarchy import DisjointSet  # slow to import

    pairs = [((session, new), (session, old)) for session, new, old in changes]
    tags = DisjointSet(tag for pair in pairs for tag in pair)
    n_changes = sum(tags.merge(*pair) for pair in pairs)
    notes.append(f"Followed {plural(n_changes, 'change')} of tag.")
    return {tag: tags[tag][1] for tag in tags if tags[tag] != tag}


def renamed(ids: Column, session: Ints, latest: dict[Tag, str]) -> Column:
    sessions = Column(list(map(str, range(session.max(initial=0) + 1))), session)
    return combined([sessions, ids], lambda x: latest.get((int(x[0]), x[1]), x[1]))


def _busiest(rows_by_id: Iterable[tuple[str, int]]) -> list[tuple[str, int]]:
    most = dict(sorted(rows_by_id, key=lambda x: x[1]))
    return sorted(most.items(), key=lambda x: (-x[1], x[0]))[: MOST_PLACEHOLDERS + 1]


@dataclass(frozen=True)
class Census:
    """What is needed to judge the ids. Those of different individuals add up."""

    n_ids: int = 0
    busiest: list[tuple[str, int]] = field(default_factory=list)  # the few with most rows
    words: list[tuple[str, int]] = field(default_factory=list)  # the same, of those that are words
    alike: list[list[str]] = field(default_factory=list)

    @classmethod
    def of(cls, ids: Column, who: Ints) -> "Census":
        """Make the tally. `who` numbers each row's individual."""
        rows = np.zeros(len(ids.values), np.int64)
        np.maximum.at(rows, ids.codes, np.bincount(who)[who])
        spellings = defaultdict(list)
        for name in ids.values:
            spellings[plain_id(name)].append(name)
        counted = list(zip(ids.values, rows.tolist(), strict=True))
        words = _busiest(x for x in counted if WORD.fullmatch(x[0]))
        alike = [names for names in spellings.values() if len(names) > 1]
        return cls(int(who.max()) + 1, _busiest(counted), words, alike)

    def __add__(self, other: "Census") -> "Census":
        busiest, words = _busiest(self.busiest + other.busiest), _busiest(self.words + other.words)
        return Census(self.n_ids + other.n_ids, busiest, words, self.alike + other.alike)

    def _spelled_alike(self) -> Question:
        """A few ids that are never caught together are slips. Many are the way that ids are
        made."""
        alike = sorted(map(sorted, self.alike))
        by_zeros = any(len({x.casefold().replace(" ", "") for x in ids}) > 1 for ids in alike)
        pairs = listing(" and ".join(map(quote, ids)) for ids in alike)
        return Question(f"These ids are spelled alike: {pairs}.").between(
            {"spelling": "zeros" if by_zeros else "loose"},
            {"spelling": "exact"},
            is_clear=not by_zeros,
            turns_on=None if by_zeros else "captures",
        )

    def questions(self, n_occasions: int, options: Options) -> list[str]:
        questions: list[str] = (
            [self._spelled_alike()] if self.alike and not options.spelling else []
        )
        are_few = len(self.words) <= min(MOST_PLACEHOLDERS, self.n_ids / 3)
        words = [name for name, n_rows in self.words if are_few and n_rows > 1]
        frequent = _far_more(self.busiest, OFTEN) if self.n_ids >= OFTEN else []
        twice = _far_more(self.busiest, max(OFTEN, n_occasions + 1), 2)
        if twice and self.busiest[len(twice)][1] <= n_occasions:  # only they must have repeats
            frequent = frequent or twice
        (first, most), *rest = self.busiest or [("", 0)]
        if re.fullmatch("0+|-?99+|-1", first) and most > max([2, *(n for _, n in rest)]):
            frequent = frequent or [first]
        if options.untagged or not (odd := list(dict.fromkeys(words + frequent))):
            return questions
        how = "a word among codes" if words else "commoner than any other"
        question = Question(
            f"The id {quote(odd[0])} is {how}, with "
            f"{dict(self.words + self.busiest)[odd[0]]:,} rows, "
            "so it may stand for untagged animals."
        )
        return [*questions, question.between({"untagged": odd}, {"untagged": "none"})]


def repeated_question(ids: Iterable[str]) -> list[str]:
    """Ask about the ids that repeat, in a table with a row per individual."""
    ids = sorted(filter(None, ids))
    question = Question(
        f"The id {listing(map(quote, ids))} is on more than one row, which may be one "
        "individual or "
        "several."
    )
    return [question.between({"clash": "first"}, {"id": "none"})] if ids else []
