"""The time zones of a Parquet file's columns.

Parquet keeps instants alone. Their zone is in what the writer stored beside them, which DuckDB
ignores: an Arrow schema, or from fastparquet, a description for pandas.
"""

import base64
import re

from ..._errors import import_extra
from .decoding import damaged


def zones_in(path: str) -> dict[str, str]:
    """Return the zone of each column that has one."""
    parquet, arrow = import_extra("pyarrow.parquet", "parquet"), import_extra("pyarrow", "parquet")
    with damaged("Parquet"), open(path, "rb") as file:
        described = parquet.read_metadata(file)
        if stored := (described.metadata or {}).get(b"ARROW:schema"):
            schema = arrow.ipc.read_schema(arrow.py_buffer(base64.b64decode(stored)))
            zones = {x.name: getattr(x.type, "tz", None) for x in schema}
        else:
            columns = (described.schema.to_arrow_schema().pandas_metadata or {}).get("columns", [])
            zones = {x["name"]: (x["metadata"] or {}).get("timezone") for x in columns}
    return {name: zone for name, zone in zones.items() if zone}


def place_and_shift(zone: str | None) -> tuple[str, int]:
    """Return a zone as a name that DuckDB knows, and minutes to add. Without one, instants are in
    UTC."""
    if offset := re.fullmatch(r"(?:UTC)?([-+])(\d\d):?(\d\d)", zone or ""):
        return "UTC", int(f"{offset[1]}{60 * int(offset[2]) + int(offset[3])}")
    return zone or "UTC", 0
