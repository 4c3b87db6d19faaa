"""Building blocks of immutable results that can be pickled."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Codes = NDArray[np.uint8]
Tallies = NDArray[Any]  # int64, or float64 for expected counts
Whole = NDArray[Any]  # integers, of whichever width is enough
Selection = Ints | Bools | slice  # of rows
Broadcast = Floats | float  # it broadcasts to some parameter's shape
Values = NDArray[Any]  # floats, or the stand-ins that record a structure's arithmetic
Scalar = TypeVar("Scalar", bound=np.generic)
Value = TypeVar("Value")


def read_only(array: NDArray[Scalar]) -> NDArray[Scalar]:
    view = array.view()
    view.flags.writeable = False
    return view


class FrozenMap(Mapping[str, Value]):
    """A read-only dict with text keys. A number finds its own text: `x[1]` is `x["1"]`."""

    def __init__(self, items: Mapping[str, Value] | Iterable[tuple[str, Value]] = ()) -> None:
        self._items = dict(items)

    def __getitem__(self, key: object) -> Value:
        return self._items[str(key)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)
