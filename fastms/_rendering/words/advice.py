"""The check's findings as sentences, and the command to run next."""

import math
from collections.abc import Iterator
from contextlib import suppress

from ..._analyses.check import (
    BETTER_MODEL,
    HOW,
    NOT_CLOSED,
    POOR_FIT,
    TOO_UNCERTAIN,
    Findings,
    asked_of,
)
from ..._analyses.diagnostics import MEMORY, TRANSIENTS, Failure
from ..._errors import ModelError, listing, setting
from ..._files import shell_line
from ..._inference.goodness.calibrated import shows_a_wrong_model
from ..._inference.goodness.pearson import PearsonTest
from ..._inference.solution import Solution
from ..._model.description import CHOICES, DEFAULT, STEADY, Description
from ..._model.interactions import as_typed
from ..._model.specification import parse_model
from ..blocks import Block, Paragraph, number, p_equals, span, whole
from ..pages.answer_pages import beside_a_fit
from .flags import flags_for
from .verdict import objection_blocks

ANY_FILE = "FILE"  # in a suggested command, in place of the file and the flags that read it
QUESTIONS = {NOT_CLOSED: "closure", POOR_FIT: "goodness of fit", BETTER_MODEL: "other models"}
QUESTIONS[HOW] = "transients, a trap response and memory"
_PLAIN = ("p", "psi", "alpha", "delta", "phi", "entry", "movement", "hidden", "by", *CHOICES)


def _named_base(model: Description) -> tuple[Description, list[str]]:
    """Return the named model that its flags start from, and the flags that ask for that."""
    name = model.name or ""
    name = name if " " not in name and name.startswith(("M", "J", "P", "C")) else ""
    if model.stateless or name:
        name = name or "M0-stateless"
        with suppress(ModelError):  # a label of the user's own
            return parse_model(name)[0], ["--model", name]
    return DEFAULT, []


def model_flags(fit: Solution, model: Description | None = None) -> str:
    """Return the flags that ask for its model, or for another `model` under its likelihood."""
    model = model or fit.analysis.model
    base, words = _named_base(model)
    options: dict[str, object] = {
        "survival_only": (model.survival_only and not base.survival_only) or None,
        "conditional": None if model.survival_only else fit.settings.conditional,
    }
    options |= {k: getattr(model, k) for k in _PLAIN if getattr(model, k) != getattr(base, k)}
    if model.moves != base.moves:
        options["moves"] = model.moves_as_text
    if model.interactions is not None:
        options["interactions"] = as_typed(model.sets_of_lists, fit.analysis.read.occasion_labels)
    options |= {
        "transients": model.transients is True or None,
        "steady_transients": model.transients == STEADY or None,
        "misread": model.misread or None,
        "moves_within": None if model.moves_within else False,
        "fixed": {name: f"{value:g}" for name, value in (model.fixed or {}).items()},
        "occasion_covariate": model.occasion_covariates,
        "state_covariate": model.state_covariates,
    }
    return shell_line(words + flags_for(options))


def _size(fit: Solution) -> str:
    size = fit.N.estimate
    return whole(size) if math.isfinite(size) else "unbounded" if size > 0 else "undetermined"


def _findings(found: Findings) -> dict[str, str]:
    """A better model comes first: it may well explain the other warnings."""
    fit, warnings = found.fit, {}
    if better := found.better:
        gain = (
            f"{better.model} fits better, by {number(fit.criterion - better.criterion, 1)} in AIC"
        )
        sizes = f", and its N is {_size(better)}, where this fit's is {_size(fit)}"
        warnings[BETTER_MODEL] = f"{gain}{'' if fit.survival_only else sizes}."
    if found.closure and found.is_not_closed:
        warnings[NOT_CLOSED] = (
            f"Individuals seem to have arrived or left ({p_equals(found.closure.p_value)}), and "
            "then this N is more than were present at any one time. Lost tags can look the same."
        )
    if found.gof and found.fits_poorly:
        warnings[POOR_FIT] = _poor_fit(
            found.gof, fit.c_hat, "survival" if fit.survival_only else "N"
        )
    for key, failure in found.failures.items():
        warnings[key] = _how_it_fails(key, failure, found)
    if found.is_too_uncertain:
        warnings[TOO_UNCERTAIN] = (
            f"N could be anything from {span(found.size, endless='{} up')}, so report "
            "the interval, and never the estimate alone."
        )
    return warnings


