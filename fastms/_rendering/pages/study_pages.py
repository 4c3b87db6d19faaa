"""What a simulation study shows, in words and tables."""

import math
from collections.abc import Iterator, Mapping

from ..._analyses.bias_and_coverage import Summaries, Summary
from ..._errors import plural
from ..blocks import Block, Grid, Heading, Paragraph, compact, number

MOST_ROWS = 60


def setting_label(setting: Mapping[str, object]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in setting.items())


def _with_error(value: float, error: float, decimals: int) -> str:
    return compact(value, decimals) + (
        "" if math.isnan(error) else f" ({compact(error, decimals)})"
    )


def _accuracy(x: Summary, decimals: int) -> list[str]:
    median, sd, rmse = (compact(value, decimals) for value in (x.median, x.sd, x.rmse))
    coverage = _with_error(100 * x.coverage, 100 * x.coverage_mcse, 1)
    return [median, _with_error(x.bias, x.bias_mcse, decimals), sd, rmse, coverage]


def _size_blocks(sizes: list[Summary], setting: Mapping[str, object]) -> Iterator[Block]:
    yield Heading(
        f"{setting_label(setting) or 'Estimates of N'} (true N {number(sizes[0].truth, 0)})"
    )
    decimals = 1 if sizes[0].truth < 1e4 else 0
    rows = [[x.model, *_accuracy(x, decimals)] for x in sizes]
    yield Grid(["model", "median", "bias", "sd", "rmse", "coverage %"], rows)
    troubles = [map(str, (x.n_failed, x.n_unbounded, x.n_flagged)) for x in sizes]
    rows = [[x.model, compact(x.width, decimals), *troubles[j]] for j, x in enumerate(sizes)]
    yield Grid(["model", "median width", "failed", "unbounded", "flagged"], rows)


def study_blocks(study: Summaries) -> Iterator[Block]:
    yield Paragraph(
        f"{plural(next(iter(study)).replicates, 'simulated data set')} for each setting. Monte "
        "Carlo standard errors are in brackets."
    )
    for i, setting in enumerate(study.settings):
        if sizes := [study.rows[i, x, "N"] for x in study.models if (i, x, "N") in study.rows]:
            yield from _size_blocks(sizes, setting)
        elif setting:
            yield Heading(setting_label(setting))
        rows = [
            [x.model, x.quantity, number(x.truth, 3), _with_error(x.bias, x.bias_mcse, 3), *spread]
            for x in study
            if x.setting == setting and x.quantity != "N" and not math.isnan(x.truth)
            for spread in [(number(x.sd, 3), number(100 * x.coverage, 1))]
        ]
        if rows and (len(study.settings) == 1 or not sizes):
            header = ["model", "parameter", "truth", "bias", "sd", "coverage %"]
            yield Grid(header, rows[:MOST_ROWS], (0, 1))
    for model, why in study.errors.items():
        yield Paragraph(f"Note: the first failure of {model}: {why}", "note")
    yield Paragraph(
        "The CSV and the JSON have every parameter and every Monte Carlo error.", "note"
    )
