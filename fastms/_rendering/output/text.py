"""Pages as text, 80 columns wide."""

import io
from collections.abc import Iterable
from typing import Any

from ..blocks import Block, Grid, Heading, Plots, printable

WIDTH = 80
_STYLES = {"result": "bold", "warning": "bold yellow", "note": "dim"}
_RULED_HEAD = "    \n    \n -  \n    \n    \n    \n    \n    \n"


def _table(grid: Grid) -> Any:
    from rich.box import Box
    from rich.table import Table
    from rich.text import Text

    table = Table(
        box=Box(_RULED_HEAD, ascii=True), show_edge=False, pad_edge=False, padding=(0, 0, 0, 1)
    )
    for i, name in enumerate(grid.header):
        is_text = i in grid.words  # text may fold; a number must never be cut
        table.add_column(
            Text(printable(name)),
            justify="left" if is_text else "right",
            overflow="fold",
            no_wrap=not is_text,
        )
    for row in grid.rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table


def render(blocks: Iterable[Block], colour: bool = False) -> str:
    from rich.console import Console
    from rich.text import Text

    out = io.StringIO()
    colours: Any = {"force_terminal": colour, "color_system": "standard" if colour else None}
    console = Console(file=out, width=WIDTH, force_jupyter=False, **colours)
    for block in blocks:
        if isinstance(block, Plots):
            continue
        if isinstance(block, Grid):
            console.print(_table(block))
        elif getattr(block, "style", "") == "command":  # on one line, so that it can be pasted
            console.print(Text(printable(block.text)), soft_wrap=True)
        else:
            style = "bold underline" if isinstance(block, Heading) else _STYLES.get(block.style, "")
            console.print(Text(printable(block.text), style), overflow="fold")
        console.print()
    return "\n".join(line.rstrip() for line in out.getvalue().splitlines()).rstrip()
