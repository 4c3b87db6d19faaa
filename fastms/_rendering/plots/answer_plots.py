"""Plots of what `estimate` found."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._analyses.estimate.answer import Answer
from ..._analyses.estimate.envelope import curve
from ..._errors import ModelError
from ..._inference.standard_errors import normal_quantile
from . import list_plots
from .plot_style import COLOURS, DASHES, axes_for, label_x, log_x, plain, titled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CURVES = 7
HEADROOM = 3  # the axis runs to this many times the cutoff
FURTHEST = 10  # times the lower limit, where there is no upper one


def profiles(answer: Answer, ax: Axes | None) -> Axes:
    size, cutoff = answer.N, normal_quantile(answer.level) ** 2
    upper = size.upper if math.isfinite(size.upper) else FURTHEST * size.lower
    margin = max(upper / size.lower, 1 + 1 / size.lower) ** 0.2
    numbers = np.geomspace(size.lower / margin, upper * margin, 33)
    shown = [x for x in answer.results[:MOST_CURVES] if x.delta_aic < HEADROOM * cutoff]
    ax, lines = axes_for(ax, 3.8 + 0.22 * len(shown)), []
    ax.axvspan(size.lower, min(size.upper, numbers[-1]), color="grey", alpha=0.12, linewidth=0)
    ax.axhline(cutoff, color="black", linestyle=":", linewidth=1)
    for i, x in enumerate(shown):
        at, falls = curve(x.fit, numbers)
        lines += ax.plot(
            at, x.delta_aic + falls / answer.c_hat, color=COLOURS[i], linestyle=DASHES[i % 2]
        )
    ax.set(xlabel="Number present at one time", ylabel="AIC behind the best")
    ax.set(xlim=(numbers[0], numbers[-1]), ylim=(-0.2, HEADROOM * cutoff))
    if numbers[-1] > 4 * numbers[0]:
        log_x(ax)
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17)}
    names = [plain(x.fit.model, 60) for x in shown]
    ax.legend(lines, names, frameon=False, fontsize="small", **below)
    return titled(ax, "Each candidate's profile. Shaded: the envelope.")


def candidates(answer: Answer, ax: Axes | None) -> Axes:
    if answer.lists is None:
        return profiles(answer, ax)
    return list_plots.sizes(answer.lists.whole, None if answer.numbers.groups else answer.N, ax)


def present(answer: Answer, ax: Axes | None) -> Axes:
    if not answer.sampled_periods:
        raise ModelError("Under the best candidate the number present does not change.")
    ax, times = axes_for(ax), np.cumsum([0.0, *answer.data.intervals])
    middle, lower, upper = np.array([(x.estimate, x.lower, x.upper) for x in answer.present]).T
    top = 1.05 * min(
        upper.max(), 2.5 * np.max(middle, where=middle < math.inf, initial=lower.max())
    )
    ax.vlines(times, lower, np.minimum(upper, top), color=COLOURS[0], linewidth=1)
    ax.plot(times, middle, "o-", color=COLOURS[0], markersize=4)
    step = math.ceil(len(times) / 12)
    label_x(ax, answer.data.period_labels[::step], times[::step])
    ax.set(xlabel="Period", ylabel="Number present", ylim=(0, top))
    return titled(ax, f"Abundance over time, with {100 * answer.level:g}% envelopes")
