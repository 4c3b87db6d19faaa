"""Plots of overlapping lists."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._analyses.lists.interaction_search import Found
from ..._errors import ModelError
from ..._inference.goodness.whole_table import WholeTable
from ..._inference.solution import Solution
from ..._inference.standard_errors import Estimate
from ..._model.interactions import on_lists
from .plot_style import COLOURS, MOST_POINTS, axes_for, log_x, plain, titled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_OVERLAPS = 20
ROW = 0.12  # of the matrix, in heights of the tallest bar
BEHIND = 20.0  # the axis runs to here, or else to
FEWEST_SHOWN = 8


def overlaps(fit: Solution, ax: Axes | None) -> Axes:
    """Draw an UpSet plot: a bar for each set of lists, over dots that say which lists those are."""
    if (whole := WholeTable.of(fit.analysis)) is None:
        raise ModelError("The overlaps need histories over lists that have no order.")
    table, lists = whole.tables.sum(axis=0), fit.analysis.data.occasion_labels
    n_held, is_on = np.count_nonzero(table), on_lists(len(lists))
    cells = np.argsort(-table, kind="stable")[: min(n_held, MOST_OVERLAPS)]
    ax, rows = axes_for(ax, 3.2 + 0.22 * len(lists)), -ROW * (np.arange(len(lists)) + 0.8)
    bars = ax.bar(range(len(cells)), table[cells] / table.max(), color=COLOURS[0])
    counts = [f"{x:,.0f}" for x in table[cells]]
    ax.bar_label(bars, counts, padding=2, rotation=90 * (len(cells) > 8), fontsize="small")
    for x, cell in enumerate(cells):
        ax.plot(np.full(len(rows), x), rows, "o", color="#dddddd", markersize=6)
        ax.plot(np.full(is_on[cell].sum(), x), rows[is_on[cell]], "o-", color="black", markersize=6)
    sizes = zip(lists, table @ is_on, strict=True)
    ax.set_yticks(rows, [f"{plain(name, 16)} ({size:,.0f})" for name, size in sizes])
    ax.set(xticks=[], ylim=(rows[-1] - ROW / 2, 1.35))
    ax.tick_params(left=False, labelsize="small")
    ax.spines[["left", "bottom"]].set_visible(False)
    largest = f": the largest {len(cells)} of {n_held}" if n_held > len(cells) else ""
    return titled(ax, f"On exactly these lists{largest}")


def sizes(found: Found, interval: Estimate | None, ax: Axes | None) -> Axes:
    """Draw each valid model's N against its criterion."""
    ranking, ax = found.searched.ranking(), axes_for(ax)
    size, scores = found.searched.sizes[ranking], found.searched.scores()[ranking]
    behind = scores - scores[0]
    top = max(BEHIND, behind[:FEWEST_SHOWN][-1])
    size, behind = size[behind <= top], behind[behind <= top]
    is_many = len(size) > MOST_POINTS
    ax.scatter(size, behind, s=14, color=COLOURS[0], alpha=0.6, lw=0, rasterized=is_many)
    ax.plot(size[0], 0, "D", color=COLOURS[1])
    shown = "All" if len(size) == len(ranking) else f"The best {len(size):,} of"
    title = f"{shown} {len(ranking):,} models"
    if interval:
        upper = interval.upper if np.isfinite(interval.upper) else 2 * size.max()
        ax.axvspan(interval.lower, upper, color="grey", alpha=0.12, linewidth=0)
        title += ". Shaded: the interval."
    left, right = ax.dataLim.intervalx
    if right > 4 * left:
        log_x(ax)
    ax.set(xlabel="Population size N", ylabel=f"{found.criterion.upper()} behind the best")
    return titled(ax, title)
