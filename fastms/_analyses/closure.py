"""Was the population closed? The test sets the best open candidate of `estimate` against the best
closed one, so both allow for individual differences, time and behaviour."""

from dataclasses import dataclass

from scipy.special import chdtrc

from .._data.schedule import HISTORIES
from .._errors import ModelError
from .._inference.solution import Solution
from .estimate.answer import Answer


@dataclass(frozen=True, eq=False)
class ClosureTest:
    statistic: float
    p_value: float
    model: str  # the best closed candidate
    open: Solution  # the best open one


def _require_a_testable_study(fit: Solution) -> None:
    analysis, data = fit.analysis, fit.analysis.read
    if analysis.model.is_open:
        raise ModelError("This is an open model.")
    if analysis.matched.is_by_period or analysis.data.schedule.sessions:
        raise ModelError("Each period or session was taken for closed, untested.")
    is_of_lists = not data.schedule.ordered or analysis.model.interactions is not None
    if is_of_lists or data.is_frequencies or data.schedule.holds != HISTORIES:
        raise ModelError("The data do not hold each individual's captures in order of time.")
    if data.n_sampled < 3:
        raise ModelError("It takes at least three occasions.")


def closure(fit: Solution, answer: Answer | None) -> ClosureTest:
    _require_a_testable_study(fit)
    results = answer.results if answer else []
    opened = next((x for x in results if x.model.is_open), None)
    closed = next((x for x in results if not x.model.is_open), None)
    if opened is None:
        raise ModelError("No open model could be fitted.")
    if closed is None:
        raise ModelError("The dates span too long for any candidate to be closed.")
    # It is the likelihood ratio where the two differ by one rate of turnover, which under closure
    # is on its boundary. Each further parameter has paid its price in AIC.
    statistic = max(closed.delta_aic - opened.delta_aic + 2, 0.0) / fit.c_hat
    return ClosureTest(statistic, float(chdtrc(1, statistic)) / 2, str(closed.model), opened.fit)
