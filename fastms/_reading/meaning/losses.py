"""Losses on capture: those that `lost` names, and deaths that nothing does."""

import numpy as np

from ..._data.columns import Column
from ..._data.options import Options
from ..._errors import Doubt, listing, plural, quote, setting
from ..._frozen import Bools
from ..containers.table import Table
from ..vocabulary import DEAD, plain_name
from .roles import Layout
from .selection import as_flag, matches


def _is_dead(name: str, column: Column) -> Bools:
    if name.startswith(("dead", "died", "death", "mort", "isdead", "trapdeath")):
        return column.each(lambda x: as_flag(x) == "1" or DEAD.fullmatch(x))
    if name in ("alive", "released"):
        return column.each(lambda x: as_flag(x) == "0" or DEAD.fullmatch(x))
    return column.each(lambda x: DEAD.fullmatch(x) or (name == "fate" and x in ("D", "d")))


def released_dead(table: Table, layout: Layout, lost: Bools) -> list[str]:
    """Return a doubt for each column that tells of deaths among the rows that are not `lost`."""
    if layout.kind in ("catches", "removal"):
        return []
    doubts: list[str] = []
    passed_over = layout.used - {layout.roles.get("state")}
    for i, (name, column) in enumerate(zip(table.header, table.columns, strict=True)):
        if i in passed_over or not name:
            continue
        if (dead := _is_dead(plain_name(name), column) & ~lost).any():
            values = sorted(column.take(dead).values)
            advice = setting("lost", {name: values}) if len(values) <= 12 else "those in `lost`"
            doubts.append(
                Doubt(
                    f"{plural(table.weights[dead].sum(), 'row')} with "
                    f"{listing(map(quote, values))} in {quote(name)} were taken for animals "
                    f"released alive. If they were not, give {advice}."
                )
            )
    return doubts


def losses(table: Table, layout: Layout, options: Options) -> Bools:
    """Return the rows that `lost` picks out: those that match any of its columns."""
    lost = np.zeros(len(table), dtype=bool)
    for name, values in options.lost:
        lost |= matches(table, "lost", name, values)
    if lost.any():
        rows, names = plural(table.weights[lost].sum(), "row"), [x for x, _ in options.lost]
        table.notes.append(f"Took {rows} for losses on capture, by {listing(map(quote, names))}.")
    table.notes += released_dead(table, layout, lost)
    return lost
