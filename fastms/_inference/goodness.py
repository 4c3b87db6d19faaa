"""The one verdict on how well a model fits."""

from dataclasses import replace

from .. import _effort
from .._errors import ModelError
from .._likelihood.uncertain_states import UncertainStates
from .pearson import SMALL, PearsonTest, pearson_test
from .solution import Solution

LEVEL = 0.05
WRONG = 4.0  # a c-hat above this is no overdispersion, but a wrong model
REFITS = 199


def goodness(fit: Solution, by_bootstrap: bool = True) -> PearsonTest:
    """Pearson's test in a form that holds its size: as it is, pooled, or by the bootstrap."""
    analysis, settings = fit.analysis, fit.settings
    rough = isinstance(analysis.objective.family, UncertainStates)
    if 20 * analysis.objective.cost > _effort.QUESTION:
        raise ModelError("It would take too long.")
    found = pearson_test(fit.diagnosis, rough=rough)
    if found.df <= 0:
        raise ModelError("The model has as many parameters as the data have free cells.")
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
