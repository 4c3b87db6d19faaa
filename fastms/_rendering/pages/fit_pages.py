"""What the data and a fit show, in words and tables."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..._analyses.classical import ClassicalEstimates
from ..._data.data import Data
from ..._data.describing import in_brief
from ..._errors import listing, plural, quote
from ..._inference.goodness.pearson import PearsonTest
from ..._inference.predictions import Estimated
from ..._inference.solution import GroupSize, Solution
from ..._inference.standard_errors import Estimate
from ..._model.design.labels import class_labels
from ..._model.formulas.model_matrix import terms_of
from ..._model.specification import NAMED, STATELESS
from .. import blocks
from ..blocks import Block, Cells, Grid, Paragraph, number, p_equals, size_cells, whole, whole_cells
from ..words import verdict, wording

FEW_STATES = 6  # with more, a formula for movement says more than its many chances


def what_was_read(data: Data) -> Paragraph:
    roles = {k: x for k, x in data.reading.items() if k != "layout"}
    columns = [
        f"{listing(map(quote, x), 6)} as {role}"
        if isinstance(x, tuple)
        else f"{quote(x)} as {role}"
        for role, x in roles.items()
    ]
    taken = f" Layout {data.reading['layout']}: {'; '.join(columns)}." if columns else ""
    return Paragraph(f"Read {in_brief(data)}.{taken}")


def count_blocks(data: Data) -> Iterator[Block]:
    yield what_was_read(data)
    columns = {} if data.is_frequencies else {"caught": data.caught_by_occasion}
    if data.statistics:
        columns["for the first time"] = data.statistics.z.sum(axis=1)
    if columns:
        rows = [
            [label, *(number(x[t], 0) for x in columns.values())]
            for t, label in enumerate(data.occasion_labels)
        ]
        yield Grid(["occasion", *columns], rows)
    if data.f is not None:
        yield Grid(
            ["times caught", "individuals"],
            [[str(j + 1), number(x, 0)] for j, x in enumerate(data.f) if x],
        )


def size_line(size: Estimate, level: float, name: str = "N", cells: Cells = size_cells) -> str:
    estimate, se, lower, upper = cells(size)
    if math.isfinite(size.estimate):
        line = f"{name} = {estimate}" + (f", se {se}" if se != "-" else "")
    else:
        line = f"{name} is unbounded" if size.estimate > 0 else f"{name} cannot be estimated"
    if size.method == "none" or math.isnan(size.lower):
        return line
    return (
        f"{line}, {100 * level:g}% {size.method} interval {lower} to "
        f"{upper.replace('inf', 'infinity')}"
    )


def _estimates(title: str, estimates: Mapping[str, Estimate]) -> Iterator[Block]:
    if rows := [[name, *blocks.parameter_cells(x)] for name, x in estimates.items()]:
        yield Grid([title, "estimate", "se", "lower", "upper"], rows)


def estimates_grid(found: Estimated, title: str) -> Grid:
    rows = [
        [*(str(values[i]) for values in found.terms.values()), *blocks.parameter_cells(x)]
        for i, x in enumerate(found.estimates)
    ]
    return Grid([*found.terms, title, "se", "lower", "upper"], rows, range(len(found.terms)))


def _by_class(fit: Solution, estimates: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """Return one of each class that a formula makes, in place of all its cells."""
    design = fit.analysis.design
    each = (class_labels(x, design.survey.by_covariates) for x in design.predictors)
    classes = {label: name for own in each for label, name in own.items()}
    return {classes.get(label, label): x for label, x in estimates.items()}


def period_blocks(
    labels: Sequence[str],
    present: Sequence[Estimate],
    growth: Sequence[Estimate],
    groups: Mapping[str, GroupSize],
) -> Iterator[Block]:
    changes, rows = ["", *(f"{number(x.estimate)} ({number(x.se)})" for x in growth)], []
    for k, total in enumerate(present):
        parts = [x.present[k] for x in groups.values()]
        by_group = (f"{whole(x.estimate)} ({number(x.se, 1)})" for x in parts)
        rows.append([labels[k], *whole_cells(total), *by_group, changes[k]])
    if rows:
        names = (f"{label} (se)" for label in groups)
        yield Grid(["period", "present", "se", "lower", "upper", *names, "growth (se)"], rows)


def model_line(fit: Solution) -> Paragraph:
    qaic = f", QAIC {number(fit.qaic)}" if fit.c_hat > 1 else ""
    return Paragraph(
        f"Model {fit.model}, {wording.likelihood_of(fit)}, "
        f"{plural(fit.n_params, 'parameter')}: log-likelihood {number(fit.loglik, 3)}, "
        f"AIC {number(fit.aic)}, AICc {number(fit.aicc)}{qaic}."
    )


def parameter_blocks(fit: Solution, every_move: bool = False) -> Iterator[Block]:
    model, shown = fit.analysis.model, fit.parameters
    if len(fit.states) > FEW_STATES and model.movement and not every_move:
        has_p_by_state = "state" in terms_of(model.p or "state")
        tied = fit.estimates_of("psi") | ({} if has_p_by_state else fit.estimates_of("p"))
        shown = {name: x for name, x in shown.items() if name not in tied or name == "p"}
    if fit.survival_only:
        shown = {**fit.estimates_of("phi"), **shown}
    yield from _estimates("parameter", _by_class(fit, shown))
    if model.is_open and set(fit.analysis.read.intervals) == {1}:  # or else a note says more
        yield Paragraph(f"phi is survival per {wording.survival_unit(fit)}.", "note")
    name = str(model).removesuffix(f"by={model.by}").strip().removesuffix(STATELESS)
    if not model.mixture and name not in (*NAMED, "JS", "POPAN", "CJS", "default", ""):
        yield from _estimates("coefficient", fit.coefficients)
    settles = len(fit.states) > 1 and not (model.is_open or "correlation" in fit.parameters)
    if settles and np.isfinite(fit.equilibrium.values).all():
        shares = zip(fit.states, *fit.equilibrium, strict=True)
        rows = [
            [state, *blocks.parameter_cells(Estimate(x, se, 0, 0, "wald"))[:2]]
            for state, x, se in shares
        ]
        yield Grid(["state", "share at equilibrium", "se"], rows)
    for note in wording.fit_notes(fit):
        yield Paragraph(f"Note: {note}", "note")


def size_blocks(fit: Solution) -> Iterator[Block]:
    """Yield the parts of N: by period and by group."""
    yield from period_blocks(verdict.period_labels(fit), fit.present, fit.growth, fit.groups)
    for name, sizes in fit.margins.items():
        rows = [[label, *whole_cells(x)] for label, x in sizes.items()]
        yield Grid([name, "N", "se", "lower", "upper"], rows)
    if fit.groups and not fit.survival_only:
        rows = [
            [label, whole(x.n_caught), *whole_cells(x)]
            for label, x in verdict.groups_in_order(fit).items()
        ]
        part = "period" if fit.analysis.matched.is_by_period else "group"
        yield Grid([part, "caught", "N", "se", "lower", "upper"], rows)


def verdict_blocks(fit: Solution) -> Iterator[Block]:
    yield verdict.of_fit(fit)
    if not (fit.survival_only or fit.diagnosis.is_emptied):
        yield Paragraph(size_line(fit.N, fit.level))
    yield from verdict.flag_blocks(fit)


def detail_blocks(fit: Solution) -> Iterator[Block]:
    yield what_was_read(fit.analysis.read)
    yield model_line(fit)
    yield from size_blocks(fit)
    yield from parameter_blocks(fit)


def goodness_blocks(gof: PearsonTest) -> Iterator[Block]:
    pooled = ", with small cells pooled" if gof.grid.pooled.any() else ""
    cells = " on the table of overlaps" if gof.table else ""
    name = "deviance" if gof.by_deviance else "X2"
    line = f"Goodness of fit{cells}{pooled}: {name} = {number(gof.statistic)} on {gof.df} df"
    if gof.table and not gof.by_deviance:
        line += f" (deviance {number(gof.deviance)})"
    if gof.df > 0:
        if gof.p_value != gof.bootstrap_p_value:
            line += f", {p_equals(gof.p_value)}"
        line += f", c-hat = {number(gof.c_hat)}"
    if not math.isnan(gof.bootstrap_p_value):
        line += f"; bootstrap p = {number(gof.bootstrap_p_value, 3)} ({gof.n_failed} refits failed)"
    yield Paragraph(line + ".")
    if gof.p_value != gof.bootstrap_p_value and (warning := wording.pearson_warning(gof)):
        yield Paragraph(f"Note: {warning}", "note")


def classical_note(estimates: Mapping[str, Estimate], data: Data) -> Paragraph:
    remarks = " Chao's is a lower bound." if "chao" in estimates else ""
    if data.n_lost:
        remarks += " Only Chapman's and Schnabel's allow for losses on capture."
    if any(round(x.estimate) < data.n_caught for x in estimates.values() if x.estimate < math.inf):
        remarks += " One below the number caught is certainly too low."
    return Paragraph(f"They take the population for closed, and ignore states.{remarks}", "note")


def classical_blocks(found: ClassicalEstimates) -> Iterator[Block]:
    estimates, data = found.by_method, found.counts
    yield what_was_read(data)
    rows = [[name, *size_cells(x), wording.ALLOWS[name]] for name, x in estimates.items()]
    yield Grid(["method", "N", "se", "lower", "upper", "allows for"], rows, (0, 5))
    yield classical_note(estimates, data)
