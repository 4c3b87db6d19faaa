"""One chunk of a study: simulate some data sets, and fit every model to each."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from .._analyses.bias_and_coverage import ESTIMATE, Outcomes
from .._analyses.estimate.answer import estimate
from .._data.data import Data
from .._data.held import Statistics
from .._errors import FAILURES, InputError, ModelError
from .._frozen import Ints
from .._inference import tidy
from .._inference.diagnosis.diagnosis import NOT_CONVERGED
from .._inference.diagnosis.ridges import structural_ridge
from .._inference.fitting import prepare, solve
from .._inference.intervals.refits import parameter_values, present_values, refit
from .._inference.occupancy import named_present, shares_present
from .._inference.settings import Settings
from .._likelihood.paper import run_recursions
from .._likelihood.random_data import draw_counts
from .._model.description import Description
from .._model.matching import splits_by_period
from .._model.parameters.declarations import CLASS_P, PARAMETERS
from .._model.structures.composition import tied
from .._optimise.analysis import Analysis
from .._optimise.multistart import start_count
from .._rendering.words.wording import fit_warnings
from .populations import draw_scenario
from .scenario import Scenario, Truth, size_of, truth_of

Drawn = tuple[Ints, Ints, Ints, Ints]  # z, n, v and f, by replicate
Choices = dict[str, tuple[Description, Settings]]  # by label
THE_ANSWER = Description(name="estimate")  # stands for `estimate` among the models


@dataclass(frozen=True)
class Chunk:
    truth: Truth
    models: Choices
    size: int
    stream: tuple[int, ...]  # seeds its draws: the seed, the scenario and the first replicate


def plan_chunks(
    scenarios: list[Scenario], models: Choices, replicates: int, seed: int | None
) -> list[Chunk]:
    """Chunks depend on the scenario alone, so that results do not depend on who runs them."""
    root = cast(int, np.random.SeedSequence(seed).entropy)
    chunks = []
    for i, scenario in enumerate(scenarios):
        truth = truth_of(scenario)
        size = int(np.clip(2e6 // (scenario.occasions * len(truth.labels)) ** 2, 1, 100))
        size = min(size, 10) if truth.groups else size
        chunks += [
            Chunk(truth, models, min(size, replicates - first), (root, i, first))
            for first in range(0, replicates, size)
        ]
    return chunks


def draw_chunk(chunk: Chunk) -> Drawn:
    truth, rng = chunk.truth, np.random.default_rng(chunk.stream)
    cells = run_recursions({k: x[0] for k, x in truth.chain.arrays.items()}, len(truth.labels))
    return draw_counts(
        cells, np.full(chunk.size, size_of(truth.scenario)), rng, with_frequencies=True
    )


def run_chunk(chunk: Chunk) -> dict[str, Outcomes]:
    truth, scenario = chunk.truth, chunk.truth.scenario
    uncertain = scenario.delta is not None or scenario.misread is not None
    unusual = (
        x.needs_histories or x == THE_ANSWER or splits_by_period(x, scenario.periods)
        for x, _ in chunk.models.values()
    )
    if (
        uncertain
        or truth.groups
        or scenario.interactions
        or not truth.chain.is_counted
        or any(unusual)
    ):
        rng = np.random.default_rng(chunk.stream)
        histories = [Data.of_records(draw_scenario(truth, rng)) for _ in range(chunk.size)]
        return {label: _fit_each(chunk, histories, *x) for label, x in chunk.models.items()}
    drawn = draw_chunk(chunk)
    if all(settings.interval == "none" for _, settings in chunk.models.values()):
        return {label: _fit_batch(chunk, drawn, *choice) for label, choice in chunk.models.items()}
    counts = [_counts(truth, *arrays) for arrays in zip(*drawn, strict=True)]
    return {label: _fit_each(chunk, counts, *choice) for label, choice in chunk.models.items()}


def _counts(truth: Truth, z: Ints, n: Ints, v: Ints, f: Ints) -> Data:
    held, scenario = Statistics(z, n, v, f), truth.scenario
    counts = Data(held, truth.labels, unsampled=scenario.unsampled, schedule=truth.schedule)
    return counts.without_states() if scenario.hidden else counts


def _fit_each(
    chunk: Chunk,
    data_sets: Sequence[Data],
    model: Description,
    settings: Settings,
) -> Outcomes:
    outcomes = Outcomes(defaultdict(lambda: np.full((chunk.size, 3), math.nan)))
    by = "group" if chunk.truth.groups else None
    is_the_answer, model = model == THE_ANSWER, model if model.by else model.grouped(by)
    true_sizes = _true_sizes(chunk.truth, is_the_answer)
    if not model.survival_only:
        outcomes.values["N"][:] = math.nan
    for i, data in enumerate(data_sets):
        try:
            data.require_captures()
            if is_the_answer:
                answer = estimate(data, Description(by=by), settings)
                outcomes.n_flagged, outcomes.truth = (
                    outcomes.n_flagged + (not answer.usable),
                    true_sizes,
                )
                for name, x in tidy.of_sizes(answer.N, answer.numbers.groups, ()).estimates.items():
                    outcomes.values[name][i] = x.estimate, x.lower, x.upper
                continue
            fit = solve(prepare(data, model, settings), settings)
            if NOT_CONVERGED in fit.flags or fit.diagnosis.total.undetermined:
                raise ModelError(" ".join(fit_warnings(fit).values()))
        except FAILURES as error:
            outcomes.error = outcomes.error or str(error)
            continue
        outcomes.n_flagged += bool(fit.flags)
        if not outcomes.truth:
            outcomes.truth = true_sizes | ({} if by else _true_values(chunk.truth, fit.analysis))
        groups = dict(zip(fit.analysis.strata.groups, fit.intervals.sizes[1:], strict=True))
        sizes = tidy.of_sizes(fit.N, groups if by else {}, fit.present).estimates
        sizes = {} if model.survival_only else sizes
        for name, x in {**sizes, **fit.parameters}.items():
            outcomes.values[name][i] = x.estimate, x.lower, x.upper
    outcomes.values = dict(outcomes.values) or {"phi": outcomes.values["phi"]}
    return outcomes


def _fit_batch(chunk: Chunk, drawn: Drawn, model: Description, settings: Settings) -> Outcomes:
    """Find point estimates alone, from the compiled solver. The pooled counts give the starts."""
    pooled = _counts(chunk.truth, *(array.sum(axis=0) / chunk.size for array in drawn))
    try:
        pooled.require_captures()
        analysis = Analysis.of(model, pooled, settings.conditional, threads=1)
        if (ridge := structural_ridge(analysis)) is not None and ridge.strata.any():
            raise ModelError(f"{model} cannot determine N in this design.")
    except (InputError, ModelError) as error:
        wanted = "phi" if model.survival_only else "N"
        return Outcomes({wanted: np.full((chunk.size, 3), math.nan)}, error=str(error))
    family = analysis.objective.family.of_batch(*(array.astype(np.float64) for array in drawn))
    n_starts = start_count(analysis, settings.starts)
    starts = np.vstack([analysis.guess.theta, analysis.scattered_starts(n_starts - 1, 0)])
    refits = refit(analysis, family, starts, analysis.first_scale, size_of(chunk.truth.scenario))
    values = {}
    for name, estimates in {
        **({} if model.survival_only else {"N": refits.sizes[:, 0]}),
        **present_values(analysis, refits.thetas, refits.sizes),
        **parameter_values(analysis, refits.thetas),
    }.items():
        values[name] = np.full((chunk.size, 3), math.nan)
        values[name][~refits.failed, ESTIMATE] = estimates[~refits.failed]
    why = "Nobody was caught, or the fit did not converge." if refits.failed.any() else None
    return Outcomes(values, _true_values(chunk.truth, analysis), error=why)


def _true_sizes(truth: Truth, at_one_time: bool) -> dict[str, float]:
    """Return N, and each group's. `at_one_time` asks for the expected mean number present."""
    sizes = {f"N[{k}]": _true_sizes(own, at_one_time)["N"] for k, own in truth.groups.items()}
    share = 1.0
    if at_one_time and truth.survey.periods:
        natural = {name: x[None] for name, x in truth.natural.items()}
        share = shares_present(natural, truth.survey)[0, truth.survey.sampled_periods].mean()
    return {"N": sum(sizes.values()) or share * size_of(truth.scenario), **sizes}


