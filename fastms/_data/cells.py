"""The text of a cell or a label: how it is made from any value, ordered and numbered."""

import datetime
import decimal
import re
import unicodedata

import numpy as np


def cell_text(value: object) -> str:
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value.replace("\xa0", " ").strip())
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float | np.floating):
        if np.isnan(value):
            return ""
        if abs(float(value)) >= 1e15:  # digits may be lost already; this form is no history
            return f"{value:.14E}"
        return str(int(value)) if value == int(value) else str(value)
    if isinstance(value, decimal.Decimal):
        digits = "" if value.is_nan() else f"{value:f}"
        return digits.rstrip("0").rstrip(".") if "." in digits else digits
    if isinstance(value, datetime.datetime):
        return f"{value:%Y-%m-%d %H:%M:%S}".removesuffix(" 00:00:00")
    if isinstance(value, list | tuple | np.ndarray):  # a history, with an item for each occasion
        return ",".join(map(cell_text, value))
    return str(value)


MISSING = frozenset({"", "NA", "N/A", "n/a", "na", "NaN", "nan", "NULL", "null", "None", "#N/A"})


def natural_order(label: str) -> tuple[list[tuple[int, str]], str]:
    """Return a key that sorts pond2 before pond10."""
    parts = re.split(r"([0-9]+)", label)
    digits = [part.lstrip("0") for part in parts]
    return [
        (len(digits[i]), digits[i]) if i % 2 else (0, part) for i, part in enumerate(parts)
    ], label


REGISTERS = ("list", "source", "register", "registry")  # prefixes, like the next


_NUMBERED = re.compile(r"([^\W\d][^\d]{0,15}?)?[ _.#-]?([0-9]{1,7})(?:\.0+)?")


def numbered(label: str) -> tuple[str, int] | None:
    """Return the prefix and number of a label such as 3, t3 or "Visit 3"."""
    match = _NUMBERED.fullmatch(label)
    return ((match[1] or "").casefold(), int(match[2])) if match else None
