"""From a value of any type to the text of a cell."""

import datetime
import decimal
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
