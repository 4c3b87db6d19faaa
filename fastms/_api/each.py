"""`fit_each` and `estimate_each`: one analysis of each of many data sets."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

from .._analyses import each as fitting
from .._files import Json
from .._frozen import FrozenMap
from .._inference.settings import Settings
from .._model.description import Description, Model, as_grouping
from .._model.matching import needs_of
from .._model.specification import parse_model
from .._progress import progress_bar
from .._reading.data_sets import label_of, load_each
from .._rendering.blocks import Block
from .._rendering.output import frames, plain_data
from .._rendering.pages import each_pages
from .estimate import Answer
from .results import Fit
from .view import Displayed, Shown, unwrapped, view

if TYPE_CHECKING:
    from pandas import DataFrame


Result = TypeVar("Result")


class _ByLabel(Displayed[fitting.Each], Mapping[str, Result]):
    usable = Shown[bool]("Whether every data set has a usable fit.")

    @property
    def failures(self) -> Mapping[str, str]:
        """Why each data set that has no fit failed."""
        return FrozenMap(self._inner.failures)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What was dropped or assumed in reading."""
        return tuple(each_pages.notes(self._inner))

    def _fitted(self, key: object) -> fitting.Fitted:
        label = label_of(key)
        if label in self._inner.failures:
            raise KeyError(f"{label} failed. {self._inner.failures[label]}")
        return self._inner.fitted[label]

    def __contains__(self, key: object) -> bool:
        """Whether that data set has a fit."""
        return label_of(key) in self._inner.fitted

    def __iter__(self) -> Iterator[str]:
        """The labels of those that have a fit."""
        return iter(self._inner.fitted)

    def __len__(self) -> int:
        """The number of fits."""
        return len(self._inner.fitted)

    def to_frame(self) -> "DataFrame":
        """Every fit's `to_frame` as one pandas frame, with the flags and the failures."""
        return frames.of_each(self._inner)

    def to_dict(self) -> Json:
        """Plain data for strict JSON."""
        return plain_data.of_each(self._inner)

    def _blocks(self) -> Iterator[Block]:
        return each_pages.blocks(self._inner)


class Fits(_ByLabel[Fit]):
    """The fits by label, as text. A number finds its own text, and a tuple its parts' joined."""

    def __getitem__(self, key: object) -> Fit:
        """One data set's fit."""
        return view(Fit, self._fitted(key).solution)


class Answers(_ByLabel[Answer]):
    """The answers by label, as `Fits` has the fits."""

    def __getitem__(self, key: object) -> Answer:
        """One data set's answer."""
        return view(Answer, self._fitted(key).answer)


def _each_unwrapped(data: object) -> object:
    if isinstance(data, Mapping):
        return {key: unwrapped(x) for key, x in data.items()}
    is_listed = isinstance(data, list | tuple | Iterator) and not hasattr(data, "agg")
    return (
        list(map(unwrapped, data)) if is_listed and isinstance(data, Iterable) else unwrapped(data)
    )


def fit_each(
    data: object,
    model: str | Model | None = None,
    each: str | Sequence[str] | None = None,
    *,
    conditional: bool | None = None,
    interval: str | None = None,
    level: float = 0.95,
    starts: int | None = None,
    seed: int | None = 0,
    c_hat: float | str | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    threads: int | None = None,
    **options: object,
) -> Fits:
    """Fit one model to each of many data sets. Each result is what `fit` gives.

    Parameters
    ----------
    data : a table, with `each`; a pandas or polars group-by; or a mapping or list of data sets
    each : the column, or columns, that tell the data sets apart
        Each has its own ids, states and occasions.
    executor : any `concurrent.futures.Executor`; the results equal the serial ones
    progress : show a bar, if standard error is a terminal
    model, conditional, interval, level, starts, seed, c_hat, threads, **options : as for `fit`
    """
    chosen, conditional = parse_model(model, conditional)
    settings = Settings(conditional, interval, level, starts, seed, threads, c_hat)
    chosen = chosen.grouped(options.pop("by", None))
    data_sets = load_each(_each_unwrapped(data), each, needs_of([chosen]), threads, options)
    recipe = fitting.Recipe(chosen, settings)
    with progress_bar("Fitting", progress) as advance:
        return view(Fits, fitting.fit_each(data_sets, recipe, executor, advance))


def estimate_each(
    data: object,
    each: str | Sequence[str] | None = None,
    *,
    level: float = 0.95,
    by: str | Sequence[str] | None = None,
    moves: str | Iterable[Sequence[object]] = "all",
    movement: str | None = None,
    seed: int | None = 0,
    executor: Executor | None = None,
    progress: bool = True,
    threads: int | None = None,
    **options: object,
) -> Answers:
    """Give the one answer for each of many data sets. Each result is what `estimate` gives.

    `data`, `each`, `executor` and `progress` are as for `fit_each`, and the rest as for `estimate`.
    """
    asked = Description(by=as_grouping(by), moves=moves, movement=movement)
    needs = replace(needs_of([asked]), histories=True)
    data_sets = load_each(_each_unwrapped(data), each, needs, threads, options)
    recipe = fitting.Recipe(
        asked, Settings(False, None, level, None, seed, threads), estimates=True
    )
    with progress_bar("Estimating", progress) as advance:
        return view(Answers, fitting.fit_each(data_sets, recipe, executor, advance))
