"""One chunk of a study: simulate some data sets, and fit every model to each."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.counts import Counts
from .._data.histories import Histories
from .._errors import InputError, ModelError
from .._frozen import Ints
from .._inference.bias_and_coverage import ESTIMATE, Outcomes
from .._inference.diagnosis import NOT_CONVERGED
from .._inference.occupancy import named_present, shares_present
from .._inference.refits import parameter_values, present_values, refit
from .._inference.ridges import structural_ridge
from .._inference.scouts import start_count
from .._inference.settings import Settings
from .._inference.stages import prepare, solve
from .._likelihood.analysis import Analysis
from .._likelihood.random_data import draw_counts
from .._likelihood.sample import count_for, needs_histories, splits_by_period
from .._model.parameters import CLASS_P, PARAMETERS
from .._model.recursions import run_recursions
from .._model.specification import Mixture, Model
from .._model.structures import tied
from .._rendering.wording import fit_warnings
from .populations import draw_scenario
from .scenario import Scenario

Drawn = tuple[Ints, Ints, Ints, Ints]  # z, n, v and f, by replicate
Choices = dict[str, tuple[Model | Mixture, Settings]]  # by label


@dataclass(frozen=True)
class Chunk:
    scenario: Scenario
    models: Choices
    size: int
    stream: tuple[int, ...]  # seeds its draws: the seed, the scenario and the first replicate


def plan_chunks(
    scenarios: list[Scenario], models: Choices, replicates: int, seed: int | None
) -> list[Chunk]:
    """Chunks depend on the scenario alone, so that results do not depend on who runs them."""
    root: Any = np.random.SeedSequence(seed).entropy
    chunks = []
    for i, scenario in enumerate(scenarios):
        size = int(np.clip(2e6 // (scenario.occasions * len(scenario._labels)) ** 2, 1, 100))
        chunks += [
            Chunk(scenario, models, min(size, replicates - first), (root, i, first))
            for first in range(0, replicates, size)
        ]
    return chunks


def draw_chunk(chunk: Chunk) -> Drawn:
    scenario, rng = chunk.scenario, np.random.default_rng(chunk.stream)
    cells = run_recursions(
        {k: x[0] for k, x in scenario._chain.arrays.items()}, len(scenario._labels)
    )
    return draw_counts(cells, np.full(chunk.size, scenario.N), rng, with_frequencies=True)


def run_chunk(chunk: Chunk) -> dict[str, Outcomes]:
    scenario = chunk.scenario
    uncertain = scenario.delta is not None or scenario.misread is not None
    unusual = (
        needs_histories(x) or splits_by_period(x, scenario.periods)
        for x, _ in chunk.models.values()
    )
    if uncertain or not scenario._chain.is_counted or any(unusual):
        rng = np.random.default_rng(chunk.stream)
        histories = [Histories._of(draw_scenario(scenario, rng)) for _ in range(chunk.size)]
        return {label: _fit_each(chunk, histories, *x) for label, x in chunk.models.items()}
    drawn = draw_chunk(chunk)
    if all(settings.interval == "none" for _, settings in chunk.models.values()):
        return {label: _fit_batch(chunk, drawn, *choice) for label, choice in chunk.models.items()}
    counts = [_counts(scenario, *arrays) for arrays in zip(*drawn, strict=True)]
    return {label: _fit_each(chunk, counts, *choice) for label, choice in chunk.models.items()}


def _counts(scenario: Scenario, z: Ints, n: Ints, v: Ints, f: Ints) -> Counts:
    counts = Counts._of(
        scenario._labels, (z, n, v), f, scenario.unsampled, _schedule=scenario._schedule
    )
    return counts.without_states() if scenario.hidden else counts


def _fit_each(
    chunk: Chunk,
    data_sets: Sequence[Counts | Histories],
    model: Model | Mixture,
    settings: Settings,
) -> Outcomes:
    outcomes = Outcomes(defaultdict(lambda: np.full((chunk.size, 3), math.nan)))
    outcomes.values["N"][:] = math.nan
    for i, data in enumerate(data_sets):
        try:
            data._require_captures()
            fit = solve(prepare(data, model, settings), settings)
            if NOT_CONVERGED in fit.flags or math.isnan(fit.N.estimate):
                raise ModelError(" ".join(fit_warnings(fit).values()))
        except (InputError, ModelError, np.linalg.LinAlgError) as error:
            outcomes.error = outcomes.error or str(error)
            continue
        outcomes.n_flagged += bool(fit.flags)
        outcomes.truth = outcomes.truth or _truth(chunk.scenario, fit._analysis)
        for name, x in {"N": fit.N, **named_present(fit.present), **fit.parameters}.items():
            outcomes.values[name][i] = x.estimate, x.lower, x.upper
    outcomes.values = dict(outcomes.values)
    return outcomes


def _fit_batch(chunk: Chunk, drawn: Drawn, model: Model | Mixture, settings: Settings) -> Outcomes:
    """Point estimates alone, from the compiled solver. The pooled counts give the starts."""
    pooled = _counts(chunk.scenario, *(array.sum(axis=0) / chunk.size for array in drawn))
    try:
        pooled._require_captures()
        sample = count_for(model, pooled, settings.conditional, threads=1)
        analysis = Analysis(sample, settings.conditional, threads=1)
        if (ridge := structural_ridge(analysis)) is not None and ridge.strata.any():
            raise ModelError(f"{model} cannot determine N in this design.")
    except (InputError, ModelError) as error:
        return Outcomes({"N": np.full((chunk.size, 3), math.nan)}, error=str(error))
    family = analysis.objective.family.of_batch(*(array.astype(np.float64) for array in drawn))
    n_starts = start_count(analysis, settings.starts)
    starts = np.vstack([analysis.guess.theta, analysis.scattered_starts(n_starts - 1, 0)])
    refits = refit(analysis, family, starts, analysis.first_scale, chunk.scenario.N)
    values = {}
    for name, estimates in {
        "N": refits.sizes[:, 0],
        **present_values(analysis, refits.thetas, refits.sizes),
        **parameter_values(analysis, refits.thetas),
    }.items():
        values[name] = np.full((chunk.size, 3), math.nan)
        values[name][~refits.failed, ESTIMATE] = estimates[~refits.failed]
    why = "Nobody was caught, or the fit did not converge." if refits.failed.any() else None
    return Outcomes(values, _truth(chunk.scenario, analysis), error=why)


def _truth(scenario: Scenario, analysis: Analysis) -> dict[str, float]:
    """The true value of each of the model's parameters that has one in this scenario."""
    design, given = analysis.design, {k: x[None] for k, x in scenario._natural.items()}
    natural = {k: x[0] for k, x in tied(given, scenario._survey).arrays.items()}
    if ("mean_dwell" in given) != ("mean_dwell" in design.index):
        del natural["psi"]  # the two mean different things by it
    truth = {"beta": scenario.beta} if scenario.c is None else {}
    n_states = len(scenario._labels)
    if analysis.is_open and scenario._survey.periods:
        shares = shares_present(given, scenario._survey)
        truth |= named_present(scenario.N * shares[0])
    if len(design.survey.states) != n_states or (
        analysis.latent != scenario.hidden and n_states > 1
    ):
        return truth
    order = np.argsort(natural["p"].mean(axis=0) * analysis.latent, kind="stable")
    true = {k: x.reordered(natural[k], order) for x in PARAMETERS for k in x.arrays if k in natural}
    if CLASS_P in design.parameters:
        true["p"] = np.delete(true["p"], [t - 1 for t in scenario.unsampled], axis=0)
    pairs = [np.broadcast_arrays(at[0], true[k]) for k, at in design.index.items() if k in true]
    for name, position in design.reported.items():
        values = np.concatenate([x[at == position] for at, x in pairs])
        if len(values) and np.ptp(values) < 1e-12:
            truth[name] = float(values[0])
    return truth
