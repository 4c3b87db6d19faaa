"""A way back from counts to the histories that they were made of."""

import weakref
from collections.abc import Mapping

MOST_KEPT = 10**6  # cells: a fit must not keep a large array alive


class Recall:
    """Where data came from. It is not pickled, since the source may not travel."""

    def __init__(
        self, source: object = None, options: Mapping[str, object] | None = None, size: int = 0
    ) -> None:
        self._weak = weakref.ref(source) if size > MOST_KEPT else None
        self._source, self.options = None if self._weak else source, dict(options or {})

    @property
    def source(self) -> object:
        """None if it is gone."""
        return self._weak() if self._weak else self._source

    def __reduce__(self) -> tuple[object, ...]:
        return Recall, ()
