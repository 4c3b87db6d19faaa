"""One model on each of many data sets: side by side where that can be done, and else alone."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._counting.data_sets import DataSets
from .._counting.from_anything import counted
from .._data.data import Data
from .._errors import InputError, ModelError
from .._frozen import Floats, Ints
from .._likelihood.analysis import Analysis
from .._likelihood.known_states import KnownStates
from .._likelihood.released import Releases
from .._model.description import Description
from .._model.labels import Place
from .._model.parameters import BEHAVIOUR, UNITS
from .._model.units import PROBABILITY
from .._progress import Advance
from .._threads import map_in_order, map_likelihoods
from . import standard_errors, tidy
from .curvature import Peak, Peaks
from .derived import UNKNOWN
from .diagnosis import NOBODY_MISSED, diagnose
from .heights import rounding
from .intervals import BLURRED, Intervals
from .parameter_profile import misleads_wald
from .search import Search, among_ends
from .settings import Settings
from .side_by_side import SideBySide, suits
from .solution import Solution
from .stages import solve
from .standard_errors import Estimate, log_scale_limits, normal_quantile

FEWEST_CHUNKS, LARGEST_CHUNK = 16, 250
FEWEST_SIDE_BY_SIDE = 3
IN_FLIGHT = 200  # chunks handed to an executor at a time
FAILURES = InputError, ModelError, np.linalg.LinAlgError


@dataclass(frozen=True, eq=False)
class Recipe:
    model: Description
    settings: Settings
    threads: int | None  # for each fit: 1 where the data sets have the threads between them

    def analysis(self, data: Data) -> Analysis:
        return Analysis.of(self.model, data, self.settings.conditional, self.threads)


@dataclass(frozen=True, eq=False)
class Usual:
    """A fit that took the usual course. Its `Solution` would take longer to build than it did."""

    recipe: Recipe
    data: Data
    peak: Peak
    N: Estimate

    @cached_property
    def solution(self) -> Solution:
        search = Search(self.peak, [])
        diagnosis = diagnose(self.recipe.analysis(self.data), search)
        return Solution(diagnosis, search, self.recipe.settings, Intervals([self.N], None, None))


@dataclass(frozen=True, eq=False)
class Fitted:
    """One data set's fit, with what a table of them all shows."""

    fit: Solution | Usual
    data: Data
    rows: tidy.Rows
    loglik: float
    n_params: int
    flags: frozenset[str] = frozenset()
    usable: bool = True

    @classmethod
    def of(cls, fit: Solution) -> "Fitted":
        rows, data = tidy.of_fit(fit), fit.analysis.read
        return cls(fit, data, rows, fit.loglik, fit.n_params, fit.flags, fit.usable)

    @property
    def solution(self) -> Solution:
        return self.fit if isinstance(self.fit, Solution) else self.fit.solution


Outcome = Fitted | str  # or why it failed


@dataclass(frozen=True, eq=False)
class Each:
    data_sets: DataSets
    recipe: Recipe
    fitted: Mapping[str, Fitted]
    failures: Mapping[str, str]


def _alone(
    recipe: Recipe, data: Data, search: Callable[[Analysis], Search] | None = None
) -> Outcome:
    try:
        analysis = recipe.analysis(data)
        return Fitted.of(solve(analysis, recipe.settings, search=search and search(analysis)))
    except FAILURES as error:
        return str(error)


def _estimate(numbers: list[float], method: str) -> Estimate:
    estimate, se, lower, upper = numbers
    return Estimate(estimate, se, lower, upper, method)


