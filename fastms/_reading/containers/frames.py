"""Frames and Series in memory, as tables."""

from typing import Any

import numpy as np

from ..._data.cells import cell_text
from ..._data.columns import Column, NumberColumn
from ..._errors import InputError, import_extra
from .table import Table


def is_frame(data: object) -> bool:
    return hasattr(type(data), "columns") or hasattr(type(data), "column_names")


def as_frame(data: Any) -> Any:
    """A pandas Series of counts by history, as `value_counts` gives, becomes a frame."""
    index = getattr(data, "index", None)
    if not hasattr(index, "nlevels") or is_frame(data) or getattr(data, "dtype").kind not in "iuf":  # noqa: B009
        return data
    if data.name not in ("count", "freq", "n") and data.index.dtype.kind != "O":
        return data
    names = ["ch"]
    if data.index.nlevels > 1:
        names = [f"t{x + 1}" if isinstance(x, int) else x for x in data.index.names]
    return data.rename_axis(names).rename("freq").reset_index()


def eager(frame: Any) -> Any:
    """Return the data as a Narwhals frame."""
    import narwhals as nw

    try:
        if hasattr(frame, "num_rows") and not hasattr(frame, "to_batches"):  # an Arrow batch
            frame = import_extra("pyarrow", "parquet").Table.from_batches([frame])
        wrapped = nw.from_native(frame)
        return wrapped.collect() if isinstance(wrapped, nw.LazyFrame) else wrapped
    except (TypeError, ValueError) as error:
        raise InputError(f"The frame cannot be read: {error}") from None


def column_of(cells: list[Any]) -> Column:
    try:  # 1, 1.0 and True are one key, and one text too
        raw = Column.of(cells)
    except TypeError:  # lists are no keys
        return Column.of(list(map(cell_text, cells)))
    return raw.map(cell_text)


def covariate_of(values: Any) -> Column:
    if str(getattr(values, "dtype", "")) in ("float64", "int64", "int32"):
        numbers = np.asarray(values, np.float64)
        if not np.ma.is_masked(values) and (np.abs(numbers) < 1e15).all():  # none is missing
            return NumberColumn(*np.unique(numbers + 0.0, return_inverse=True))
    return column_of(list(values))


def for_the_database(frame: Any) -> Any | None:
    """Return a Narwhals frame as a native one whose cells DuckDB writes as we do, if that is
    cheap."""
    import narwhals as nw

    if any(x.is_nested() for x in frame.schema.values()):
        return None
    plain = frame.rename({name: f"c{i}" for i, name in enumerate(frame.columns)})
    for name, kind in plain.schema.items():
        if getattr(kind, "time_zone", None):  # DuckDB would use the machine's
            plain = plain.with_columns(nw.col(name).dt.replace_time_zone(None))
    native = plain.to_native()
    if not plain.implementation.is_pandas():
        return None if {nw.Object, nw.Unknown} & set(plain.schema.values()) else native
    pandas = import_extra("pandas", "pandas")
    for name, kind in plain.schema.items():
        if kind in (nw.Object, nw.Unknown, nw.Categorical, nw.Enum):
            column = _coded(native[name])
            native = native.assign(
                **{name: pandas.Categorical.from_codes(column.codes, column.values)}
            )
    return native


def _coded(series: Any) -> Column:
    if not hasattr(series, "cat"):
        return column_of(series.tolist())
    categories = column_of([*series.cat.categories, None])  # a missing value has the code −1
    return Column(categories.values, categories.codes[series.cat.codes.to_numpy()])


def frame_table(frame: Any) -> Table:
    wrapped = eager(frame)
    columns = [column_of(wrapped.get_column(name).to_list()) for name in wrapped.columns]
    return Table.of(
        list(map(cell_text, wrapped.columns)), columns, range(1, len(wrapped) + 1), "row"
    )
