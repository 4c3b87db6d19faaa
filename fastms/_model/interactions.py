"""Dependence between lists. A cell, or a term, is a set of lists: bit t stands for list t."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from .._errors import ModelError, listing, quote
from .._frozen import Bools, Floats, Ints

Interactions = tuple[tuple[str, ...], ...]


def checked(given: Any) -> Interactions:
    """Make the interactions from sets of names, or from text such as "A:B, B:C:D"."""
    try:
        listed = re.split("[,+]", given) if isinstance(given, str) else list(given)
        sets = [x.split(":") if isinstance(x, str) else list(x) for x in listed]
    except TypeError:
        sets = [[None]]
    if isinstance(given, str) and given.strip() in ("", "none"):
        return ()
    names = tuple(tuple(str(name).strip() for name in x) for x in sets)
    if any(len(set(x)) < max(len(x), 2) for x in names):
        raise ModelError(
            "Each of the `interactions` names two or more different lists, as in "
            f'[("A", "B"), ("B", "C", "D")] or "A:B,B:C:D"; not {quote(given)}.'
        )
    return names


def as_text(interactions: Interactions) -> str:
    return ", ".join(map(":".join, interactions)) or "none"


def as_typed(interactions: Interactions, lists: Sequence[str]) -> str:
    """Return text that gives them back: by number, if a name holds a separator."""
    if not any(re.search("[,+:]", name) for names in interactions for name in names):
        return as_text(interactions)
    numbers = {name: str(t + 1) for t, name in enumerate(lists)}
    return as_text(tuple(tuple(numbers.get(x, x) for x in names) for names in interactions))


def members(cell: int) -> list[int]:
    return [t for t in range(cell.bit_length()) if cell >> t & 1]


def terms_up_to(n_lists: int, order: int) -> Ints:
    """Return the intercept, the lists, the pairs and so on."""
    sets = (x for size in range(order + 1) for x in combinations(range(n_lists), size))
    return np.array([sum(1 << t for t in x) for x in sets])


def contains(cells: Ints, terms: Ints) -> Bools:
    """Return (cells, terms): the design matrix."""
    return np.asarray(cells[:, None] & terms == terms)


def on_lists(n_lists: int) -> Bools:
    """Say which lists each cell is on, as (cells, lists)."""
    return contains(np.arange(2**n_lists), 1 << np.arange(n_lists))


def margins(tables: Floats, terms: Ints) -> Floats:
    """Return (tables, terms): how many individuals show each."""
    return tables @ contains(np.arange(tables.shape[-1]), terms)


@dataclass(frozen=True)
class Overlaps:
    """A model's interactions, set against the data."""

    lists: tuple[str, ...]
    terms: tuple[int, ...]  # every subset of two or more lists, smallest first
    unseen: tuple[int, ...]  # those that nobody shows

    @classmethod
    def of(cls, interactions: Interactions, lists: tuple[str, ...], table: Floats) -> "Overlaps":
        terms = set[int]()
        places = {str(t + 1): t for t in range(len(lists))}  # a list's number serves for its name
        places |= {name: t for t, name in enumerate(lists) if lists.count(name) == 1}
        for names in interactions:
            if strays := [name for name in names if name not in places]:
                raise ModelError(
                    f"`interactions` names {quote(strays[0])}, but the lists are "
                    f"{listing(map(quote, lists), 12)}."
                )
            bits = {1 << places[name] for name in names}
            if len(bits) == len(lists):
                raise ModelError(
                    f"The interaction of all {len(lists)} lists cannot be estimated: it would take "
                    "the number on no list."
                )
            terms |= {sum(x) for k in range(2, len(bits) + 1) for x in combinations(bits, k)}
        ordered = sorted(terms, key=lambda x: (x.bit_count(), members(x)))
        shown = margins(table, np.array(ordered, np.int64))
        unseen = (term for term, margin in zip(ordered, shown, strict=True) if not margin)
        return cls(lists, tuple(ordered), tuple(unseen))

    def names(self, cell: int) -> list[str]:
        return [self.lists[t] for t in members(cell)]

    def label(self, term: int) -> str:
        return ":".join(self.names(term))
