"""For lists, the candidates are also every model of their interactions."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import chdtrc, xlogy

from ..._frozen import Floats, Ints
from ..._inference.goodness.calibrated import TEST_LEVEL
from ..._inference.solution import Solution
from ..._inference.standard_errors import Estimate
from ..._model.description import Description
from ..lists.interaction_search import Found
from ..lists.model_space import Searched
from .envelope import ENVELOPE, Numbers
from .grid_search import CandidateFit

LEADERS = 6  # by BIC, which are listed
FURTHEST = 16.0  # in ln(1 + f0): a limit further above the estimate is infinite
HALVINGS = 28

# As a `CandidateResult` has them.
Leader = tuple[Description, int, float, float, Estimate, Callable[[], Solution]]


def profile_limits(searched: Searched, chosen: Ints, rises: Floats, n_shown: int) -> Floats:
    """Return (2, models): the N at which each model's deviance has risen by its one of `rises`.

    The number missed is put in the table's empty cell, and found by halving. Past the first
    `n_shown`, a model is dropped once it cannot have the furthest limit.
    """
    centre, side = np.log1p(searched.fitted.missed[chosen]), np.array([[-1.0], [1.0]])
    inner, outer = np.array([centre, centre]), np.array([0 * centre, centre + FURTHEST])
    allowed = searched.fitted.deviance[chosen] + rises
    for _ in range(HALVINGS):
        may_lead = side * outer > (side * inner).max(axis=1, keepdims=True)
        at = np.nonzero(may_lead | (np.arange(len(chosen)) < n_shown))
        middle = (inner[at] + outer[at]) / 2
        tables = np.tile(searched.table, (len(middle), 1))
        tables[:, 0] = np.expm1(middle)
        jobs = np.arange(len(middle))
        deviance = searched.space.fit(tables, searched.models[chosen], jobs, at[1]).deviance
        is_inside = deviance <= allowed[at[1]]
        inner[at] = np.where(is_inside, middle, inner[at])
        outer[at] = np.where(is_inside, outer[at], middle)
    inner[1, inner[1] > centre + FURTHEST - 1e-6] = math.inf
    return np.asarray(searched.table.sum() + np.expm1(inner))


@dataclass(frozen=True, eq=False)
class ListModels:
    whole: Found

    @cached_property
    def _saturated(self) -> float:
        """Return the conditional log-likelihood of a model with no deviance."""
        table = self.whole.searched.table
        return float(xlogy(table, table / table.sum()).sum())

    def _criteria(self, c_hat: float) -> Floats:
        searched = self.whole.searched
        criteria = (searched.fitted.deviance - 2 * self._saturated) / c_hat + 2 * searched.n_params
        return np.where(np.isfinite(searched.scores()), criteria, math.inf)

    def lowest(self, c_hat: float) -> float:
        return float(self._criteria(c_hat).min())

    def lowest_bic(self) -> float:
        return float(self.whole.searched.scores("bic").min() - 2 * self._saturated)

    def misfit(self, others: Sequence[CandidateFit]) -> float:
        """Return ĉ from the deviance of the best model by AIC, or 1 if that does not reject it."""
        [row] = self.whole.leaders(1, "aic")
        deviance, df = row.deviance, row.df
        if others and others[0].criterion(1.0) < self.lowest(1.0):
            deviance = 2 * (self._saturated - others[0].loglik)
            df = len(self.whole.searched.table) - 2 - others[0].n_params
        return max(deviance / df, 1.0) if df > 0 and chdtrc(df, deviance) < TEST_LEVEL else 1.0

    def spanned(
        self, c_hat: float, cutoff: float, lowest: float, gives_the_estimate: bool
    ) -> tuple[list[Leader], Numbers]:
        """Return the leaders by BIC, and the envelope of every model that was searched."""
        whole, searched = self.whole, self.whole.searched
        behind, shown = self._criteria(c_hat) - lowest, searched.ranking()[:LEADERS]
        chosen = np.append(shown, np.setdiff1d(np.flatnonzero(behind < cutoff), shown))
        room = cutoff - behind[chosen]
        aic = self._criteria(1.0)
        if gives_the_estimate:  # its model keeps its whole interval
            room[0] = cutoff
        limits = profile_limits(searched, chosen, c_hat * np.maximum(room, 0), len(shown))
        limits[:, room <= 0] = math.nan
        leaders: list[Leader] = []
        for i, (at, row) in enumerate(zip(shown.tolist(), whole.leaders(LEADERS), strict=True)):
            size = Estimate(row.N, math.nan, limits.item(0, i), limits.item(1, i), ENVELOPE)
            model, solve = Description(interactions=row.interactions), partial(whole.fit, row)
            leaders.append((model, row.n_params, aic.item(at), behind.item(at), size, solve))
        lower = float(np.min(limits[0], where=room > 0, initial=math.inf))
        upper = float(np.max(limits[1], where=room > 0, initial=0.0))
        size = Estimate(
            leaders[0][4].estimate, whole.best.N.se * math.sqrt(c_hat), lower, upper, ENVELOPE
        )
        return leaders, Numbers(size, {}, ())
