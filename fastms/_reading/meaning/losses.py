"""Losses on capture: those that `lost` names, and deaths that nothing does."""

import numpy as np

from ..._data.columns import Column
from ..._data.options import Options
from ..._errors import Question, listing, plural, quote
from ..._frozen import Bools
from ..containers.table import Table
from ..vocabulary import DEAD, DEAD_IN_FULL, FATE, ID_NAME, plain_name
from .roles import Layout
from .selection import as_flag, matches


def _is_dead(name: str, column: Column) -> Bools:
    if name.startswith(("dead", "died", "death", "mort", "isdead", "trapdeath")):
        return column.each(lambda x: as_flag(x) == "1" or DEAD.fullmatch(x))
    if name in ("alive", "released"):
        return column.each(lambda x: as_flag(x) == "0" or DEAD.fullmatch(x))
    return column.each(lambda x: DEAD.fullmatch(x) or (name == "fate" and x in ("D", "d")))


def released_dead(table: Table, layout: Layout, lost: Bools, options: Options) -> list[str]:
    """Return a question for each column that tells of deaths among the rows that are not `lost`."""
    if layout.kind in ("catches", "removal", "frequencies") or options.loses_none:
        return []
    questions: list[str] = []
    passed_over = layout.used - {layout.roles.get("state")}
    for i, (name, column) in enumerate(zip(table.header, table.columns, strict=True)):
        if (
            i in passed_over
            or not name
            or not (dead := _is_dead(plain_name(name), column) & ~lost).any()
        ):
            continue
        values = sorted(column.take(dead).values)
        # A remark that only begins so, such as "dead tick on ear", may be of something else.
        is_clear = all(len(x.split()) == 1 or DEAD_IN_FULL.fullmatch(x) for x in values)
        is_clear = bool(FATE.search(plain_name(name)) or is_clear) and not ID_NAME.search(name)
        question = Question(f"{quote(name)} tells of deaths, by {listing(map(quote, values))}.")
        reading = {name: [*dict(options.lost).get(name, ()), *values]}
        questions.append(question.between({"lost": reading}, {"lost": "none"}, is_clear=is_clear))
    return questions


def losses(table: Table, layout: Layout, options: Options) -> Bools:
    """Return the rows that `lost` picks out: those that match any of its columns."""
    lost = np.zeros(len(table), dtype=bool)
    for name, values in options.lost:
        lost |= matches(table, "lost", name, values)
    if lost.any():
        rows, names = plural(table.weights[lost].sum(), "row"), [x for x, _ in options.lost]
        table.notes.append(f"Took {rows} for losses on capture, by {listing(map(quote, names))}.")
    table.notes += released_dead(table, layout, lost, options)
    return lost
