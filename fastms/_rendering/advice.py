"""The check's findings as sentences, each with the command to run next."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from .._errors import ModelError, listing
from .._files import shell_line
from .._inference.check import BETTER_MODEL, NOT_CLOSED, POOR_FIT, Findings
from .._inference.solution import Solution
from .._model.description import CHOICES, DEFAULT, Description
from .._model.specification import NAMED, parse_model
from .._reading.calendar import between_pauses
from .blocks import Block, Paragraph, number, p_equals, whole

ANY_FILE = "FILE"  # in a suggested command, in place of the file and the flags that read it
QUESTIONS = {NOT_CLOSED: "closure", POOR_FIT: "goodness of fit", BETTER_MODEL: "other models"}
_PLAIN = ("p", "psi", "alpha", "delta", "phi", "entry", "movement", "hidden", "by", *CHOICES)


def _listed(values: Any) -> str:
    if hasattr(values, "items"):
        return ",".join(f"{label}:{x}" for label, x in values.items())
    nested = any(isinstance(x, tuple) for x in values)
    return "/".join(map(_listed, values)) if nested else ",".join(map(str, values))


def _named_base(model: Description) -> tuple[Description, list[str]]:
    """The named model that its flags start from, and the flags that ask for that."""
    name = model.name if model.name and " " not in model.name else ""
    if model.stateless or name.startswith(("M", "J", "P")):
        name = name or "M0-stateless"
        with suppress(ModelError):  # a label of the user's own
            return parse_model(name)[0], ["--model", name]
    return DEFAULT, []


def model_flags(fit: Solution) -> str:
    """The flags that ask for its model."""
    model = fit.analysis.model
    base, words = _named_base(model)
    if fit.conditional:
        words.append("--conditional")
    for key in _PLAIN:
        if getattr(model, key) != getattr(base, key):
            words += [f"--{key}", str(getattr(model, key))]
    if model.moves != base.moves:
        words += ["--moves", model.moves_as_text]
    if model.misread:
        words.append("--misread")
    if not model.moves_within:
        words.append("--no-moves-within")
    for key, value in (model.fixed or {}).items():
        words += ["--fixed", f"{key}={value:g}"]
    for key, values in (model.occasion_covariates or {}).items():
        words += ["--occasion-covariate", f"{key}={_listed(values)}"]
    for key, by_state in (model.state_covariates or {}).items():
        words += ["--state-covariate", f"{key}={_listed(by_state)}"]
    return shell_line(words)


def _size(fit: Solution) -> str:
    size = fit.N.estimate
    return whole(size) if math.isfinite(size) else "unbounded" if size > 0 else "undetermined"


def _opened(fit: Solution, rival: Solution) -> str:
    """The flags of an open model; with periods, if the dates fall into runs."""
    data = fit.analysis.read
    runs = between_pauses(data.intervals) if data.schedule.unit and not data.periods else []
    if len(runs) < 2:
        return model_flags(rival)
    # Effects of time and behaviour in a closed model are then most likely the turnover itself.
    flags = "--model JS" if fit.model in NAMED else model_flags(rival)
    return f"{flags} --periods {_listed(runs)}"


def check_warnings(found: Findings, source: str = ANY_FILE) -> dict[str, str]:
    fit, warnings = found.fit, {}
    if found.closure and found.is_not_closed:
        rival = found.closure.open
        mean = sum(x.estimate for x in rival.present) / len(rival.present)
        warnings[NOT_CLOSED] = (
            f"Individuals seem to have arrived or left ({p_equals(found.closure.p_value)}). An "
            f"open model has about {whole(mean)} present at a time. Its N is {_size(rival)}, and "
            f"this fit's is {_size(fit)}. Lost tags, or differences in capture that the model "
            f"lacks, can look the same. Next: fastms fit {source} {_opened(fit, rival)}"
        )
    if found.gof and found.fits_poorly:
        c_hat = found.gof.c_hat
        own = f"{model_flags(fit)} --c-hat {math.ceil(100 * max(c_hat, fit.c_hat)) / 100:g}".strip()
        is_beaten = any(x.criterion < fit.criterion for x in found.rivals) and not fit.present
        step = f"compare {source}" if is_beaten else f"fit {source} {own}"
        warnings[POOR_FIT] = (
            f"The model does not describe the counts (c-hat = {number(c_hat)}, "
            f"{p_equals(found.gof.p_value)}), so N may be biased. Even if it is not, its "
            f"interval should be about {number(math.sqrt(max(c_hat / fit.c_hat, 1)), 1)} times as "
            f"wide. Next: fastms {step}"
        )
    if better := found.better:
        warnings[BETTER_MODEL] = (
            f"{better.model} fits better, by {number(fit.criterion - better.criterion, 1)} in "
            f"AIC, and its N is {_size(better)}, where this fit's is {_size(fit)}. Next: "
            f"fastms fit {source} {model_flags(better)}"
        )
    return warnings


def check_blocks(found: Findings, source: str = ANY_FILE) -> Iterator[Block]:
    """A better model comes first: it may well explain the other warnings."""
    warnings = check_warnings(found, source)
    for key, sentence in sorted(warnings.items(), key=lambda x: x[0] != BETTER_MODEL):
        text, _, command = sentence.rpartition(" Next: fastms ")
        yield Paragraph(f"WARNING ({key}): {text}", "warning")
        yield Paragraph(f"Next: fastms {command}", "command")
    yield from _summary_blocks(found)


def _summary_blocks(found: Findings) -> Iterator[Block]:
    """What passed, and what was not asked."""
    passed = []
    if found.closure and not found.is_not_closed:
        under = "" if found.closure.model == found.fit.model else f" under {found.closure.model}"
        passed.append(
            f"no sign of arrivals or departures{under} ({p_equals(found.closure.p_value)})"
        )
    if found.gof and not found.fits_poorly:
        passed.append(
            f"no lack of fit (c-hat = {number(found.gof.c_hat)}, {p_equals(found.gof.p_value)})"
        )
    if found.rivals and not found.better:
        passed.append(
            f"none of {len(found.rivals)} other models fits clearly better with another N"
        )
    if passed:
        yield Paragraph(f"Checked: {'; '.join(passed)}.")
    unasked = [
        f"Not checked: {QUESTIONS[key]}. {why}"
        for key, why in found.not_asked.items()
        if not (key == NOT_CLOSED and found.fit.present)
    ]
    if found.skipped:
        unasked.append(f"Not tried, for time: {listing(found.skipped, 12)}.")
    if unasked:
        yield Paragraph(" ".join(unasked))
