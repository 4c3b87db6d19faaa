"""`classical`: the closed-form estimators, to set beside a fit."""

from collections.abc import Iterator, Mapping
from typing import Any

from .._counting.from_anything import count
from .._data.counts import Counts
from .._data.histories import Histories
from .._errors import ModelError
from .._frozen import Immutable
from .._inference.classical import estimates
from .._inference.settings import checked_level
from .._inference.standard_errors import Estimate
from .._likelihood.sample import load, splits_by_period
from .._model.specification import DEFAULT, TWO_CLASSES
from .._reading.meaning.schedule import REMOVALS
from .._rendering import pages
from .._rendering.blocks import Block
from .display import Displayed, as_json


class Classical(Displayed, Immutable, Mapping[str, Estimate]):
    """An `Estimate` of N by method, for those that the data allow."""

    level: float
    _counts: Counts
    _estimates: dict[str, Estimate]

    def __init__(self, data: Histories | Counts, level: float) -> None:
        counts = count(data)
        if counts._schedule.holds == REMOVALS:
            raise ModelError("These estimators need recaptures. For removals, fit M0.")
        if counts._schedule.sessions or splits_by_period(DEFAULT, counts.periods):
            raise ModelError(
                "These estimators are for one closed population. Pick one period or session, "
                "with `where`."
            )
        found = estimates(
            counts.without_states(), data if isinstance(data, Histories) else None, level
        )
        self._set(level=level, _counts=counts, _estimates=found)

    def __getitem__(self, method: str) -> Estimate:
        return self._estimates[method]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for strict JSON."""
        found = {method: x.to_dict() for method, x in self.items()}
        return as_json(
            "classical", n_caught=self._counts.n_caught, level=self.level, estimates=found
        )

    def _blocks(self) -> Iterator[Block]:
        yield pages.what_was_read(self._counts)
        yield from pages.classical_blocks(self, self._counts)


def classical(
    data: Any, *, level: float = 0.95, threads: int | None = None, **options: Any
) -> Classical:
    """The estimators "chapman", "schnabel", "chao", "jackknife" and "coverage".

    They take the population for closed, and ignore states. The arguments are as for `fit`.
    """
    return Classical(load(data, [TWO_CLASSES], threads, **options), checked_level(level))
