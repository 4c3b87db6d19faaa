"""What `estimate` found, in words and about a screen."""

import math
from collections.abc import Iterator

from ..._analyses import candidates as designs
from ..._analyses.answer import INTERACTIONS, Answer, CandidateResult
from ..._analyses.catalogue import can_tell_states_from_differences
from ..._analyses.check import BETTER_MODEL
from ..._analyses.envelope import ROUGH_ENVELOPE
from ..._data.describing import doubts_on
from ..._errors import listing, plural, quote
from ..._inference.diagnosis.diagnosis import MANY_MAXIMA, NOT_CONVERGED
from ..._inference.standard_errors import Estimate, is_too_wide
from ..._model.interactions import as_text
from ..blocks import Block, Grid, Paragraph, number, p_equals, span, whole
from ..words import wording
from ..words.verdict import objection_blocks
from . import list_pages
from .fit_pages import what_was_read

TOO_UNCERTAIN, ALIKE, POOR_FIT = "too-uncertain", "differences-unseen", "poor-fit"
INDEPENDENT = "dependence-unseen"
MOST_ROWS = 12  # of each table, on a terminal

_WHY_BLIND = {
    designs.TWO_OCCASIONS: "Two occasions",
    designs.CATCHES: "A table of catches",
    designs.REMOVAL: "Removals",
}
_CHOICE = {
    designs.SHORT: "The study has no periods, so the candidates let capture {differ}vary with "
    "time, or change after a first capture; or let the population turn over steadily.",
    designs.LISTS: "The occasions have no order, so the candidates let capture {differ}differ "
    "between the lists.",
    designs.FREQUENCIES: "The data say only how often each was caught, so the one candidate lets "
    "capture differ between individuals.",
    designs.CATCHES: "The data are totals by occasion, so the candidates let capture be constant, "
    "vary with time, or change after a first capture.",
    designs.REMOVAL: "Nobody was released, so the candidate is the removal model, with constant "
    "capture.",
    designs.TWO_OCCASIONS: "There are two occasions, so the candidates let capture be the same on "
    "both, or differ.",
}


def _is_clear(size: Estimate) -> bool:
    """Say whether the estimate itself means anything."""
    return math.isfinite(size.estimate) and not size.se > size.estimate / 2


def headline(answer: Answer) -> str:
    size, level = answer.N, f"{100 * answer.level:g}%"
    if not answer.best.diagnosis.maximum.converged:
        return "The best model did not converge, so there is no estimate."
    when = " at one time" if answer.present else ""
    were = "are in the population" if answer.searches else "were present"
    if answer.sampled_periods:
        when = f" at one time, on average over {plural(len(answer.sampled_periods), 'period')}"
    if is_too_wide(size):
        most = (
            f"allow as many as {whole(size.upper)}"
            if size.upper < math.inf
            else "set no upper limit"
        )
        is_shown = _is_clear(size) or (answer.searches and math.isfinite(size.estimate))
        best = f" The best candidate has {whole(size.estimate)}." if is_shown else ""
        return (
            f"At least {whole(size.lower)} individuals {were}{when}, with {level} "
            f"confidence. These data cannot give a useful estimate: they {most}.{best}"
        )
    text = f"An estimated {whole(size.estimate)} individuals {were}{when}"
    if answer.is_wrong:
        text = (
            "No candidate describes these data, so they cannot give an interval to rely on. The "
            f"best has {whole(size.estimate)} individuals present{when}"
        )
    text += f" ({level} interval: {span(size)})."
    if parts := answer.best.analysis.data.schedule.sessions:
        text += f" That is the sum of the populations by {quote(parts)}."
    if answer.sampled_periods:
        numbers = {label: x.estimate for label, x in answer.sampled_periods.items()}
        low, high = (pick(numbers, key=numbers.__getitem__) for pick in (min, max))
        text += (
            f" The number ranged from {whole(numbers[low])} in period {low} to "
            f"{whole(numbers[high])} in period {high}."
        )
    return text


