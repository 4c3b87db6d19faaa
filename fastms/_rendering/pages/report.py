"""What a report holds, in order: the verdict, the data, the estimates, the evidence, the method."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._analyses.check import Findings
from ..._analyses.classical import classical_estimates
from ..._analyses.ranking import Compared
from ..._data.columns import columns_of
from ..._data.describing import in_brief, notes_on
from ..._errors import ModelError, import_extra, listing, plural, quote
from ..._inference.goodness.pearson import PearsonTest
from ..._inference.goodness.whole_table import WholeTable
from ..._inference.predictions import modelled
from ..._inference.solution import Solution
from ..._inference.standard_errors import Estimate
from ..._version import __version__
from ..blocks import Block, Grid, Heading, Paragraph, Plots, number, whole, whole_cells
from ..output import markup
from ..plots import answer_plots, covariate_plots, fit_plots, summary_plots
from ..words import advice, methods, survival, verdict, wording
from . import fit_pages, ranking_pages

WORST_CELLS = 5
N_AGAINST_BIC = "N against BIC, for the models searched"


@dataclass(frozen=True, eq=False)
class Contents:
    fit: Solution  # of a comparison, its leader
    check: Findings | None
    compared: Compared | None
    is_comparison: bool = False  # or else what is compared comes from the check
    gof: PearsonTest | None = None  # the unpooled test with its bootstrap, if that was asked for
    source: str = advice.ANY_FILE


def of_fit(fit: Solution, check: Findings | None) -> Contents:
    return Contents(fit, check, check.comparison if check else None)


def of_comparison(compared: Compared, check: Findings | None) -> Contents:
    return Contents(compared.rankings[0].leader, check, compared, is_comparison=True)


def _classical(fit: Solution) -> Mapping[str, Estimate]:
    """Return the classical estimates, which are empty where they would not estimate what the fit
    does."""
    if fit.analysis.model.is_open:
        return {}
    try:
        return classical_estimates(fit.analysis.read, fit.level).by_method
    except ModelError:
        return {}


def _plots(fit: Solution, kinds: list[str]) -> Plots:
    return Plots({fit_plots.KINDS[x][0]: partial(fit_plots.of_fit, fit, x) for x in kinds})


def _plots_with_covariates(fit: Solution, kinds: list[str]) -> Plots:
    """A parameter's own plot is left out where it would be one of these again."""
    drawings: dict[str, Callable[[Any], Any]] = {}
    for name in modelled(fit).keys() - {"c"}:
        for term in covariate_plots.covariates(fit, name):
            draw = partial(covariate_plots.against, fit, name, term, held={})
            drawings[f"{name} against {term}"] = draw
    repeated = [
        k for k, x in covariate_plots.KINDS.items() if covariate_plots.of_individuals(fit, x)
    ]
    others = _plots(fit, [kind for kind in kinds if kind not in repeated])
    return Plots({**others.drawings, **dict(sorted(drawings.items()))})


def _verdict(page: Contents) -> Iterator[Block]:
    fit, check = page.fit, page.check
    if page.compared and page.is_comparison:
        yield from ranking_pages.verdict_blocks(page.compared)
    else:
        yield verdict.of_fit(fit)
        yield from verdict.flag_blocks(fit)
    if check is None:
        yield Paragraph("Not checked: closure, goodness of fit and other models.", "note")
    else:
        yield from advice.check_blocks(check, page.source, not page.is_comparison)
    if notes := notes_on(fit.analysis.read):
        yield Paragraph(
            f"The next section has {plural(len(notes), 'note')} on how the data were read."
        )


def what_was_read(fit: Solution) -> Iterator[Block]:
    data = fit.analysis.read
    yield Paragraph(f"Read {in_brief(data)}.")
    roles = {k: x if isinstance(x, tuple) else (x,) for k, x in data.reading.items()}
    if layout := roles.pop("layout", None):
        rows = [[listing(map(quote, names), 12), role] for role, names in roles.items()]
        model = fit.analysis.model
        grouping = columns_of(model.by)
        rows += [
            [quote(name), "group" if name in grouping else "covariate"]
            for name in dict.fromkeys([*grouping, *model.columns])
            if name in data.columns
        ]
        yield Grid(["column", f"its role, in the layout {quote(layout[0])}"], rows, (0, 1))
    notes = notes_on(data)
    yield from (Paragraph(f"Note: {note}") for note in notes)
    if not notes:
        yield Paragraph("Nothing was dropped.")
    first = "overlaps" if WholeTable.of(fit.analysis) else "catches"
    yield _plots(fit, [first, "frequencies", "moves"])


