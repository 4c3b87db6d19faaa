"""What a comparison shows, in words and tables."""

from collections.abc import Iterator

from ..._analyses.ranking import Compared, Ranking
from ..blocks import (
    Block,
    Cells,
    Grid,
    Heading,
    Paragraph,
    compact,
    number,
    p_value,
    parameter_cells,
    size_cells,
    whole,
    whole_cells,
)
from ..words import verdict, wording
from .fit_pages import estimates_grid, period_blocks, size_line, what_was_read


def _average_blocks(block: Ranking, cells: Cells) -> Iterator[Block]:
    averages, best, weights = block.averages, block.fits[0], block.term_weights
    rows = [[k, term, number(x, 3)] for k in weights for term, x in weights[k].items()]
    if rows and block.formulas and len(block.rows) > 1:
        yield Grid(["parameter", "term", "summed weight"], rows, (0, 1))
    if not best.survival_only:
        yield Paragraph(size_line(block.average, best.level, "Averaged N", cells))
    if len(averages.fits) < 2:
        return
    labels = verdict.period_labels(best)
    yield from period_blocks(labels, averages.present, averages.growth, averages.groups)
    if averages.groups:
        rows = [[k, whole(x.n_caught), *whole_cells(x)] for k, x in averages.groups.items()]
        yield Grid(["group", "caught", "averaged N", "se", "lower", "upper"], rows)
    for name, found in averages.parameters.items():
        unit = f" per {wording.survival_unit(best)}" * (name == "phi")
        yield estimates_grid(found, f"averaged {name}{unit}")


def _ranking_blocks(block: Ranking, cells: Cells) -> Iterator[Block]:
    best, name = block.fits[0], block.criterion_name
    if best.settings.c_hat:
        yield Paragraph(f"Ranked by {name}, with c-hat = {number(best.c_hat)}.")
    ranks, sizes, tests = [], [], [row.gof for row in block.rows]
    for i, (row, gof) in enumerate(zip(block.rows, tests, strict=True)):
        fit, formulas = row.fit, [x[i] for x in block.formulas.values()]
        label = str(i + 1) if formulas else fit.model
        test = [compact(gof.statistic, 1), str(gof.df), p_value(gof.p_value)] if gof else ["-"] * 3
        scores = compact(row.score), compact(row.delta_aic), number(row.weight, 3)
        ranks.append([label, *formulas, str(fit.n_params), *scores])
        estimate = parameter_cells(fit.mean_survival) if fit.survival_only else cells(fit.N)
        sizes.append([label, *estimate, *test, " ".join(sorted(fit.flags))])
    header = ["#" if block.formulas else "model", *block.formulas]
    yield Grid(
        [*header, "k", name, f"d{name}", "weight"], ranks, range(len(header)), not block.formulas
    )
    estimated = "mean phi" if best.survival_only else "N"
    header = [header[0], estimated, "se", "lower", "upper", "X2", "df", "p", "flags"]
    n_columns = len(header) - (not any(row[-1] for row in sizes))
    yield Grid(header[:n_columns], [row[:n_columns] for row in sizes], (0, 8))
    if any(gof and gof.by_deviance for gof in tests):
        yield Paragraph("X2 is the deviance where that rejects a model more clearly.", "note")
    if None in tests:
        yield Paragraph("A dash: the data are too sparse for a test, or have none.", "note")
    yield from _average_blocks(block, cells)


def ranking_blocks(compared: Compared, cells: Cells) -> Iterator[Block]:
    """The first block's warnings are left for the verdict."""
    for title, ranking in zip(wording.ranking_titles(compared), compared.rankings, strict=True):
        yield Heading(f"Models compared: {title[0].lower()}{title[1:]}")
        yield from _ranking_blocks(ranking, cells)
        if ranking is not compared.rankings[0]:
            yield from verdict.ranking_warning_blocks(ranking)
    if len(compared.rankings) > 1:
        yield Paragraph("AIC compares models only within a block.", "note")
    if compared.failures:
        yield Grid(["model", "failed because"], list(compared.failures.items()), (0, 1))


def verdict_blocks(compared: Compared) -> Iterator[Block]:
    yield verdict.of_ranking(compared.rankings[0])
    yield from verdict.objection_blocks(compared.rankings[0].objection)
    yield from verdict.ranking_warning_blocks(compared.rankings[0])


def detail_blocks(compared: Compared) -> Iterator[Block]:
    yield what_was_read(compared.read)
    yield from ranking_blocks(compared, size_cells)
