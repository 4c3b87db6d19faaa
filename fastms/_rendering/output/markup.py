"""Pages as HTML. All text is escaped here."""

import base64
import html
import re
from collections.abc import Iterable, Mapping, Sequence

from ..blocks import Block, Grid, Heading, Plots, printable
from ..plots.plot_style import as_svg

LONG_TABLE = 30  # rows: more are folded away, and so are not printed

# Every rule is scoped, and takes its colours from the page, because a notebook shows it too.
_STYLE = """
.fastms{overflow-wrap:anywhere}
.fastms h2{font-size:1.25em;margin-top:1.8em;border-bottom:1px solid #8886}
.fastms h2,.fastms h3{break-after:avoid}
.fastms .result{font-weight:bold}
.fastms section:first-of-type .result{font-size:1.25em;line-height:1.35}
.fastms .warning{border:2px solid #D55E00;border-left-width:10px;background:#D55E0018;
padding:.4em .7em;margin:.6em 0 .3em}
.fastms .note,.fastms .reference{opacity:.8}
.fastms .reference{font-size:.9em;margin:.3em 0;padding-left:2em;text-indent:-2em}
.fastms .quotation{background:#8881;padding:.8em 1em}
.fastms .command{font:.85em/1.4 ui-monospace,monospace;margin:.3em 0 .8em}
.fastms .table{overflow-x:auto}
.fastms table{border-collapse:collapse;margin:.8em 0;font-variant-numeric:tabular-nums}
.fastms th,.fastms td{padding:.15em .6em;border-bottom:1px solid #8883;text-align:right;
overflow-wrap:normal}
.fastms td{white-space:nowrap}
.fastms .words{text-align:left;white-space:normal;overflow-wrap:anywhere;min-width:5em}
.fastms thead th{border-bottom:1px solid #888}
.fastms summary{cursor:pointer;margin:.8em 0}
.fastms .plots{display:grid;gap:1em;margin:1em 0;align-items:start;
grid-template-columns:repeat(auto-fill,minmax(min(22em,100%),1fr))}
.fastms img{width:100%;height:auto}
.fastms img,.fastms tr,.fastms .warning{break-inside:avoid}
@media(max-width:32em){.fastms table{font-size:.75em}.fastms th,.fastms td{padding:.15em .3em}
.fastms section:first-of-type .result{font-size:1.1em}}
@media print{.fastms .table{overflow:visible;break-inside:avoid}.fastms table{font-size:.9em}
.fastms .plots{display:block}.fastms img{width:49%;vertical-align:top}}
"""
_PAGE_STYLE = """
body{font:16px/1.5 system-ui,sans-serif;color:#1a1a1a;background:#fff;max-width:58rem;
margin:0 auto;padding:.5rem 1rem 2rem}h1{font-size:1.5em;margin:.5em 0;overflow-wrap:anywhere}
.fastms section:first-of-type h2{margin:0}
@media(max-width:32em){body{font-size:15px}}
@media print{body{font-size:10pt;padding:0}}
"""


def escape(text: str) -> str:
    # A notebook would set text between dollar signs as mathematics.
    return html.escape(printable(text)).replace("$", "<span>$</span>")


def _row(tag: str, cells: Sequence[str], words: Sequence[int]) -> str:
    folds = [i in words or (tag == "th" and len(x) > 24) for i, x in enumerate(cells)]
    kinds = [' class="words"' if x else "" for x in folds]
    inner = (f"<{tag}{kind}>{escape(x)}</{tag}>" for kind, x in zip(kinds, cells, strict=True))
    return f"<tr>{''.join(inner)}</tr>"


def _table(grid: Grid) -> str:
    body = "\n".join(_row("td", row, grid.words) for row in grid.rows)
    head = _row("th", grid.header, grid.words)
    table = f'<div class="table"><table><thead>{head}</thead><tbody>\n{body}</tbody></table></div>'
    if len(grid.rows) <= LONG_TABLE:
        return table
    summary = f"A table of {len(grid.rows):,} rows, by {escape(grid.header[0])}"
    return f"<details><summary>{summary}</summary>{table}</details>"


def _block(block: Block) -> str:
    if isinstance(block, Grid):
        return _table(block)
    if isinstance(block, Heading):
        return f"<h3>{escape(block.text)}</h3>"
    if isinstance(block, Plots):
        images = (
            f'<img alt="{html.escape(name)}" '
            f'src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}">'
            for name, draw in block.drawings.items()
            if (svg := as_svg(draw))
        )
        return f'<div class="plots">{"".join(images)}</div>'
    text = escape(block.text)
    if block.style in ("warning", "note"):
        text = re.sub(r"`([\w.]+)`", r"<code>\1</code>", text)
    return f'<p class="{block.style}">{text}</p>'


def _styled(parts: Iterable[str]) -> str:
    return "\n".join([f'<div class="fastms"><style>{_STYLE}</style>', *parts, "</div>"])


def render(blocks: Iterable[Block]) -> str:
    return _styled(map(_block, blocks))


def render_sections(sections: Mapping[str, Sequence[Block]]) -> str:
    return _styled(
        "\n".join([f"<section><h2>{title}</h2>", *map(_block, blocks), "</section>"])
        for title, blocks in sections.items()
    )


def whole_page(title: str, body: str) -> str:
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f"<title>{html.escape(printable(title))}</title><style>{_PAGE_STYLE}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>\n{body}\n</body></html>\n"
    )
