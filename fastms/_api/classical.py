"""`classical`: the closed-form estimators, to set beside a fit."""

from collections.abc import Iterator, Mapping

from .._analyses.classical import ClassicalEstimates, classical_estimates
from .._data.needs import Needs
from .._files import Json
from .._inference.settings import checked_level
from .._inference.standard_errors import Estimate
from .._reading.loading import load
from .._rendering.blocks import Block
from .._rendering.output import plain_data
from .._rendering.pages import fit_pages
from .view import Displayed, Shown, unwrapped, view


class Classical(Displayed[ClassicalEstimates], Mapping[str, Estimate]):
    """An `Estimate` of N by method, for those that the data allow."""

    level = Shown[float]("The level of every interval.")

    def __getitem__(self, method: str) -> Estimate:
        return self._inner.by_method[method]

    def __iter__(self) -> Iterator[str]:
        return iter(self._inner.by_method)

    def __len__(self) -> int:
        return len(self._inner.by_method)

    def to_dict(self) -> Json:
        """Plain data for strict JSON."""
        return plain_data.of_classical(self._inner)

    def _blocks(self) -> Iterator[Block]:
        return fit_pages.classical_blocks(self._inner)


def classical(
    data: object, *, level: float = 0.95, threads: int | None = None, **options: object
) -> Classical:
    """The estimators "chapman", "schnabel", "chao", "jackknife" and "coverage".

    They take the population for closed, and ignore states. The arguments are as for `fit`.
    """
    loaded = load(unwrapped(data), Needs(histories_if_cheap=True), threads, **options)
    return view(Classical, classical_estimates(loaded, checked_level(level)))
