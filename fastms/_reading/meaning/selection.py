"""The rows that count: `where`, and rows that are not captures of a named animal."""

from dataclasses import replace
from itertools import chain

import numpy as np

from ..._data.cells import MISSING
from ..._data.options import Options
from ..._errors import InputError, Question, listing, quote, setting
from ..._frozen import Bools
from .. import vocabulary as words
from ..containers.table import Table
from ..vocabulary import plain_name, without_point
from .identity import namer, with_other_tag
from .roles import Layout
from .spelling import respelled

FIRST_ROWS = 20_000  # a table with subtotals has one among these


def watched_columns(table: Table, layout: Layout, options: Options) -> set[int]:
    """Return those that a reading uses, or whose names say that every cell matters. Of the others,
    only a cell that is `REMARKABLE` does."""
    usual = [*words.SPECIES, "released"]
    if layout.kind == "long":
        usual += [*words.PERIOD, *words.DETECTED, "y", *chain(*words.DATE_PARTS.values())]
    names = map(plain_name, table.header)
    doubted = {i for i, name in enumerate(names) if name in usual or words.FATE.search(name)}
    return layout.used | doubted | filtered_columns(table, options)


def filtered_columns(table: Table, options: Options) -> set[int]:
    choices = {"where": options.where, "lost": options.lost}
    return {table.find(k, name) or 0 for k, chosen in choices.items() for name, _ in chosen}


def matches(table: Table, option: str, name: str, values: tuple[str, ...]) -> Bools:
    column = table.columns[table.find(option, name) or 0]
    wanted = set(map(without_point, values))
    if wanted <= {"0", "1"}:  # True and False
        wanted |= {
            x
            for x in column.values
            if x.lower() in ("true", "false") and words.TRUTHS[x.lower()] in wanted
        }
    absent = set(map(str.casefold, wanted - set(column.values)))  # Dead will do for dead
    wanted |= {x for x in column.values if x.casefold() in absent}
    found = column.each(lambda cell: without_point(cell) in wanted)
    if not found.any():
        message = (
            f"No row has {listing(map(quote, values))} in {quote(name)}, as `{option}` asks. That "
            f"column holds {listing(map(quote, sorted(column.values)))}."
        )
        if option == "where":
            raise InputError(message)
        table.notes.append(Question(message).between({"lost": "none"}, turns_on="losses"))
    return found


def subtotals(table: Table, layout: Layout) -> Bools:
    """Return the rows of a table of ticks that add up those above them, whatever they are
    called."""
    nothing = np.zeros(len(table), bool)
    if layout.kind not in ("wide", "lists") or 0 in layout.occasions or table.weights.max() > 1:
        return nothing
    columns = [table.columns[i].map(without_point) for i in layout.occasions]
    if all(x in ("0", "1") or not x.isdecimal() for column in columns for x in column.values):
        return nothing
    numbers = np.column_stack(
        [x.each(lambda cell: cell.isdecimal() and float(cell), float) for x in columns]
    )
    labels = table.columns[0].codes
    is_sum: Bools = np.isin(labels, labels[numbers.max(axis=1) > 1])
    so_far = np.cumsum(numbers * ~is_sum[:, None], axis=0)[is_sum]
    of_block = (numbers[is_sum] == np.diff(so_far, axis=0, prepend=0)).all(axis=1)
    add_up = (of_block | (numbers[is_sum] == so_far).all(axis=1)).all()
    return is_sum if add_up else nothing


def _respelled(table: Table, layout: Layout, options: Options) -> Table:
    """Ids and packed histories are no labels."""
    state = layout.columns_of("state")
    table = respelled(table, layout.occasions or state, options, are_states=True)
    tags = {layout.roles.get(role) for role in ("id", "former_id", "history")}
    for i in sorted(set(range(len(table.header))) - tags - {*layout.occasions, *state}):
        if table.header[i]:
            is_used = i in layout.used or table.header[i] in (
                *options.group_columns,
                *options.modelled,
            )
            changed = respelled(table, [i], options, are_states=False)
            table = changed if is_used else replace(changed, notes=table.notes)
    return table


