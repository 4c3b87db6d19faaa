"""The rows that count: `where`, `lost`, and rows that are not captures of a named animal."""

from itertools import chain

import numpy as np

from ..._errors import Doubt, InputError, listing, plural, quote, setting
from ..._frozen import Bools
from .. import vocabulary as words
from ..options import Options
from ..tables.table import Column, Table
from ..vocabulary import plain_name, without_point
from .roles import Layout


def watched_columns(table: Table, layout: Layout, options: Options) -> list[int]:
    """Those that a reading uses or holds against its doubts."""
    chosen = [
        table.find(option, name)
        for option in ("where", "lost")
        for name, _ in getattr(options, option)
    ]
    usual = list(words.SPECIES)
    if layout.kind == "long":
        usual += [*words.PERIOD, *words.DETECTED, "y", *chain(*words.DATE_PARTS.values())]
    names = map(plain_name, table.header)
    doubted = [i for i, name in enumerate(names) if name in usual or words.FATE.search(name)]
    used = {*layout.used, *doubted, *chosen}
    return sorted(i for i in used if i is not None)


def _matches(table: Table, option: str, name: str, values: tuple[str, ...]) -> Bools:
    column = table.columns[table.find(option, name) or 0]
    wanted = set(map(without_point, values))
    if wanted <= {"0", "1"}:  # True and False
        wanted |= {
            x
            for x in column.values
            if x.lower() in ("true", "false") and words.TRUTHS[x.lower()] in wanted
        }
    if option == "lost":  # Dead will do for dead, unless both are there
        absent = set(map(str.casefold, wanted - set(column.values)))
        wanted |= {x for x in column.values if x.casefold() in absent}
    found = column.each(lambda cell: without_point(cell) in wanted)
    if not found.any():
        message = (
            f"No row has {listing(map(quote, values))} in {quote(name)}, as `{option}` asks. That "
            f"column holds {listing(map(quote, sorted(column.values)))}."
        )
        if option == "where":
            raise InputError(message)
        table.notes.append(message)
    elif alike := sorted(
        x for x in set(column.values) - wanted if x.casefold() in map(str.casefold, wanted)
    ):
        table.notes.append(
            f"`{option}` does not match {listing(map(quote, alike))}: the case differs."
        )
    return found


def select(table: Table, layout: Layout, options: Options) -> Table:
    for name, values in options.where:
        wanted = _matches(table, "where", name, values)
        table = table.drop(~wanted, f"another {quote(name)} than `where` asks for")
    for i in layout.used:
        if (row := table.columns[i].first(words.CELL_ERROR.fullmatch)) is not None:
            raise InputError(
                f"{table.place(row)} holds the spreadsheet error {table.columns[i][row]}. Correct "
                "it; for a formula with no value, open the workbook and save it again."
            )
    if "id" in layout.roles:
        table = table.drop(
            ~table.columns[layout.roles["id"]].each(words.tidy_id), "an untagged, blank or NA id"
        )
    filtered = {table.find("where", name) for name, _ in options.where}
    in_use = {i for role, i in layout.roles.items() if role != "state"} | set(layout.occasions)
    for i, name in enumerate(table.header):
        if i in filtered or i in in_use:
            continue
        if plain_name(name) in words.SPECIES and name != options.by:
            species = sorted(set(table.columns[i].values) - words.MISSING)
            if len(species) > 1:
                table.notes.append(
                    Doubt(
                        f"{quote(name)} has {len(species)} values, which are counted together. "
                        f"Separate them with {setting('by', name)}, or choose one, as with "
                        f"{setting('where', {name: species[0]})}."
                    )
                )
        if layout.kind == "long" and table.header[i] not in (options.state, ""):
            table = _captures_only(table, i)
    return table


def _captures_only(table: Table, i: int) -> Table:
    """Some tables have a row for every individual and occasion, and a column to say which count."""
    name, column = plain_name(table.header[i]), table.columns[i]
    if name in words.DETECTED or (name == "y" and set(column.values) == {"0", "1"}):
        flags = column.map(lambda cell: words.TRUTHS.get(cell.lower(), without_point(cell)))
        if all(map(str.isdecimal, flags.values)) and {"0", "1"} <= set(flags.values):
            return table.drop(flags.each("0".__eq__), f"no capture in {quote(table.header[i])}")
    if len(column.values) > 1000 or (row := column.first(words.NOT_A_CAPTURE.fullmatch)) is None:
        return table
    if name in words.DETECTED or (words.FATE.search(name) and _is_about_finding(name, column[row])):
        raise InputError(
            f"{table.place(row)} has {quote(column[row])} in {quote(table.header[i])}, so it may "
            "not be a capture. List the values that are captures in `where`."
        )
    if column[row].lower().startswith("no"):
        table.notes.append(
            f"Rows with {quote(column[row])} in {quote(table.header[i])} were taken for captures. "
            "If they are not, leave them out with `where`."
        )
    return table


def _is_about_finding(name: str, cell: str) -> bool:
    """A tag's status or a tail's condition may be "missing" in an animal that is in the hand."""
    return name in ("fate", "status", "outcome", "result", "event") or cell.lower().startswith("no")


def _is_dead(name: str, column: Column) -> Bools:
    if name.startswith(("dead", "died", "death", "mort", "isdead", "trapdeath")):
        return column.each(
            lambda x: (
                words.TRUTHS.get(x.lower(), without_point(x)) == "1" or words.DEAD.fullmatch(x)
            )
        )
    if name in ("alive", "released"):
        return column.each(
            lambda x: words.TRUTHS.get(x.lower(), x) == "0" or words.DEAD.fullmatch(x)
        )
    return column.each(lambda x: words.DEAD.fullmatch(x) or (name == "fate" and x in ("D", "d")))


def losses(table: Table, layout: Layout, options: Options) -> Bools:
    """The rows that `lost` picks out: those that match any of its columns."""
    lost = np.zeros(len(table), dtype=bool)
    for name, values in options.lost:
        lost |= _matches(table, "lost", name, values)
    if lost.any():
        rows, names = plural(table.weights[lost].sum(), "row"), [x for x, _ in options.lost]
        table.notes.append(f"Took {rows} for losses on capture, by {listing(map(quote, names))}.")
    for i, (name, column) in enumerate(zip(table.header, table.columns, strict=True)):
        if (
            i in layout.occasions
            or len(column.values) > 1000
            or layout.kind in ("catches", "removal")
        ):
            continue
        if name and (dead := _is_dead(plain_name(name), column) & ~lost).any():
            values = tuple(sorted(column.take(dead).values))
            table.notes.append(
                Doubt(
                    f"{plural(table.weights[dead].sum(), 'row')} with "
                    f"{listing(map(quote, values))} in {quote(name)} were taken for animals "
                    f"released alive. If they were not, give {setting('lost', {name: values})}."
                )
            )
    return lost
