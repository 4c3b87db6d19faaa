"""A long table's columns that change within an individual, by occasion.

Rows that are no captures may give values too. Such a row is matched to an individual, and to an
occasion, by being written as some capture is.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from ..._data.cells import MISSING
from ..._data.columns import combined
from ..._data.options import Options
from ..._data.records import ByOccasion
from ..._frozen import Ints
from ..containers.table import Table
from ..vocabulary import misses
from .events import Events


def _as_the_captures(whole: Table, columns: Sequence[int], rows: Ints, found: Ints) -> Ints:
    """Return what was `found` for those `rows`, and for any row that agrees with one; or −1."""
    key = combined([whole.columns[i] for i in columns], repr).codes
    by_key = np.full(key.max() + 1, -1)
    by_key[key[rows]] = found
    every: Ints = by_key[key]
    every[rows] = found
    return every


def by_occasion(
    whole: Table, found: Events, who: Ints, names: Iterable[str], options: Options
) -> dict[str, ByOccasion]:
    """`whole` is the table before any row was dropped, and `who` each capture's individual."""
    layout, occasion, table = found.layout, found.occasion, found.table
    if not (names := [x for x in names if x in whole.header]):
        return {}
    if len(table) < len(whole) and (np.diff(whole.lines) > 0).all():
        rows, table = np.searchsorted(whole.lines, table.lines), whole
        ids = [*layout.columns_of("id"), *layout.columns_of("session")]
        filters = (whole.find("where", name) for name, _ in options.where)
        # Another site may use the same ids. A filter that only says who was caught is not one.
        ids += [
            i for i in filters if i is not None and not any(map(misses, whole.columns[i].values))
        ]
        times = [*layout.columns_of("occasion"), *layout.columns_of("period")]
        who = _as_the_captures(whole, ids, rows, who)
        occasion = _as_the_captures(whole, times, rows, occasion)
    shape, changing = (who.max() + 1, len(found.schedule.occasions)), {}
    for name in names:
        column = table.columns[table.header.index(name)]
        is_given = ~column.each(MISSING.__contains__) & (who >= 0) & (occasion >= 0)
        places, first = np.unique((who * shape[1] + occasion)[is_given], return_index=True)
        codes = sparse.csr_array(
            (column.codes[is_given][first] + 1, np.divmod(places, shape[1])), shape
        )
        changing[name] = ByOccasion(["", *column.values], codes)
    return changing
