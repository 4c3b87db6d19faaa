"""Plots of one fit. Each draws on the axes given, or on new ones, and returns them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..._errors import ModelError, listing, quote
from ..._frozen import Floats
from ..._inference.goodness.pearson import PearsonTest, pearson_test
from ..._inference.solution import Solution
from . import covariate_plots, data_plots, list_plots, model_plots
from .plot_style import (
    COLOURS,
    MOST_IN_LEGEND,
    MOST_POINTS,
    add_legend,
    axes_for,
    draw_intervals,
    label_occasions,
    label_x,
    line_style,
    log_x,
    matrix,
    plain,
    titled,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D


def _by_occasion(
    ax: Axes, fit: Solution, values: Floats, errors: Floats | None, name: str
) -> list[Line2D]:
    times = np.arange(1, fit.n_occasions + 1)
    lines = []
    for r in range(len(fit.states)):
        lines += ax.plot(times, values[:, r], **line_style(r), markevery=max(len(times) // 30, 1))
        if errors is not None and len(fit.states) <= 4:
            low, high = np.maximum(values[:, r] - errors[:, r], 0), values[:, r] + errors[:, r]
            ax.fill_between(times, low, high, color=COLOURS[r], alpha=0.15, linewidth=0)
    ax.set(xlabel="Occasion", ylabel=name)
    label_occasions(ax, fit.analysis.data.occasion_labels)
    return lines


def _by_state(ax: Axes, fit: Solution, values: Floats, name: str) -> Axes:
    """Draw capture for more states than a legend can tell apart."""
    places, values = np.arange(len(fit.states)), values[~np.isnan(values).all(axis=1)]
    ax.vlines(places, values.min(axis=0), values.max(axis=0), color=COLOURS[0], linewidth=1)
    ax.plot(places, values.mean(axis=0), "o", color=COLOURS[0], markersize=4)
    label_x(ax, fit.states)
    ax.set(xlabel="State", ylabel=name, ylim=(0, 1.1 * values.max()))
    return titled(ax, "By state: the mean and range over occasions")


def profile(fit: Solution, ax: Axes | None) -> Axes:
    curve = fit.profile(None, None)
    ax = axes_for(ax)
    drop, cutoff = curve.loglik - fit.loglik, curve.cutoff - fit.loglik
    ax.plot(curve.N, drop, color=COLOURS[0])
    ax.axhline(cutoff, color="grey", linestyle="--", linewidth=1)
    lower, upper = max(fit.N.lower, curve.N[0]), min(fit.N.upper, curve.N[-1])
    title = "Profile likelihood"
    if lower < upper:
        ax.axvspan(lower, upper, color=COLOURS[0], alpha=0.12, linewidth=0)
        title += f", {100 * fit.level:g}% {fit.N.method} interval shaded"
        if math.isinf(fit.N.upper):
            title += " (no upper limit)"
    if fit.N.estimate <= curve.N[-1]:
        ax.plot(fit.N.estimate, 0, "o", color=COLOURS[1], clip_on=False)
    if curve.N[-1] > 10 * curve.N[0]:
        log_x(ax)
    ax.set(xlabel="Population size N", ylabel="Log-likelihood below the maximum")
    ax.set_ylim(2.1 * cutoff, 0.2)
    return titled(ax, title)


def capture(fit: Solution, ax: Axes | None) -> Axes:
    ax = axes_for(ax)
    unsampled = [t - 1 for t in fit.analysis.data.unsampled]
    p, c = fit.p.copy(), fit.c.copy()
    p[unsampled] = c[unsampled] = c[0] = math.nan
    if len(fit.states) > MOST_IN_LEGEND:
        return _by_state(ax, fit, p, "Capture probability")
    lines, title = _by_occasion(ax, fit, p, None, "Capture probability"), "Capture"
    if fit.analysis.model.interactions is not None or not fit.analysis.data.schedule.ordered:
        ax.set_xlabel("List")
        for line in lines:
            line.set_linestyle("none")
    if draw_intervals(ax, fit, "p", np.where(np.isnan(p[:, 0]), math.nan, np.arange(len(p)) + 1)):
        title += f", with {100 * fit.level:g}% intervals"
    if not np.array_equal(fit.p, fit.c, equal_nan=True):
        for r in range(len(fit.states)):
            ax.plot(lines[r].get_xdata(), c[:, r], **line_style(r), lw=0.6, markerfacecolor="white")
        title += ". Hollow: recapture."
    ax.set_ylim(0, min(1.02, 1.1 * ax.get_ylim()[1]))
    name = "Class" if fit.analysis.model.is_latent else "State"
    add_legend(ax, lines, [plain(state) for state in fit.states], name)
    return titled(ax, title)


def movement(fit: Solution, ax: Axes | None) -> Axes:
    psi = np.nanmean(fit.psi, axis=0)
    ax = matrix(ax, psi, fit.states, "Probability", 1, lambda x: f"{x:.2f}".removeprefix("0"))
    ax.set(xlabel="To", ylabel="From")
    varies = np.ptp(fit.psi, axis=0).any()
    return titled(ax, "Movement, mean over occasions" if varies else "Movement")


def abundance(fit: Solution, ax: Axes | None) -> Axes:
    numbers, errors = fit.abundance
    if not np.isfinite(numbers).any():
        raise ModelError("There is no finite N, and so no abundance to plot.")
    ax = axes_for(ax)
    if len(fit.states) > MOST_IN_LEGEND:
        return _by_state(ax, fit, numbers, "Expected individuals")
    lines = _by_occasion(ax, fit, numbers, errors, "Expected individuals")
    ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    titled(ax, "Abundance, with one standard error" if len(fit.states) <= 4 else "Abundance")
    add_legend(ax, lines, [plain(state) for state in fit.states], "State")
    return ax


def _points(ax: Axes, x: Floats, y: Floats) -> None:
    many = len(x) > MOST_POINTS
    ax.scatter(x, y, s=5 if many else 14, color=COLOURS[0], alpha=0.7, lw=0, rasterized=many)


def expected(gof: PearsonTest, ax: Axes | None) -> Axes:
    """Draw the counts on square-root scales, where every count has about the same error."""
    ax, grid = axes_for(ax), gof.grid
    counts = grid.expected[grid.counted], grid.observed[grid.counted]
    _points(ax, *counts)
    top = 1.1 * np.max(counts, initial=1)
    ax.plot([0, top], [0, top], color="grey", linewidth=0.8, zorder=0)
    ticks = sorted({float(f"{top * (i / 4.5) ** 2:.1g}") for i in range(5)})
    for scale, set_ticks in ((ax.set_xscale, ax.set_xticks), (ax.set_yscale, ax.set_yticks)):
        scale(
            "function", functions=(lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda x: x * abs(x))
        )
        set_ticks(ticks, [f"{x:g}" for x in ticks])
    ax.set(xlabel="Expected count", ylabel="Observed count")
    ax.set(xlim=(-top / 3000, top), ylim=(-top / 3000, top))
    return titled(ax, "Observed against expected, a point for each cell")


def residuals(gof: PearsonTest, ax: Axes | None) -> Axes:
    ax = axes_for(ax)
    grid = gof.grid
    _points(ax, np.maximum(grid.expected[grid.counted], 1e-3), grid.residuals)
    for level in (-2, 0, 2):
        ax.axhline(level, color="grey", linestyle="--" if level else "-", linewidth=0.8)
    log_x(ax)
    ax.set(xlabel="Expected count", ylabel="Pearson residual")
    return titled(ax, "Residuals: most should be within the dashes")


def _of_the_test(
    draw: Callable[[PearsonTest, Axes | None], Axes],
) -> Callable[[Solution, Axes | None], Axes]:
    return lambda fit, ax: draw(pearson_test(fit.diagnosis), ax)


KINDS: dict[
    str, tuple[str, Callable[[Solution, Axes | None], Axes]]
] = {  # each with its description
    "catches": ("New and recaptured, by occasion", data_plots.catches),
    "frequencies": ("Times caught", data_plots.frequencies),
    "overlaps": ("Overlaps of the lists", list_plots.overlaps),
    "moves": ("Moves seen between states", data_plots.moves),
    "profile": ("Profile likelihood of N", profile),
    "capture": ("Capture probabilities", capture),
    "movement": ("Movement matrix", movement),
    "abundance": ("Abundance by state", abundance),
    "groups": ("Size by group", model_plots.groups),
    "present": ("Abundance over time", model_plots.present),
    "survival": ("Survival", model_plots.survival),
    "entry": ("Arrivals", model_plots.entry),
    "distance": ("Movement against distance", model_plots.distance),
    "dwell": ("The length of a stay", model_plots.dwell),
    "value": ("Capture against the value", model_plots.value),
    "heterogeneity": ("Capture by individual", model_plots.heterogeneity),
    "expected": ("Observed against expected counts", _of_the_test(expected)),
    "residuals": ("Pearson's residuals", _of_the_test(residuals)),
}


def usual_kind(fit: Solution) -> str:
    if fit.analysis.model.is_open:
        return "survival" if fit.survival_only else "present"
    return "profile" if fit.analysis.has_profile else "capture"


def of_fit(fit: Solution, kind: str, ax: Axes | None) -> Axes:
    if kind not in KINDS:
        raise ModelError(f"The plots are {listing(KINDS, 20)}, not {quote(kind)}.")
    name = covariate_plots.KINDS.get(kind)
    if name and (covariate := covariate_plots.of_individuals(fit, name)):
        return covariate_plots.against(fit, name, covariate, ax, {})
    _, draw = KINDS[kind]
    return draw(fit, ax)
