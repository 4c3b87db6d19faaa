"""One model on each of many data sets: side by side where that can be done, and else alone."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from .._data.counting import counted
from .._data.data import Data, DataSets
from .._errors import FAILURES, InputError, ModelError
from .._frozen import Ints
from .._inference import tidy
from .._inference.fitting import solve, solve_each
from .._inference.intervals.parameter_profile import profile_limits
from .._inference.settings import Settings
from .._inference.solution import Solution
from .._inference.standard_errors import is_too_wide
from .._inference.usability import Objection
from .._likelihood.families.known_states import KnownStates
from .._likelihood.objective import Objective
from .._model.description import Description
from .._model.matching import anyone_moves, has_several_populations, is_long, is_unnamed
from .._optimise import multistart
from .._optimise.analysis import Analysis
from .._progress import Advance
from .._threads import map_in_order, map_likelihoods, thread_count
from .estimate.answer import Answer, estimate

MANY_CHUNKS, LARGEST_CHUNK = 128, 500  # an executor does not say how many workers it has
CHUNKS_PER_THREAD = 2
FEWEST_SIDE_BY_SIDE = 3
MOST_COEFFICIENTS = 60  # side by side: larger models fill the lanes by themselves
IN_FLIGHT = 200  # chunks handed to an executor at a time


@dataclass(frozen=True, eq=False)
class Recipe:
    model: Description
    settings: Settings
    estimates: bool = False  # each gets the one answer, and the model is what `estimate` takes
    threads: int | None = 1  # for each fit: 1 where the data sets have the threads between them

    def analysis(self, data: Data) -> Analysis:
        return Analysis.of(self.model, data, self.settings.conditional, self.threads)


@dataclass(frozen=True, eq=False)
class Fitted:
    """One data set's fit, with its rows in a table of them all."""

    solution: Solution
    rows: tidy.TidyEstimates
    flags: tuple[str, ...]
    answer: Answer | None = None  # `solution` is then its best candidate

    @classmethod
    def of_answer(cls, answer: Answer) -> "Fitted":
        rows = tidy.of_sizes(answer.N, answer.numbers.groups, answer.present)
        flags = ["too-uncertain"] * is_too_wide(answer.N) + ["poor-fit"] * (answer.c_hat > 1)
        return cls(answer.best, rows, tuple(flags), answer)

    @property
    def usable(self) -> bool:
        return (self.answer or self.solution).usable

    @classmethod
    def of(cls, fit: Solution, rows: tidy.TidyEstimates) -> "Fitted":
        return cls(fit, rows, tuple(sorted(fit.diagnosis.findings())))

    @property
    def data(self) -> Data:
        return self.solution.analysis.read


Outcome = Fitted | str  # or why it failed


@dataclass(frozen=True, eq=False)
class Each:
    data_sets: DataSets
    recipe: Recipe
    fitted: Mapping[str, Fitted]
    failures: Mapping[str, str]

    @property
    def objection(self) -> Objection | None:
        is_complete = not self.failures and all(x.usable for x in self.fitted.values())
        return None if is_complete else Objection.INCOMPLETE

    @property
    def usable(self) -> bool:
        return self.objection is None


def _alone(recipe: Recipe, data: Data) -> Outcome:
    try:
        if recipe.estimates:
            settings = replace(recipe.settings, threads=recipe.threads)
            return Fitted.of_answer(estimate(data, recipe.model, settings))
        fit = solve(recipe.analysis(data), recipe.settings)
        return Fitted.of(fit, tidy.of_fit(fit))
    except FAILURES as error:
        return str(error)


def _suits_side_by_side(example: Analysis) -> bool:
    design = example.design
    is_small = 0 < design.size <= MOST_COEFFICIENTS and isinstance(design.x, np.ndarray)
    is_plain = example.objective.n_strata == 1 and not example.model.has_free_labels
    return is_small and is_plain and multistart.is_quick(example)


def _on(example: Analysis, data: Data, family: KnownStates) -> Analysis:
    plain = example.objective
    objective = Objective(plain.design, family, plain.conditional, plain.threads)
    return Analysis(replace(example.matched, read=data, data=data), objective)


def _side_by_side(together: Analysis, apart: list[Analysis], settings: Settings) -> list[Fitted]:
    fits = solve_each(together, apart, settings)
    rows = tidy.of_plain_fits(fits)
    others = [i for i in range(len(fits)) if i not in rows]
    wanted = [x._replace(data_set=i) for i in others for x in fits[i].to_profile]
    limits = iter(profile_limits(together, wanted))
    for i in others:
        if fits[i].to_profile:
            fits[i] = replace(fits[i], limits=list(islice(limits, len(fits[i].to_profile))))
        rows[i] = tidy.of_fit(fits[i])
    return [Fitted.of(fit, rows[i]) for i, fit in enumerate(fits)]


