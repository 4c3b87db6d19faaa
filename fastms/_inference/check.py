"""Three questions about a fit: was the population closed, does the model fit, and would another
usual model change the answer?"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.special import chdtrc

from .. import _effort
from .._errors import InputError, ModelError
from .._frozen import FrozenMap
from .._likelihood.analysis import Analysis
from .._likelihood.uncertain_states import UncertainStates
from .._likelihood.usual_models import stateless_models, usual_models, usual_open_models
from .._reading.meaning.schedule import HISTORIES
from .heights import rounding
from .pearson import SMALL, PearsonTest, pearson_test
from .ranking import Compared, basis_of, ranked
from .ridges import structural_ridge
from .settings import Settings
from .solution import Solution
from .stages import prepare, solve, with_settings

NOT_CLOSED, POOR_FIT, BETTER_MODEL = "not-closed", "poor-fit", "better-model"
LEVEL = 0.05  # of the two tests
CLEARLY_BETTER = 4.0  # in AIC
STARTS = 6
REFITS = 199
Answer = TypeVar("Answer")


@dataclass(frozen=True, eq=False)
class ClosureTest:
    """The likelihood-ratio test against constant survival and late entry."""

    statistic: float
    p_value: float
    model: str  # the closed one
    open: Solution


def _cost(analysis: Analysis) -> float:
    """Of fitting it, roughly."""
    size: int = analysis.design.size
    return (analysis.objective.cost + size**2) * (4 * size + 60 * STARTS)


def _quick(fit: Solution) -> Settings:
    return replace(fit.settings, interval="none", starts=STARTS, seed=0)


def closure(fit: Solution) -> ClosureTest:
    analysis, settings = fit.analysis, _quick(fit)
    model, data = analysis.model, analysis.read
    if analysis.model.is_open:
        raise ModelError("This is an open model.")
    if analysis.matched.is_by_period or data.schedule.sessions:
        raise ModelError(
            "Each period or session was taken for closed, untested. The model JS links them."
        )
    if not data.schedule.ordered or data.is_frequencies or data.schedule.holds != HISTORIES:
        raise ModelError("The data do not hold each individual's captures in order of time.")
    if data.n_occasions - len(data.unsampled) < 3:
        raise ModelError("It takes at least three occasions.")
    if not model.has_chain:
        raise ModelError(f"{model} has no open form.")
    if _cost(analysis) > _effort.QUESTION:
        raise ModelError("It would take too long.")
    opened = prepare(data, model.changed(phi="~ 1", entry="~ 1", name=None), settings)
    if _cost(opened) > _effort.QUESTION:
        raise ModelError("It would take too long.")
    if (ridge := structural_ridge(opened)) is not None and ridge.strata.any():
        raise ModelError("Under this model, arrivals cannot be told from changes in capture.")
    rival = solve(opened, settings)
    statistic = max(2 * (rival.loglik - fit.loglik) / fit.c_hat, 0.0)
    # Under closure both new parameters are on a boundary.
    p_value = float(chdtrc(1, statistic) / 2 + chdtrc(2, statistic) / 4)
    return ClosureTest(statistic, p_value, fit.model, rival)


def goodness(fit: Solution) -> PearsonTest:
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
    if rough or not fit.usable or REFITS * cost_of_a_refit > _effort.QUESTION:
        raise ModelError("The counts are too sparse for a quick test.")
    found = pearson_test(fit.diagnosis, 0, REFITS, 0, settings.threads)
    return replace(found, p_value=found.bootstrap_p_value)


def _is_the_same(one: Solution, other: Solution) -> bool:
    """A model under another name, which would count twice in an average."""
    names = [x.analysis.design.names for x in (one, other)]
    return names[0] == names[1] and abs(one.loglik - other.loglik) < rounding(one.loglik)


def rivals(fit: Solution) -> tuple[list[Solution], list[str]]:
    """The usual models' fits to the same data, and the names of those that would take too long."""
    analysis, settings = fit.analysis, _quick(fit)
    model, data, by = analysis.model, analysis.read, analysis.model.by
    if _cost(analysis) > _effort.QUESTION / 2:
        raise ModelError("It would take too long.")
    if model.is_open:
        models = usual_open_models(model, len(fit.states))
    elif analysis.matched.drops_states:
        models = stateless_models()
    else:
        models = usual_models(data, False, by)
    fits, skipped, left = [], [], _effort.QUESTION
    for rival in (x for x in dict.fromkeys(models) if x != model and str(x) != fit.model):
        try:
            prepared = prepare(data, rival.grouped(by), settings)
            if _cost(prepared) > left:
                skipped.append(str(rival))
                continue
            left -= _cost(prepared)
            fits.append(solve(prepared, settings))
        except (ModelError, InputError, np.linalg.LinAlgError):
            continue
    fits = [x for x in fits if basis_of(x) == basis_of(fit) and not _is_the_same(x, fit)]
    if not fits:
        raise ModelError("It would take too long." if skipped else "No other usual model applies.")
    return fits, skipped


