"""Was the population closed? Differences between individuals can look like turnover, so the test
allows for them in both of its models."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from scipy.special import chdtrc

from .. import _effort
from .._data.data import Data
from .._data.schedule import HISTORIES
from .._errors import ModelError
from .._inference.diagnosis.ridges import structural_ridge
from .._inference.fitting import cost_of_solving, prepare, solve
from .._inference.goodness.calibrated import TEST_LEVEL
from .._inference.solution import Solution
from .._model.description import STEADY, Description
from .._model.formulas.model_matrix import terms_of
from .._model.specification import named
from .candidates import DIFFERENCES
from .catalogue import can_tell_states_from_differences


@dataclass(frozen=True, eq=False)
class ClosureTest:
    """The likelihood-ratio test against steady turnover."""

    statistic: float
    p_value: float
    model: str  # the closed one, before it was given differences
    open: Solution


def _opened(model: Description) -> Description:
    return model.changed(phi="~ 1", entry=STEADY, name=None)


Pair = tuple[Description, Description]  # a closed model, and its open rival


def _with_differences(model: Description) -> Iterator[Pair]:
    differing = model if model.hidden else model.changed(heterogeneity=DIFFERENCES)
    yield differing.changed(), _opened(differing)


def _times_of(model: Description) -> list[str]:
    return [term for term in ("time", "behaviour") if term in terms_of(model.p or "")]


def _without_states(model: Description) -> Iterator[Pair]:
    """Yield pairs from the most like `model` to the least demanding."""
    terms = _times_of(model)
    plain = Description(f"~ {' + '.join(terms) or 1}", by=model.by, stateless=True)
    yield from _with_differences(plain)
    # Counts serve differences only in a closed model. Turnover must then beat them.
    if "behaviour" not in terms and model.by is None:
        yield named("Mth(ln)" if terms else "Mh(ln)"), _opened(plain)
    yield plain, _opened(plain)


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


def _first_test(fit: Solution, data: Data, pairs: Iterable[Pair]) -> ClosureTest | None:
    """Return the test of the first pair that the data can serve in good time."""
    settings = replace(fit.settings, interval="none", seed=0)
    for pair in pairs:
        with suppress(ModelError):
            closed, opened = (prepare(data, model, settings) for model in pair)
            if cost_of_solving(opened) > _effort.QUESTION:
                continue
            if (ridge := structural_ridge(opened)) is not None and ridge.strata.any():
                continue
            rival = solve(opened, settings)
            statistic = max(2 * (rival.loglik - solve(closed, settings).loglik) / fit.c_hat, 0.0)
            # Under closure the rate of turnover is on its boundary.
            return ClosureTest(statistic, float(chdtrc(1, statistic)) / 2, fit.model, rival)
    return None


def closure(fit: Solution, data: Data) -> ClosureTest:
    _require_a_testable_study(fit)
    model = fit.analysis.model
    if fit.analysis.matched.drops_states or not model.has_chain:
        terms = ["state"] * (len(data.states) > 1) + _times_of(model)
        model = Description(f"~ {' + '.join(terms) or 1}", by=model.by)
    has_enough = len(data.states) == 1 or can_tell_states_from_differences(data)
    if has_enough and (test := _first_test(fit, data, _with_differences(model))):
        return test
    if not (test := _first_test(fit, data, _without_states(model))):
        raise ModelError("It would take too long, or arrivals cannot be told from capture.")
    if len(data.states) == 1 or test.p_value >= TEST_LEVEL:
        return test
    # Lasting states that are ignored look like turnover too, so it must show with them as well.
    simple = Description(model.p, by=model.by, movement="~ 1")
    other = _first_test(fit, data, ((x, _opened(x)) for x in (model, simple)))
    if other is None:
        raise ModelError("It would take too long.")
    return min(test, other, key=lambda x: x.statistic)
