"""From text to rows of cells: the separator, quotes, comments and blank lines."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice

from ..._errors import EMPTY, InputError
from ..._limits import LONGEST_LINE
from .stray_quotes import without_stray_quotes

SPACES = " "  # as a separator: any run of spaces and tabs
SAMPLE = 200  # rows that decide a file's layout, however long it is

Row = tuple[int, list[str]]  # the line number, and the cells


def choose_separator(text: str) -> str | None:
    """Return the separator that splits the first lines most evenly; None for a single column."""
    if hint := re.match(r'"?sep=(.)"?\n', text):
        return hint[1]
    lines = (match[0] for match in re.finditer(r"(?m)^(?!# )[^\n]*\S[^\n]*", text))
    sample = [re.sub(r'"[^"]*"', "x", line) for line in islice(lines, SAMPLE)]
    if not sample:
        raise InputError(EMPTY)
    best, best_score = None, 0.0
    for separator in ("\t", ";", ",", "|", SPACES):
        widths = [len(line.split(None if separator == SPACES else separator)) for line in sample]
        split = [width for width in widths if width > 1]
        # The last line is never a title, so it must split, unless nearly all the others do.
        if not split or len(split) < (0.8 if widths[-1] == 1 else 0.34) * len(widths):
            continue
        score = Counter(split).most_common(1)[0][1] / len(widths)
        if separator == SPACES and best is not None:
            break
        if score > best_score + 0.2:
            best, best_score = separator, score
    return best


def split_rows(text: str, separator: str | None, first_line: int = 1) -> list[Row]:
    """Return every row that is not blank, with its cells stripped."""
    if separator == SPACES:
        lines = [line.replace("\t", " ").strip() + "\n" for line in text.split("\n")]
    else:
        lines = [line + "\n" for line in text.split("\n")]
    if '"' in text:  # a comment's stray quote must not swallow the lines after it
        lines = [line.replace('"', "") if line.startswith("# ") else line for line in lines]
        lines = without_stray_quotes(lines, separator or "\x01")
    if len(text) > csv.field_size_limit():
        csv.field_size_limit(max(csv.field_size_limit(), 2 * LONGEST_LINE))
    reader = csv.reader(lines, delimiter=separator or "\x01", skipinitialspace=separator != "\t")
    rows: list[Row] = []
    start = 0
    try:
        for cells in reader:
            spans_lines = reader.line_num > start + 1
            if spans_lines and "".join(lines[start : reader.line_num]).count('"') % 2:
                raise csv.Error("it opens a quotation that never closes")
            cells = [cell.strip() for cell in cells]
            if any(cells):
                rows.append((first_line + start, cells))
            start = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"Line {first_line + start} cannot be split into cells: {error}."
        ) from None
    return rows


def is_comment(cells: Sequence[str], width: int) -> bool:
    """Say whether it is a line that starts with #, unless it is a full row whose id does."""
    first = cells[0]
    return first.startswith("#") and (
        first in ("#", "##") or first.startswith(("# ", "## ")) or len(cells) != width or width == 1
    )
