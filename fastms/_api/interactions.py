"""`search_interactions`: which lists depend on one another."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

from .._analyses.lists import interaction_search
from .._data.needs import Needs
from .._errors import ModelError, import_extra
from .._files import Json
from .._inference.settings import Settings
from .._model.interactions import as_text
from .._reading.loading import load
from .._rendering.blocks import Block
from .._rendering.output import plain_data
from .._rendering.pages import list_pages
from .._rendering.plots import list_plots
from .results import Fit
from .view import Displayed, Shown, unwrapped, view

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


class InteractionSearch(Displayed[interaction_search.Found]):
    """What `search_interactions` returns."""

    n_models = Shown[int]("The number of models fitted.")
    n_valid = Shown[int]("Those whose estimate exists and is identifiable.")
    order = Shown[int]("The most lists in one interaction.")
    criterion = Shown[str]('"bic" or "aic".')
    exhaustive = Shown[bool]("Whether every model was fitted; or else the search went by steps.")

    @cached_property
    def best(self) -> Fit:
        """The best model's conditional fit. Its interval ignores the search; see `estimate`."""
        return view(Fit, self._inner.best)

    def to_dict(self) -> Json:
        """Plain data for strict JSON, with the best hundred models."""
        return plain_data.of_search(self._inner)

    def to_frame(self) -> "DataFrame":
        """A pandas frame with a row for each model, best first. Its `verdict` is "ok",
        "nonexistent" or "unidentifiable"."""
        frame = import_extra("pandas", "formula").DataFrame(self._inner.rows())
        frame.insert(0, "model", frame["interactions"].map(as_text))
        return frame

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """N against the criterion."""
        return list_plots.sizes(self._inner, None, ax)

    def _blocks(self) -> Iterator[Block]:
        return list_pages.search_blocks(self._inner)


def search_interactions(
    data: object,
    order: int | None = None,
    criterion: str = "bic",
    *,
    level: float = 0.95,
    threads: int | None = None,
    **options: object,
) -> InteractionSearch:
    """Rank the hierarchical models of up to 12 overlapping lists. See docs/lists.md.

    Every model is fitted up to five lists, and every model of pairs at six. Beyond that the search
    goes by steps.

    Parameters
    ----------
    data : a path, strings, an integer array, a frame or `Histories`
    order : the most lists in one interaction; by default all but one, or from six lists on, 2
    criterion : "bic" or "aic"
    level : of the best fit's intervals
    threads : by default FASTMS_THREADS, or else every core
    **options : as for `read`
    """
    if options.get("by") is not None:
        raise ModelError(
            "A search is of one table. For one in each group, give `by` to `estimate`."
        )
    settings = Settings(True, None, level, None, 0, threads)
    loaded = load(unwrapped(data), Needs(histories=True), threads, **options)
    found = interaction_search.search_interactions(loaded, order, criterion, settings)
    return view(InteractionSearch, found)
