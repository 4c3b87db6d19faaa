"""Simulated capture histories."""

from collections.abc import Mapping
from dataclasses import fields, replace
from importlib import resources
from typing import Any

import numpy as np

from .._counting.from_anything import read
from .._data.histories import Histories
from .._errors import ModelError
from .._frozen import Codes, Ints
from .._inference.settings import checked_seed
from .._inference.solution import Solution
from .._likelihood.random_data import draw_histories
from .._model.parameters import ARRAYS, DELTA, PARAMETERS
from .._model.structures import make_chain
from .._reading.meaning.records import Records
from .._reading.tables.table import Column
from .scenario import Scenario, as_scenario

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


def draw_scenario(scenario: Scenario, rng: np.random.Generator) -> Records:
    natural = scenario._chain.to_simulate
    if scenario.hidden:
        natural[DELTA.name] = np.zeros_like(natural[DELTA.name])
    codes, freq, _ = draw_histories(natural, np.zeros(1, np.int64), np.array([scenario.N]), rng)
    records = _records(codes, freq, scenario._labels, scenario.hidden, scenario.unsampled)
    return replace(records, schedule=scenario._schedule)


def _histories(records: Records) -> Histories:
    if not len(records.freq):
        raise ModelError("Nobody was caught in this simulation. Raise N or p, or try another seed.")
    return Histories._of(records)


def simulate(
    N: int | Mapping[str, int],
    occasions: int,
    p: Any,
    psi: Any = None,
    alpha: Any = None,
    beta: Any = 0.0,
    seed: int | None = None,
    *,
    c: Any = None,
    delta: Any = None,
    misread: Any = None,
    hidden: bool = False,
    states: Any = None,
    unsampled: Any = (),
    phi: Any = None,
    entry: Any = None,
    leave: float | None = None,
    stay_away: float | None = None,
    periods: Any = None,
    intervals: Any = None,
    mean_dwell: Any = None,
    size: Any = None,
    mean: float | None = None,
    sd: float | None = None,
    correlation: float | None = None,
    sigma: float | None = None,
) -> Histories:
    """Simulate the histories of those caught, with a row for each distinct history.

    Parameters
    ----------
    N : the population's size, or a mapping of group labels to sizes
        Groups go in the column `group`, and any parameter may then be a mapping by group too.
    p : one number, (R,) by state, (T,) by occasion where T ≠ R, or (T, R)
    psi : (R, R) or (T − 1, R, R); needed with several states, as is `alpha`, (R,) or "equilibrium"
    beta : logit c − logit p. Or give `c`, shaped like `p`.
    delta : the chance that a state is recorded, shaped like `p`; unknown ones are labelled U
    misread : (R, R), the chance of recording the row's state as the column's
    hidden : record no states at all
    states : labels; by default 1..R
    unsampled : occasions, counted from 1, with no sampling
    phi : survival per unit of time: a number, (R,), (K − 1,), (K − 1, R), or (ages, K − 1, R)
    entry : (K,), the share of N that arrives in each period; by default all in the first
    leave, stay_away : the chances of temporary emigration; `stay_away` defaults to `leave`
    periods, intervals : as for `read`
    mean_dwell, size : the law of a stay, Poisson without `size`; `psi` then has a zero diagonal
    mean, sd, correlation : of an AR(1) over `states`, which are then values, in place of `psi`
    sigma : the standard deviation of logit p between individuals
    """
    given, rng = locals(), np.random.default_rng(checked_seed(seed))
    settings = {name: given[name] for name in ("N", "beta", *ARRAYS)}
    shared = {x.name: given[x.name] for x in fields(Scenario) if x.name not in settings}
    if not isinstance(N, Mapping):
        return _histories(draw_scenario(Scenario(**settings, **shared), rng))
    if not N or any(isinstance(x, Mapping) and x.keys() != N.keys() for x in settings.values()):
        raise ModelError("Every parameter given by group needs the same groups as `N`.")
    parts = []
    for group in N:
        own: Any = {k: x[group] if isinstance(x, Mapping) else x for k, x in settings.items()}
        parts.append(draw_scenario(Scenario(**own, **shared), rng))
    if len({part.states for part in parts}) > 1:
        raise ModelError("Every group needs the same number of states.")
    labels = Column.of(list(map(str, N))).take(
        np.repeat(range(len(N)), [len(x.freq) for x in parts])
    )
    codes, freq = np.vstack([x.codes for x in parts]), np.hstack([x.freq for x in parts])
    unknown = next((part.unknown for part in parts if part.unknown), None)
    joined = replace(parts[0], codes=codes, freq=freq, unknown=unknown)
    return _histories(replace(joined, covariates={"group": labels}))


def simulate_fit(fit: Solution, seed: int | None) -> Histories:
    analysis, rng = fit._analysis, np.random.default_rng(seed)
    if len(analysis.strata) == 1 or not fit.usable:
        return _histories(draw_scenario(as_scenario(fit)[0], rng))
    sizes = analysis.objective.caught[0] + fit._diagnosis.peak.missed
    survey = analysis.design.survey
    natural = {
        x.name: np.broadcast_to(x.neutral(len(fit.states)), (len(sizes), *x.shape(survey)))
        for x in PARAMETERS
        if x.neutral
    } | fit._natural
    rounded = np.floor(sizes + rng.random(len(sizes))).astype(np.int64)
    chain = make_chain(natural, survey).to_simulate
    codes, freq, stratum = draw_histories(chain, np.arange(len(sizes)), rounded, rng)
    data, cells = analysis.data, analysis.strata.cells
    records = _records(codes, freq, fit.states, analysis.latent, data.unsampled, data.unknown)
    if analysis.data._schedule.skipped or analysis.is_open or survey.binned:
        records.schedule = analysis.data._schedule
    records.covariates = {k: x.take(stratum) for k, x in cells.items()}
    return _histories(records)


def example() -> Histories:
    """Simulated newts in old (1) and new (2) ponds, from the paper's estimates for 2010.

    The true N is 34.
    """
    with resources.as_file(resources.files("fastms") / "simulated_newts.csv") as path:
        return Histories._of(replace(read(path)._records, reading={}))