def _under_a_better_model(test: ClosureTest, others: list[Solution]) -> ClosureTest:
    """What a model lacks can look like turnover. So ask again under one that beats the open."""
    for rival in sorted(others, key=lambda x: x.criterion):
        if rival.criterion < test.open.criterion - CLEARLY_BETTER:
            with suppress(ModelError):
                return closure(rival)
    return test


@dataclass(frozen=True, eq=False)
class Findings:
    """Each answer is None where its question was not asked, and `not_asked` then says why."""

    fit: Solution
    closure: ClosureTest | None
    gof: PearsonTest | None
    rivals: list[Solution]  # without intervals
    skipped: list[str]  # the rivals that would have taken too long
    not_asked: Mapping[str, str]

    @property
    def is_not_closed(self) -> bool:
        return self.closure is not None and self.closure.p_value < LEVEL

    @property
    def fits_poorly(self) -> bool:
        """Beyond any overdispersion that the fit allows for."""
        gof, c_hat = self.gof, self.fit.c_hat
        if gof is None or not gof.p_value < LEVEL:
            return False
        return c_hat == 1 or bool(chdtrc(gof.df, gof.statistic / c_hat) < LEVEL)

    @cached_property
    def better(self) -> Solution | None:
        """The best of the rivals that are clearly better, and put N outside the fit's interval."""
        fit, size = self.fit, self.fit.N
        ahead = [x for x in self.rivals if fit.criterion - x.criterion >= CLEARLY_BETTER]
        if ahead and size.method == "none" and not math.isnan(size.estimate):
            size = fit.interval("N", "lognormal" if fit.conditional else "profile")
        apart = [x for x in ahead if x.N.estimate < size.lower or x.N.estimate > size.upper]
        return min(apart, key=lambda x: (not x.usable, x.criterion), default=None)

    @cached_property
    def comparison(self) -> Compared | None:
        """The fit among its rivals, which now get intervals too."""
        rivals = [with_settings(rival, self.fit.settings) for rival in self.rivals]
        return ranked([self.fit, *rivals], {}) if rivals else None


def check(fit: Solution) -> Findings:
    not_asked = {}

    def ask(key: str, question: Callable[[Solution], Answer]) -> Answer | None:
        try:
            return question(fit)
        except (ModelError, InputError, np.linalg.LinAlgError) as error:
            not_asked[key] = str(error)
            return None

    tested = ask(NOT_CLOSED, closure)
    gof = ask(POOR_FIT, goodness)
    others, skipped = ask(BETTER_MODEL, rivals) or ([], [])
    if tested and tested.p_value < LEVEL:
        tested = _under_a_better_model(tested, others)
    return Findings(fit, tested, gof, others, skipped, FrozenMap(not_asked))
