"""A way back from counts to the histories that they were made of."""

import weakref
from collections.abc import Callable
from typing import Any

MOST_KEPT = 10**6  # cells: a fit must not keep a large array alive


class Recall:
    """It gives the histories that some counts came from. It is not pickled, since their source may
    not travel."""

    def __init__(
        self, source: object = None, size: int = 0, read: Callable[[Any], Any] = lambda data: data
    ) -> None:
        self._weak = weakref.ref(source) if size > MOST_KEPT else None
        self._source, self._read = None if self._weak else source, read

    def histories(self) -> Any:
        """Return the `Data` that its source holds, or None if that is gone."""
        source = self._weak() if self._weak else self._source
        return None if source is None else self._read(source)

    def __reduce__(self) -> tuple[object, ...]:
        return Recall, ()
