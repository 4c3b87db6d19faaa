"""What follows from the fit: the numbers by state and by period, and the equilibrium of ψ."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from .._frozen import Floats, Ints, read_only
from .._model.design.design_matrix import Design
from .._model.parameters.declarations import (
    ALPHA,
    GROUP_SIGMA,
    ODDS_RATIO,
    PARAMETERS,
    PHI_BY_AGE,
    Natural,
)
from .._model.structures.chain import ABSENT, TINY, Chain
from .._model.structures.composition import make_chain, tied
from .._model.structures.movement import has_equilibrium, long_run_shares, over_gaps
from .._model.structures.open_population import shares_of_the_whole
from .._model.survey import Survey
from .._optimise.analysis import Analysis
from .delta_method import by_differences, delta_method
from .diagnosis.diagnosis import Diagnosis, Size
from .standard_errors import Estimate, log_scale_limits, sampling_variance

NOBODY = 1e-3  # a number present on its boundary is this close to 0
Value = TypeVar("Value")


def chain_parameters(diagnosis: Diagnosis, theta: Floats) -> Natural:
    data, objective = diagnosis.analysis.data, diagnosis.analysis.objective
    natural = tied(diagnosis.natural(theta), objective.design.survey).arrays
    return objective.family.by_occasion(natural, data.n_occasions, data.unsampled)


def _whereabouts(natural: Natural, survey: Survey) -> Chain:
    """Return its chain without the classes of capture probability, which all move alike."""
    return make_chain({name: x for name, x in natural.items() if name != "sigma"}, survey)


def shares_present(natural: Natural, survey: Survey) -> Floats:
    """Return (strata, K): the share of N that is alive in each period, here or away."""
    chain = _whereabouts(natural, survey)
    shares: Floats = chain.occupancy()[:, survey.period_starts] @ (chain.state != ABSENT)
    return shares


def shares_held(design: Design, theta: Floats) -> Floats:
    """Return (strata, K + 1): the shares by which a profile holds the number present, or its
    mean."""
    return shares_of_the_whole(tied(design.natural(theta), design.survey), design.survey)


def named_present(values: Iterable[Value]) -> dict[str, Value]:
    return {f"present[t={k + 1}]": value for k, value in enumerate(values)}


def _numbers(
    diagnosis: Diagnosis, shares_at: Callable[[Floats], Floats], strata: Ints
) -> tuple[Floats, Floats, Floats]:
    """Return Σ N × share over some strata, its standard error and its gradient.

    The first two are NaN if it is undetermined.
    """

    def expected(thetas: Floats, sizes: Floats) -> Floats:
        return (sizes * is_counted)[:, None] @ shares_at(thetas).reshape(*sizes.shape, -1)

    analysis, maximum = diagnosis.analysis, diagnosis.maximum
    caught, shares = analysis.objective.caught[0], shares_at(maximum.theta)
    is_counted = np.bincount(strata, minlength=len(caught))
    numbers = np.tensordot((caught + maximum.missed) * is_counted, shares, 1)
    sampling = np.tensordot(sampling_variance(diagnosis) * is_counted, shares**2, 1).ravel()
    gradient_at = partial(by_differences, analysis.design, expected)
    errors = delta_method(diagnosis, gradient_at, sampling, caught[strata].sum())
    se = errors.se.reshape(numbers.shape)
    return np.where(np.isnan(se) & analysis.model.is_open, math.nan, numbers), se, errors.gradient


def shares_by_state(diagnosis: Diagnosis, theta: Floats) -> Floats:
    """Return (strata, T, R): of N, without those away."""
    chain = _whereabouts(chain_parameters(diagnosis, theta), diagnosis.analysis.design.survey)
    by_state = np.eye(chain.state.max() + 1)[chain.state] * chain.catchable[:, None]
    return np.asarray(chain.occupancy() @ by_state)


def abundance(diagnosis: Diagnosis) -> tuple[Floats, Floats]:
    """Return the expected number by occasion and state, without those away, and its standard
    error."""
    analysis, total, shares = (
        diagnosis.analysis,
        diagnosis.total,
        partial(shares_by_state, diagnosis),
    )
    if total.absent or ((total.unbounded or total.undetermined) and not analysis.model.is_open):
        unknown = np.full(shares(diagnosis.maximum.theta).shape[1:], math.nan)
        return unknown, unknown
    return _numbers(diagnosis, shares, total.strata)[:2]


def realised_abundance(diagnosis: Diagnosis) -> Floats:
    """Return the numbers by state, as `abundance`, but given the histories. Those lost on capture
    leave it."""
    analysis, maximum = diagnosis.analysis, diagnosis.maximum
    chain = make_chain(diagnosis.natural(maximum.theta), analysis.design.survey)
    by_state = np.eye(chain.state.max() + 1)[chain.state] * chain.catchable[:, None]
    shape = analysis.data.n_occasions, by_state.shape[1]
    total = diagnosis.total
    if total.absent or total.unbounded or (total.undetermined and not analysis.model.is_open):
        return np.full(shape, math.nan)
    numbers = analysis.objective.family.whereabouts(chain.to_simulate, maximum.missed) @ by_state
    unknown = diagnosis.total.undetermined and np.isnan(abundance(diagnosis)[0])
    return np.where(unknown, math.nan, np.broadcast_to(numbers, shape))


def caught_by_period(analysis: Analysis, size: Size) -> Floats:
    """Return the number of different individuals, of one group or of all."""
    if size.label is None:
        return np.asarray(analysis.caught_by_period.sum(axis=0))
    return np.asarray(analysis.caught_by_period[analysis.strata.group[size.strata[0]]])


def present(diagnosis: Diagnosis, size: Size, z: float) -> tuple[Estimate, ...]:
    """Return the number alive in each period, with a Wald interval on the log scale.

    Neither is below the number caught then.
    """
    design = diagnosis.analysis.design
    numbers, errors, _ = _numbers(
        diagnosis, lambda theta: shares_present(design.natural(theta), design.survey), size.strata
    )
    estimates = []
    least = caught_by_period(diagnosis.analysis, size).tolist()
    for number, se, caught in zip(numbers.tolist(), errors.tolist(), least, strict=True):
        if number > NOBODY:
            lower, upper = (max(x, caught) for x in log_scale_limits(number, se, z, "wald"))
            estimates.append(Estimate(max(number, caught), se, lower, upper, "wald"))
        else:
            estimates.append(Estimate(0 * number, math.nan, math.nan, math.nan, "none"))
    return tuple(estimates)


def sizes_present(diagnosis: Diagnosis, whole: Size) -> list[tuple[Size, float]]:
    """Return the numbers present of one group or of all: the number in each period and their mean,
    with standard errors."""
    design = diagnosis.analysis.design
    shares_at = partial(shares_held, design)
    numbers = (whole.caught + whole.missed) * shares_at(diagnosis.maximum.theta)[0]
    _, errors, gradients = _numbers(diagnosis, shares_at, whole.strata)
    known = replace(whole, caught=0.0, undetermined=False)
    return [
        (replace(known, missed=number, gradient=gradients[k - 1], period=k), se)
        for k, (number, se) in enumerate(zip(numbers.tolist(), errors.tolist(), strict=True), 1)
    ]


def _survival_over_ages(design: Design, theta: Floats) -> Floats:
    """Return (strata, K − 1, R): the mean φ of those present, where it depends on age."""
    chain = design.chain(theta)
    phi, alive = chain.arrays["phi"].swapaxes(1, 2), chain.state != ABSENT
    n_ages, n_states = phi.shape[2:]
    shares = chain.occupancy()[:, np.flatnonzero(design.survey.between)][..., alive] + TINY
    by_state = np.eye(n_states)[chain.state[alive]].reshape(n_ages, -1, n_states)
    weights = np.einsum("gkah,ahr->gkar", shares.reshape(*phi.shape[:3], -1), by_state)
    return np.average(phi, axis=2, weights=weights)


def _of_the_marked(design: Design, arrays: Natural, sizes: Floats, strata: Ints) -> Natural:
    """Each time's mean is over those marked by then. It is NaN where there were none."""
    survey, cohorts = design.survey, design.survey.strata.cohorts
    marked = (
        np.zeros(len(survey.strata))
        if cohorts is None or cohorts.marked is None
        else cohorts.marked
    )
    is_marked = marked[strata, None] <= survey.period
    sampled = np.broadcast_to(survey.sampled, (len(marked), survey.n_occasions))[strata]
    at_risk = np.pad(is_marked[:, :-1], [(0, 0), (1, 0)]) & (sampled | ~sampled.any(axis=0))
    counted = {"psi": is_marked[:, :-1], "phi": is_marked[:, :-1][:, survey.between]}
    counted |= dict.fromkeys(("p", "c", "delta"), at_risk)
    means = {}
    for name, values in arrays.items():
        weights = sizes[:, None] * counted[name] if name in counted else sizes
        weights = weights.reshape(*weights.shape, *[1] * (values.ndim - weights.ndim))
        total = weights.sum(axis=0)
        shares = weights / np.where(total > 0, total, math.nan)
        means[name] = read_only(np.asarray((shares * values).sum(axis=0)))
    if ALPHA not in design.modelled:
        means["alpha"] = read_only(np.full(len(survey.states), math.nan))
    del means["entry"]
    return means


