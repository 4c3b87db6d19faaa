"""Tables that are not text: frames, Excel and Parquet. Each becomes cells of text."""

import datetime
import io
import re
import unicodedata
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import EMPTY, InputError, MissingExtraError, import_extra, listing, quote
from .decoding import Source
from .splitting import Row
from .table import Table


def cell_text(value: Any) -> str:
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value.strip())
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float | np.floating):
        if (
            abs(float(value)) >= 1e15
        ):  # digits may be lost already; this form is refused as a history
            return f"{value:.14E}"
        return "" if np.isnan(value) else str(int(value)) if value == int(value) else str(value)
    if isinstance(value, datetime.datetime):
        return value.date().isoformat()
    return str(value)


def is_frame(data: object) -> bool:
    return hasattr(type(data), "columns") or hasattr(type(data), "column_names")


def frame_table(frame: Any, first_row: int = 1) -> Table:
    import narwhals as nw

    try:
        if hasattr(frame, "num_rows") and not hasattr(frame, "to_batches"):  # an Arrow batch
            frame = import_extra("pyarrow", "parquet").Table.from_batches([frame])
        wrapped = nw.from_native(frame)
        eager = wrapped.collect() if isinstance(wrapped, nw.LazyFrame) else wrapped
    except (TypeError, ValueError) as error:
        raise InputError(f"The frame cannot be read: {error}") from None
    header = [cell_text(name) for name in eager.columns]
    columns = [list(map(cell_text, eager.get_column(name).to_list())) for name in eager.columns]
    return Table(header, list(columns), range(first_row, first_row + len(eager)), "row")


@contextmanager
def _damaged(kind: str) -> Iterator[None]:
    """These libraries raise many kinds of error, a Rust panic among them, for a bad file."""
    try:
        yield
    except (InputError, MissingExtraError, KeyboardInterrupt, GeneratorExit, SystemExit):
        raise
    except BaseException as error:
        raise InputError(f"This {kind} file is damaged or unsupported: {quote(error)}.") from None


def excel_errors(content: bytes) -> list[str]:
    """The cells of an .xlsx workbook that hold errors, which calamine reads as blank."""
    if not content.startswith(b"PK"):
        return []
    with _damaged("Excel"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        sheets = [
            archive.read(x) for x in archive.namelist() if x.startswith("xl/worksheets/sheet")
        ]
    return [
        cell.decode() for xml in sheets for cell in re.findall(rb'<c r="(\w+)"[^>]* t="e"', xml)
    ]


def excel_sheets(content: bytes, sheet: str | int | None) -> dict[str, list[Row]]:
    """The rows of the sheet asked for, or of every sheet that has any."""
    from python_calamine import CalamineWorkbook

    with _damaged("Excel"):
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = workbook.sheet_names
        if sheet is not None:
            numbers = {str(i + 1): name for i, name in enumerate(names)}
            chosen = str(sheet) if str(sheet) in names else numbers.get(str(sheet))
            if chosen is None:
                raise InputError(
                    f"`sheet` is {quote(sheet)}; the sheets are {listing(map(quote, names))}."
                )
            names = [chosen]
        sheets = {}
        for name in names:
            grid = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            rows = [(i + 1, list(map(cell_text, cells))) for i, cells in enumerate(grid)]
            rows = [row for row in rows if any(row[1])]
            margin = min(
                (next(i for i, c in enumerate(cells) if c) for _, cells in rows), default=0
            )
            if rows:
                sheets[name] = [(line, cells[margin:]) for line, cells in rows]
    return sheets


def parquet_batches(source: Source, rows: int) -> Iterator[tuple[Any, float]]:
    """Arrow tables of up to `rows` rows, each with the fraction of the file read."""
    parquet = import_extra("pyarrow.parquet", "parquet")
    arrow = import_extra("pyarrow", "parquet")
    with _damaged("Parquet"):
        file = parquet.ParquetFile(source.path or io.BytesIO(source.whole()))
        names = [name for name in file.schema_arrow.names if not name.startswith("__index_level")]
        done = 0
        for group in range(file.num_row_groups):
            for batch in file.iter_batches(rows, row_groups=[group], columns=names):
                done += batch.num_rows
                batch.validate(full=True)
                yield arrow.Table.from_batches([batch]), done / max(file.metadata.num_rows, 1)


def parquet_table(source: Source) -> Table:
    batches = [batch for batch, _ in parquet_batches(source, 2**20)]
    if not batches:
        raise InputError(EMPTY)
    with _damaged("Parquet"):
        return frame_table(import_extra("pyarrow", "parquet").concat_tables(batches))


def npy_array(source: Source) -> NDArray[Any]:
    """Memory-mapped where the file is on disk. Pickled objects are refused."""
    with _damaged(".npy"):
        file = source.path or io.BytesIO(source.whole())
        array: NDArray[Any] = np.load(file, mmap_mode="r" if source.path else None)
    return array
