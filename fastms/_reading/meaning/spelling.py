"""Labels that differ only in case or spacing are one, unless the data show that they are two."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from unicodedata import normalize

import numpy as np

from ..._data.columns import Column
from ..._data.options import Options
from ..._errors import listing, quote, setting
from ..containers.table import Table

MOST_LABELS = 2000  # a column with more values holds no labels
SLIPS = 0.2  # a letter that is more often than this in its other case may be another state


def alike(labels: Iterable[str]) -> list[list[str]]:
    spellings = defaultdict(list)
    for label in labels:
        if plain := "".join(normalize("NFKC", label).casefold().split()).rstrip("."):
            spellings[plain].append(label)
    return [x for x in spellings.values() if len(x) > 1 and any(map(str.isalpha, x[0]))]


def respelled(table: Table, columns: Sequence[int], options: Options, are_states: bool) -> Table:
    """Give each label in these columns its commonest spelling."""
    values = {x for i in columns for x in table.columns[i].values[: MOST_LABELS + 1]}
    if options.spelling == "exact" or len(values) > MOST_LABELS or not (sets := alike(values)):
        return table
    uses = Counter[str]()
    for column in (table.columns[i] for i in columns):
        uses.update(
            dict(zip(column.values, np.bincount(column.codes, table.weights), strict=False))
        )
    usual, named = (
        dict[str, str](),
        (*(options.states or ()), options.unknown) if are_states else (),
    )
    for spellings in sets:
        best = min(spellings, key=lambda x: (x not in named, -uses[x], x))
        is_mixed = uses[best] < (1 - SLIPS) * sum(uses[x] for x in spellings)
        if not (are_states and len(best) == 1 and is_mixed and options.spelling is None):
            usual |= {x: best for x in spellings if x != best and x not in named}
    if not usual:
        return table
    changed: list[Column] = list(table.columns)
    for i in columns:
        changed[i] = changed[i].map(lambda cell: usual.get(cell, cell))
    pairs = listing(f"{quote(x)} for {quote(usual[x])}" for x in sorted(usual))
    note = f"Took {pairs}; {setting('spelling', 'exact')} keeps them apart."
    return replace(table, columns=changed, notes=[*table.notes, note])
