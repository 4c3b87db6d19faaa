"""Finding the table among rows of cells: titles, comments and the header, or its absence."""

import re
from collections import Counter
from collections.abc import Sequence

from .._errors import InputError, plural, quote
from .._files import unguard_formula
from .occasions import occasion_columns
from .options import Options
from .splitting import SAMPLE, Row, is_comment
from .table import COUNT, HISTORY, ID, OCCASION, Table, plain_name, without_point

MOST_TITLES = 30
_INTEGER = re.compile(r"[-+]?\d+(\.0+)?")
_ADD_HEADER = "Add a header row, such as `ch,freq` or `id,t1,t2,t3`."


def find_table(
    rows: list[Row], options: Options, separator: str | None = None, unit: str = "line"
) -> Table:
    """The table in `rows`. Where it has no header, one is made up from what its columns hold."""
    rows = [row for row in rows if not row[1][0].startswith("sep=")]
    data_like = [len(cells) for _, cells in rows[:SAMPLE] if not cells[0].startswith("# ")]
    width = Counter(reversed(data_like)).most_common(1)[0][0] if data_like else 1
    sample = [row for row in rows[: 2 * SAMPLE] if not is_comment(row[1], width)][:SAMPLE]
    if not sample:
        raise InputError("The file is empty: it holds no capture histories.")
    top, header = _find_header(sample, options)
    first_line = sample[top][0]
    body = [row for row in rows if row[0] >= first_line + (header is not None)]
    notes = [f"Skipped {plural(top, unit)} above the table."] if top else []
    if header is None:
        comments = [cells for line, cells in rows[:SAMPLE] if line < first_line]
        named = [name for cell in comments[-1:] for name in _uncomment(cell)]
        if len(named) == width and _names_columns(named, options):
            header = named
        else:
            header = _invent_header([cells for _, cells in sample[top:]], options, notes)
    elif len(header) == width - 1 and _has_row_names([cells for _, cells in sample[top + 1 :]]):
        header = ["", *header]
    table = fill_table(header, body, separator, unit)
    table.notes += notes
    return table


def fill_table(header: list[str], rows: list[Row], separator: str | None, unit: str) -> Table:
    width = len(header)
    needed = max((i + 1 for i, name in enumerate(header) if name), default=0)
    kept: list[Row] = []
    for line, cells in rows:
        if cells[0].startswith("#") and is_comment(cells, width):
            continue
        if len(cells) != width:
            if len(cells) < needed or any(cells[width:]):
                raise InputError(
                    f"{unit.capitalize()} {line} has {plural(len(cells), 'cell')} where the "
                    f"table has {plural(needed, 'column')}."
                )
            cells = (cells + [""] * width)[:width]
        kept.append((line, cells))
    columns: list[Sequence[str]] = [
        [unguard_formula(cells[i]) if cells[i][:1] == "'" else cells[i] for _, cells in kept]
        for i in range(width)
    ]
    names = [unguard_formula(name) for name in header]
    return Table(names, columns, [line for line, _ in kept], unit, separator)


def _uncomment(cells: list[str]) -> list[str]:
    first = cells[0].lstrip("# ")
    return [first, *cells[1:]] if first else cells[1:]


def _has_row_names(body: list[list[str]]) -> bool:
    """R's write.table leaves the column of row names out of the header."""
    return len({cells[0] for cells in body}) == len(body)


def _names_columns(cells: Sequence[str], options: Options) -> bool:
    names = {plain_name(cell) for cell in cells}
    chosen = {plain_name(name) for name in (options.id, options.occasion, options.freq) if name}
    return bool(names & {*HISTORY, *chosen}) or bool(names & set(ID) and names & set(OCCASION))


def _find_header(sample: list[Row], options: Options) -> tuple[int, list[str] | None]:
    """How many rows are titles, and the header that follows them, if there is one."""
    if options.header is False:
        return 0, None
    rows = [cells for _, cells in sample]
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    for top, cells in enumerate(rows[:MOST_TITLES]):
        below = rows[top + 1 :]
        if _is_title(cells, below, width):
            continue
        if options.header or _names_columns(cells, options) or _is_header(sample[top], below):
            # A title can look like a header, but is then followed by the real one.
            if below and _names_columns(below[0], options) and not _names_columns(cells, options):
                continue
            return top, cells
        return top, None
    return 0, None


def _is_title(cells: list[str], below: list[list[str]], width: int) -> bool:
    filled = [cell for cell in cells if cell]
    if not below or any(plain_name(cell) in HISTORY for cell in cells if len(cell) < 20):
        return bool(below) and any(plain_name(cell) == "ch" for cell in below[0])
    has_words = any(re.search(r"[^\W\d]{3}", cell) for cell in filled)
    if width == 1:
        return (
            has_words
            and " " in cells[0]
            and not set(cells[0]) <= set("".join(below[-1]) + "0")
            and not set(cells[0].split()) & {token for row in below for token in row[0].split()}
        )
    unlike_data = not set(filled) & {cell for row in below for cell in row}
    if len(cells) == width - 1 and len(filled) > 1:  # a header above row names
        return False
    return has_words and unlike_data and (len(filled) == 1 or len(cells) != width)


