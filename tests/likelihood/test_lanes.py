"""Eight θ side by side give what each gives alone."""

import math
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from fastms.kernels.runtime.elementary import exp, expm1, log, log1p
from fastms.kernels.runtime.lanes import WIDTH

import fastms
from fastms import Model, _effort
from fastms._likelihood.families import known_states
from fastms._likelihood.objective import FREE, Hold, Objective
from fastms._likelihood.scratch import Scratch, by_lane
from fastms._optimise import driver
from fastms._optimise.driver import Penalty
from fastms.kernels.objective import batches, groups

from .. import naive
from ..helpers import random_histories

TRUTH = {"p": [0.15, 0.4], "psi": [[0.7, 0.3], [0.3, 0.7]], "alpha": [0.5, 0.5]}
OPEN = {"phi": 0.8, "entry": [0.4, 0.2, 0.0, 0.2, 0.2]}
SITES = {f"s{i}": 30 + 10 * (i % 3) for i in range(9)}
CASES = {
    "closed": ("Mtbh", 150, {}),
    "open": ("JS", 300, OPEN),
    "unknown": ("Mh", 150, {"delta": 0.7}),
    "mixture": ("Mh(b-be)", 300, {}),
    "groups": (Model(p="~ state + group", by="group"), SITES, {}),
    "differing": (Model(heterogeneity="logit-normal"), 150, {"sigma": 1}),
}


def analysis_of(case):
    model, size, more = CASES[case]
    data = fastms.simulate(size, 5, **TRUTH, **more, seed=1)
    return fastms.fit(data, model, starts=1, interval="none")._inner.analysis


@numba.njit(error_model="numpy")
def _elementary(x, results):
    for i in range(len(x)):
        results[4 * i], results[4 * i + 1] = exp(x[i]), expm1(x[i])
        results[4 * i + 2], results[4 * i + 3] = log(x[i]), log1p(x[i])