def select(table: Table, layout: Layout, options: Options) -> Table:
    if options.states is None and subtotals(table.take(slice(FIRST_ROWS)), layout).any():
        is_sum = subtotals(table, layout)
        table = table.drop(is_sum, "subtotals") if is_sum.sum() > 1 else table  # one may be luck
    table = _respelled(table, layout, options)
    for name, values in options.where:
        wanted = matches(table, "where", name, values)
        table = table.drop(~wanted, f"another {quote(name)} than `where` asks for")
    for i in layout.used:
        if (row := table.columns[i].first(words.CELL_ERROR.fullmatch)) is not None:
            raise InputError(
                f"{table.place(row)} holds the spreadsheet error {table.columns[i][row]}. Correct "
                "it; for a formula with no value, open the workbook and save it again."
            )
    if "id" in layout.roles:
        table = with_other_tag(table, layout, options)
        is_named = table.columns[layout.roles["id"]].each(namer(options))
        table = table.drop(~is_named, "an untagged, blank or NA id")
    if 0 not in layout.used and table.columns[0].first(words.TOTAL.fullmatch) is not None:
        is_total = table.columns[0].each(words.TOTAL.fullmatch)
        table = table if is_total.all() else table.drop(is_total, "totals")
    filtered = {table.find("where", name) for name, _ in options.where}
    in_use = layout.used - {layout.roles.get("state")}
    for i, name in enumerate(table.header):
        if i in filtered or i in in_use:
            continue
        if layout.kind == "long" and name not in (options.state, ""):
            table = _captures_only(table, i)
    species = [i for i, name in enumerate(table.header) if plain_name(name) in words.SPECIES]
    modelled = (*options.group_columns, *options.modelled)
    if not any(i in filtered or i in layout.used or table.header[i] in modelled for i in species):
        table.notes += [doubt for i in species for doubt in _pooled_species(table, i, options)][:1]
    return table


def _pooled_species(table: Table, i: int, options: Options) -> list[str]:
    name, column = table.header[i], table.columns[i]
    rows = dict(zip(column.values, np.bincount(column.codes, table.weights), strict=True))
    if len(species := sorted(rows.keys() - MISSING)) < 2:
        return []
    if options.survival_only:  # nobody is counted, and a formula says what the species share
        return [f"{quote(name)} has {len(species)} values, which no formula tells apart."]
    question = Question(
        f"{quote(name)} has {len(species)} values, which would be counted together unless "
        f"{setting('by', name)} separates them."
    )
    commonest = max(species, key=rows.__getitem__)
    return [question.between({"where": {name: [commonest]}}, {"where": {name: sorted(rows)}})]


def as_flag(cell: str) -> str:
    """Return 1 for yes and 0 for no."""
    return words.TRUTHS.get(cell.lower(), without_point(cell))


def _captures_only(table: Table, i: int) -> Table:
    """Some tables have a row for every individual and occasion, and a column to say which count."""
    heading, column = table.header[i], table.columns[i]
    name, flags = plain_name(heading), set(map(as_flag, column.values)) - MISSING
    is_flag = name in words.DETECTED or (name == "y" and flags == {"0", "1"})
    if is_flag and "0" in flags and any(x.isdecimal() and int(x[:20]) for x in flags):
        row = column.first(lambda x: x not in MISSING and not as_flag(x).isdecimal())
        if row is not None:
            hits = sorted(x for x in column.values if as_flag(x).isdecimal() and as_flag(x) != "0")
            raise InputError(
                f"{table.place(row)} has {quote(column[row])} in {quote(heading)}, which says "
                "elsewhere whether a row is a capture. List the values that are, as in "
                f"{setting('where', {heading: hits})}."
            )
        is_miss = column.each(lambda x: x in MISSING or as_flag(x) == "0")
        return table.drop(is_miss, f"no capture in {quote(heading)}")
    if column.first(words.NOT_A_CAPTURE.fullmatch) is None or words.ID_NAME.search(heading):
        return table
    # A tail may be "missing" in an animal that is in the hand, but that is never "not found".
    is_about_finding = name in (*words.DETECTED, "fate", "status", "outcome", "result", "event")
    unseen = [x for x in column.values if words.NOT_A_CAPTURE.fullmatch(x)]
    unseen = sorted(x for x in unseen if is_about_finding or x.lower().startswith("no"))
    why = f"{listing(map(quote, unseen))} in {quote(heading)}"
    return table.drop(column.each(unseen.__contains__), why)
