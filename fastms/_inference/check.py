"""Three questions about a fit: was the population closed, does the model fit, and would another
usual model change the answer?"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy.special import chdtrc

from .. import _effort
from .._errors import InputError, ModelError
from .._frozen import FrozenMap, Immutable
from .._likelihood.analysis import Analysis
from .._likelihood.uncertain_states import UncertainStates
from .._likelihood.usual_models import stateless_models, usual_models, usual_open_models
from .._model.specification import Mixture, Model, grouped
from .pearson import SMALL, PearsonTest
from .ranking import comparable
from .ridges import structural_ridge
from .scouts import rounding
from .settings import Settings
from .solution import Solution
from .stages import prepare, solve
from .standard_errors import finite

NOT_CLOSED, POOR_FIT, BETTER_MODEL = "not-closed", "poor-fit", "better-model"
LEVEL = 0.05  # of the two tests
CLEARLY_BETTER = 4.0  # in AIC
STARTS = 6
REFITS = 199
Answer = TypeVar("Answer")


@dataclass(frozen=True, eq=False)
class Closure:
    """The likelihood-ratio test against constant survival and late entry."""

    statistic: float
    p_value: float
    model: str  # the closed one
    _open: Solution

    def to_dict(self) -> dict[str, Any]:
        size, phi = finite(self._open.N.estimate), float(self._open._arrays["phi"].mean())
        return {k: x for k, x in vars(self).items() if k != "_open"} | {"N": size, "phi": phi}


def _cost(analysis: Analysis) -> float:
    """Of fitting it, roughly."""
    size: int = analysis.design.size
    return (analysis.objective.cost + size**2) * (4 * size + 60 * STARTS)


def _quick(fit: Solution) -> Settings:
    return replace(fit._intervals.settings, interval="none", starts=STARTS, seed=0)


def closure(fit: Solution) -> Closure:
    analysis, settings = fit._analysis, _quick(fit)
    model, data = analysis.model, analysis.read
    if analysis.is_open:
        raise ModelError("This is an open model.")
    if data is not analysis.data or data._schedule.sessions:
        raise ModelError(
            "Each period or session was taken for closed, untested. The model JS links them."
        )
    if not data._schedule.ordered or data._frequencies_alone or data._schedule.holds != "histories":
        raise ModelError("The data do not hold each individual's captures in order of time.")
    if data.n_occasions - len(data.unsampled) < 3:
        raise ModelError("It takes at least three occasions.")
    if isinstance(model, Mixture) and model.beta:
        raise ModelError(f"{model} has no open form.")
    if _cost(analysis) > _effort.QUESTION:
        raise ModelError("It would take too long.")
    model = model.as_model() if isinstance(model, Mixture) else model
    opened = prepare(data, replace(model, phi="~ 1", entry="~ 1", name=None), settings)
    if _cost(opened) > _effort.QUESTION:
        raise ModelError("It would take too long.")
    if (ridge := structural_ridge(opened)) is not None and ridge.strata.any():
        raise ModelError("Under this model, arrivals cannot be told from changes in capture.")
    rival = solve(opened, settings)
    statistic = max(2 * (rival.loglik - fit.loglik) / fit.c_hat, 0.0)
    # Under closure both new parameters are on a boundary.
    return Closure(
        statistic, float(chdtrc(1, statistic) / 2 + chdtrc(2, statistic) / 4), fit.model, rival
    )


def goodness(fit: Solution, test: type[PearsonTest]) -> Any:
    """Pearson's test in a form that holds its size: as it is, pooled, or by the bootstrap."""
    analysis, settings = fit._analysis, fit._intervals.settings
    rough = isinstance(analysis.objective.family, UncertainStates)
    if 20 * analysis.objective.cost > _effort.QUESTION:
        raise ModelError("It would take too long.")
    found = test(fit._diagnosis, rough=rough)
    if found.df <= 0:
        raise ModelError("The model has as many parameters as the data have free cells.")
    if not found.reliable:
        found = test(fit._diagnosis, SMALL, rough=rough)
    if found.reliable:
        return found
    # With hundreds of parameters the bootstrap is slow, and those on a boundary bias it.
    size, cost = analysis.design.size, analysis.objective.cost
    cost *= analysis.data.n_occasions / 2 if analysis.is_open else 1  # for the drawing, too
    if rough or not fit.usable or REFITS * (60 + size) * (cost + 40 * size) > _effort.QUESTION:
        raise ModelError("The counts are too sparse for a quick test.")
    found = test(fit._diagnosis, 0, REFITS, 0, settings.threads)
    found._set(p_value=found.bootstrap_p_value)
    return found


