"""The one verdict on how well a model fits."""

from contextlib import suppress
from dataclasses import replace

from scipy.special import chdtrc

from .. import _effort
from .._errors import ModelError
from .._likelihood.uncertain_states import UncertainStates
from .pearson import SMALL, PearsonTest, pearson_test
from .solution import Solution
from .whole_table import is_of_lists

LEVEL = 0.05
WRONG = 4.0  # a c-hat above this is no overdispersion, but a wrong model
REFITS = 199


def goodness(fit: Solution, by_bootstrap: bool = True) -> PearsonTest:
    analysis = fit.analysis
    rough = isinstance(analysis.objective.family, UncertainStates)
    if 20 * analysis.objective.cost > _effort.QUESTION:
        raise ModelError("It would take too long.")
    plain = pearson_test(fit.diagnosis, rough=rough)
    if plain.df <= 0:
        raise ModelError("The model has as many parameters as the data have free cells.")
    if plain.table:
        return _of_the_whole_table(fit, plain, by_bootstrap)
    found = _holding_its_size(fit, plain, rough, by_bootstrap)
    if is_of_lists(analysis) and found.p_value >= LEVEL:
        raise ModelError("Counts lack the table of overlaps that it needs. Give the histories.")
    return found


def _of_the_whole_table(fit: Solution, plain: PearsonTest, by_bootstrap: bool) -> PearsonTest:
    """Pooling can hide a misfit in the small overlaps, so the deviance may reject a model too."""
    p_value = float(chdtrc(plain.df, plain.deviance))
    if p_value >= LEVEL:
        return _holding_its_size(fit, plain, False, by_bootstrap)
    with suppress(ModelError):
        if (found := _holding_its_size(fit, plain, False, False)).p_value <= p_value:
            return found
    return replace(plain, p_value=p_value, by_deviance=True, reliable=True)


def _holding_its_size(
    fit: Solution, found: PearsonTest, rough: bool, by_bootstrap: bool
) -> PearsonTest:
    """Pearson's test as it was `found`, or pooled, or by the bootstrap."""
    analysis, settings = fit.analysis, fit.settings
    if not found.reliable:
        found = pearson_test(fit.diagnosis, SMALL, rough=rough)
    if found.reliable:
        return found
    # With hundreds of parameters the bootstrap is slow, and those on a boundary bias it.
    size, cost = analysis.design.size, analysis.objective.cost
    if analysis.model.is_open:  # drawing the data then costs more than fitting them
        cost *= analysis.data.n_occasions / 2
    cost_of_a_refit = (60 + size) * (cost + 40 * size)
    can_refit = by_bootstrap and fit.usable and not rough
    if not can_refit or REFITS * cost_of_a_refit > _effort.QUESTION:
        raise ModelError("The counts are too sparse for a quick test.")
    found = pearson_test(fit.diagnosis, 0, REFITS, 0, settings.threads)
    return replace(found, p_value=found.bootstrap_p_value)
