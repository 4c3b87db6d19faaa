"""The search among models of lists, in the names of the data's lists."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._data.data import Data
from ..._errors import ModelError
from ..._frozen import Ints
from ..._inference.fitting import solve
from ..._inference.settings import Settings
from ..._inference.solution import Solution
from ..._likelihood.families.lists import tables_of
from ..._model.description import Description
from ..._model.interactions import Interactions
from ..._model.matching import not_lists
from ..._optimise.analysis import Analysis
from .model_space import Searched, Space, search

VERDICTS = ("ok", "nonexistent", "unidentifiable")  # in the order of the kernel's
NO_OVERLAP = "No model of these lists has an estimate: too few of them overlap."


class Row(NamedTuple):
    """One model. Its criteria are the deviance plus a penalty."""

    interactions: Interactions
    verdict: str
    N: float
    n_params: int
    deviance: float
    df: int
    aic: float
    bic: float


@dataclass(frozen=True, eq=False)
class Found:
    """`InteractionSearch` shows most of its attributes, and says what they mean."""

    data: Data
    searched: Searched
    settings: Settings

    @classmethod
    def of(cls, data: Data, space: Space, settings: Settings) -> "Found":
        return cls(data, search(space, tables_of(data)[0], settings.threads), settings)

    @property
    def n_models(self) -> int:
        return len(self.searched.models)

    @property
    def n_valid(self) -> int:
        return int(np.isfinite(self.searched.scores()).sum())

    @property
    def order(self) -> int:
        return self.searched.space.order

    @property
    def criterion(self) -> str:
        return self.searched.space.criterion

    @property
    def exhaustive(self) -> bool:
        return self.searched.space.is_exhaustive

    def _rows(self, chosen: Ints) -> list[Row]:
        searched, fitted = self.searched, self.searched.fitted
        is_valid = np.isfinite(searched.scores()[chosen])
        deviance, aic, bic = (
            np.where(is_valid, x[chosen], math.nan).tolist()
            for x in (fitted.deviance, searched.scores("aic"), searched.scores("bic"))
        )
        columns = (
            searched.space.interactions(searched.models[chosen], self.data.occasion_labels),
            [VERDICTS[verdict] for verdict in fitted.verdict[chosen]],
            searched.sizes[chosen].tolist(),
            searched.n_params[chosen].tolist(),
            deviance,
            searched.degrees_of_freedom(chosen).tolist(),
            aic,
            bic,
        )
        return [Row(*row) for row in zip(*columns, strict=True)]

    def leaders(self, most: int | None, criterion: str | None = None) -> list[Row]:
        """Return the valid models, best first."""
        return self._rows(self.searched.ranking(criterion)[:most])

    def rows(self) -> list[Row]:
        """Return the valid models, with the others after them."""
        invalid = np.flatnonzero(np.isinf(self.searched.scores()))
        return self.leaders(None) + self._rows(invalid)

    def fit(self, row: Row) -> Solution:
        model = Description(interactions=row.interactions)
        return solve(Analysis.of(model, self.data, True, self.settings.threads), self.settings)

    @cached_property
    def best(self) -> Solution:
        return self.fit(self.leaders(1)[0])


def search_interactions(data: Data, order: int | None, criterion: str, settings: Settings) -> Found:
    if why := not_lists(data):
        raise ModelError(why)
    if data.records is None:
        raise ModelError("A search needs the histories themselves, not their counts.")
    found = Found.of(data, Space.of(data.n_occasions, order, criterion), settings)
    if not found.n_valid:
        raise ModelError(NO_OVERLAP)
    return found
