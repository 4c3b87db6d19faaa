"""A fit as the methods paragraph of a paper, with its assumptions and its sources."""

import math
from collections.abc import Iterator, Sequence

from ..._analyses.check import Findings
from ..._analyses.ranking import Ranking
from ..._errors import listing, plural
from ..._inference.diagnosis.diagnosis import NOT_CONVERGED
from ..._inference.goodness.pearson import PearsonTest
from ..._inference.solution import Solution
from ..._model.description import AR1, EQUILIBRIUM, STEADY, Description, Mixture
from ..._model.formulas.model_matrix import terms_of
from ..._model.survey import Survey
from ..._version import __version__
from ..blocks import Block, Paragraph, number, p_equals
from . import survival, verdict
from .wording import survival_unit

REFERENCES = {
    "Chan et al. 2019": "Chan, L., Silverman, B. W. and Vincent, K. (2019). Multiple systems "
    "estimation for sparse capture data: inferential challenges when there are non-overlapping "
    "lists. arXiv:1902.05156.",
    "Coull and Agresti 1999": "Coull, B. A. and Agresti, A. (1999). The use of mixed logit models "
    "to reflect heterogeneity in capture-recapture studies. Biometrics 55, 294–301.",
    "Gimenez et al. 2018": "Gimenez, O., Lebreton, J.-D., Choquet, R. and Pradel, R. (2018). "
    "R2ucare: an R package to perform goodness-of-fit tests for capture-recapture models. Methods "
    "in Ecology and Evolution 9, 1749–1754.",
    "Huggins 1989": "Huggins, R. M. (1989). On the statistical analysis of capture experiments. "
    "Biometrika 76, 133–140.",
    "Kendall et al. 1997": "Kendall, W. L., Nichols, J. D. and Hines, J. E. (1997). Estimating "
    "temporary emigration using capture-recapture data with Pollock's robust design. Ecology 78, "
    "563–578.",
    "Lebreton et al. 1992": "Lebreton, J.-D., Burnham, K. P., Clobert, J. and Anderson, D. R. "
    "(1992). Modeling survival and testing biological hypotheses using marked animals: a unified "
    "approach with case studies. Ecological Monographs 62, 67–118.",
    "Otis et al. 1978": "Otis, D. L., Burnham, K. P., White, G. C. and Anderson, D. R. (1978). "
    "Statistical inference from capture data on closed animal populations. Wildlife Monographs 62.",
    "Pledger 2000": "Pledger, S. (2000). Unified maximum likelihood estimates for closed "
    "capture-recapture models using mixtures. Biometrics 56, 434–442.",
    "Schwarz and Arnason 1996": "Schwarz, C. J. and Arnason, A. N. (1996). A general methodology "
    "for the analysis of capture-recapture experiments in open populations. Biometrics 52, "
    "860–873.",
    "Schwarz et al. 1993": "Schwarz, C. J., Schweigert, J. F. and Arnason, A. N. (1993). "
    "Estimating migration rates using tag-recovery data. Biometrics 49, 177–193.",
    "Worthington et al. 2017": "Worthington, H., McCrea, R. S., King, R. and Griffiths, R. A. "
    "(2017). Estimation of population size when capture probability depends on individual "
    "states. arXiv:1708.00348.",
}
LISTS_ASSUME = (
    "Models of lists assume that they cover one closed population, that records were matched "
    "without error, and that there is no interaction of all the lists at once. None can count "
    "individuals who could be on no list."
)
_TERMS = {
    "trend": "a trend in time",
    "behaviour": "previous capture",
    "between": "whether a period had ended",
    "value": "the measured value",
}
_LAWS = {
    "logit-normal": "Coull and Agresti 1999",
    "beta": "Worthington et al. 2017",
    "two-class": "Pledger 2000",
}


_SINCE = {"since": "time since marking", "first": "whether the individual was newly marked"}
_INTERVALS = {"profile": "profile-likelihood", "wald": "log-scale Wald", "lognormal": "log-normal"}


