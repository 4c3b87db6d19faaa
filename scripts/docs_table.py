"""Writing measured tables into the docs, between marker comments."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def replace_section(page: str, name: str, content: str) -> None:
    path = DOCS / page
    opening, closing = f"<!-- {name} -->", f"<!-- /{name} -->"
    text, found = re.subn(
        f"(?s){opening}.*{closing}",
        lambda _: f"{opening}\n{content}\n{closing}",
        path.read_text("utf-8"),
    )
    if not found:
        raise LookupError(f"{path} has no {opening}")
    path.write_text(text, "utf-8")
