"""For lists: the best model by BIC, with an interval from a bootstrap that repeats the search."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from ... import _effort
from ..._data.data import Data
from ..._frozen import Floats
from ..._inference.fitting import solve
from ..._inference.settings import Settings
from ..._inference.solution import Solution
from ..._inference.standard_errors import Estimate, log_scale_limits, normal_quantile
from ..._likelihood.families.lists import draw_tables
from ..._model.specification import named
from ..._model.strata import stratify
from ..._optimise.analysis import Analysis
from ..envelope import Numbers
from ..ranking import CLEARLY_BETTER
from .interaction_search import Found, Row, search_interactions
from .model_space import Searched, search_again

METHOD = "search-bootstrap"
MOST_REPLICATES, FEWEST_REPLICATES = 2000, 200


def resampled(
    searched: Searched, replicates: int, rng: np.random.Generator, threads: int | None
) -> Floats:
    """Return the search's N for tables like its own. Each draws N individuals from the cells as
    they were seen, with the missed as one more: so no model is taken to be true."""
    if math.isinf(size := searched.best_size):
        return np.full(replicates, math.inf)
    shares = np.append(size - searched.table.sum(), searched.table[1:]) / size
    tables = draw_tables(shares[None], np.full((replicates, 1), round(size)), rng)
    return search_again(searched, tables, threads)


def interval(parts: Sequence[Found], draws: Floats, level: float) -> Estimate:
    """Return the interval of their total, by Efron's bias-corrected percentiles: resampling adds
    noise, so a replicate tends to choose a larger model than the data did, and its N leans one way.

    Neither limit comes inside that of the interval which takes the best models to be true.
    """
    size, caught = sum(x.searched.best_size for x in parts), sum(x.data.n_caught for x in parts)
    if math.isinf(size):
        return Estimate(size, math.inf, float(caught), math.inf, METHOD)
    z, bias = normal_quantile(level), ndtri(np.clip((draws < size).mean(), 0.05, 0.95))
    lower, upper = np.quantile(draws, ndtr([2 * bias - z, 2 * bias + z]), method="inverted_cdf")
    if (own_se := math.sqrt(np.nansum([x.best.N.se**2 for x in parts]))) and size > caught:
        fewest, most = log_scale_limits(size - caught, own_se, z, "lognormal")
        lower, upper = min(lower, caught + fewest), max(upper, caught + most)
    finite = draws[np.isfinite(draws)]
    se = float(finite.std(ddof=1)) if len(finite) > 1 else math.inf
    return Estimate(size, se, float(max(min(lower, size), caught)), float(max(upper, size)), METHOD)


@dataclass(frozen=True, eq=False)
class Searches:
    whole: Found  # of everyone together
    groups: dict[str, Found]  # each has a search of its own, and N is their sum
    replicates: int
    numbers: Numbers

    @cached_property
    def by_aic(self) -> Row | None:
        """Return the best model by AIC, if it is clearly so and its N is outside the interval. BIC
        drops weak interactions, and the bootstrap cannot bring back what they would do to N."""
        (best,), (other,) = self.whole.leaders(1), self.whole.leaders(1, "aic")
        size, is_better = self.numbers.mean, other.aic <= best.aic - CLEARLY_BETTER
        is_apart = not (self.groups or size.lower <= other.N <= size.upper)
        return other if is_better and is_apart else None

    @cached_property
    def differing(self) -> Solution | None:
        """Return the model of individual differences, if BIC prefers it and its N is outside the
        interval.

        They make every pair of lists depend a little, and BIC may find no one pair worth its price.
        """
        whole, size = self.whole, self.numbers.mean
        analysis = Analysis.of(named("Mth(ln)"), whole.data, True, whole.settings.threads)
        fit, per_parameter = solve(analysis, whole.settings), math.log(whole.data.n_caught)
        bic, to_beat = (per_parameter * x.n_params - 2 * x.loglik for x in (fit, whole.best))
        is_apart = fit.usable and not size.lower <= fit.N.estimate <= size.upper
        return fit if is_apart and bic < to_beat else None


def _by_group(whole: Found, by: str) -> dict[str, Found]:
    records = whole.data.require_records()
    strata, group = stratify(records, [by], [])
    parts = (Data.of_records(records.take(group == g)) for g in range(len(strata)))
    found = (Found.of(part, whole.searched.space, whole.settings) for part in parts)
    return dict(zip(strata.groups, found, strict=True))


def searches_of(data: Data, by: str | None, settings: Settings) -> Searches:
    whole = search_interactions(data, None, "bic", replace(settings, conditional=True))
    groups = _by_group(whole, by) if by else {}
    parts, rng = list(groups.values()) or [whole], np.random.default_rng(settings.seed)
    affordable = _effort.SEARCHING_AGAIN / sum(x.searched.cost_again for x in parts)
    replicates = int(np.clip(round(affordable, -2), FEWEST_REPLICATES, MOST_REPLICATES))
    draws = np.array([resampled(x.searched, replicates, rng, settings.threads) for x in parts])
    total = interval(parts, draws.sum(axis=0), settings.level)
    each = {x: interval([parts[g]], draws[g], settings.level) for g, x in enumerate(groups)}
    if each and math.isinf(total.estimate):  # the groups that are bounded still raise the least
        total = replace(total, lower=sum(x.lower for x in each.values()))
    return Searches(whole, groups, replicates, Numbers(total, each, ()))