def _size_estimates(side: SideBySide, peaks: Peaks, settings: Settings) -> dict[int, Estimate]:
    """Of those that are still on the usual course afterwards."""
    caught, missed, slopes = side.objective.caught[:, 0], peaks.missed[:, 0], peaks.d_missed[..., 0]
    method, z = settings.method, normal_quantile(settings.level)
    side.usual &= settings.c_hat is None and method != "bootstrap"
    if side.example.model.survival_only:
        side.usual &= settings.interval != "profile"
        return dict.fromkeys(np.flatnonzero(side.usual).tolist(), UNKNOWN)
    side.usual &= (missed >= NOBODY_MISSED) & (rounding(peaks.values) <= BLURRED)
    if not (sets := np.flatnonzero(side.usual)).size:
        return {}
    errors, limits = np.full(len(caught), math.nan), np.full((len(caught), 2), math.nan)
    errors[sets] = np.sqrt(
        standard_errors.variance_given_theta(caught[sets], missed[sets], settings.conditional)
        + np.einsum("si,sij,sj->s", slopes[sets], peaks.covariances[sets], slopes[sets])
    )
    if method == "profile":
        limits = side.profile_limits(peaks, errors, z)
    elif method != "none":
        limits[sets] = [log_scale_limits(missed[i], errors[i], z, method) for i in sets]
    numbers = np.column_stack([caught + missed, errors, caught[:, None] + limits]).tolist()
    return {i: _estimate(numbers[i], method) for i in np.flatnonzero(side.usual).tolist()}


def _wald_estimates(
    side: SideBySide, peaks: Peaks, sets: Ints, settings: Settings
) -> dict[int, dict[str, Estimate]]:
    """`Solution.parameters`, for those of `sets` that need nothing more than Wald's intervals."""
    design, z = side.design, normal_quantile(settings.level)
    if side.example.model.has_arrivals or any(UNITS[k] is not PROBABILITY for k in design.index):
        return {}
    thetas, covariances = peaks.thetas[sets], peaks.covariances[sets]
    with np.errstate(divide="ignore", invalid="ignore"):  # a row that is not used may be at 0 or 1
        logits, variances = design.logit_variances(thetas, covariances)
    free = {name: at for name, at in design.reported.items() if at < design.n_free}
    rows = list(free.values())
    logits, variances, mass = logits[:, rows], variances[:, rows], design.mass[rows]
    rest = standard_errors.from_logits(logits, np.sqrt(variances), mass, z)
    numbers: Floats = np.stack([design.table(thetas)[:, rows], *rest], axis=-1)
    names = list(free)
    if BEHAVIOUR in design.names:
        weights = design.basis[design.names.index(BEHAVIOUR)]
        beta, se = thetas @ weights, np.sqrt(covariances @ weights @ weights)
        row = np.stack([beta, se, beta - z * se, beta + z * se], axis=-1)
        names, numbers = [*names, "beta"], np.hstack([numbers, row[:, None]])
    in_order = {
        name: standard_errors.fixed(float(design.unfilled[at]))
        for name, at in design.reported.items()
    }
    is_enough = ~misleads_wald(logits, variances).any(axis=1) & np.isfinite(numbers).all(
        axis=(1, 2)
    )
    return {
        i: in_order | {name: _estimate(x, "wald") for name, x in zip(names, own, strict=True)}
        for i, own in zip(sets[is_enough].tolist(), numbers[is_enough].tolist(), strict=True)
    }


def _side_by_side(recipe: Recipe, example: Analysis, alike: Sequence[Data]) -> Iterator[Outcome]:
    settings, design = recipe.settings, example.design
    side = SideBySide(example, _counted_together(alike, example))
    peaks = side.first_peaks()
    ends = side.scouted(peaks, settings.starts, settings.seed)
    is_scouted = side.usual.copy()
    side.usual &= ~side.show_another_peak(ends)
    sizes = _size_estimates(side, peaks, settings)
    parameters = _wald_estimates(side, peaks, np.flatnonzero(side.usual), settings) if sizes else {}
    places = {"N": Place("N"), **design.places, "beta": Place("beta")}
    n_params = design.size + (not example.objective.conditional)
    for i, data in enumerate(alike):
        if i in parameters:
            fit = Usual(recipe, data, peaks[i], sizes[i])
            size = {} if example.model.survival_only else {"N": fit.N}
            rows = tidy.Rows(size | parameters[i], places)
            yield Fitted(fit, data, rows, fit.peak.value, n_params)
        elif i in sizes:
            yield Fitted.of(Usual(recipe, data, peaks[i], sizes[i]).solution)
        elif is_scouted[i]:
            heights, thetas = ends.of_set(i)
            search = partial(among_ends, first=peaks[i], heights=heights, thetas=thetas)
            yield _alone(recipe, data, search)
        else:
            yield _alone(recipe, data)


