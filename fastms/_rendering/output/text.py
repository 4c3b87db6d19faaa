"""Pages as text, 80 columns wide. No cell of a table is ever cut."""

import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest

from ..blocks import Block, Grid, Heading, Paragraph, printable

WIDTH = 80
NARROWEST = 24  # a column of words is folded no further
GAP = "  "
_STYLES = {"heading": "1;4", "result": "1", "warning": "1;33", "note": "2"}  # ANSI's codes


def _width(text: str) -> int:
    return len(text) + sum(unicodedata.east_asian_width(x) in "WF" for x in text if x > "~")


def _folded(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, break_on_hyphens=False) or [""]


def _lines(rows: list[list[str]], widths: dict[int, int], words: Sequence[int]) -> Iterator[str]:
    """Yield the header, a rule and the rows, in the columns that `widths` has."""
    for row in [rows[0], ["-" * widths.get(i, 0) for i in range(len(rows[0]))], *rows[1:]]:
        cells = [_folded(row[i], x) if len(row[i]) > x else [row[i]] for i, x in widths.items()]
        for line in zip_longest(*cells, fillvalue=""):
            spaces = (" " * (x - _width(y)) for x, y in zip(widths.values(), line, strict=True))
            parts = zip(widths, line, spaces, strict=True)
            yield GAP.join(x + rest if i in words else rest + x for i, x, rest in parts).rstrip()


def _table(grid: Grid) -> Iterator[str]:
    """Yield the table. One that is too wide has its longest words folded; or else it comes in
    parts, each of which repeats the first column."""
    rows = [list(map(printable, row)) for row in (grid.header, *grid.rows)]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def excess(columns: Iterable[int]) -> int:
        return sum(widths[i] + len(GAP) for i in columns) - len(GAP) - WIDTH

    for i in sorted(
        (x for x in grid.words if x < len(widths) and grid.folds), key=lambda x: -widths[x]
    ):
        room = widths[i] - max(excess(range(len(widths))), 0)
        widths[i] = min(widths[i], max(room, NARROWEST))
    parts = [[0]]
    for i in range(1, len(widths)):
        if excess([*parts[-1], i]) > 0 and len(parts[-1]) > 1:
            parts.append([0])
        parts[-1].append(i)
    for part in parts:
        yield "\n".join(_lines(rows, {i: widths[i] for i in part}, grid.words))


def _paragraph(text: str, style: str, colour: bool) -> str:
    text = printable(text)
    if style != "command":  # which stays on one line, so that it can be pasted
        text = "\n".join(_folded(text, WIDTH))
    return f"\x1b[{_STYLES[style]}m{text}\x1b[0m" if colour and style in _STYLES else text


def render(blocks: Iterable[Block], colour: bool = False) -> str:
    parts: list[str] = []
    for block in blocks:
        if isinstance(block, Grid):
            parts += _table(block)
        elif isinstance(block, Heading | Paragraph):
            parts.append(_paragraph(block.text, getattr(block, "style", "heading"), colour))
    return "\n\n".join(parts)