def _true_values(truth: Truth, analysis: Analysis) -> dict[str, float]:
    """Return the true value of each of the model's parameters that has one in this scenario."""
    scenario, design = truth.scenario, analysis.design
    given = {k: x[None] for k, x in truth.natural.items()}
    natural = {k: x[0] for k, x in tied(given, truth.survey).arrays.items()}
    if ("mean_dwell" in given) != ("mean_dwell" in design.index):
        del natural["psi"]  # the two mean different things by it
    values = {"beta": scenario.beta} if scenario.c is None else {}
    n_states = len(truth.labels)
    if analysis.model.has_arrivals and truth.survey.periods:
        shares = shares_present(given, truth.survey)
        values |= named_present(size_of(scenario) * shares[0])
    states_mean_the_same = analysis.model.is_latent == scenario.hidden or n_states == 1
    if len(design.survey.states) != n_states or not states_mean_the_same:
        return values
    order = np.argsort(natural["p"].mean(axis=0) * analysis.model.is_latent, kind="stable")
    true = {k: x.reordered(natural[k], order) for x in PARAMETERS for k in x.arrays if k in natural}
    if analysis.model.survival_only:
        true["p"] = true["c"]
    if CLASS_P in design.parameters:
        true["p"] = np.delete(true["p"], [t - 1 for t in scenario.unsampled], axis=0)
    places = (
        design.index if analysis.model.has_cohorts else {k: x[0] for k, x in design.index.items()}
    )
    pairs = [np.broadcast_arrays(at, true[k]) for k, at in places.items() if k in true]
    for name, position in design.reported.items():
        uses = np.concatenate([x[at == position] for at, x in pairs])
        if len(uses) and np.ptp(uses) < 1e-12:
            values[name] = float(uses[0])
    return values
