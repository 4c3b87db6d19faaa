"""Plots of the data alone. Each raises `ModelError` where the data do not hold what it shows."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._data.counting import captures_counted
from ..._data.sufficient_statistics import sufficient_statistics
from ..._errors import ModelError
from ..._inference.solution import Solution
from .plot_style import COLOURS, add_legend, axes_for, label_occasions, matrix, titled

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def catches(fit: Solution, ax: Axes | None) -> Axes:
    counts = captures_counted(fit.analysis.read).without_states()
    new, ax = counts.require_statistics().z[:, 0], axes_for(ax)
    times, width = np.arange(1, len(new) + 1), 0.8 if len(new) < 100 else 1
    bars = [
        ax.bar(times, new, width, color=COLOURS[0]),
        ax.bar(times, counts.caught_by_occasion - new, width, new, color=COLOURS[4]),
    ]
    if counts.periods and max(counts.periods) > 1:
        for end in np.cumsum(counts.periods)[:-1]:
            ax.axvline(end + 0.5, color="grey", linestyle=":", linewidth=1)
    ax.set(xlabel="Occasion", ylabel="Individuals caught", xlim=(0.4, len(new) + 0.6))
    ax.locator_params(integer=True)
    label_occasions(ax, counts.occasion_labels)
    add_legend(ax, bars[::-1], ["recaptured", "new"])
    return titled(ax, "New and recaptured")


def frequencies(fit: Solution, ax: Axes | None) -> Axes:
    f = np.trim_zeros(captures_counted(fit.analysis.read).require_f(), "b")
    ax = axes_for(ax)
    ax.bar(np.arange(1, len(f) + 1), f, color=COLOURS[0])
    ax.set(xlabel="Times caught", ylabel="Individuals", xlim=(0.4, max(len(f), 2) + 0.6))
    ax.locator_params(integer=True)
    return titled(ax, "How often each was caught")


def moves(fit: Solution, ax: Axes | None) -> Axes:
    counts = captures_counted(fit.analysis.read)
    if (n_states := len(counts.states)) == 1:
        raise ModelError("The data have one state, and so no moves to plot.")
    if kept := counts.records:
        known = kept.codes * (kept.codes <= n_states)
        pairs = sufficient_statistics(known, np.abs(kept.freq), n_states)[0][1]
    else:
        pairs = counts.require_pairs().n
    seen = pairs.sum(axis=(0, 1))
    ax = matrix(ax, seen, counts.states, "Recaptures", max(seen.max(), 1), _count)
    ax.set(xlabel="Next caught in", ylabel="Caught in")
    return titled(ax, "Moves seen between states")


def _count(value: float) -> str:
    return f"{value:.0f}" if value < 1e4 else f"{value:.0e}".replace("+0", "").replace("+", "")
