"""Plots of many fits: a comparison, and a simulation study."""

from __future__ import annotations

import math
import re
import textwrap
from typing import TYPE_CHECKING

import numpy as np

from ..._analyses.averaging import Average
from ..._analyses.bias_and_coverage import Summaries
from ..._analyses.ranking import Compared
from ..._errors import ModelError, quote
from ..._inference.solution import Solution
from ..pages.study_pages import setting_label
from ..words.wording import survival_unit
from .plot_style import (
    COLOURS,
    MARKERS,
    add_legend,
    axes_for,
    label_x,
    line_style,
    plain,
    titled,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


PREFIX = re.compile("^(survival_only |interactions=)")  # which every label would have


def _survivals(fits: list[Solution], names: list[str], ax: Axes | None) -> Axes:
    ax = axes_for(ax, 1.6 + 0.28 * len(fits))
    for y, fit in enumerate(fits):
        x, fill = fit.mean_survival, "white" if fit.flags else COLOURS[0]
        ax.plot([x.lower, x.upper], [y, y], color=COLOURS[0])
        ax.plot(x.estimate, y, "o", color=COLOURS[0], markerfacecolor=fill)
    ax.set_yticks(range(len(fits)), names)
    ax.set(xlabel="Mean survival", ylim=(len(fits) - 0.5, -0.5))
    return titled(ax, "Best first. Hollow: flagged.")


def sizes(compared: Compared, ax: Axes | None) -> Axes:
    """Draw N under each model, or survival, if the first block has no N."""
    labels = {
        fit: f"{i}. " * bool(x.formulas) + plain(PREFIX.sub("", fit.model), 30)
        for x in compared.rankings
        for i, fit in enumerate(x.fits, 1)
    }
    if (first := compared.rankings[0].fits)[0].survival_only:
        return _survivals(first, [labels[fit] for fit in first], ax)
    rows = [(b, row.fit) for b, block in enumerate(compared.rankings) for row in block.rows]
    rows = [(b, fit) for b, fit in rows if not fit.survival_only]
    ax = axes_for(ax, 1.6 + 0.28 * len(rows))
    caught = rows[0][1].n_caught
    centres = [fit.N.estimate for _, fit in rows if math.isfinite(fit.N.estimate)] or [2 * caught]
    ends = [
        x for _, fit in rows for x in (fit.N.lower, fit.N.estimate, fit.N.upper) if math.isfinite(x)
    ] or [caught]
    left, right = min(ends), min(max(*ends, *centres), 3 * float(np.median(centres)))
    margin = 0.04 * (right - left) or 0.5 * caught
    right = max(right, left) + margin
    for y, (b, fit) in enumerate(rows):
        colour = COLOURS[b % 7]
        ax.plot([fit.N.lower, min(fit.N.upper, right)], [y, y], color=colour)
        fill = "white" if fit.flags else colour
        ax.plot(fit.N.estimate, y, MARKERS[b % 6], color=colour, markerfacecolor=fill)
        if fit.N.upper > right:
            ax.plot(right, y, ">", color=colour, clip_on=False)
    ax.set_yticks(range(len(rows)), [labels[fit] for _, fit in rows])
    ax.locator_params(axis="x", nbins=4)
    ax.set(xlabel="Population size N", xlim=(left - margin, right), ylim=(len(rows) - 0.5, -0.5))
    return titled(ax, "Best first in each block. Hollow: flagged.")


def averaged(averages: Average, name: str, ax: Axes | None) -> Axes:
    """Draw a parameter against time, or else against its first term, with a line for each
    combination of the others."""
    found, best = averages.parameters[name], averages.fits[0]
    if not found.terms:
        raise ModelError(f"No model lets {name} vary.")
    across = "time" if "time" in found.terms else next(iter(found.terms))
    others = [term for term, x in found.terms.items() if term != across and len(set(x)) > 1]
    places, lines = list(dict.fromkeys(found.terms[across])), dict[str, list[list[float]]]()
    for i, x in enumerate(found.estimates):
        label = ", ".join(plain(str(found.terms[term][i]), 12) for term in others)
        point = [places.index(found.terms[across][i]), x.estimate, x.lower, x.upper]
        lines.setdefault(label, []).append(point)
    ax, handles = axes_for(ax), []
    for i, points in enumerate(lines.values()):
        at, middle, lower, upper = np.array(points).T
        at += 0.3 * (i - (len(lines) - 1) / 2) / len(lines)
        handles += ax.plot(at, middle, **line_style(i))
        ax.vlines(at, lower, upper, color=COLOURS[i % 7], linewidth=1)
    label_x(ax, list(map(str, places)))
    add_legend(ax, handles, list(lines), ", ".join(plain(term, 12) for term in others))
    meaning = f"Survival per {survival_unit(best)}" if name == "phi" else "Capture probability"
    ax.set(xlabel=plain(across), ylabel=meaning)
    ax.set_ylim(bottom=0)
    return titled(ax, f"Averaged over the models, with {100 * best.level:g}% intervals")


def boxes(study: Summaries, quantity: str, ax: Axes | None) -> Axes:
    rows = [(i, row) for (i, _, name), row in study.rows.items() if name == quantity]
    if not rows:
        raise ModelError(f"This study has no estimates of {quote(quantity)}.")
    ax = axes_for(ax, 1.6 + 0.32 * len(rows))
    labels = []
    for y, (i, row) in enumerate(rows):
        estimates = study.estimates(row.model, quantity, i)
        colour = COLOURS[study.models.index(row.model) % 7 if len(study.settings) > 1 else 0]
        # Unbounded estimates keep their rank, so that the quartiles stay true.
        ranked = np.minimum(estimates[~np.isnan(estimates)], 1e30)
        if len(ranked):
            low, first, median, third, high = np.quantile(ranked, [0.025, 0.25, 0.5, 0.75, 0.975])
            ax.plot([low, high], [y, y], color="black", linewidth=0.8, zorder=1)
            ax.barh(y, third - first, 0.6, first, color=colour, edgecolor="black", linewidth=0.6)
            ax.plot([median, median], [y - 0.3, y + 0.3], color="white", linewidth=1.5)
        ax.plot([row.truth] * 2, [y - 0.5, y + 0.5], color="black", linestyle=":", linewidth=1.2)
        label = plain(row.model, 30) + (f"; {setting_label(row.setting)}" if row.setting else "")
        if row.n_failed:
            label += f" ({row.n_failed} failed)"
        labels.append(textwrap.fill(label, 40))
    pooled = np.concatenate(
        [study.estimates(row.model, quantity, i) for i, row in rows]
        + [[row.truth for _, row in rows]]
    )
    if len(pooled := pooled[np.isfinite(pooled)]):
        low, first, third, high = np.quantile(pooled, [0.002, 0.25, 0.75, 0.998])
        high = min(high, third + 6 * (third - first))
        margin = 0.05 * (high - low) or 0.5
        ax.set_xlim(low - margin, high + margin)
    ax.set_yticks(range(len(rows)), labels)
    ax.set(xlabel=f"Estimate of {plain(quantity, 40)}", ylim=(len(rows) - 0.5, -0.5))
    return titled(ax, "Quartiles and central 95%. Dotted: the truth.")
