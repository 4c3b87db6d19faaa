"""Plots that only some models have. Each raises `ModelError` for a fit that lacks it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit, logit, ndtr

from ..._errors import ModelError
from ..._frozen import Floats
from ..._inference.solution import NO_N, Solution
from ..._inference.standard_errors import Estimate
from ..._model.design.terms import Terms, distances
from ..._model.structures.movement import law_of_a_stay
from ..words.verdict import groups_in_order, period_labels
from ..words.wording import survival_unit
from .plot_style import (
    COLOURS,
    add_legend,
    axes_for,
    draw_intervals,
    label_x,
    line_style,
    plain,
    titled,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _by_period(fit: Solution, ax: Axes | None, name: str) -> tuple[Axes, Floats]:
    """Return axes on which the periods are as far apart as they were in time."""
    if not fit.analysis.model.is_open:
        raise ModelError(f"{fit.model} is a closed model. For this plot give `phi` or `entry`.")
    ax, times = axes_for(ax), np.cumsum([0.0, *fit.analysis.design.survey.intervals])
    ticks = [0]
    for k, time in enumerate(times):
        if time - times[ticks[-1]] > times[-1] / 16:
            ticks.append(k)
    label_x(ax, [period_labels(fit)[k] for k in ticks], times[ticks])
    ax.set(xlabel="Period", ylabel=name)
    return ax, times


def _require_arrivals(fit: Solution) -> None:
    if fit.survival_only:
        raise ModelError(NO_N)


def present(fit: Solution, ax: Axes | None) -> Axes:
    _require_arrivals(fit)
    ax, times = _by_period(fit, ax, "Number present")
    series, lines = {"all": fit.present} | {k: x.present for k, x in fit.groups.items()}, []
    for i, estimates in enumerate(series.values()):
        middle, lower, upper = np.array([(x.estimate, x.lower, x.upper) for x in estimates]).T
        lines += ax.plot(times, middle, **line_style(i))
        ax.vlines(times, lower, upper, color=COLOURS[i % 7], linewidth=1)
    highest = np.nanmax([1, *(x.estimate for x in fit.present)])
    ax.set_ylim(0, min(ax.get_ylim()[1], 2.5 * highest))
    add_legend(ax, lines, [plain(name) for name in series], "Group")
    return titled(ax, f"Abundance over time, with {100 * fit.level:g}% intervals")


MOST_NAMED = 40  # groups on an axis


def groups(fit: Solution, ax: Axes | None) -> Axes:
    part = "Period" if fit.analysis.matched.is_by_period else "Group"
    return estimates_by(part, groups_in_order(fit), fit.level, ax)


def estimates_by(part: str, sizes: Mapping[str, Estimate], level: float, ax: Axes | None) -> Axes:
    """Draw each one's N with its interval. Many are put in order of size."""
    if not any(np.isfinite(x.estimate) for x in sizes.values()):
        raise ModelError("There are no groups with a finite N. For this plot give `by`.")
    is_crowded = len(sizes) > MOST_NAMED
    labels = sorted(sizes, key=lambda k: sizes[k].estimate) if is_crowded else list(sizes)
    middle, lower, upper = np.array(
        [[sizes[k].estimate, sizes[k].lower, sizes[k].upper] for k in labels]
    ).T
    top = min(1.05 * np.nanmax([*middle, *upper]), 2.5 * middle[np.isfinite(middle)].max())
    ax, places = axes_for(ax), np.arange(len(labels))
    ax.vlines(places, lower, np.minimum(upper, 2 * top), color=COLOURS[0], alpha=0.5)
    ax.plot(places, middle, "o", color=COLOURS[0], markersize=2 if is_crowded else 6)
    if not is_crowded:
        label_x(ax, labels)
    ax.set(xlabel=f"{part}s, in order of size" if is_crowded else part, ylabel="Individuals")
    ax.set_ylim(0, top)
    return titled(ax, f"Size by {part.lower()}, with {100 * level:g}% intervals")


