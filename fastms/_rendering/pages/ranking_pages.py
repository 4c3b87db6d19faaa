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
)
from ..words import verdict, wording
from .fit_pages import size_line, what_was_read


def _ranking_blocks(block: Ranking, cells: Cells) -> Iterator[Block]:
    quasi = block.rows[0].fit.settings.c_hat
    if quasi:
        yield Paragraph(f"Ranked by QAIC, with c-hat = {number(block.rows[0].fit.c_hat)}.")
    ranks, sizes, tests = [], [], [row.gof for row in block.rows]
    for row, gof in zip(block.rows, tests, strict=True):
        fit = row.fit
        test = ["-"] * 3
        if gof:
            test = [compact(gof.statistic, 1), str(gof.df), p_value(gof.p_value)]
        aics = (
            compact(row.delta_aic),
            compact(fit.qaic if quasi else fit.aicc),
            number(row.weight, 3),
        )
        ranks.append([fit.model, str(fit.n_params), *aics, *test])
        sizes.append([fit.model, *cells(fit.N), " ".join(sorted(fit.flags))])
    criteria = ["dQAIC", "QAIC"] if quasi else ["dAIC", "AICc"]
    yield Grid(["model", "k", *criteria, "weight", "X2", "df", "p"], ranks)
    if any(gof and gof.by_deviance for gof in tests):
        yield Paragraph("X2 is the deviance where that rejects a model more clearly.", "note")
    if None in tests:
        yield Paragraph("A dash: the data are too sparse for a test, or have none.", "note")
    if block.rows[0].fit.survival_only:
        rows = [
            [x.model, *parameter_cells(x.mean_survival), " ".join(sorted(x.flags))]
            for x in block.fits
        ]
        yield Grid(["model", "mean phi", "se", "lower", "upper", "flags"], rows, (0, 5))
        return
    if max(len(row[1]) for row in sizes) > 9:  # no room for the flags beside such numbers
        yield Grid(["model", "N", "se", "lower", "upper"], [row[:-1] for row in sizes])
        yield from (Paragraph(f"{row[0]}: {row[-1]}", "note") for row in sizes if row[-1])
    else:
        yield Grid(["model", "N", "se", "lower", "upper", "flags"], sizes, (0, 5))
    yield Paragraph(size_line(block.average, block.rows[0].fit.level, "Averaged N", cells))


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
