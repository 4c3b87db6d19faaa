"""The time zones of a Parquet file's columns.

Parquet keeps instants alone. Their zone is in the Arrow schema that writers store beside them, a
FlatBuffer, which DuckDB ignores and which must be read where pyarrow is not installed.
"""

import base64
import re
import struct
from contextlib import suppress

_TIMESTAMP = 10  # its place in Arrow's union of types


def _follow(buffer: bytes, at: int) -> int:
    return int(at + struct.unpack_from("<I", buffer, at)[0])


def _field(buffer: bytes, table: int, number: int) -> int:
    """Where the table keeps that field; 0 if it has none."""
    index = table - struct.unpack_from("<i", buffer, table)[0]
    if 4 + 2 * number >= struct.unpack_from("<H", buffer, index)[0]:
        return 0
    offset = struct.unpack_from("<H", buffer, index + 4 + 2 * number)[0]
    return int(offset and table + offset)


def _text(buffer: bytes, table: int, number: int) -> str:
    if not (at := _field(buffer, table, number)):
        return ""
    start = _follow(buffer, at)
    return buffer[start + 4 : start + 4 + struct.unpack_from("<I", buffer, start)[0]].decode()


def zones_in(stored: bytes) -> dict[str, str]:
    """By column, from the value of the key ARROW:schema."""
    zones = {}
    with suppress(ValueError, struct.error, IndexError):
        buffer = base64.b64decode(stored).removeprefix(b"\xff" * 4)[4:]
        schema = _follow(buffer, _field(buffer, _follow(buffer, 0), 2))
        columns = _follow(buffer, _field(buffer, schema, 1))
        for i in range(struct.unpack_from("<I", buffer, columns)[0]):
            column = _follow(buffer, columns + 4 + 4 * i)
            if buffer[_field(buffer, column, 2)] == _TIMESTAMP:
                kind = _follow(buffer, _field(buffer, column, 3))
                zones[_text(buffer, column, 0)] = _text(buffer, kind, 1)
    return zones


def place_and_shift(zone: str | None) -> tuple[str, int]:
    """A zone as a name that DuckDB knows, and minutes to add. Without one, instants are in UTC."""
    if offset := re.fullmatch(r"([-+])(\d\d):?(\d\d)", zone or ""):
        return "UTC", int(f"{offset[1]}{60 * int(offset[2]) + int(offset[3])}")
    return zone or "UTC", 0