def _batches(whole: Analysis, family: KnownStates) -> Iterator[Ints]:
    """The data sets that the model allows, by the cost of their likelihoods. That cost sets the
    effort of a search, which must be what each would have alone."""
    anywhere = np.zeros((len(whole.sets), whole.design.size))
    logliks = whole.objective.evaluate_rows(anywhere, with_gradient=False, replicates=whole.sets)[0]
    is_possible = logliks > -math.inf
    reach = family.first_last_captures
    for own in np.unique(reach[is_possible]):
        yield np.flatnonzero(is_possible & (reach == own))


def _counted_together(
    alike: Sequence[Data], example: Analysis, kind: type[KnownStates]
) -> KnownStates:
    """Rows are counted in one pass."""
    if all(data.has_rows for data in alike):
        records = [data.require_records() for data in alike]
        codes, freq = np.vstack([x.codes for x in records]), np.hstack([x.freq for x in records])
        table = np.repeat(np.arange(len(records)), [len(x.freq) for x in records])
        family = kind.by_table(codes, freq, table, len(alike[0].states))
    else:
        held = [counted(data, 1).require_statistics() for data in alike]
        family = kind(*(np.array([getattr(x, k) for x in held], np.float64) for k in "znv"))
    return family.without_states() if example.matched.drops_states else family


def _kind(model: Description, data: Data) -> tuple[object, ...]:
    """Data sets of one kind have one design under any model that can be side by side."""
    schedule = data.schedule
    defaults = is_unnamed(model) and (anyone_moves(data), is_long(data))
    held = type(data.held), data.unknown, data.columns, bool(data.n_lost), defaults
    return *held, data.n_occasions, data.states, data.unsampled, schedule.design, schedule.intervals


def _together(recipe: Recipe, alike: Sequence[Data]) -> Iterator[tuple[int, Fitted]]:
    """Yield those that can be fitted side by side, after their positions."""
    model, first = recipe.model, alike[0]
    if has_several_populations(model, first) or model.needs_histories or first.unknown:
        return
    example = recipe.analysis(first)
    own = example.objective.family
    if not (isinstance(own, KnownStates) and _suits_side_by_side(example)):
        return
    family = _counted_together(alike, example, type(own))
    for batch in _batches(_on(example, first, family), family):
        if len(batch) >= FEWEST_SIDE_BY_SIDE:
            apart = [_on(example, alike[i], family.take(slice(i, i + 1))) for i in batch.tolist()]
            together = _on(example, first, family.take(batch))
            fitted = _side_by_side(together, apart, recipe.settings)
            yield from zip(batch.tolist(), fitted, strict=True)


def _fit_alike(recipe: Recipe, alike: Sequence[Data]) -> list[Outcome]:
    fitted: dict[int, Fitted] = {}
    if len(alike) >= FEWEST_SIDE_BY_SIDE and not recipe.estimates:
        with suppress(*FAILURES):  # the one that is to blame will meet it alone
            fitted.update(_together(recipe, alike))
    return [fitted.get(i) or _alone(recipe, data) for i, data in enumerate(alike)]


def fit_chunk(recipe: Recipe, chunk: Sequence[Data]) -> list[Outcome]:
    by_kind = defaultdict(list)
    for i, data in enumerate(chunk):
        by_kind[_kind(recipe.model, data)].append(i)
    outcomes: dict[int, Outcome] = {}
    for places in by_kind.values():
        outcomes.update(zip(places, _fit_alike(recipe, [chunk[i] for i in places]), strict=True))
    return [outcomes[i] for i in range(len(chunk))]


def fit_each(
    data_sets: DataSets, recipe: Recipe, executor: Executor | None, advance: Advance
) -> Each:
    """No result depends on its neighbours, so the work is cut to suit whoever runs it."""
    settings = recipe.settings
    readable = {label: x for label, x in data_sets.by_label.items() if isinstance(x, Data)}
    data = list(readable.values())
    n_chunks = (
        MANY_CHUNKS
        if executor or recipe.estimates
        else math.ceil(CHUNKS_PER_THREAD * thread_count(settings.threads))
    )
    size = min(max(math.ceil(len(data) / n_chunks), 1), LARGEST_CHUNK)
    chunks = [data[first : first + size] for first in range(0, len(data), size)]
    recipe = replace(recipe, threads=settings.threads if len(chunks) == 1 else 1)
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
