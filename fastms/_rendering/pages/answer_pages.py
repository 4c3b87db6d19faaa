"""What `estimate` found, in words and about a screen."""

import math
from collections.abc import Iterator

from ..._analyses.estimate import candidates as designs
from ..._analyses.estimate.answer import INTERACTIONS, Answer
from ..._analyses.estimate.envelope import ROUGH_ENVELOPE
from ..._errors import listing, plural, quote
from ..._inference.diagnosis.diagnosis import NOT_CONVERGED
from ..._inference.standard_errors import Estimate, is_too_wide
from ..._model.interactions import as_text
from ..blocks import Block, Grid, Paragraph, number, span, whole
from ..words.verdict import objection_blocks
from . import list_pages
from .fit_pages import what_was_read

TOO_UNCERTAIN, ALIKE, POOR_FIT = "too-uncertain", "differences-unseen", "poor-fit"
INDEPENDENT = "dependence-unseen"
LEADERS = 6  # the candidates that a terminal lists
FEW_RECAPTURES = 60  # with more, the choice of model is what leaves N open

_WHY_BLIND = {
    designs.TWO_OCCASIONS: "Two occasions",
    designs.CATCHES: "A table of catches",
    designs.REMOVAL: "Removals",
}


def _when(answer: Answer) -> str:
    if answer.sampled_periods:
        return f" at one time, on average over {plural(len(answer.sampled_periods), 'period')}"
    return " at one time" if answer.present else ""


def headline(answer: Answer) -> str:
    size, level = answer.N, f"{100 * answer.level:g}%"
    if not answer.best.diagnosis.maximum.converged:
        return "The best model did not converge, so there is no estimate."
    were = "are in the population" if answer.lists else f"were present{_when(answer)}"
    if is_too_wide(size):
        most = (
            f"allow as many as {whole(size.upper)}"
            if size.upper < math.inf
            else "set no upper limit"
        )
        is_clear = math.isfinite(size.estimate) and (answer.lists or size.se <= size.estimate / 2)
        best = f" The best candidate has {whole(size.estimate)}." if is_clear else ""
        return (
            f"At least {whole(size.lower)} individuals {were}, with {level} "
            f"confidence. These data cannot give a useful estimate: they {most}.{best}"
        )
    text = f"An estimated {whole(size.estimate)} individuals {were} ({level} interval: {span(size)}"
    if round(size.lower) < answer.data.n_caught and not answer.sampled_periods:
        text += f"; fewer than the {whole(answer.data.n_caught)} caught, if some came and went"
    text += ")."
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


def choices(answer: Answer) -> Iterator[str]:
    """Yield what was decided about these data, which the user may know better."""
    candidates, data = answer.candidates, answer.data
    if data.periods != candidates.given.periods:
        yield f"The dates fall into {len(data.periods or ())} runs, which were taken for periods."
    if len(data.states) > 1 and not candidates.has_states:
        can_show_moves = candidates.design in (designs.SHORT, designs.LONG)
        why = "for want of recaptures" if can_show_moves else "since this design cannot show moves"
        yield f"States were ignored, {why}."


def considered(answer: Answer) -> str:
    """Say which candidates there were."""
    levels = answer.candidates.levels
    may_be_open = levels["population"] != (designs.CLOSED,)
    is_crossed = {
        "arrivals that were steady, constant or by period": may_be_open,
        "survival that was constant or by period": may_be_open
        and True in levels["survival_by_period"],
        "transients": may_be_open and True in levels["transients"],
        "capture by time": "time" in levels["time"] and not answer.lists,
        "a response to the first capture": True in levels["behaviour"],
        "differences between individuals": len(levels["individuals"]) > 1,
        "differences between the groups": len(levels["groups"]) > 1,
    }
    effects = listing((effect for effect, has in is_crossed.items() if has), len(is_crossed))
    text = f"The candidates had every combination of: {effects}."
    if not effects:
        text = "The data allow only constant capture."
    if answer.lists:
        text = f"{list_pages.scope(answer.lists.whole)} Models of individual differences competed."
    if answer.candidates.has_states:
        text += " In all of them, capture depended on the state."
    return " ".join([text, *choices(answer)])


def _why_so_wide(answer: Answer) -> str:
    data, again = answer.data, answer.data.n_captures - answer.data.n_caught
    if answer.candidates.design == designs.REMOVAL:
        return "The catches fall too little. Further passes, until they clearly do, would help."
    wide = [label for label, x in answer.numbers.groups.items() if is_too_wide(x)]
    if 0 < len(wide) < len(answer.numbers.groups):
        return f"Too few were caught again in {listing(map(quote, wide))}; the other groups stand."
    if answer.lists:
        return "The overlaps are too small to choose between the models. Another list would help."
    if again >= FEW_RECAPTURES:
        limited = [x for x in answer.results if x.N.method != "none"]
        low, high = min(limited, key=lambda x: x.N.lower), max(limited, key=lambda x: x.N.upper)
        if low is high:
            return f"These data hardly determine N under {low.model}."
        return f"{low.model} and {high.model} fit about as well, and disagree widely on N."
    where = " in each period" if answer.candidates.design == designs.LONG else ""
    return (
        f"With {plural(again, 'recapture')} of {plural(data.n_caught, 'individual')}, many could "
        f"have been missed. More occasions{where}, or more effort on each, would help: twice as "
        "much gives up to four times the recaptures."
    )