def survival(fit: Solution, ax: Axes | None) -> Axes:
    ax, times = _by_period(fit, ax, f"Survival per {survival_unit(fit)}")
    by_state = fit.arrays["phi"]
    by_state = by_state if (np.ptp(by_state, axis=1) > 0).any() else by_state[:, :1]
    middles = (times[1:] + times[:-1]) / 2
    by_state = np.where(fit.diagnosis.undetermined_gaps[:, None], np.nan, by_state)
    lines = [ax.plot(middles, phi, **line_style(r))[0] for r, phi in enumerate(by_state.T)]
    ax.set_ylim(0, 1.02)
    add_legend(ax, lines, [plain(state) for state in fit.states], "State")
    if draw_intervals(ax, fit, "phi", middles):
        return titled(ax, f"Survival, with {100 * fit.level:g}% intervals")
    return titled(ax, "Survival")


def entry(fit: Solution, ax: Axes | None) -> Axes:
    _require_arrivals(fit)
    ax, times = _by_period(fit, ax, "Share of N")
    ax.bar(times, fit.arrays["entry"], 0.7 * np.diff(times).min(), color=COLOURS[0])
    return titled(ax, "First present in each period")


def distance(fit: Solution, ax: Axes | None) -> Axes:
    apart = distances(Terms.of(fit.analysis.model), fit.analysis.design.survey)
    if apart is None:
        raise ModelError(
            "The states have no places. Give `x`, or `distance`, in `state_covariates`."
        )
    ax, moves = axes_for(ax), ~np.eye(len(apart), dtype=bool)
    ax.scatter(apart[moves], np.nanmean(fit.psi, axis=0)[moves], s=14, color=COLOURS[0], alpha=0.6)
    ax.set(xlabel="Distance", ylabel="Probability of the move")
    ax.set_ylim(bottom=0)
    return titled(ax, "Movement against distance, a point for each move")


def dwell(fit: Solution, ax: Axes | None) -> Axes:
    if "mean_dwell" not in fit.arrays:
        raise ModelError(f"{fit.model} has no dwell times. For this plot give `dwell`.")
    ax, lengths = axes_for(ax), np.arange(1, fit.n_occasions + 1)
    chances = law_of_a_stay(fit.natural, fit.n_occasions)[0]
    lines = [ax.plot(lengths, law, **line_style(r))[0] for r, law in enumerate(chances.T)]
    ax.set(xlabel="Occasions in the state", ylabel="Probability")
    ax.set_ylim(bottom=0)
    ax.locator_params(axis="x", integer=True)
    add_legend(ax, lines, [plain(state) for state in fit.states], "State")
    return titled(ax, "The length of a stay")


def value(fit: Solution, ax: Axes | None) -> Axes:
    survey = fit.analysis.design.survey
    if not (survey.binned or "correlation" in fit.natural):
        raise ModelError("The states are not values of a measurement. For this plot give `bins`.")
    ax, order = axes_for(ax), np.argsort(survey.values)
    values, p = survey.values[order], np.nanmean(fit.p[survey.sampled.any(axis=0)], axis=0)[order]
    shares = fit.natural["alpha"].reshape(-1, len(values))[0, order]
    ax.fill_between(values, 0.5 * p.max() * shares / shares.max(), color="0.88", step="mid")
    ax.plot(values, p, color=COLOURS[0])
    name = str(fit.analysis.read.reading.get("state", "Value"))
    ax.set(xlabel=plain(name, 40), ylabel="Capture probability, mean over occasions")
    ax.set_ylim(bottom=0)
    return titled(ax, "Capture against the value. Grey: the population.")


def heterogeneity(fit: Solution, ax: Axes | None) -> Axes:
    if "sigma" not in fit.arrays:
        raise ModelError(f"{fit.model} has no sigma. For this plot fit Mh(ln) or Mth(ln).")
    ax, z = axes_for(ax), np.linspace(-3.5, 3.5, 141)
    logits = logit(fit.p[(fit.p > 0).any(axis=1)]).reshape(-1, 1)
    ax.plot(expit(logits + fit.arrays["sigma"] * z).mean(axis=0), ndtr(z), color=COLOURS[0])
    ax.set(xlabel="Mean capture probability", ylabel="Share of the population below it")
    ax.set(xlim=(0, 1), ylim=(0, 1.02))
    return titled(ax, "Differences between individuals")