def _estimates(page: Contents) -> Iterator[Block]:
    fit = page.fit
    by_state = len(fit.states) > 1 and not (
        fit.analysis.model.is_latent or fit.analysis.matched.is_by_period
    )
    yield fit_pages.model_line(fit)
    if np.isfinite(fit.N.estimate):
        yield Grid(["", "estimate", "se", "lower", "upper"], [["N", *whole_cells(fit.N)]])
    yield from fit_pages.size_blocks(fit)
    kinds = ["present", "groups"]
    kinds += ["abundance", "capture", "movement"] if by_state else ["capture"]
    kinds += ["survival", "entry", "distance", "dwell", "value", "heterogeneity", "profile"]
    if fit.survival_only:
        kinds = ["survival", *(kind for kind in kinds if kind != "survival")]
    if fit.N.estimate == np.inf:
        yield _plots(fit, ["profile"])
    else:
        yield _plots_with_covariates(fit, kinds)
    yield from fit_pages.parameter_blocks(fit, every_move=True)
    if by_state and len(fit.states) <= 6 and fit.usable and not fit.survival_only:
        rows = [
            [
                fit.analysis.data.occasion_labels[t],
                *(f"{whole(x)} ({number(se, 1)})" for x, se in zip(*row, strict=True)),
            ]
            for t, row in enumerate(zip(*fit.abundance, strict=True))
        ]
        yield Grid(["occasion", *(f"in {state} (se)" for state in fit.states)], rows)


def _observed_and_expected(page: Contents) -> Iterator[Block]:
    try:
        gof = page.fit.goodness.require()
    except ModelError as error:
        yield Paragraph(str(error), "note")
        return
    yield from fit_pages.goodness_blocks(gof)
    yield Plots(
        {
            "Observed against expected counts": partial(fit_plots.expected, gof),
            "Pearson's residuals": partial(fit_plots.residuals, gof),
        }
    )
    with suppress(ModelError):  # the cells of data without their states have no names
        rows = [
            [x.release, x.outcome, whole(x.observed), number(x.expected, 1), number(x.residual, 1)]
            for x in sorted(gof.cells, key=lambda cell: -abs(cell.residual))[:WORST_CELLS]
        ]
        yield Paragraph("The counts furthest from what the model expects:")
        cells = ["group", "on exactly"] if gof.table else ["release", "outcome"]
        yield Grid([*cells, "observed", "expected", "residual"], rows, (0, 1))


def _evidence(page: Contents) -> Iterator[Block]:
    fit = page.fit
    if compared := page.compared:
        yield from ranking_pages.ranking_blocks(compared, whole_cells)
        if not page.is_comparison:  # or else they are in the verdict
            yield from verdict.ranking_warning_blocks(compared.rankings[0])
        title = f"{'Survival' if fit.survival_only else 'N'} under each model"
        drawings = {title: partial(summary_plots.sizes, compared)}
        averages = compared.rankings[0].averages
        for name in averages.parameters if len(averages.fits) > 1 else ():
            drawings[f"Averaged {name}"] = partial(summary_plots.averaged, averages, name)
        if (answer := page.check and page.check.answer) and answer.lists:
            drawings[N_AGAINST_BIC] = partial(answer_plots.candidates, answer)
        yield Plots(drawings)
    yield Heading("Observed against expected")
    yield from _observed_and_expected(page)
    if page.gof:
        yield from fit_pages.goodness_blocks(page.gof)
    if page.check and page.check.directional:
        yield Heading("Directional tests")
        yield from survival.test_blocks(page.check.directional)
    if fit.survival_only:
        return
    yield Heading("Classical estimators")
    if not (classical := _classical(fit)):
        yield Paragraph("They need recaptures from one closed population, so none applies.", "note")
        return
    rows = [[name, *whole_cells(x), wording.ALLOWS[name]] for name, x in classical.items()]
    rows.insert(0, [f"this fit, {fit.model}", *whole_cells(fit.N), ""])
    yield Grid(["method", "N", "se", "lower", "upper", "allows for"], rows, (0, 5))
    yield fit_pages.classical_note(classical, fit.analysis.read)


def _methods(page: Contents, command: str | None) -> Iterator[Block]:
    ranking = page.compared.rankings[0] if page.compared and page.is_comparison else None
    yield from methods.blocks(page.fit, page.check, ranking)
    if command is None:
        yield Paragraph(
            f"Made from Python, with fastms {__version__}. This command fits the model:"
        )
        yield Paragraph(f"fastms fit FILE {advice.model_flags(page.fit)}".strip(), "command")


@dataclass(frozen=True, eq=False)
class Page:
    title: str
    sections: dict[str, list[Block]]

    @cached_property
    def body(self) -> str:
        return markup.render_sections(self.sections)

    @property
    def html(self) -> str:
        return markup.whole_page(self.title, self.body)


def assembled(
    title: str, sections: Mapping[str, Iterable[Block]], name: str | None, command: str | None
) -> Page:
    """Make any report. `name` is that of the data, and `command` the one that asked for it."""
    import_extra("matplotlib", "plot")
    listed = {heading: list(blocks) for heading, blocks in sections.items()}
    if command:
        again = f"This command makes the page again, with fastms {__version__}:"
        listed["Methods"] += [Paragraph(again), Paragraph(command, "command")]
    return Page(f"{title}: {name}" if name else title, listed)


def page(contents: Contents, name: str | None = None, command: str | None = None) -> Page:
    sections = {
        "Verdict": _verdict(contents),
        "What was read": what_was_read(contents.fit),
        "Estimates": _estimates(contents),
        "Evidence": _evidence(contents),
        "Methods": _methods(contents, command),
    }
    title = "Survival" if contents.fit.survival_only else "Population size"
    return assembled(title, sections, name, command)
