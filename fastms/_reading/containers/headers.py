"""Finding the table among rows of cells: titles, comments and the header, or its absence."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from ..._data.columns import Column
from ..._data.options import Options
from ..._errors import EMPTY, InputError, plural, quote, setting
from ..._files import unguard_formula
from ..dates.time_labels import numbered_runs
from ..vocabulary import (
    COUNT,
    HISTORY,
    ID,
    INTEGER,
    OCCASION,
    OTHER_ID,
    OTHER_OCCASION,
    plain_name,
    without_point,
)
from .headerless import invent_header
from .splitting import SAMPLE, Row, is_comment
from .stray_quotes import DITTO
from .table import Table

MOST_TITLES = 30


def _with_names(names: Sequence[str], sample: list[list[str]], width: int) -> list[str]:
    """Return the header. Empty columns at the end need no name."""
    if len(names) > width or any(any(cells[len(names) :]) for cells in sample):
        raise InputError(
            f"`names` has {plural(len(names), 'name')}, for {plural(width, 'column')}."
        )
    return [*names, *[""] * (width - len(names))]


def find_table(
    rows: list[Row], options: Options, separator: str | None = None, unit: str = "line"
) -> Table:
    """Return the table in `rows`. Where it has no header, one is made up from what its columns
    hold."""
    rows = [row for row in rows if not row[1][0].startswith("sep=")]
    width = _usual_width([cells for _, cells in rows[:SAMPLE] if not cells[0].startswith("# ")])
    sample = [row for row in rows[: 2 * SAMPLE] if not is_comment(row[1], width)][:SAMPLE]
    if not sample:
        raise InputError(EMPTY)
    if options.names and options.header is None:  # or else a first row might be lost
        repeats = [x.casefold() for x in sample[0][1]] == [x.casefold() for x in options.names]
        options = replace(options, header=repeats)
    top, header = _find_header(sample, options)
    first_line = sample[top][0]
    body = [row for row in rows if row[0] >= first_line + (header is not None)]
    notes = [f"Skipped {plural(top, unit)} above the table."] if top else []
    if options.names:
        header = _with_names(options.names, [cells for _, cells in sample[top:]], width)
    elif header is None:
        comments = [cells for line, cells in rows[:SAMPLE] if line < first_line]
        named = [name for cell in comments[-1:] for name in _uncomment(cell)]
        if len(named) == width and _names_columns(named, options):
            header = named
        elif comments and len(comments[-1]) == width and numbered_runs(comments[-1]):
            header = comments[-1]  # its first column is called #
        else:
            header = invent_header([cells for _, cells in sample[top:]], options, notes)
    elif len(header) == width - 1 and _has_row_names([cells for _, cells in sample[top + 1 :]]):
        header = ["", *header]
    table = fill_table(header, body, separator, unit)
    table.notes += notes
    return table


def fill_table(
    header: list[str],
    rows: list[Row],
    separator: str | None,
    unit: str,
    above: Sequence[str] = (),
) -> Table:
    """Return `rows` without comments, or the header again where files were joined. A ditto mark
    stands for the cell over it, which for the first row is in `above`."""
    width = len(header)
    needed = max((i + 1 for i, name in enumerate(header) if name), default=0)
    kept: list[Row] = []
    spellings = [header] if header[0] else [header, header[1:]]  # R leaves row names unnamed
    for line, cells in rows:
        is_header = cells in spellings and _has_name(header)
        if is_header or (cells[0].startswith("#") and is_comment(cells, width)):
            continue
        if len(cells) != width:
            if len(cells) < needed or any(cells[width:]):
                raise InputError(
                    f"{unit.capitalize()} {line} has {plural(len(cells), 'cell')} where the "
                    f"table has {plural(needed, 'column')}."
                )
            cells = (cells + [""] * width)[:width]
        if above and DITTO in cells:
            cells = [over if x == DITTO else x for x, over in zip(cells, above, strict=True)]
        kept.append((line, cells))
        above = cells
    columns = [
        Column.of([cells[i] for _, cells in kept]).map(unguard_formula) for i in range(width)
    ]
    names = [unguard_formula(name) for name in header]
    return Table.of(names, columns, [line for line, _ in kept], unit, separator)


def _has_name(header: list[str]) -> bool:
    """A header of numbers alone could be a history too."""
    return not all(INTEGER.fullmatch(name) for name in header if name)


def _uncomment(cells: list[str]) -> list[str]:
    first = cells[0].lstrip("# ")
    return [first, *cells[1:]] if first else cells[1:]


def _has_row_names(body: list[list[str]]) -> bool:
    """R's write.table leaves the column of row names out of the header."""
    return bool(body) and body[0][0] == "1" and len({cells[0] for cells in body}) == len(body)


def _names_columns(cells: Sequence[str], options: Options) -> bool:
    names = {plain_name(cell) for cell in cells}
    given = (*options.id, *options.occasion, options.freq or "")
    chosen = {plain_name(x) for name in given for x in (name, *name.split(",")) if x}
    if names & {*HISTORY, *chosen} - {"none"}:
        return True
    return bool(names & {*ID, *OTHER_ID}) and bool(
        names & {*OCCASION, *OTHER_OCCASION} or numbered_runs(cells)
    )