def _is_header(row: Row, below: list[list[str]]) -> bool:
    line, cells = row
    filled = [cell for cell in cells if cell]
    seen = {without_point(cell) for cells_below in below for cell in cells_below}
    if {plain_name(cell) for cell in filled} & {*ID, *COUNT, *OCCASION} - {
        "n",
        *map(plain_name, seen),
    }:
        return True
    if len(set(filled)) < len(filled) or "0" in filled or "." in filled:
        return False
    if all(_INTEGER.fullmatch(cell) and len(cell) < 9 for cell in filled):
        numbers = [int(float(cell)) for cell in filled]
        counts_up = numbers == list(range(numbers[0], numbers[0] + len(numbers)))
        if len(numbers) < 2 or any(cell.startswith("0") for cell in filled):
            return False
        if max(map(len, seen), default=0) > 1 and len(filled) == len(cells) == 2:
            return False  # a history and its count
        if counts_up and len(filled) == len(cells) and set(filled) <= seen:
            raise InputError(
                f"Line {line} ({quote(' '.join(filled))}) could be a header of occasion numbers "
                "or a history. Say which with `header` (--header or --no-header)."
            )
        return counts_up or (
            numbers == sorted(numbers) and not set(filled) & seen and len(numbers) > 2
        )
    if not below:
        return any(re.search(r"[a-z]{3}", cell) for cell in filled) or bool(occasion_columns(cells))
    if set(filled) & seen - {cell for cell in filled if cell.isdecimal()}:
        return False
    if len(occasion_columns(cells)) >= 2:
        return True
    # Otherwise a header is a row of words made of letters that its columns do not use.
    letters = set("".join(seen))
    words = [cell for cell in filled if re.search(r"[^\W\d]", cell)]
    if len(cells) == 1:
        return (
            bool(words)
            and "0" not in cells[0]
            and (len(cells[0]) != len(below[0][0]) or len(set(cells[0]) - letters) > 2)
            and not set(cells[0]) <= letters
        )
    return (
        len(words) == len(filled)
        and len(filled) > 1
        and not all(set(w) <= letters for w in words)
        and not any(len(word) == 1 for word in words[1:] if word != "x")
    )


def _invent_header(sample: list[list[str]], options: Options, notes: list[str]) -> list[str]:
    width = Counter(map(len, sample)).most_common(1)[0][0]
    columns = list(zip(*(cells for cells in sample if len(cells) == width), strict=True))
    if options.format != "wide" or (not any(columns[-1]) and len(columns) == 2):
        while (
            len(columns) > 1
            and not any(columns[-1])
            and "0"
            in {c for col in columns for c in col} | ({"0"} if _is_packed(columns[0]) else set())
        ):
            columns.pop()
    blanks = [""] * (width - len(columns))
    extra = [f"column{i + 1}" for i in range(len(columns))]
    if options.format in ("long", "secr") or (options.format is None and _is_secr(columns)):
        names = ["id", "occasion", "state"]
        if options.format != "long":
            names = ["session", "id", "occasion", "detector"]
        return (names + extra[len(names) :])[: len(columns)] + blanks
    if len(columns) == 1:
        return ["ch", *blanks]
    packed = [i for i, column in enumerate(columns) if _is_packed(column)]
    if options.format == "history" or (packed and options.format is None):
        with_zeros = [i for i in packed if any(cell[0] == "0" for cell in columns[i])]
        if len(packed) > 1 and (with_zeros not in ([], [0]) or packed[0] != 0):
            raise InputError(f"Several columns could hold the histories. {_ADD_HEADER}")
        at = packed[0] if packed else 0
        numeric = [
            i for i in range(at + 1, len(columns)) if all(map(_INTEGER.fullmatch, columns[i][:1]))
        ]
        if at + 1 < len(columns) and re.fullmatch(r"[-+\d.eE]+", columns[at + 1][0]):
            if len(numeric) > 1:
                raise InputError(
                    "Several numbers follow each history, and nothing says which is its count. "
                    f"{_ADD_HEADER} For a MARK file, give `groups`."
                )
            extra[at + 1] = "freq"
        extra[at] = "ch"
        return extra + blanks
    for i in (0, len(columns) - 1) if options.format is None else ():
        others = {cell for j, column in enumerate(columns) if j != i for cell in column}
        own = set(columns[i]) - others
        if not {"0", "", "."} & set(columns[i]) and (
            len(own) > 2 or any(len(c) > 1 and c.isdecimal() for c in own)
        ):
            raise InputError(
                f"Column {i + 1} looks like ids, counts or histories, not like one occasion. "
                f'{_ADD_HEADER} If every column is an occasion, give `format` "wide".'
            )
    notes.append("There is no header, so every column was taken for an occasion.")
    return [f"t{i + 1}" for i in range(len(columns))] + blanks


def _is_packed(column: Sequence[str]) -> bool:
    """Whole histories in one cell: mostly of one length, and with misses among them."""
    if any(
        re.fullmatch(r"(\w+|\.)([ ,]+(\w+|\.))+", cell) and "0" in re.split("[ ,]", cell)
        for cell in column
    ):
        return True
    length, times = Counter(map(len, column)).most_common(1)[0]
    if length < 2 or times < 0.5 * len(column) or {"0", ""} & set(column):
        return False
    if all(re.fullmatch(r"\d\.0+|\.", cell) for cell in column):
        return False
    return any("0" in cell for cell in column) or all(cell.isdecimal() for cell in column)


def _is_secr(columns: Sequence[Sequence[str]]) -> bool:
    """Session, id, occasion, detector: no misses anywhere, one session, and many ids."""
    return (
        len(columns) >= 4
        and not any({"0", ""} & set(column) for column in columns[:3])
        and len(set(columns[0])) == 1
        and not ("0" in columns[0][0] and columns[0][0].isdecimal())
        and len(set(columns[1])) > 2
        and all(map(_INTEGER.fullmatch, columns[2]))
    )
