"""Simulated capture histories."""

from dataclasses import replace

import numpy as np

from .._data.columns import Column
from .._data.data import Data
from .._data.records import Records
from .._errors import ModelError
from .._frozen import Codes, Ints
from .._inference.solution import Solution
from .._likelihood.families.lists import Lists, draw_tables, histories_of
from .._likelihood.families.released import ReleasedHistories, Releases
from .._likelihood.random_data import draw_histories
from .._limits import MOST_SIMULATED
from .._model.interactions import on_lists
from .._model.parameters.declarations import DELTA, PARAMETERS
from .._model.strata import MARKED_IN
from .._model.structures.composition import make_chain
from .scenario import Scenario, Truth, as_scenario, is_beyond_scenarios, size_of, truth_of

UNKNOWN = "U"


def _records(
    codes: Codes,
    freq: Ints,
    states: tuple[str, ...],
    hidden: bool,
    unsampled: tuple[int, ...],
    unknown: str | None = None,
) -> Records:
    if hidden:
        return Records(np.minimum(codes, 1), freq, ("1",), None, unsampled)
    unknown = unknown or ("?" if UNKNOWN in states else UNKNOWN)
    return Records(codes, freq, states, unknown if (codes > len(states)).any() else None, unsampled)


def _draw_lists(truth: Truth, rng: np.random.Generator) -> tuple[Codes, Ints]:
    """Each p is the chance of being on a list for someone who is on no other."""
    is_on, p = on_lists(truth.scenario.occasions), truth.natural["p"][:, 0]
    weights = np.where(is_on, p, 1 - p).prod(axis=1)
    for lists, ratio in (truth.scenario.interactions or {}).items():
        weights[is_on[:, [int(x) - 1 for x in lists.split(":")]].all(axis=1)] *= ratio
    sizes = np.array([[size_of(truth.scenario)]])
    return histories_of(draw_tables(weights[None] / weights.sum(), sizes, rng))[:2]


def _draw_groups(truth: Truth, rng: np.random.Generator) -> Records:
    parts = [draw_scenario(own, rng) for own in truth.groups.values()]
    group_of_row = np.repeat(range(len(parts)), [len(part.freq) for part in parts])
    return replace(
        parts[0],
        cells=np.vstack([part.codes for part in parts]),
        freq=np.hstack([part.freq for part in parts]),
        unknown=next((part.unknown for part in parts if part.unknown), None),
        covariates={"group": Column.of(list(truth.groups)).take(group_of_row)},
    )


def draw_scenario(truth: Truth, rng: np.random.Generator) -> Records:
    if truth.groups:
        return _draw_groups(truth, rng)
    scenario, natural = truth.scenario, truth.chain.to_simulate
    if scenario.hidden:
        natural[DELTA.name] = np.zeros_like(natural[DELTA.name])
    if scenario.interactions is None:
        sizes = np.array([size_of(scenario)])
        codes, freq, _ = draw_histories(natural, np.zeros(1, np.int64), sizes, rng)
    else:
        codes, freq = _draw_lists(truth, rng)
    records = _records(codes, freq, truth.labels, scenario.hidden, scenario.unsampled)
    return replace(records, schedule=truth.schedule)


def _histories(records: Records) -> Data:
    if not len(records.freq):
        raise ModelError("Nobody was caught in this simulation. Raise N or p, or try another seed.")
    return Data.of_records(records)


def simulate(scenario: Scenario, seed: int | None) -> Data:
    return _histories(draw_scenario(truth_of(scenario), np.random.default_rng(seed)))


def simulate_fit(fit: Solution, seed: int | None) -> Data:
    analysis, rng = fit.analysis, np.random.default_rng(seed)
    is_plain = len(analysis.strata) == 1 and not (fit.survival_only or analysis.model.sets_of_lists)
    if (is_plain and not is_beyond_scenarios(fit)) or not fit.usable:
        return _histories(draw_scenario(truth_of(as_scenario(fit)[0]), rng))
    sizes = analysis.objective.caught[0] + fit.diagnosis.maximum.missed
    survey = analysis.design.survey
    natural = {
        x.name: np.broadcast_to(x.neutral(len(fit.states)), (len(sizes), *x.shape(survey)))
        for x in PARAMETERS
        if x.neutral
    } | fit.natural
    if sizes.sum() > MOST_SIMULATED:
        raise ModelError(f"The limit on an N to simulate from is {MOST_SIMULATED:.0e}.")
    rounded = np.floor(sizes + rng.random(len(sizes))).astype(np.int64)
    chain = make_chain(natural, survey).to_simulate
    if isinstance(family := analysis.objective.family, Releases | ReleasedHistories):
        drawn = family.histories().draw(chain, rounded[None], rng, None)
        codes, freq, stratum = drawn.codes, drawn.freq, drawn.table
    elif isinstance(family, Lists):
        drawn_lists = family.draw(fit.natural, rounded[None], rng, None)
        codes, freq, stratum = histories_of(drawn_lists.tables)
    else:
        codes, freq, stratum = draw_histories(chain, np.arange(len(sizes)), rounded, rng)
    data = analysis.data
    cells = {name: x for name, x in analysis.strata.cells.items() if name != MARKED_IN}
    records = _records(
        codes, freq, fit.states, analysis.model.is_latent, data.unsampled, data.unknown
    )
    if data.schedule.skipped or analysis.model.is_open or survey.binned or survey.overlaps:
        records.schedule = analysis.data.schedule
    records.covariates = {k: x.take(stratum) for k, x in cells.items()}
    return _histories(records)