def _and(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _varies(formula: str | None, **meanings: str) -> str:
    """Return what a formula says, to follow its subject."""
    if not (terms := terms_of(formula or "")):
        return "was constant"
    is_sum = set((formula or "").strip("~ ").replace(" ", "").split("+")) <= {"1", *terms}
    words = _and([(_TERMS | meanings).get(term, term) for term in terms])
    if not is_sum:
        return f"depended on {words} (formula {formula}, on the logit scale)"
    if len(terms) > 1:
        return f"depended on {words}, additively on the logit scale"
    return f"depended on {words}"


def of_data(fit: Solution) -> str:
    data = fit.analysis.read
    if fit.analysis.model.interactions is not None:
        lists = f"{data.n_occasions} lists ({listing(data.occasion_labels, data.n_occasions)})"
        return f"The data were {plural(data.n_caught, 'individual')} on {lists}."
    text = (
        f"The data were {plural(data.n_captures, 'capture')} of "
        f"{plural(data.n_caught, 'individual')} on "
        f"{plural(data.n_occasions - len(data.unsampled), 'occasion')}"
    )
    if data.periods:
        text += f" in {plural(len(data.periods), 'primary period')}"
    if data.schedule.binned:
        text += f", with a measurement cut into {len(data.states)} bins"
    elif len(data.states) > 1:
        text += f", in {len(data.states)} states"
        if len(data.states) <= 8:
            text += f" ({listing(data.states)})"
    if data.n_lost:
        text += f"; {data.n_lost:,} were not released"
    return text + "."


def _framework(fit: Solution) -> str:
    analysis = fit.analysis
    has_states = len(analysis.read.states) > 1 and not analysis.matched.drops_states
    if fit.survival_only:
        model = "Cormack–Jolly–Seber model (Lebreton et al. 1992)"
        model = "Arnason–Schwarz model (Schwarz et al. 1993)" if has_states else model
        return (
            f"We estimated survival in fastms {__version__} with the {model}, given first captures."
        )
    model = "a closed-population model (Otis et al. 1978)"
    if analysis.model.interactions is not None:
        model = "a log-linear model of overlapping lists (Chan et al. 2019)"
    if analysis.model.is_open:
        model = "the super-population form of the Jolly–Seber model (Schwarz and Arnason 1996)"
        if max(analysis.data.periods or [1]) > 1:
            model += " under the robust design (Kendall et al. 1997)"
        if has_states:
            model += ", with states (Worthington et al. 2017)"
    elif has_states:
        model = "a closed multi-state model (Worthington et al. 2017)"
    likelihood = "full likelihood"
    if fit.conditional:
        likelihood = "likelihood conditional on capture, and a Horvitz–Thompson sum (Huggins 1989)"
    text = f"We estimated abundance in fastms {__version__} with {model}, using the {likelihood}."
    if analysis.matched.drops_states:
        text += " States were ignored."
    if fit.analysis.matched.is_by_period:
        return text + " Each period was a closed population of its own."
    if by := analysis.model.by:
        text += f" Each of the {len(fit.groups)} groups by {by} had its own size, and they shared "
        text += "all other parameters, except as follows."
    if analysis.model.has_group_effects:
        text += " The groups' logit p had a normal law, which was integrated out by quadrature."
    return text


def _mixture(model: Mixture) -> str:
    if model.normal:
        law = "as a logit-normal variable (Coull and Agresti 1999)"
    elif model.beta:
        mixed = " mixed with one constant class" if model.binomials else ""
        law = f"as a beta variable{mixed} (Worthington et al. 2017)"
    elif model.binomials > 1:
        law = f"in {model.binomials} unobserved classes (Pledger 2000)"
    else:
        return "capture probability was constant"
    timed = ", and between occasions, additively on the logit scale" if model.timed else ""
    return f"capture probability differed between individuals {law}{timed}"


def _movement(model: Description, survey: Survey) -> Iterator[str]:
    if model.moves == "none":
        yield "nobody changed state"
    elif model.movement == AR1:
        yield "the measurement followed a stationary first-order autoregression"
    elif model.movement:
        yield f"one rate of movement served all pairs of states, and {_varies(model.movement)}"
    else:
        each = "per occasion" if model.moves_within else "per period"
        each = each if survey.movement_unit is None else "per unit of time"
        yield f"each move between states had its own probability {each}, which {_varies(model.psi)}"
    if model.moves not in ("all", "none"):
        yield f"the only moves were {_and([' to '.join(map(str, x)) for x in model.moves])}"
    if not model.moves_within:
        yield "states changed only between periods"
    if model.dwell:
        law = "Poisson" if model.dwell == "poisson" else "negative binomial"
        yield f"the length of a stay in a state followed a shifted {law} law"
    if model.alpha == EQUILIBRIUM:
        yield "the states began at equilibrium"
    elif terms_of(model.alpha):
        yield f"the first state {_varies(model.alpha)}"


def _clauses(fit: Solution, model: Description) -> Iterator[str]:
    state = "one of several unobserved classes (Pledger 2000)" if model.hidden else "state"
    formula = model.capture(len(fit.states) > 1)
    time = "occasion" if model.interactions is None else "the list"
    yield f"capture probability {_varies(formula, time=time, state=state, when='period')}"
    if sets := [f"({', '.join(names)})" for names in model.sets_of_lists]:
        yield f"lists depended on one another within {_and(sets)}"
    if model.heterogeneity:
        law = f"{model.heterogeneity} variable ({_LAWS[model.heterogeneity]})"
        yield f"individuals differed in it as a {law}"
    if len(fit.states) > 1:
        yield from _movement(model, fit.analysis.design.survey)
    if "delta" in fit.arrays and not model.hidden:
        yield "the chance that a state went unrecorded was estimated"
    if model.misread:
        yield "the chance that a state was misread was estimated"
    if model.is_open:
        meanings = _SINCE if model.survival_only else {"age": "time since arrival"}
        is_by_the_only_state = terms_of(model.phi or "") == ["state"] and len(fit.states) == 1
        varies = _varies(None if is_by_the_only_state else model.phi, time="period", **meanings)
        yield f"survival per {survival_unit(fit)} {varies}"
    if model.has_arrivals:
        if model.entry == STEADY:
            yield "arrivals replaced those who left"
        else:
            yield f"the share arriving in each later period {_varies(model.entry, time='period')}"
    if model.transients:
        yield "a share of individuals were transients, which stayed for one period only"
    if model.away:
        yield f"temporary emigration was {'Markovian' if model.away == 'markov' else 'random'}"
    if model.fixed:
        yield "we fixed " + _and([f"{name} at {x:g}" for name, x in model.fixed.items()])


def of_model(fit: Solution, opening: str = "In model") -> str:
    model = fit.analysis.model
    clauses = [_mixture(model.mixture)] if model.mixture else _clauses(fit, model)
    name = f"{verdict.label(fit)} ({plural(fit.n_params, 'parameter')})"
    text = f"{opening} {name}, {'; '.join(clauses)}."
    if fit.c_hat > 1:
        text += f" Variances were multiplied by ĉ = {number(fit.c_hat)}."
    return text


def _results(fit: Solution, ranking: Ranking | None) -> Iterator[str]:
    if NOT_CONVERGED in fit.flags:
        yield "The fit did not converge."
    elif fit.survival_only:
        yield survival.sentence(fit, "Under this model")
    else:
        kind = _INTERVALS.get(fit.N.method, fit.N.method)
        yield verdict.sentence(fit, fit.N, "Under this model", fit, kind)
    if ranking and len(ranking.rows) > 1:
        place, row = next((i, x) for i, x in enumerate(ranking.rows) if x.fit is fit)
        yield (
            f"Of {len(ranking.rows)} models ranked by {ranking.criterion_name} it came in place "
            f"{place + 1}, with an Akaike weight of {number(row.weight)}."
        )
        if ranking.has_average and not fit.survival_only and len(ranking.averages.fits) > 1:
            size = ranking.average
            limits = verdict.limits(size, fit.level, _INTERVALS.get(size.method, size.method))
            yield f"The model-averaged estimate was {size.estimate:,.0f}{limits}."


def test_name(gof: PearsonTest) -> str:
    return "The deviance test" if gof.by_deviance else "Pearson's test"


def _tests(check: Findings) -> Iterator[str]:
    if gof := check.gof:
        by = "" if math.isnan(gof.bootstrap_p_value) else " by parametric bootstrap"
        if gof.grid.pooled.any():
            by += ", with small cells pooled"
        yield (
            f"{test_name(gof)} showed {'a' if check.fits_poorly else 'no'} lack of fit "
            f"({gof.symbol} = {number(gof.statistic, 1)}, {gof.df:,} df, "
            f"{p_equals(gof.p_value)}{by})."
        )
    if test := check.closure:
        yield (
            "A likelihood-ratio test of the best open against the best closed model "
            f"{'rejected' if check.is_not_closed else 'did not reject'} closure "
            f"({p_equals(test.p_value)})."
        )
    if check.directional and (whole := check.directional["overall"]).df:
        found = (
            f" They showed {_and(list(check.failures)).replace('-', ' ')}."
            if check.failures
            else ""
        )
        yield (
            f"The directional tests (Gimenez et al. 2018) summed to {number(whole.statistic, 1)} "
            f"on {whole.df:,} df ({p_equals(whole.p_value)}).{found}"
        )
    if better := check.better:
        outcome = "" if better.survival_only else ", and gave a different estimate"
        yield f"Model {better.model} fitted better{outcome}."


def _assumptions(fit: Solution) -> str:
    analysis = fit.analysis
    if analysis.model.interactions is not None:
        return LISTS_ASSUME
    assumed = ["nobody arrived or left during the study"]
    if analysis.model.is_open or fit.analysis.matched.is_by_period:
        assumed = ["individuals arrived and left only between periods"]
    if analysis.model.has_arrivals:
        assumed.append("marked and unmarked survived alike")
    assumed += ["marks were neither lost nor misread", "individuals behaved independently"]
    if len(fit.states) > 1 and not analysis.model.has_free_labels:
        assumed.append("states were recorded without error")
    return (
        f"The model assumes that {_and(assumed)}. Differences in capture between individuals, "
        "beyond those modelled, tend to make the estimate too low."
    )


def blocks(fit: Solution, check: Findings | None, ranking: Ranking | None) -> Iterator[Block]:
    sentences = [of_data(fit), _framework(fit), of_model(fit), *_results(fit, ranking)]
    text = " ".join([*sentences, *(_tests(check) if check else ())])
    yield Paragraph(text, "quotation")
    yield Paragraph(_assumptions(fit))
    yield from references(text)


def references(text: str) -> Iterator[Block]:
    return (Paragraph(x, "reference") for cited, x in REFERENCES.items() if cited in text)