@pytest.mark.parametrize("width", [1, WIDTH])
def test_exp_and_log_are_right_to_the_last_places(width):
    rng = np.random.default_rng(0)
    ends = [0, 1, -1, math.inf, -math.inf, math.nan, 5e-324, 1e-310, 709.7, 710, -745, -746]
    ends += [1.7e308, -1e-300, 1e-17, -0.5]
    sizes = np.exp(rng.uniform(-40, 7, 8000)), np.exp(rng.uniform(-700, 700, 4000))
    x = np.concatenate([ends, sizes[0] * rng.choice([-1, 1], 8000), sizes[1]])
    given, results = (Scratch(width).zeros(n * len(x) // width) for n in (1, 4))
    by_lane(given)[:] = x.reshape(-1, width)
    _elementary(given, results)
    found = by_lane(results).reshape(-1, 4, width).swapaxes(0, 1).reshape(4, -1)
    with np.errstate(all="ignore"):
        expected = np.array([np.exp(x), np.expm1(x), np.log(x), np.log1p(x)])
    np.testing.assert_allclose(found, expected, rtol=1e-15, atol=1e-323)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("conditional", [False, True])
def test_lanes_agree_with_floats_and_with_differences(case, conditional):
    analysis = analysis_of(case)
    wide, lone = (
        Objective(analysis.design, analysis.objective.family, conditional, lone=x)
        for x in (False, True)
    )
    for theta in analysis.scattered_starts(3, 0):
        value, gradient, missed = wide.evaluate(theta)
        for ours, theirs in zip((value, gradient, missed), lone.evaluate(theta), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)
        slopes = naive.gradient(lambda x: wide.evaluate(x)[0], theta)
        np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("case", CASES)
def test_a_climb_is_the_same_to_the_bit_among_any_neighbours_and_threads(case, monkeypatch):
    monkeypatch.setattr(_effort, "WORTH_A_THREAD", 0)
    analysis, rng = analysis_of(case), np.random.default_rng(0)
    starts = analysis.scattered_starts(21, 0).copy()
    starts[3], starts[10] = 40.0, -300.0  # these need scales, or make the data impossible
    held = rng.choice([groups.NOTHING, 0, groups.TOTAL if case == "groups" else 0], len(starts))
    hold = Hold(held, rng.choice([0, 3, 50, 1e6], len(starts)))

    def climbed(rows, threads):
        objective = Objective(analysis.design, analysis.objective.family, False, threads)
        found = driver.climb(
            objective, starts[rows], analysis.first_scale, 1e-9, hold.of_rows(rows)
        )
        return np.column_stack([found.values, found.thetas, found.steps])

    alone = np.vstack([climbed(np.array([i]), 1) for i in range(len(starts))])
    for threads in (1, 3):
        order = rng.permutation(len(starts))
        np.testing.assert_array_equal(climbed(order, threads), alone[order])


def test_each_lane_has_its_own_spring_whose_gradient_agrees_with_differences():
    analysis = analysis_of("closed")
    design, objective, theta = analysis.design, analysis.objective, analysis.guess.theta
    rows = np.array([batches.BETA, *design.reported.values()])
    pull = Penalty(rows, np.linspace(5, 50, len(rows)), np.linspace(-2, 1, len(rows)))

    def pulled(x):
        jobs = objective.jobs(len(rows), FREE)
        jobs["penalised"], jobs["stiffness"], jobs["target"] = pull
        found = objective._evaluate(np.tile(x, (len(rows), 1)), jobs, FREE, True, True)
        return jobs["value"], found[:, : len(x)]

    chances = design.table(theta)[rows[1:]]
    beta = design.coefficients(theta)[design.names.index("p:behaviour")]
    off = np.append(beta, np.log(chances / (1 - chances))) - pull.target
    values, gradients = pulled(theta)
    np.testing.assert_allclose(values, objective.evaluate(theta)[0] - pull.stiffness * off**2 / 2)
    for i, gradient in enumerate(gradients):
        slopes = naive.gradient(lambda x, i=i: pulled(x)[0][i], theta)
        np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-5)


def test_a_lane_that_needs_a_scale_leaves_its_neighbours_as_they_were():
    data = fastms.simulate(300, 400, **TRUTH | {"p": [0.004, 0.008]}, seed=1)
    objective = fastms.fit(data, starts=1, interval="none")._inner.analysis.objective
    mild, extreme = [-5, -4.5, -1, -1, 0], [3, 1, -9, -9, 0]

    def first_of(*thetas):
        jobs = objective.jobs(len(thetas), FREE)
        row = objective._evaluate(np.array(thetas, float), jobs, FREE, True, True)[0]
        assert np.isfinite(jobs["value"]).all()
        return row

    np.testing.assert_array_equal(first_of(mild, extreme), first_of(mild))
    np.testing.assert_array_equal(first_of(extreme, mild), first_of(extreme))
    slopes = naive.gradient(lambda x: objective.evaluate(x)[0], np.array(extreme, float))
    np.testing.assert_allclose(first_of(extreme)[:5], slopes, rtol=1e-5, atol=1e-3)


def test_a_fit_is_the_same_on_a_processor_without_vectors():
    code = "import fastms; x = fastms.fit(fastms.example()); print(x.loglik, x.N.lower, x.N.upper)"
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    cache = os.path.join(os.environ.get("NUMBA_CACHE_DIR", ""), "generic")
    environment |= {"NUMBA_CACHE_DIR": cache} if "NUMBA_CACHE_DIR" in os.environ else {}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    fit = fastms.fit(fastms.example())
    expected = [fit.loglik, fit.N.lower, fit.N.upper]
    assert list(map(float, printed.split())) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("T", "R"), [(24, 1), (25, 2), (33, 3)])
@pytest.mark.parametrize("more", [{}, {"psi": "~ trend"}, {"phi": "~ time"}, {"by": "group"}])
def test_staggered_cohorts_give_what_each_cohort_does_alone(T, R, more, monkeypatch):
    rng = np.random.default_rng(T)
    drawn = random_histories(rng, 40, T, R)
    groups = {"group": rng.integers(2, size=len(drawn.freq))}
    data = fastms.Histories(drawn.codes, drawn.freq, covariates=groups)
    model = Model(p="~ time + behaviour" + " + group" * ("by" in more), **more)
    staggered = fastms.Likelihood(data, model)
    theta = rng.normal(0, 0.5, len(staggered.names))
    value, gradient = staggered.value_and_grad(theta)
    np.testing.assert_allclose(gradient, naive.gradient(staggered, theta), rtol=1e-5, atol=1e-5)
    if not more.keys() & {"phi", "by"}:
        truth = staggered.probabilities(theta)
        expected = naive.loglik(data.codes, data.freq, truth, data.n_caught + 9)
        assert staggered(theta, data.n_caught + 9) == pytest.approx(expected, rel=1e-10)
    monkeypatch.setattr(known_states, "LONG_STUDY", 99)
    alone = fastms.Likelihood(data, model).value_and_grad(theta)
    assert value == pytest.approx(alone[0], rel=1e-12)
    np.testing.assert_allclose(gradient, alone[1], rtol=1e-9, atol=1e-9)
