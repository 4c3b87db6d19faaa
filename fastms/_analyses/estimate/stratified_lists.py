"""For lists in strata, interactions that the strata share compete with a search in each."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, xlogy

from ..._frozen import Floats
from ..._inference.goodness.calibrated import TEST_LEVEL
from ..._inference.totals import GroupSizes
from ..._model.interactions import as_text
from ..lists.across_strata import EVERYTHING, StrataFit, StrataModel, StrataSearch
from ..lists.interaction_search import Found
from ..lists.model_space import Space, search
from .lists import profile_limits

SEPARATE = "a search in each group"
_OWN = ("", "capture by group", "main effects by group", "all terms by group")


def _saturated(tables: Floats) -> float:
    return float(xlogy(tables, tables / tables.sum(axis=1, keepdims=True)).sum())


def _separately(space: Space, tables: Floats, cutoff: float) -> StrataFit | None:
    """Return each stratum's best model by BIC, with its own envelope in place of its error.

    None if some stratum has no estimate.
    """
    missed, variances, loglik, n_params = [], [], _saturated(tables), 0
    for table in tables:
        searched = search(space, table, 1)
        if not (best := searched.ranking()[:1]).size:
            return None
        room = cutoff - (searched.scores("aic") - searched.scores("aic").min())
        room[best] = cutoff
        lower, upper = profile_limits(searched, np.flatnonzero(room > 0), room[room > 0], 0)
        missed.append(searched.fitted.missed[best].item())
        variances.append((upper.max() - lower.min()) ** 2 / (4 * cutoff))
        loglik -= searched.fitted.deviance[best].item() / 2
        n_params += searched.n_params[best].item()
    # Choosing a model in each stratum fits noise too, so each choice pays for its freedom.
    n_params += round((len(tables) - 1) * math.log(len(searched.models)))
    unshared = np.zeros((len(tables), 0)), np.zeros((0, 0))
    sizes = GroupSizes(tables.sum(axis=1), np.array(missed), np.array(variances), *unshared)
    return StrataFit(StrataModel((), EVERYTHING), tables, loglik, n_params, sizes)


def _misfit(tables: Floats, best: StrataFit) -> float:
    """Return ĉ by Pearson's test, on the cells that expect at least five and the rest pooled."""
    expected, observed = np.exp(best.log_means[:, 1:]), tables[:, 1:]
    is_large = expected >= 5
    expected, observed = (
        np.append(x[is_large], (x * ~is_large).sum(axis=0)) for x in (expected, observed)
    )
    statistic = float(((observed - expected) ** 2 / np.maximum(expected, 1)).sum())
    df = int((expected > 0).sum()) - (len(tables) + best.n_params) * is_large.mean()
    return max(statistic / df, 1.0) if df >= 1 and chdtrc(df, statistic) < TEST_LEVEL else 1.0


def name_of(fit: StrataFit, whole: Found) -> str:
    if not fit.model.terms:
        return SEPARATE
    [sets] = whole.searched.space.interactions(
        np.array([fit.model.terms]), whole.data.occasion_labels
    )
    extras = ["heterogeneity"] * fit.model.individuals_differ + [_OWN[fit.model.own]] * bool(
        fit.model.own
    )
    return as_text(sets) + (f" with {' and '.join(extras)}" if extras else "")


def ranked_models(space: Space, tables: Floats, cutoff: float) -> tuple[list[StrataFit], float]:
    """Return the models, best first, with their variances multiplied by ĉ; and ĉ."""
    strata = StrataSearch(space, tables)
    c_hat = _misfit(tables, strata.walk(1.0, cutoff)[0])
    fits = strata.walk(c_hat, cutoff)
    # Separate searches are models with all terms by group, less the terms that some do not need.
    nearest = min(fit.criterion(c_hat) for fit in fits if fit.model.own == EVERYTHING)
    may_win = nearest - len(tables) < fits[0].criterion(c_hat) + cutoff
    if may_win and (separate := _separately(space, tables, cutoff)):
        fits = sorted([*fits, separate], key=lambda fit: fit.criterion(c_hat))
    return [replace(fit, sizes=fit.sizes.inflated(c_hat)) for fit in fits], c_hat