def _find_header(sample: list[Row], options: Options) -> tuple[int, list[str] | None]:
    """Return how many rows are titles, and the header that follows them, if there is one."""
    if options.header is False:
        return 0, None
    rows = [cells for _, cells in sample]
    for top, cells in enumerate(rows[:MOST_TITLES]):
        if _names_columns(cells, options):
            if all(map(_has_words, rows[:top])):
                return top, cells
            break
    width = _usual_width(rows)
    for top, cells in enumerate(rows[:MOST_TITLES]):
        below = rows[top + 1 :]
        if _has_name(cells) and numbered_runs(cells):  # it repeats where files were joined
            below = [row for row in below if row != cells] or below
        if not (_is_title(cells, below, width) or _is_above_header(cells, sample[top + 1 :])):
            return top, cells if options.header or _is_header(sample[top], below) else None
    return 0, None


def _usual_width(rows: list[list[str]]) -> int:
    """On a tie the later rows win, since titles come first."""
    return Counter(map(len, reversed(rows))).most_common(1)[0][0] if rows else 1


def _has_words(cells: list[str]) -> bool:
    return any(re.search(r"[^\W\d]{3}", cell) for cell in cells)


def _is_above_header(cells: list[str], below: list[Row]) -> bool:
    """A lone cell over a row of numbered names is a title, even if the data hold its word."""
    is_alone = len(set(filter(None, cells))) == 1 and len(below) > 1 and _has_words(cells)
    if not (is_alone and numbered_runs(below[0][1]) and _has_words(below[0][1])):
        return False
    return _is_header(below[0], [row for _, row in below[1:]])


def _is_title(cells: list[str], below: list[list[str]], width: int) -> bool:
    """Say whether a row has words that appear nowhere below, and do not fill the table's width."""
    filled = list(dict.fromkeys(filter(None, cells)))  # a merged cell repeats
    words_below = {word for row in below for cell in row for word in cell.split()}
    if not below or not _has_words(filled) or words_below.issuperset(" ".join(filled).split()):
        return False
    if width == 1:
        return " " in cells[0] and "0" not in cells[0].split()
    above_row_names = len(cells) == width - 1 and len(filled) > 1
    return not above_row_names and (len(filled) == 1 or len(cells) != width)


def _is_header(row: Row, below: list[list[str]]) -> bool:
    line, cells = row
    filled = [cell for cell in cells if cell]
    seen = {without_point(cell) for cells_below in below for cell in cells_below}
    usual_names = {*ID, *COUNT, *OCCASION} - {"n", *map(plain_name, seen)}
    if usual_names & set(map(plain_name, filled)):
        return True
    if _counts_up_again(filled) and seen.isdisjoint(set(filled) - {"1"}):
        return True
    if len(set(filled)) < len(filled) or {"0", "."} & set(filled):
        return False
    if all(INTEGER.fullmatch(cell) and len(cell) < 9 for cell in filled):
        return _numbers_occasions(line, cells, seen)
    if any(seen.isdisjoint(cells[i] for i in run) and len(run) > 2 for run in numbered_runs(cells)):
        return True
    if any(cell in seen and not cell.isdecimal() for cell in filled):
        return False
    return bool(numbered_runs(cells)) or _is_unlike_data(filled, below, set("".join(seen)))


def _counts_up_again(cells: list[str]) -> bool:
    """Say whether a row starts again, as 1, 2, 3, 1, 2, 3 does."""
    if (
        cells.count("1") < 2
        or cells[0] != "1"
        or not all(x.isdecimal() and len(x) < 5 for x in cells)
    ):
        return False
    steps = list(pairwise(map(int, cells)))
    return cells[-1] != "1" and all(b == a + 1 or (b == 1 and a > 1) for a, b in steps)


def _numbers_occasions(line: int, cells: list[str], seen: set[str]) -> bool:
    """Is this row of whole numbers a header, and not a history?"""
    filled = [without_point(cell) for cell in cells if cell]
    numbers = list(map(int, filled))
    history_and_count = len(filled) == len(cells) == 2 and max(map(len, seen), default=0) > 1
    if len(numbers) < 2 or history_and_count or any(cell[0] == "0" for cell in filled):
        return False
    counts_up = numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    if counts_up and len(filled) == len(cells) and seen.issuperset(filled):
        raise InputError(
            f"Line {line} ({quote(' '.join(filled))}) could be a header of occasion numbers or a "
            f"history. Say which: {setting('header', True)} or {setting('header', False)}."
        )
    return counts_up or (
        len(numbers) > 2 and numbers == sorted(numbers) and seen.isdisjoint(filled)
    )


def _is_unlike_data(filled: list[str], below: list[list[str]], letters: set[str]) -> bool:
    """Say whether it is a row of words, made of letters that the rows below do not use."""
    if not all(re.search(r"[^\W\d]", cell) for cell in filled):
        return False
    if not below:
        return any(re.search("[a-z]{3}", cell) and "0" not in cell for cell in filled)
    strange = set("".join(filled)) - letters
    if len(filled) > 1:
        only_numbers = len(below) > 1 and len(letters) > 3 and not any(map(str.isalpha, letters))
        named = (
            only_numbers
            or (max(map(len, filled[1:])) > 3 and strange == set("".join(filled)))
            or min(map(len, filled[1:])) > 1
        )
        return bool(strange) and named
    other_length = len(filled[0]) != len(below[0][-1])
    return "0" not in filled[0] and len(strange) > (0 if other_length else 2)