def _why_no_states(answer: Answer) -> str:
    if answer.candidates.design not in (designs.SHORT, designs.LONG):
        return "since this design cannot show moves"
    if not can_tell_states_from_differences(answer.data):
        return "for want of recaptures"
    return "for time" if answer.data.records else "for want of the histories"


def considered(answer: Answer) -> str:
    """Return which candidates, and why."""
    if answer.searches:
        return list_pages.considered(answer.searches)
    candidates, data = answer.candidates, answer.data
    by_period = "survival, entry and capture constant or by period"
    if any("occasion" in candidate.fit.model for candidate in answer.results):
        by_period += " (capture also by occasion)"
    if answer.allows_for_differences:
        by_period += ", with and without differences between individuals"
    if candidates.design != designs.LONG:
        differ = "differ between individuals, and also " if answer.allows_for_differences else ""
        text = _CHOICE[candidates.design].format(differ=differ)
        if candidates.data.schedule.sessions:
            text = text.replace("; or let the population turn over steadily", "")
        if answer.was_unsteady:
            text += f" Turnover was clearly not steady, so open models were added: {by_period}."
    else:
        why = f"The study has {plural(len(data.periods or ()), 'period')}"
        if data.periods != candidates.given.periods:
            why = (
                f"The dates fall into {len(data.periods or ())} runs, which were taken for periods"
            )
        elif not data.periods:
            why = "The dates span more than half a year"
        text = f"{why}, so the candidates are open models: {by_period}."
    if candidates.has_states:
        text += " In all of them, capture depends on the state."
    elif len(data.states) > 1:
        text += f" States were ignored, {_why_no_states(answer)}."
    if empty := len(data.unsampled) - len(candidates.given.unsampled):
        text += f" {plural(empty, 'occasion')} without captures counted as unsampled."
    if answer.skipped:
        text += f" {len(answer.skipped)} more would have taken too long."
    return text


def _what_would_help(answer: Answer) -> str:
    data = answer.data
    if answer.candidates.design == designs.REMOVAL:
        return "The catches fall too little. Further passes, until they clearly do, would help."
    wide = [label for label, x in answer.numbers.groups.items() if is_too_wide(x)]
    if 0 < len(wide) < len(answer.numbers.groups):
        return f"Too few were caught again in {listing(map(quote, wide))}; the other groups stand."
    if answer.searches:
        return "The overlaps are too small to choose between the models. Another list would help."
    again = plural(data.n_captures - data.n_caught, "recapture")
    where = " in each period" if answer.candidates.design == designs.LONG else ""
    return (
        f"With {again} of {plural(data.n_caught, 'individual')}, many could have been missed. More "
        f"occasions{where}, or more effort on each, would help: twice as much gives up to four "
        "times the recaptures."
    )


def _dependence_unseen(answer: Answer) -> str | None:
    if answer.searches:
        return list_pages.ALL_AT_ONCE
    why = answer.failures.get(INTERACTIONS)
    if answer.candidates.design == designs.TWO_OCCASIONS and not answer.data.schedule.ordered:
        why = "It takes three lists to see any."
    return why and f"N is biased if one list depends on another, and no candidate allows it. {why}"


