"""What all plots share."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..._errors import ModelError, import_extra
from ..._frozen import Floats
from ..._inference.solution import Solution
from ..blocks import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colour-blind-safe palette. Markers and dashes differ too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^vP"
DASHES = ("-", "--", ":")
MOST_IN_LEGEND = 14
MOST_TICKS = 20
_ON_A_PAGE = "fastms report"
MOST_POINTS = 2000  # more are drawn as a picture, to keep a page small


def axes_for(ax: Axes | None, height: float = 4.0) -> Axes:
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot")
        ax = pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
    elif ax.figure.get_label() == _ON_A_PAGE:
        cast("Figure", ax.figure).set_figheight(0.85 * height)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def titled(ax: Axes, text: str) -> Axes:
    ax.set_title(text, fontsize="medium")
    return ax


def log_x(ax: Axes) -> None:
    """A log scale with plain numbers, few enough not to collide."""
    ticker = import_extra("matplotlib.ticker", "plot")
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def plain(text: str, most: int = 22) -> str:
    """Return a user's text, shortened in the middle, and never read as mathematics."""
    text = printable(text)
    if len(text) > most:
        text = f"{text[: most - 9]}…{text[-8:]}"
    return text.replace("$", r"\$")


def line_style(i: int) -> dict[str, Any]:
    line = {"color": COLOURS[i % 7], "linestyle": DASHES[i // 7 % 3]}
    return line | {"marker": MARKERS[i % 6], "markersize": 4}


def add_legend(
    ax: Axes, handles: Sequence[Any], labels: Sequence[str], title: str | None = None
) -> None:
    if 1 < len(handles) <= MOST_IN_LEGEND:
        beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        blanks = [" "] * len(labels)  # matplotlib 3.9 drops a label that starts with _
        legend = ax.legend(handles, blanks, title=title, frameon=False, fontsize="small", **beside)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)


def label_x(ax: Axes, labels: Sequence[str], places: Any = None) -> None:
    """Label the axis. Without `places`, every label that there is room for, at 0, 1, 2, …."""
    if places is None:
        places = range(0, len(labels), math.ceil(len(labels) / MOST_TICKS))
        labels = [labels[i] for i in places]
    labels = [plain(label, 16) for label in labels]
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(places, labels, **slant if len(labels) * max(map(len, labels)) > 28 else {})


def label_occasions(ax: Axes, labels: Sequence[str]) -> None:
    """Label the occasions of an axis on which they stand at 1, 2, …."""
    places = range(0, len(labels), math.ceil(len(labels) / 12))
    label_x(ax, [labels[t] for t in places], [t + 1 for t in places])


def matrix(
    ax: Axes | None,
    values: Floats,
    states: Sequence[str],
    name: str,
    top: float,
    as_text: Callable[[float], str],
) -> Axes:
    ax = axes_for(ax, 4.0 if len(states) < 6 else 5.6)
    # Among many states every move is rare, and would be white on an even scale.
    shades = import_extra("matplotlib.colors", "plot").PowerNorm(
        1 if len(states) <= 12 else 0.4, 0, top
    )
    image = ax.imshow(values, cmap="Blues", norm=shades, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label=name, shrink=0.8)
    label_x(ax, states)
    ax.set_yticks(ax.get_xticks(), [x.get_text() for x in ax.get_xticklabels()])
    if len(states) > 12:  # there is no room for numbers
        return ax
    size = 10 if len(states) < 7 else 6.5
    for (r, s), value in np.ndenumerate(values):
        colour = "white" if value > 0.55 * top else "black"
        ax.text(s, r, as_text(value), ha="center", va="center", color=colour, fontsize=size)
    return ax


def draw_intervals(ax: Axes, fit: Solution, name: str, places: Floats) -> bool:
    """Draw the intervals of a parameter (time, state), where each value has one of its own. Says if
    it drew any."""
    design = fit.analysis.design
    at, shape = design.index.get(name), (len(places), len(fit.states))
    if at is None or at[0].size != np.prod(shape) or (at != at[0]).any():
        return False
    at = at[0].reshape(shape)
    at = at[:, :1] if (at == at[:, :1]).all() else at
    if at.shape[1] > 4 or len(places) > 60 or np.isnan(places).all():
        return False
    limits = np.full((design.n_free + len(design.constants), 2), np.nan)
    for label, row in design.reported.items():
        limits[row] = fit.parameters[label].lower, fit.parameters[label].upper
    for r, rows in enumerate(at.T):
        apart = 0.008 * (np.nanmax(places) - np.nanmin(places)) * (r - (at.shape[1] - 1) / 2)
        ax.vlines(places + apart, *limits[rows].T, color=COLOURS[r], linewidth=1, alpha=0.6)
    return bool(np.isfinite(limits[at]).any())


def as_svg(draw: Callable[[Axes], object]) -> bytes | None:
    """Return None where the plot does not apply. Labels stay text, for the browser's fonts to
    set."""
    figure = import_extra("matplotlib.figure", "plot").Figure((5.4, 3.4), layout="constrained")
    figure.set_label(_ON_A_PAGE)
    settings, content = {"svg.fonttype": "none", "svg.hashsalt": "fastms"}, io.BytesIO()
    with warnings.catch_warnings(), import_extra("matplotlib", "plot").rc_context(settings):
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # in scripts that it lacks
        try:
            draw(figure.subplots())
        except ModelError:
            return None
        figure.savefig(content, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return content.getvalue()
