"""The check's findings as sentences, each with the command to run next."""

import math
from collections.abc import Iterator
from typing import Any

from .._errors import listing
from .._files import shell_line
from .._inference.check import BETTER_MODEL, NOT_CLOSED, POOR_FIT, Findings
from .._inference.solution import Solution
from .._model.specification import CHOICES, NAMED, Mixture, Model, parse_model
from .._reading.meaning.timetable import between_pauses
from .blocks import Block, Paragraph, number, p_equals, whole

QUESTIONS = {NOT_CLOSED: "closure", POOR_FIT: "goodness of fit", BETTER_MODEL: "other models"}
_PLAIN = ("p", "psi", "alpha", "delta", "phi", "entry", "movement", "hidden", "by", *CHOICES)


def _listed(values: Any) -> str:
    if hasattr(values, "items"):
        return ",".join(f"{label}:{x}" for label, x in values.items())
    nested = any(isinstance(x, tuple) for x in values)
    return "/".join(map(_listed, values)) if nested else ",".join(map(str, values))


def model_flags(fit: Solution) -> str:
    """The flags that ask for its model."""
    model, words = fit._analysis.model, ["--conditional"] * fit.conditional
    if isinstance(model, Mixture):
        return shell_line(["--model", model.name, *words])
    base: Any = Model()
    if model.stateless or (model.name and " " not in model.name and model.name[0] in "MJP"):
        name = model.name if model.name and " " not in model.name else "M0-stateless"
        try:
            base = parse_model(name)[0]
            base, words = (
                base.as_model() if isinstance(base, Mixture) else base,
                ["--model", name, *words],
            )
        except ValueError:  # a label of the user's own
            base = Model()
    for key in _PLAIN:
        if getattr(model, key) != getattr(base, key):
            words += [f"--{key}", str(getattr(model, key))]
    if model.moves != base.moves:
        words += [
            "--moves",
            "none"
            if model.moves == "none"
            else ",".join("->".join(map(str, x)) for x in model.moves),
        ]
    words += ["--misread"] * model.misread + ["--no-moves-within"] * (not model.moves_within)
    words += [
        x for key, value in (model.fixed or {}).items() for x in ("--fixed", f"{key}={value:g}")
    ]
    for kind, covariates in (
        ("occasion", model.occasion_covariates),
        ("state", model.state_covariates),
    ):
        for key, values in (covariates or {}).items():
            words += [f"--{kind}-covariate", f"{key}={_listed(values)}"]
    return shell_line(words)


def _size(fit: Solution) -> str:
    size = fit.N.estimate
    return whole(size) if math.isfinite(size) else "unbounded" if size > 0 else "undetermined"


def _opened(fit: Solution, rival: Solution) -> str:
    """The flags of an open model; with periods, if the dates fall into runs."""
    data = fit._analysis.read
    runs = between_pauses(data.intervals) if data._schedule.unit and not data.periods else []
    if len(runs) < 2:
        return model_flags(rival)
    # Effects of time and behaviour in a closed model are then most likely the turnover itself.
    flags = "--model JS" if fit.model in NAMED else model_flags(rival)
    return f"{flags} --periods {_listed(runs)}"


def check_warnings(found: Findings) -> dict[str, str]:
    fit, source, warnings = found._fit, found._source, {}
    if found.closure and found._not_closed:
        rival = found.closure._open
        mean = sum(x.estimate for x in rival.present) / len(rival.present)
        warnings[NOT_CLOSED] = (
            f"Individuals seem to have arrived or left ({p_equals(found.closure.p_value)}). An "
            f"open model has about {whole(mean)} present at a time. Its N is {_size(rival)}, and "
            f"this fit's is {_size(fit)}. Lost tags, or differences in capture that the model "
            f"lacks, can look the same. Next: fastms fit {source} {_opened(fit, rival)}"
        )
    if found._poor_fit:
        c_hat = found.gof.c_hat
        own = f"{model_flags(fit)} --c-hat {math.ceil(100 * max(c_hat, fit.c_hat)) / 100:g}".strip()
        is_beaten = any(x._criterion < fit._criterion for x in found._rivals) and not fit.present
        step = f"compare {source}" if is_beaten else f"fit {source} {own}"
        warnings[POOR_FIT] = (
            f"The model does not describe the counts (c-hat = {number(c_hat)}, "
            f"{p_equals(found.gof.p_value)}), so N may be biased. Even if it is not, its "
            f"interval should be about {number(math.sqrt(max(c_hat / fit.c_hat, 1)), 1)} times as "
            f"wide. Next: fastms {step}"
        )
    if better := found._better:
        warnings[BETTER_MODEL] = (
            f"{better.model} fits better, by {number(fit._criterion - better._criterion, 1)} in "
            f"AIC, and its N is {_size(better)}, where this fit's is {_size(fit)}. Next: "
            f"fastms fit {source} {model_flags(better)}"
        )
    return warnings


def check_blocks(found: Findings) -> Iterator[Block]:
    """A better model comes first: it may well explain the other warnings."""
    warnings = check_warnings(found)
    for key, sentence in sorted(warnings.items(), key=lambda x: x[0] != BETTER_MODEL):
        text, _, command = sentence.rpartition(" Next: fastms ")
        yield Paragraph(f"WARNING ({key}): {text}", "warning")
        yield Paragraph(f"Next: fastms {command}", "command")
    yield from _summary_blocks(found)


def _summary_blocks(found: Findings) -> Iterator[Block]:
    """What passed, and what was not asked."""
    passed = []
    if found.closure and not found._not_closed:
        under = f" under {found.closure.model}" * (found.closure.model != found._fit.model)
        passed.append(
            f"no sign of arrivals or departures{under} ({p_equals(found.closure.p_value)})"
        )
    if found.gof and not found._poor_fit:
        passed.append(
            f"no lack of fit (c-hat = {number(found.gof.c_hat)}, {p_equals(found.gof.p_value)})"
        )
    if found._rivals and not found._better:
        passed.append(
            f"none of {len(found._rivals)} other models fits clearly better with another N"
        )
    if passed:
        yield Paragraph(f"Checked: {'; '.join(passed)}.")
    unasked = [
        f"Not checked: {QUESTIONS[key]}. {why}"
        for key, why in found.not_asked.items()
        if not (key == NOT_CLOSED and found._fit.present)
    ]
    if found._skipped:
        unasked.append(f"Not tried, for time: {listing(found._skipped, 12)}.")
    if unasked:
        yield Paragraph(" ".join(unasked))