def _counted_together(alike: Sequence[Data], example: Analysis) -> KnownStates:
    """Rows are counted in one pass."""
    kind = Releases if example.model.survival_only else KnownStates
    if all(data.has_rows for data in alike):
        records = [data.require_records() for data in alike]
        codes, freq = np.vstack([x.codes for x in records]), np.hstack([x.freq for x in records])
        table = np.repeat(np.arange(len(records)), [len(x.freq) for x in records])
        family = kind.by_table(codes, freq, table, len(alike[0].states))
    else:
        held = [counted(data, 1).require_statistics() for data in alike]
        family = kind(*(np.array([getattr(x, k) for x in held], np.float64) for k in "znv"))
    return family.without_states() if example.matched.drops_states else family


def _kind(data: Data) -> tuple[object, ...]:
    """Data sets of one kind have one design under any model that `suits`."""
    schedule = data.schedule
    held = type(data.held), data.unknown, data.columns, bool(data.n_lost)
    return *held, data.n_occasions, data.states, data.unsampled, schedule.design, schedule.intervals


def _fit_alike(recipe: Recipe, alike: Sequence[Data]) -> list[Outcome]:
    model, first = recipe.model, alike[0]
    is_one_population = not (model.needs_histories or first.schedule.sessions or first.unknown)
    if is_one_population and len(alike) >= FEWEST_SIDE_BY_SIDE:
        with suppress(*FAILURES):  # each will then meet its own
            example = recipe.analysis(first)
            if suits(example):
                return list(_side_by_side(recipe, example, alike))
    return [_alone(recipe, data) for data in alike]


def fit_chunk(recipe: Recipe, chunk: Sequence[Data]) -> list[Outcome]:
    by_kind = defaultdict(list)
    for i, data in enumerate(chunk):
        by_kind[_kind(data)].append(i)
    outcomes: dict[int, Outcome] = {}
    for places in by_kind.values():
        outcomes.update(zip(places, _fit_alike(recipe, [chunk[i] for i in places]), strict=True))
    return [outcomes[i] for i in range(len(chunk))]


def fit_each(
    data_sets: DataSets,
    model: Description,
    settings: Settings,
    executor: Executor | None,
    advance: Advance,
) -> Each:
    """Chunks depend on the number of data sets alone, so results do not depend on who runs them."""
    readable = {label: x for label, x in data_sets.by_label.items() if isinstance(x, Data)}
    data = list(readable.values())
    size = min(max(math.ceil(len(data) / FEWEST_CHUNKS), 1), LARGEST_CHUNK)
    chunks = [data[first : first + size] for first in range(0, len(data), size)]
    recipe = Recipe(model, settings, settings.threads if len(chunks) == 1 else 1)
    work = partial(fit_chunk, recipe)
    if executor is None:
        results = map_likelihoods(work, chunks, settings.threads)
    else:
        results = map_in_order(executor, work, chunks, IN_FLIGHT)
    done: list[Outcome] = []
    for result in results:
        done += result
        advance(len(done) / len(data))
    outcomes = {**data_sets.by_label, **dict(zip(readable, done, strict=True))}
    failures = {label: x for label, x in outcomes.items() if isinstance(x, str)}
    fitted = {label: x for label, x in outcomes.items() if isinstance(x, Fitted)}
    if not fitted:
        error = ModelError if readable else InputError
        raise error(f"No data set could be fitted. {next(iter(failures.values()))}")
    return Each(data_sets, recipe, fitted, failures)
