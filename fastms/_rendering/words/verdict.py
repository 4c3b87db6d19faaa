"""The answer in a sentence, in whole individuals, and the fit's own warnings."""

import math
from collections.abc import Iterator, Mapping, Sequence

from ..._analyses.averaging import Average
from ..._analyses.ranking import Ranking
from ..._errors import plural
from ..._inference.diagnosis.diagnosis import NOT_CONVERGED
from ..._inference.solution import Group, Solution
from ..._inference.standard_errors import Estimate
from ..._inference.usability import Objection
from ..._model.description import DEFAULT, STEADY
from ..blocks import Block, Paragraph, span, whole
from . import survival, wording

_OBJECTIONS = {
    Objection.NOT_CONVERGED: "the search did not converge",
    Objection.NO_ESTIMATE: "these data give none under this model",
    Objection.TOO_UNCERTAIN: "the interval is too wide to be of use",
    Objection.WRONG_MODEL: "the model is wrong",
    Objection.NO_AVERAGE: "most of the weight is on models that these data do not determine",
    Objection.INCOMPLETE: "not every data set has one, though the others stand",
}


def objection_blocks(objection: Objection | None) -> Iterator[Block]:
    """Say not to report an estimate. Nothing else does."""
    if objection is not None:
        whose = " for all" * (objection is Objection.INCOMPLETE)
        yield Paragraph(f"Do not report an estimate{whose}: {_OBJECTIONS[objection]}.", "warning")


def label(fit: Solution) -> str:
    """Its name, with the capture model where that was left to its default."""
    model = fit.analysis.model
    says_it = model.p or model.name or model.survival_only or model.interactions is not None
    if not says_it and model != DEFAULT:
        return f"{'Mh' if len(fit.states) > 1 else 'M0'} {fit.model}"
    return fit.model


def limits(size: Estimate, level: float, kind: str = "confidence") -> str:
    """Write the interval in brackets, after a space; or nothing."""
    if size.method == "none" or math.isnan(size.lower):
        return ""
    within = span(size, endless="at least {}, with no upper limit")
    return f" ({100 * level:g}% {kind} interval: {within})"


def period_labels(fit: Solution) -> Sequence[str]:
    return fit.analysis.read.period_labels


def groups_in_order(fit: Solution) -> dict[str, Group]:
    """Return the groups, in order of time, where they are periods."""
    periods = [x for x in fit.analysis.read.schedule.labels if x in fit.groups]
    return {name: fit.groups[name] for name in (*periods, *fit.groups)}


def _range(sizes: Mapping[str, Estimate], what: str, part: str) -> str:
    known = {name: x.estimate for name, x in sizes.items() if math.isfinite(x.estimate)}
    if not known:
        return ""
    low, high = (pick(known, key=known.__getitem__) for pick in (min, max))
    if whole(known[low]) == whole(known[high]):
        where = f"each {part}" if len(known) == len(sizes) else f"{part} {low}"
        return f" {what} is about {whole(known[low])} in {where}."
    return (
        f" {what} ranges from {whole(known[low])} in {part} {low} to {whole(known[high])} in "
        f"{part} {high}."
    )


def sentence(
    fit: Solution, size: Estimate, basis: str, parts: Solution | Average, kind: str = "confidence"
) -> str:
    """Return the verdict. `size` and its `parts` are the fit's own, or averages over its like.
    `basis` begins the sentence."""
    by_period = fit.analysis.matched.is_by_period
    if size is fit.N and fit.diagnosis.is_emptied:
        return f"{basis}, an empty overlap leaves no estimate of the population's size."
    if not math.isfinite(size.estimate):
        text = f"{basis}, these data give no finite estimate of the population's size."
        if size.lower > fit.n_caught:
            text += f" With {100 * fit.level:g}% confidence it is at least {whole(size.lower)}."
        else:
            text += f" It is at least the {whole(fit.n_caught)} caught."
    else:
        number = f"an estimated {whole(size.estimate)} individuals{limits(size, fit.level, kind)}"
        text = f"{basis}, the population holds {number}."
        if fit.present:
            text = f"{basis}, {number} were present at some time during the study."
        elif by_period:
            text = f"{basis}, the periods' populations add up to {number}, with repeats."
    if n_ungrouped := fit.analysis.read.n_ungrouped:
        text += f" That leaves out {plural(n_ungrouped, 'individual')} caught with no group."
    if "session" in fit.analysis.read.reading and not fit.groups:
        text += " That is the sum over the sessions, each taken for a population of its own."
    present = dict(zip(period_labels(fit) if parts.present else (), parts.present, strict=True))
    text += _range(present, "The number present", "period")
    if by_period:
        return text + _range(parts.groups, "The size", "period")
    return text + _range(parts.groups, f"The {'total' if fit.present else 'size'}", "group")


def growth(fit: Solution) -> str:
    """Say whether the population grew, after a space; or nothing."""
    change, labels = fit.changes.overall, period_labels(fit)
    if not change.se > 0 or fit.analysis.model.entry == STEADY:
        return ""
    first, last = (labels[k] for k in fit.changes.ends)
    outcome = (
        "grew" if change.lower > 1 else "shrank" if change.upper < 1 else "shows no clear change"
    )
    return (
        f" From period {first} to {last} the population {outcome}: it was multiplied by "
        f"{change.estimate:.3g} ({100 * fit.level:g}% interval: "
        f"{span(change, '{:.3g}'.format)})."
    )


def of_fit(fit: Solution) -> Paragraph:
    if NOT_CONVERGED in fit.flags:
        return Paragraph(f"Model {label(fit)} did not converge, so there is no estimate.", "result")
    if fit.survival_only:
        return Paragraph(survival.sentence(fit, f"Under model {label(fit)}"), "result")
    return Paragraph(sentence(fit, fit.N, f"Under model {label(fit)}", fit) + growth(fit), "result")


def of_ranking(ranking: Ranking) -> Paragraph:
    fit, number = ranking.leader, len(ranking.averages.fits)
    if number <= 1 or not ranking.has_average:
        return of_fit(fit)
    basis = f"Averaged over {number} models, led by {fit.model.removeprefix('survival_only ')}"
    if fit.survival_only:
        mean = f"mean survival per {wording.survival_unit(fit)}"
        return Paragraph(f"{basis}, {mean} is {survival.with_limits(ranking.average)}.", "result")
    return Paragraph(sentence(fit, ranking.average, basis, ranking.averages), "result")


def flag_blocks(fit: Solution) -> Iterator[Block]:
    yield from objection_blocks(fit.objection)
    for flag, text in wording.fit_warnings(fit).items():
        yield Paragraph(f"WARNING ({flag}): {text}", "warning")


def ranking_warning_blocks(ranking: Ranking) -> Iterator[Block]:
    return (Paragraph(f"WARNING: {text}", "warning") for text in wording.ranking_warnings(ranking))