def _is_the_same(one: Solution, other: Solution) -> bool:
    """A model under another name, which would count twice in an average."""
    names = [x._analysis.design.names for x in (one, other)]
    return names[0] == names[1] and abs(one.loglik - other.loglik) < rounding(one.loglik)


def rivals(fit: Solution) -> tuple[list[Solution], list[str]]:
    """The usual models' fits to the same data, and the names of those that would take too long."""
    analysis, settings = fit._analysis, _quick(fit)
    model, data, by = analysis.model, analysis.read, getattr(analysis.model, "by", None)
    if _cost(analysis) > _effort.QUESTION / 2:
        raise ModelError("It would take too long.")
    models = stateless_models() if analysis.drops_states else usual_models(data, False, by)
    if isinstance(model, Model) and analysis.is_open:
        models = usual_open_models(model, len(fit.states))
    fits, skipped, left = [], [], _effort.QUESTION
    for rival in (x for x in dict.fromkeys(models) if x != model and str(x) != fit.model):
        try:
            prepared = prepare(data, grouped(rival, by), settings)
            if _cost(prepared) > left:
                skipped.append(str(rival))
                continue
            left -= _cost(prepared)
            fits.append(solve(prepared, settings))
        except (ModelError, InputError, np.linalg.LinAlgError):
            continue
    fits = [x for x in fits if comparable(x) == comparable(fit) and not _is_the_same(x, fit)]
    if not fits:
        raise ModelError("It would take too long." if skipped else "No other usual model applies.")
    return fits, skipped


def _under_a_better_model(test: Closure, others: list[Solution]) -> Closure:
    """What a model lacks can look like turnover. So ask again under one that beats the open."""
    for rival in sorted(others, key=lambda x: x._criterion):
        if rival._criterion < test._open._criterion - CLEARLY_BETTER:
            with suppress(ModelError):
                return closure(rival)
    return test


class Findings(Immutable):
    """Each answer is None where its question was not asked, and `not_asked` then says why."""

    closure: Closure | None
    gof: Any
    not_asked: Any
    _fit: Solution
    _rivals: list[Solution]
    _skipped: list[str]
    _source: str = "FILE"  # the file and the flags that read it, for the commands suggested

    def __init__(self, fit: Solution, test: type[PearsonTest]) -> None:
        not_asked = {}

        def ask(key: str, question: Callable[..., Answer], *more: Any) -> Answer | None:
            try:
                return question(fit, *more)
            except (ModelError, InputError, np.linalg.LinAlgError) as error:
                not_asked[key] = str(error)
                return None

        tested, gof = ask(NOT_CLOSED, closure), ask(POOR_FIT, goodness, test)
        others, skipped = ask(BETTER_MODEL, rivals) or ([], [])
        if tested and tested.p_value < LEVEL:
            tested = _under_a_better_model(tested, others)
        self._set(_fit=fit, closure=tested, gof=gof)
        self._set(_rivals=others, _skipped=skipped, not_asked=FrozenMap(not_asked))

    @property
    def _not_closed(self) -> bool:
        return self.closure is not None and self.closure.p_value < LEVEL

    @property
    def _poor_fit(self) -> bool:
        """Beyond any overdispersion that the fit allows for."""
        gof, c_hat = self.gof, self._fit.c_hat
        beyond = gof is not None and (c_hat == 1 or chdtrc(gof.df, gof.statistic / c_hat) < LEVEL)
        return bool(beyond and gof.p_value < LEVEL)

    @cached_property
    def _better(self) -> Solution | None:
        """The best of the rivals that are clearly better, and put N outside the fit's interval."""
        fit = self._fit
        ahead = [x for x in self._rivals if fit._criterion - x._criterion >= CLEARLY_BETTER]
        size = fit.N
        if ahead and size.method == "none" and not math.isnan(size.estimate):
            size = fit.interval("N", "lognormal" if fit.conditional else "profile")
        apart = [x for x in ahead if x.N.estimate < size.lower or x.N.estimate > size.upper]
        return min(apart, key=lambda x: (not x.usable, x._criterion), default=None)