def warnings(answer: Answer) -> dict[str, str]:
    found, design = {}, answer.candidates.design
    if doubts := doubts_on(answer.data):
        found[wording.READING] = " ".join(doubts)
    flagged = wording.fit_warnings(answer.best) if answer.best.flags else {}
    if NOT_CONVERGED in flagged:
        found[NOT_CONVERGED] = "The search stopped short of a maximum."
    if MANY_MAXIMA in flagged:
        found[MANY_MAXIMA] = flagged[MANY_MAXIMA]
    if is_too_wide(answer.N):
        found[TOO_UNCERTAIN] = f"Report only the lower limit. {_what_would_help(answer)}"
    if not answer.allows_for_differences:
        why = "A model of differences between individuals would have taken too long"
        if design in _WHY_BLIND or answer.data.records is None:
            blind = _WHY_BLIND.get(design, "These counts")
            why = f"{blind} cannot reveal differences between individuals"
        found[ALIKE] = f"{why}. If some are harder to catch, N is too low by an unknown amount."
    if differing := answer.searches and answer.searches.differing:
        found[ALIKE] = (
            "A model in which individuals differ, Mth(ln), fits better by BIC than any that was "
            f"searched. It gives {whole(differing.N.estimate)} ({span(differing.N)}): report both."
        )
    if other := answer.searches and answer.searches.by_aic:
        found[BETTER_MODEL] = (
            f"By AIC the interactions {as_text(other.interactions)} are clearly better, and give "
            f"{whole(other.N)}, which is outside the interval. Report both."
        )
    if unseen := _dependence_unseen(answer):
        found[INDEPENDENT] = unseen
    if misfits := answer.searches and list_pages.misfits(answer.searches):
        found[POOR_FIT] = misfits
    if (gof := answer.gof) and answer.fits_poorly:
        found[POOR_FIT] = (
            f"Even the best candidate does not describe the counts (c-hat = {number(gof.c_hat)}, "
            f"{p_equals(gof.p_value)}). "
        ) + (
            "That is far beyond overdispersion: the model is wrong."
            if answer.is_wrong
            else f"The interval may be about {number(math.sqrt(gof.c_hat), 1)} times too narrow."
        )
    return found


def verdict_blocks(answer: Answer) -> Iterator[Block]:
    yield Paragraph(headline(answer), "result")
    yield from objection_blocks(answer.objection)
    for key, text in warnings(answer).items():
        yield Paragraph(f"WARNING ({key}): {text}", "warning")


def _table(
    name: str, heading: str, sizes: dict[str, Estimate], most: int | None
) -> Iterator[Block]:
    step = math.ceil(len(sizes) / (most or len(sizes)))
    rows = [[label, whole(x.estimate), span(x)] for label, x in sizes.items()]
    yield Grid([name, heading, "interval"], rows[::step])
    if step > 1:
        yield Paragraph(f"That is one {name} in {step}; the JSON and the report have all.", "note")


def number_blocks(answer: Answer, most: int | None) -> Iterator[Block]:
    if answer.sampled_periods:
        yield from _table("period", "present", answer.sampled_periods, most)
    if answer.numbers.groups:
        yield from _table(
            "group", "N" if answer.searches else "present", answer.numbers.groups, most
        )
    parts = (answer.N, *answer.present, *answer.numbers.groups.values())
    if any(x.method == ROUGH_ENVELOPE for x in parts):
        yield Paragraph("Some limits are Wald's, since profiles would be slow or blurred.", "note")


def _row(candidate: CandidateResult) -> list[str]:
    size = candidate.numbers.mean
    present = whole(size.estimate) if _is_clear(size) else "unclear"
    return [candidate.fit.model, number(candidate.delta_aic, 1), present, span(size)]


def candidate_blocks(answer: Answer, most: int | None) -> Iterator[Block]:
    yield Paragraph(considered(answer))
    if answer.searches:
        yield from list_pages.candidate_blocks(answer.searches, most)
        return
    shown = answer.results[:most]
    yield Grid(["what varies", "AIC behind", "present", "it allows"], list(map(_row, shown)))
    if len(shown) < len(answer.results):
        yield Paragraph(f"{len(answer.results) - len(shown)} more fit less well.", "note")


def blocks(answer: Answer) -> Iterator[Block]:
    yield from verdict_blocks(answer)
    yield from number_blocks(answer, MOST_ROWS)
    yield from candidate_blocks(answer, MOST_ROWS // 2)
    yield what_was_read(answer.data)


def beside_a_fit(answer: Answer) -> str:
    size = answer.N
    found = f"{whole(size.estimate)} ({span(size)})"
    if is_too_wide(size):
        found = f"only that it is at least {whole(size.lower)}"
    elif not answer.usable:
        found = "no estimate to rely on"
    if answer.searches:
        return f"`fastms estimate`, which allows for the choice of interactions, gives {found}."
    return (
        f"For the number present at one time, `fastms estimate`, which assumes less, gives {found}."
    )
