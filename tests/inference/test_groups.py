"""Many groups share their work, and get what each would get by the long way."""

import numpy as np
import pytest
from scipy.optimize import minimize

import fastms
from fastms import Model, _effort
from fastms._likelihood.families.known_states import KnownStates
from fastms._optimise import driver

from .. import naive
from ..helpers import TWO_STATES, random_histories

SIZES = {f"s{i}": 60 for i in range(14)}
MODELS = [{}, {"p": "~ state + group"}, {"p": "~ state + group", "psi": "~ group"}]


def sites(seed=1, sizes=SIZES, **truth):
    return fastms.simulate(sizes, 5, **TWO_STATES | {"p": [0.3, 0.5]} | truth, seed=seed)


def test_all_tables_are_counted_as_each_is_alone():
    rng = np.random.default_rng(0)
    histories = random_histories(rng, 300, 6, 3)
    table = rng.integers(5, size=len(histories.freq))
    found = KnownStates.by_table(histories.codes, histories.freq, table, 3)
    for g in range(5):
        z, n, v, *_ = naive.counts(histories.codes[table == g], 3, histories.freq[table == g])
        for ours, theirs in ((found.z, z), (found.n, n), (found.v, v)):
            np.testing.assert_array_equal(ours[g], theirs)


@pytest.mark.parametrize("formulas", [*MODELS, {"p": "~ state + wet"}])
def test_the_likelihood_is_the_sum_over_groups(formulas):
    drawn = sites()
    group = drawn.covariates["group"]
    columns = {"group": group, "wet": [int(x[1:]) % 2 for x in group]}
    data = fastms.Histories(drawn.codes, drawn.freq, covariates=columns)
    fit = fastms.fit(data, Model(by="group", **formulas), conditional=False, interval="none")
    total = 0
    for label, x in fit.groups.items():
        truth = {"p": x.p, "c": x.c, "psi": x.psi, "alpha": x.alpha}
        total += naive.loglik(
            data.codes[group == label], data.freq[group == label], truth, x.estimate
        )
    assert fit.loglik == pytest.approx(total, abs=1e-8)
    n_kinds = fit._inner.analysis.objective.populations.n_kinds
    assert n_kinds == (1 if not formulas else 2 if "wet" in formulas["p"] else 14)


@pytest.mark.parametrize("formulas", MODELS)
def test_the_hessian_is_that_of_one_coefficient_at_a_time(formulas):
    analysis = fastms.fit(
        sites(), Model(by="group", **formulas), starts=1, interval="none"
    )._inner.analysis
    objective, theta = analysis.objective, analysis.scattered_starts(2, 0)[1]
    information, d_missed = objective.information(theta)
    for i, step in enumerate(1e-5 * np.eye(len(theta))):
        above, below = objective.evaluate(theta + step), objective.evaluate(theta - step)
        np.testing.assert_allclose(
            information[i], (below[1] - above[1]) / 2e-5, atol=1e-5, rtol=1e-6
        )
        np.testing.assert_allclose(d_missed[i], (above[2] - below[2]) / 2e-5, atol=1e-5, rtol=1e-5)
    assert (objective.owners >= 0).any() == bool(formulas)


@pytest.mark.parametrize("formulas", MODELS)
@pytest.mark.parametrize("seed", [1, 2])
def test_the_intervals_are_those_of_scouting_the_whole_model_for_each(formulas, seed, monkeypatch):
    def limits():
        fit = fastms.fit(sites(seed), Model(by="group", **formulas), conditional=False)
        return [(x.lower, x.upper) for x in fit.groups.values()]

    quick = limits()
    monkeypatch.setattr(_effort, "FEW_POPULATIONS", 99)
    np.testing.assert_allclose(quick, limits(), rtol=1e-4)


def test_a_limit_is_where_the_naive_profile_has_fallen_enough():
    data = sites()
    fit = fastms.fit(data, Model(by="group"), conditional=False)
    likelihood = fastms.Likelihood(data, Model(by="group"))
    sizes = np.array([x.estimate for x in fit.groups.values()])
    caught = np.array([x.n_caught for x in fit.groups.values()])
    start = np.append([x.estimate for x in fit.coefficients.values()], np.log(sizes - caught)[1:])

    def downhill(x, held):
        return -likelihood(x[:5], np.append(held, caught[1:] + np.exp(x[5:])))

    first = next(iter(fit.groups.values()))
    for limit in (first.lower, first.upper):
        fall = fit.loglik + minimize(downhill, start, (limit,), method="BFGS").fun
        assert fall == pytest.approx(1.959964**2 / 2, abs=1e-3)


def test_sparse_groups_whose_states_are_drawn_afresh_take_few_climbs(monkeypatch):
    truth = {"p": [0.2, 0.2, 0.2], "psi": np.full((3, 3), 1 / 3), "alpha": np.full(3, 1 / 3)}
    data, steps = sites(3, {f"s{i}": 130 for i in range(20)}, **truth), []
    climb = driver.climb

    def counted(*arguments, **options):
        steps.append((climbed := climb(*arguments, **options)).steps.sum())
        return climbed

    monkeypatch.setattr(driver, "climb", counted)
    fit = fastms.fit(data, Model(by="group"), conditional=False)
    assert all(x.n_caught < x.lower < x.upper for x in fit.groups.values())
    assert sum(steps) < 300_000
