"""`Estimates`: what `Fit.predict` returns."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, overload

import numpy as np

from .._errors import import_extra
from .._frozen import Floats
from .._inference.predictions import Estimated
from .._inference.standard_errors import Estimate
from .._rendering.blocks import Block
from .._rendering.pages.fit_pages import estimates_grid
from .view import Displayed

if TYPE_CHECKING:
    from pandas import DataFrame


class Estimates(Displayed[Estimated], Sequence[Estimate]):
    """An `Estimate` for each value asked for. Each of their numbers is also an attribute: an
    array, or a float if no term was a list."""

    def _numbers(self, name: str) -> Floats | float:
        numbers = np.array([getattr(x, name) for x in self])
        return float(numbers[0]) if self._inner.is_single else numbers

    @property
    def estimate(self) -> Floats | float:
        """The values."""
        return self._numbers("estimate")

    @property
    def se(self) -> Floats | float:
        """Their standard errors."""
        return self._numbers("se")

    @property
    def lower(self) -> Floats | float:
        """The lower limits of their intervals."""
        return self._numbers("lower")

    @property
    def upper(self) -> Floats | float:
        """The upper limits."""
        return self._numbers("upper")

    @overload
    def __getitem__(self, key: int) -> Estimate: ...

    @overload
    def __getitem__(self, key: slice) -> Sequence[Estimate]: ...

    def __getitem__(self, key: int | slice) -> Estimate | Sequence[Estimate]:
        """By position."""
        return self._inner.estimates[key]

    def __len__(self) -> int:
        """The number of them."""
        return len(self._inner.estimates)

    def to_frame(self) -> "DataFrame":
        """A pandas frame with a row for each: the terms, and then the estimate."""
        pandas = import_extra("pandas", "formula")
        terms = pandas.DataFrame({name: list(x) for name, x in self._inner.terms.items()})
        return pandas.concat([terms, pandas.DataFrame(map(vars, self))], axis=1)

    def _blocks(self) -> Iterator[Block]:
        yield estimates_grid(self._inner, "estimate")