def _how_it_fails(key: str, failure: Failure, found: Findings) -> str:
    evidence = f"(test {failure.test}, {p_equals(failure.found.p_value)})"
    widen = f"Widen the intervals with {setting('c_hat', _overdispersion(found))}."
    if key == TRANSIENTS and failure.remedy:
        return (
            f"The newly marked are seen again less than the rest {evidence}, so some may only be "
            f"passing through. Allow for them with {setting('phi', failure.remedy.phi)}."
        )
    if key == MEMORY:
        return f"Where an individual goes depends on where it was before {evidence}. {widen}"
    if failure.remedy:
        return (
            f"Those just caught are caught again sooner {evidence}. If that is because individuals "
            f"differ, add {setting('heterogeneity', failure.remedy.heterogeneity)}. fastms has no "
            "term for a response to the last capture."
        )
    return (
        f"Those just caught avoid the next capture {evidence}, which fastms cannot model. {widen}"
    )


def _overdispersion(found: Findings) -> float:
    """Return the ĉ of all the directional tests that do not overlap."""
    tests = found.directional or {}
    return max(round((tests["overall"] + tests["WBWA"]).c_hat, 2), 1.0)


def _poor_fit(gof: PearsonTest, allowed: float, what: str) -> str:
    text = (
        f"The model does not describe the counts (c-hat = {number(gof.c_hat)}, "
        f"{p_equals(gof.p_value)})"
    )
    if shows_a_wrong_model(gof, allowed):
        return f"{text}. That is far beyond overdispersion: the model is wrong."
    if gof.c_hat < 1.1 * allowed and allowed > 1:
        return f"{text}. `c_hat` has widened the interval for that, but {what} may still be biased."
    return (
        f"{text}, so {what} may be biased. Even if it is not, its interval should be about "
        f"{number(math.sqrt(max(gof.c_hat / allowed, 1)), 1)} times as wide."
    )


def check_warnings(found: Findings, source: str = ANY_FILE) -> dict[str, str]:
    """Each ends with the one next step."""
    return {key: f"{text} {_next_step(found, source)}" for key, text in _findings(found).items()}


def _next_fit(found: Findings, source: str) -> str:
    """Advise the next fit, for survival alone: the better model; or what this one lacks; or else
    wider intervals."""
    fit = found.fit
    remedies = [x.remedy for x in found.failures.values() if x.remedy]
    if models := [found.better.analysis.model] if found.better else remedies:
        return f"Next: fastms fit {source} {model_flags(fit, models[0])}"
    c_hat = _overdispersion(found) if found.failures else found.gof.c_hat if found.gof else 1.0
    return f"Next: fastms fit {source} {model_flags(fit)} --c-hat {max(c_hat, 1):.2f}"


def _next_step(found: Findings, source: str) -> str:
    """Advise the next command. `source` is the file and the flags that read it."""
    fit, asked = found.fit, asked_of(found.fit)
    if fit.survival_only:
        return _next_fit(found, source)
    are_lists = fit.analysis.read.schedule.ordered and not found.data.schedule.ordered
    options = {
        "ordered": False if are_lists else None,
        "by": asked.by,
        "moves": None if asked.moves == "all" else asked.moves_as_text,
        "movement": asked.movement,
        "level": None if fit.level == 0.95 else fit.level,
        "seed": fit.settings.seed or None,
        "threads": fit.settings.threads,
    }
    return f"Next: fastms estimate {source} {shell_line(flags_for(options))}".rstrip()


def check_blocks(
    found: Findings, source: str = ANY_FILE, says_objection: bool = True
) -> Iterator[Block]:
    """A comparison has said its own objection already."""
    if found.fit.usable and says_objection:
        yield from objection_blocks(found.objection)
    if found.answer:
        yield Paragraph(beside_a_fit(found.answer))
    warnings = _findings(found)
    for key, text in warnings.items():
        yield Paragraph(f"WARNING ({key}): {text}", "warning")
    yield from _summary_blocks(found)
    if warnings or found.answer:
        yield Paragraph(_next_step(found, source), "command")


def _summary_blocks(found: Findings) -> Iterator[Block]:
    """Yield what passed, and what was not asked."""
    passed = []
    if found.closure and not found.is_not_closed:
        passed.append(f"no sign of arrivals or departures ({p_equals(found.closure.p_value)})")
    if found.gof and not found.fits_poorly:
        passed.append(
            f"no lack of fit (c-hat = {number(found.gof.c_hat)}, {p_equals(found.gof.p_value)})"
        )
    if found.rivals and not found.better:
        outcome = "" if found.fit.survival_only else " with another N"
        others = f"none of {len(found.rivals)} other models fits"
        if len(found.rivals) == 1:
            others = "the one other model does not fit"
        passed.append(f"{others} clearly better{outcome}")
    if passed:
        yield Paragraph(f"Checked: {'; '.join(passed)}.")
    unasked = [
        f"Not checked: {QUESTIONS[key]}. {why}"
        for key, why in found.not_asked.items()
        if not (key == NOT_CLOSED and found.fit.analysis.model.is_open)
    ]
    if found.skipped:
        unasked.append(f"Not tried, for time: {listing(found.skipped, 12)}.")
    if unasked:
        yield Paragraph(" ".join(unasked))
