"""Files: their encoding; and writing them whole or not at all, with text kept as text."""

import csv
import io
import json
import os
import re
import shlex
import uuid
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ._errors import InputError, reason

FilePath = str | os.PathLike[str]
Json = dict[str, Any]

_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|-inf", re.IGNORECASE)
# These are what spreadsheets save. Given all, chardet takes a short French file for Chinese.
_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
_ENCODINGS += ["cp1252", "cp1250", "cp1251", "mac_roman", "cp932", "gb18030"]
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def write_atomically(path: FilePath, text: str) -> None:
    target = Path(path)
    try:
        if target.exists() and not target.is_file():  # a pipe or device must not be replaced
            target.write_text(text, encoding="utf-8")
            return
        target = target.resolve()
        draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            with draft.open("w", encoding="utf-8", newline="") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except (OSError, ValueError) as error:
        # Windows will not replace a file that is open.
        in_use = isinstance(error, PermissionError) and os.name == "nt"
        hint = " Is it open in another program?" if in_use else ""
        raise InputError(f"Cannot write {path}: {reason(error)}.{hint}") from None


def _windows_word(word: str) -> str:
    """Double quotes serve cmd and PowerShell alike. What those would expand is for PowerShell."""
    if re.fullmatch(r"[\w.:/\\+-]+", word):
        return word
    return "'" + word.replace("'", "''") + "'" if re.search(r'["$`%]', word) else f'"{word}"'


def shell_line(words: Iterable[str]) -> str:
    """Return a command that can be pasted."""
    return " ".join(map(_windows_word if os.name == "nt" else shlex.quote, words))


def guard_formula(text: str) -> str:
    """Return an apostrophe before whatever a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def unguard_formula(text: str) -> str:
    return text[1:] if text.startswith("'") and guard_formula(text[1:]) == text else text


def json_text(content: Json) -> str:
    return json.dumps(content, allow_nan=False) + "\n"


def csv_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(guard_formula, header))
    for row in rows:
        writer.writerow(guard_formula(cell) if isinstance(cell, str) else cell for cell in row)
    return out.getvalue()


def encoding_of(content: bytes) -> str:
    import chardet

    found = chardet.detect(content, max_bytes=len(content), include_encodings=_ENCODINGS)
    return found["encoding"] or "utf-8"
