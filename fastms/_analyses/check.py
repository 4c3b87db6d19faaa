"""Three questions about a fit: was the population closed, does the model fit, and would another
usual model change the answer?"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from .. import _effort
from .._data.counting import with_histories
from .._data.data import Data
from .._errors import FAILURES, InputError, ModelError
from .._frozen import FrozenMap
from .._inference.fitting import cost_of_solving
from .._inference.goodness.calibrated import TEST_LEVEL, shows_a_wrong_model
from .._inference.goodness.directional import DirectionalTest
from .._inference.goodness.pearson import PearsonTest
from .._inference.solution import Solution
from .._inference.standard_errors import Estimate, is_too_wide
from .._inference.usability import Objection
from .._model.description import Description
from .._optimise.tolerances import rounding
from .catalogue import (
    interacting,
    stateless_models,
    usual_models,
    usual_open_models,
    usual_survival_models,
)
from .closure import ClosureTest, closure
from .diagnostics import Failure, failures_of, tests_for
from .estimate.answer import Answer, estimate
from .many_models import fit_models
from .ranking import CLEARLY_BETTER, Compared, basis_of, ranked

NOT_CLOSED, POOR_FIT, BETTER_MODEL = "not-closed", "poor-fit", "better-model"
TOO_UNCERTAIN, HOW = "too-uncertain", "transients"
Found = TypeVar("Found")


def _is_the_same(one: Solution, other: Solution) -> bool:
    """A model under another name, which would count twice in an average."""
    ours, theirs = one.analysis.design, other.analysis.design
    lists_the_same = ours.size == theirs.size and ours.reported.keys() == theirs.reported.keys()
    is_alike = ours.names == theirs.names or (lists_the_same and bool(ours.reported))
    return is_alike and abs(one.loglik - other.loglik) < rounding(one.loglik)


def rivals(fit: Solution, data: Data) -> tuple[list[Solution], list[str]]:
    """Return the usual models, fitted as `fit` was; and the names of those that would take too
    long."""
    analysis, settings = fit.analysis, fit.settings
    model, by = analysis.model, analysis.model.by
    if cost_of_solving(analysis) > _effort.QUESTION / 2:
        raise ModelError("It would take too long.")
    if settings.interval == "bootstrap":
        settings = replace(settings, interval=None)
    if model.survival_only:
        models = usual_survival_models(model, data)
    elif model.is_open:
        models = usual_open_models(model, data)
    elif analysis.matched.drops_states:
        models = stateless_models() + (interacting(data) if not data.schedule.ordered else [])
    else:
        models = usual_models(data, False, by)
    others = [(x, settings) for x in models if x != model and str(x) != fit.model]
    found = fit_models(data, others, by, _effort.QUESTION)
    skipped = found.skipped
    fits = [x for x in found.fits if basis_of(x) == basis_of(fit) and not _is_the_same(x, fit)]
    if not fits:
        raise ModelError("It would take too long." if skipped else "No other usual model applies.")
    return fits, skipped


@dataclass(frozen=True, eq=False)
class Findings:
    """Each answer is None where its question was not asked, and `not_asked` then says why."""

    fit: Solution
    data: Data  # the fit's, with their histories if those were at hand
    closure: ClosureTest | None
    gof: PearsonTest | None
    rivals: list[Solution]
    skipped: list[str]  # the rivals that would have taken too long
    not_asked: Mapping[str, str]
    directional: Mapping[str, DirectionalTest] | None
    answer: Answer | None  # what `estimate` says of the same data

    @cached_property
    def failures(self) -> dict[str, Failure]:
        """Return how an open model fails."""
        return failures_of(self.fit, self.directional) if self.directional else {}

    @property
    def is_wrong(self) -> bool:
        return shows_a_wrong_model(self.gof, self.fit.c_hat)

    @property
    def objection(self) -> Objection | None:
        return self.fit.objection or (Objection.WRONG_MODEL if self.is_wrong else None)

    @property
    def usable(self) -> bool:
        return self.objection is None

    @property
    def is_not_closed(self) -> bool:
        return self.closure is not None and self.closure.p_value < TEST_LEVEL

    @property
    def fits_poorly(self) -> bool:
        """Say whether the test rejects, whatever `c_hat` allows for."""
        return self.gof is not None and self.gof.p_value < TEST_LEVEL

    @cached_property
    def size(self) -> Estimate:
        """The fit's N, with an interval even if none was asked for."""
        fit = self.fit
        if fit.N.method != "none" or math.isnan(fit.N.estimate):
            return fit.N
        return fit.interval("N", "lognormal" if fit.conditional else "profile")

    @property
    def is_too_uncertain(self) -> bool:
        """An N that is not finite has a flag of its own."""
        has_limits = math.isfinite(self.fit.N.estimate) and not math.isnan(self.size.upper)
        return has_limits and is_too_wide(self.size)

    @cached_property
    def better(self) -> Solution | None:
        """Return the best of the rivals that are clearly better, and put N outside the fit's
        interval."""
        ahead = [x for x in self.rivals if self.fit.criterion - x.criterion >= CLEARLY_BETTER]
        if self.fit.survival_only:
            return min((x for x in ahead if x.usable), key=lambda x: x.criterion, default=None)
        apart = [
            x for x in ahead if x.N.estimate < self.size.lower or x.N.estimate > self.size.upper
        ]
        return min(apart, key=lambda x: (not x.usable, x.criterion), default=None)

    @cached_property
    def comparison(self) -> Compared | None:
        return ranked([self.fit, *self.rivals], {}) if self.rivals else None


def asked_of(fit: Solution) -> Description:
    """Return what of the fit's model `estimate` takes too."""
    model = fit.analysis.model
    if model.ignores_states or fit.analysis.read.schedule.binned:
        return Description(by=model.by)
    return Description(by=model.by, moves=model.moves, movement=model.movement)


def _answer(fit: Solution, data: Data) -> Answer | None:
    if not fit.survival_only:
        plain = replace(fit.settings, conditional=False, interval=None, starts=None, c_hat=None)
        with suppress(ModelError, InputError):
            return estimate(data, asked_of(fit), plain, limits_periods=False)
    return None


def check(fit: Solution) -> Findings:
    not_asked, data = {}, with_histories(fit.analysis.read, fit.settings.threads)
    if fit.analysis.model.interactions is not None:  # its occasions are lists
        data = data.changed(schedule=replace(data.schedule, ordered=False))

    def ask(key: str, question: Callable[[], Found]) -> Found | None:
        try:
            return question()
        except FAILURES as error:
            not_asked[key] = str(error)
            return None

    answer = _answer(fit, data)
    tested = ask(NOT_CLOSED, lambda: closure(fit, answer))
    gof = ask(POOR_FIT, fit.goodness.require)
    others, skipped = ask(BETTER_MODEL, lambda: rivals(fit, data)) or ([], [])
    directional = ask(HOW, lambda: tests_for(fit, data)) if fit.analysis.model.is_open else None
    return Findings(
        fit, data, tested, gof, others, skipped, FrozenMap(not_asked), directional, answer
    )