def _dependence_unseen(answer: Answer) -> str | None:
    if answer.lists:
        return list_pages.ALL_AT_ONCE
    why = answer.failures.get(INTERACTIONS)
    if answer.candidates.design == designs.TWO_OCCASIONS and not answer.data.schedule.ordered:
        why = "It takes three lists to see any."
    return why and f"N is biased if one list depends on another, and no candidate allows it. {why}"


def warnings(answer: Answer) -> dict[str, str]:
    found = {}
    if not answer.best.diagnosis.maximum.converged:
        found[NOT_CONVERGED] = "The search stopped short of a maximum."
    if is_too_wide(answer.N):
        found[TOO_UNCERTAIN] = f"Report only the lower limit. {_why_so_wide(answer)}"
    if not answer.allows_for_differences:
        found[ALIKE] = (
            f"{_WHY_BLIND.get(answer.candidates.design, 'These counts')} cannot reveal differences "
            "between individuals. If some are harder to catch, N is too low by an unknown amount."
        )
    if unseen := _dependence_unseen(answer):
        found[INDEPENDENT] = unseen
    if answer.c_hat > 1:
        found[POOR_FIT] = (
            "Even the best candidate does not describe the counts (c-hat = "
            f"{number(answer.c_hat)}), "
            "so the interval has been widened for that."
        )
    return found


def verdict_blocks(answer: Answer) -> Iterator[Block]:
    yield Paragraph(headline(answer), "result")
    yield from objection_blocks(answer.objection)
    for key, text in warnings(answer).items():
        yield Paragraph(f"WARNING ({key}): {text}", "warning")


def _table(name: str, heading: str, sizes: dict[str, Estimate]) -> Grid:
    rows = [[label, whole(x.estimate), span(x)] for label, x in sizes.items()]
    return Grid([name, heading, "interval"], rows)


def number_blocks(answer: Answer) -> Iterator[Block]:
    if answer.sampled_periods:
        yield _table("period", "present", answer.sampled_periods)
    heading = "N" if answer.lists else "present"
    for name, sizes in answer.margins.items():
        yield _table(name, heading, sizes)
    if answer.numbers.groups:
        yield _table("group", heading, answer.numbers.groups)
    parts = (answer.N, *answer.sampled_periods.values(), *answer.numbers.groups.values())
    if any(x.method == ROUGH_ENVELOPE for x in parts):
        yield Paragraph(
            "Some limits are Wald's, as there are many groups or very many individuals.", "note"
        )


def candidate_blocks(answer: Answer, most: int | None) -> Iterator[Block]:
    """Yield the leading candidates, and any other that sets a limit."""
    rows, limits = [], (answer.N.lower, answer.N.upper)
    for place, x in enumerate(answer.results):
        if most and place >= most and not (x.N.lower in limits or x.N.upper in limits):
            continue
        name = str(x.model) if x.model.interactions is None else as_text(x.model.sets_of_lists)
        is_clear = not (x.N.se > x.N.estimate or x.N.estimate > 1000 * answer.data.n_caught)
        size = whole(x.N.estimate) if is_clear else "unclear"
        rows.append([name, number(x.delta_aic, 1), size, span(x.N)])
    criterion = "dAIC" if answer.c_hat == 1 else "dQAIC"
    title = "model, by BIC" if answer.lists and not answer.numbers.groups else "model"
    yield Grid([title, criterion, "N" if answer.lists else "present", "interval"], rows)
    if len(rows) < len(answer.results):
        yield Paragraph(f"{len(answer.results) - len(rows)} more were fitted.", "note")


def blocks(answer: Answer) -> Iterator[Block]:
    yield from verdict_blocks(answer)
    yield from number_blocks(answer)
    yield from candidate_blocks(answer, LEADERS)
    yield from (Paragraph(f"Note: {choice}", "note") for choice in choices(answer))
    yield what_was_read(answer.data)


def beside_a_fit(answer: Answer) -> str:
    size = answer.N
    found = f"{whole(size.estimate)} ({span(size)})"
    if is_too_wide(size):
        found = f"only that it is at least {whole(size.lower)}"
    elif not answer.usable:
        found = "no estimate to rely on"
    if answer.lists:
        return f"`fastms estimate`, which allows for the choice of interactions, gives {found}."
    return (
        f"For the number present at one time, `fastms estimate`, which assumes less, gives {found}."
    )
