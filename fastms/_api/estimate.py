"""`estimate`: one answer, with an interval that allows for the usual ways to be wrong."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from .._analyses.estimate import answer
from .._files import Json
from .._frozen import FrozenMap
from .._inference import tidy
from .._inference.settings import Settings
from .._inference.standard_errors import Estimate
from .._model.description import Description, as_grouping
from .._model.matching import needs_of_candidates
from .._reading.loading import load
from .._rendering.blocks import Block
from .._rendering.output import frames, plain_data
from .._rendering.pages import answer_pages, answer_report
from .._rendering.plots import answer_plots
from .report import Report
from .results import Comparison, Fit
from .view import Displayed, Shown, unwrapped, view

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


class Answer(Displayed[answer.Answer]):
    """What `estimate` returns. Its numbers are of individuals present at one time."""

    N = Shown[Estimate]("The best candidate's estimate, and the envelope; a mean over any periods.")
    present = Shown[tuple[Estimate, ...]]("In each period, if the best is open; or else empty.")
    level = Shown[float]("The level of every interval.")
    c_hat = Shown[float](
        "The misfit for which the interval is widened; 1 if the best candidate fits."
    )
    usable = Shown[bool]("Whether there is an estimate to report; see docs/check.md.")

    @property
    def groups(self) -> Mapping[str, Estimate]:
        """Each group's N; empty without `by`."""
        return FrozenMap(self._inner.numbers.groups)

    def total(self, *columns: str) -> Mapping[str, Estimate]:
        """N for each value of some of the columns in `by`, summed over the others."""
        return FrozenMap(self._inner.total(columns))

    @cached_property
    def warnings(self) -> Mapping[str, str]:
        """A sentence for each reason to doubt it, by the keys in docs/estimate.md."""
        return FrozenMap(answer_pages.warnings(self._inner))

    @cached_property
    def comparison(self) -> Comparison:
        """The candidates, each with its own interval."""
        return view(Comparison, self._inner.comparison)

    @property
    def best(self) -> Fit:
        """The candidate with the lowest AIC; for lists, the lowest BIC on everyone together.

        If it is open, its N is everyone ever present.
        """
        return self.comparison[self._inner.best.model]

    def to_dict(self) -> Json:
        """Plain data for strict JSON."""
        return plain_data.of_answer(self._inner)

    def to_frame(self) -> "DataFrame":
        """A pandas frame with a row for N, each group's N, and each number present."""
        found = self._inner
        rows = tidy.of_sizes(found.N, found.numbers.groups, found.present)
        return frames.by_parameter(rows, found.data)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Each candidate's profile, and the envelope; for lists, N against BIC."""
        return answer_plots.candidates(self._inner, ax)

    def report(self) -> Report:
        """The page that `fastms estimate --report` writes."""
        return view(Report, answer_report.page(self._inner))

    def _blocks(self) -> Iterator[Block]:
        return answer_pages.blocks(self._inner)


def estimate(
    data: object,
    level: float = 0.95,
    *,
    by: str | Sequence[str] | None = None,
    moves: str | Iterable[Sequence[object]] = "all",
    movement: str | None = None,
    seed: int | None = 0,
    threads: int | None = None,
    **options: object,
) -> Answer:
    """Estimate the number present, allowing for individual differences, time, behaviour and
    turnover as far as the data can show them; or for lists, for their dependence. See
    docs/estimate.md.

    Parameters
    ----------
    data : a path, strings, an integer array, a frame, `Histories` or `Counts`
    level : of every interval
    by, moves, movement : as in a `Model`; they apply to every candidate
    seed : for the starts
    threads : by default FASTMS_THREADS, or else every core
    **options : as for `read`
    """
    settings = Settings(False, None, level, None, seed, threads)
    asked, source = Description(by=as_grouping(by), moves=moves, movement=movement), unwrapped(data)
    loaded = load(source, needs_of_candidates(asked, source), threads, **options)
    return view(Answer, answer.estimate(loaded, asked, settings))