def mean_arrays(
    diagnosis: Diagnosis, theta: Floats, natural: Natural, sizes: Floats, strata: Ints
) -> dict[str, Floats]:
    """Return the model's arrays, each averaged over the `sizes` of some `strata`.

    `natural` is `chain_parameters` at `theta`.
    """
    design = diagnosis.analysis.design
    shown = (
        x for x in (*PARAMETERS, ODDS_RATIO, GROUP_SIGMA) if not x.neutral or x in design.modelled
    )
    if PHI_BY_AGE in design.modelled:
        natural = natural | {"phi": _survival_over_ages(design, theta)}
    if "correlation" not in natural:
        natural = natural | {"psi": over_gaps(natural["psi"], design.survey)}
    if not diagnosis.analysis.model.heterogeneity:  # the family for Mth(k) holds it at 0
        natural = {name: x for name, x in natural.items() if name != "sigma"}
    arrays = {k: natural[k][strata] for x in shown for k in x.arrays if k in natural}
    if design.survey.survival_only:
        return _of_the_marked(design, arrays, sizes[strata], strata)
    return {
        name: read_only(np.asarray(np.average(x, 0, sizes[strata]) if len(x) > 1 else x[0]))
        for name, x in arrays.items()
    }


def equilibrium(diagnosis: Diagnosis) -> tuple[Floats, Floats]:
    """The long-run share in each state and its standard error; NaN where it is not unique."""
    theta, design = diagnosis.maximum.theta, diagnosis.analysis.design
    psi = chain_parameters(diagnosis, theta)["psi"]
    n_states = psi.shape[-1]
    if not has_equilibrium(psi):
        return np.full(n_states, math.nan), np.full(n_states, math.nan)

    def stationary(thetas: Floats, _: object = None) -> Floats:
        """Return the shares in each row's first stratum."""
        natural = chain_parameters(diagnosis, thetas)
        natural = {name: x[:: len(design.survey.strata)] for name, x in natural.items()}
        return np.broadcast_to(long_run_shares(natural, design.survey), (len(thetas), n_states))

    se = delta_method(diagnosis, partial(by_differences, design, stationary)).se
    return np.clip(stationary(theta[None])[0], 0, 1), se
