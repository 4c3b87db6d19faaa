"""Structured movement, dwell times and continuous states."""

import json

import numpy as np
import pytest

import fastms
from fastms import Model
from fastms._cli import main
from fastms._simulation.scenario import truth_of
from fastms._simulation.true_model import true_model

from .. import naive
from ..helpers import TWO_STATES, agrees_with_twin, random_histories, two_states

PLACES = {"x": [0, 1, 4], "y": [0, 2, 2]}
THREE = {"p": [0.2, 0.3, 0.5], "alpha": [0.3, 0.3, 0.4]}
VALUES = [f"{x:.1f}" for x in np.linspace(10, 30, 21)]
AR1 = {
    "mean": 19.0,
    "sd": 3.0,
    "correlation": 0.7,
    "states": VALUES,
    "p": np.linspace(0.2, 0.5, 21),
}


def histories(R=3, unknown=False):
    return random_histories(np.random.default_rng(1), 20, 5, R, unknown)


def by_distance(N=10**8, **more):
    apart = np.hypot(*(np.subtract.outer(x, x) for x in PLACES.values()))
    odds = np.where(apart > 0, np.exp(-0.5 - 0.4 * apart), 1)
    return fastms.simulate(N, 5, psi=odds / odds.sum(axis=1, keepdims=True), seed=1, **THREE | more)


def plain(row, truth, lost):
    return np.exp(naive.log_history(row, truth, lost))


@pytest.mark.parametrize("unknown", [False, True])
def test_movement_and_equilibrium_against_their_twin(unknown):
    def chance(row, truth, lost):
        return plain(row, truth | {"alpha": naive.stationary(truth["psi"][0])}, lost)

    formula = "~ distance + destination_x + origin"
    model = Model(p="~ y", movement=formula, alpha="equilibrium", state_covariates=PLACES)
    agrees_with_twin(histories(3, unknown), model, chance)


@pytest.mark.parametrize(
    "covariates",
    [
        PLACES,
        {"x": {"3": 4, "1": 0, "2": 1}, "y": np.array([0, 2, 2])},
        {"distance": np.sqrt([[0, 5, 20], [5, 0, 9], [20, 9, 0]])},
    ],
)
def test_distance(covariates):
    fit = fastms.fit(by_distance(), Model(movement="~ distance", state_covariates=covariates))
    found = [fit.coefficients[f"movement:{x}"].estimate for x in ("intercept", "distance")]
    assert (found, fit.n_params) == (pytest.approx([-0.5, -0.4], abs=0.003), 8)
    assert len(fit.plot("distance").collections[0].get_offsets()) == 6


def test_a_coefficient_for_each_move_is_psi():
    data = by_distance(500)
    free, tied = fastms.fit(data), fastms.fit(data, Model(movement="~ origin:destination"))
    assert (tied.loglik, tied.n_params) == (pytest.approx(free.loglik, abs=1e-8), free.n_params)
    assert tied.psi == pytest.approx(free.psi, abs=1e-6)


def test_movement_with_groups_in_an_open_population():
    data = by_distance(
        {"a": 10**7, "b": 10**7}, phi=0.8, entry=[0.6] + [0.1] * 4, alpha="equilibrium"
    )
    model = Model(
        movement="~ distance + group", alpha="equilibrium", phi="~ 1", by="group",
        state_covariates=PLACES,
    )  # fmt: skip
    fit = fastms.fit(data, model)
    assert fit.coefficients["movement:distance"].estimate == pytest.approx(-0.4, abs=0.005)
    assert fit.alpha == pytest.approx(naive.stationary(fit.psi[0]), abs=1e-6)
    assert fit.N.estimate == pytest.approx(2e7, rel=0.002)


@pytest.mark.parametrize("unknown", [False, True])
@pytest.mark.parametrize("R", [2, 3])
@pytest.mark.parametrize("law", ["poisson", "negative-binomial"])
def test_dwell_times_against_their_twin(law, R, unknown):
    model = Model(p="~ state + behaviour", dwell=law)
    agrees_with_twin(histories(R, unknown), model, naive.dwell_history)


@pytest.mark.parametrize(
    "opened", [{}, {"phi": "~ state", "alpha": "~ time"}, {"alpha": "equilibrium"}]
)
def test_a_negative_binomial_of_size_one_is_the_markov_chain(opened):
    data = by_distance(800, **{"phi": 0.8, "entry": [0.2] * 5} if "phi" in opened else {})
    markov = fastms.fit(data, Model(**opened))
    dwell = fastms.fit(
        data, Model(dwell="negative-binomial", fixed={"size": 1}, **opened), starts=2
    )
    assert (dwell.loglik, dwell.n_params) == (
        pytest.approx(markov.loglik, abs=1e-7),
        markov.n_params,
    )
    assert dwell.mean_dwell == pytest.approx(1 / (1 - markov.psi[0].diagonal()), rel=1e-5)
    assert dwell.abundance == pytest.approx(markov.abundance, rel=1e-5)
    assert dwell.equilibrium == pytest.approx(markov.equilibrium, rel=1e-5)


def test_dwell_times_are_found_again_and_cost_only_their_moves():
    data = fastms.simulate(
        10**8, 6, [0.3, 0.5], alpha=[0.4, 0.6], seed=1, mean_dwell=[2, 4], size=3
    )
    fit = fastms.fit(data, Model(dwell="negative-binomial"), starts=2)
    for name, truth in {"mean_dwell[1]": 2, "mean_dwell[2]": 4, "size[2]": 3}.items():
        x = fit.parameters[name]
        assert abs(x.estimate - truth) < 4 * x.se < 0.03 * truth
        assert (x.upper - x.lower) / x.se == pytest.approx(3.92, abs=0.01)
    assert len(fit._inner.analysis.design.structure.listed.destination) == 2 * 6 + 2 * 5
    assert fit.plot("dwell").lines[0].get_ydata()[0] == pytest.approx(0.75**3, abs=0.003)


def test_a_very_unlikely_stay_keeps_its_digits():
    truth = {"p": np.ones((20, 2)), "alpha": np.array([0.5, 0.5]), "mean_dwell": np.array([1.1, 2])}
    data = fastms.Histories(["2" + "1" * 19])
    twin = naive.dwell_history(
        data.codes[0], truth | {"c": truth["p"], "psi": 1 - np.eye(2)[None].repeat(19, 0)}
    )
    assert fastms.loglik(data, **truth) == pytest.approx(np.log(twin), rel=1e-12)


@pytest.mark.parametrize("unknown", [False, True])
def test_autoregression_against_its_twin(unknown):
    def chance(row, truth, lost):
        return plain(row, truth | naive.autoregression([1, 2, 3, 4], truth, 5), lost)

    for fixed in ({"sd": 1.1}, {"sd": 2, "mean": 2}):
        agrees_with_twin(histories(4, unknown), Model(movement="ar1", fixed=fixed), chance)


def weights(write_to, blanks=False):
    rng, lines = np.random.default_rng(1), ["id,night,mass"]
    value = rng.normal(size=4000)
    for t in range(5):
        for i in np.flatnonzero(rng.random(4000) < 1 / (1 + np.exp(1 - 0.7 * value))):
            lines.append(f"m{i},{t + 1}," + f"{50 + 8 * value[i]:.1f}" * bool(i % 9 or not blanks))
        value = 0.8 * value + 0.6 * rng.normal(size=4000)
    write_to.write_text("\n".join(lines))
    return write_to


@pytest.mark.parametrize("blanks", [False, True])
def test_a_measurement_cut_into_bins(tmp_path, blanks):
    data = fastms.read(weights(tmp_path / "mice.csv", blanks), state="mass", bins=24)
    assert (len(data.states), data.unknown) == (24, "?" if blanks else None)
    assert np.ptp(np.diff(np.array(data.states, float))) < 0.002
    fit = fastms.fit(data, starts=1, interval="wald")
    assert (fit.model, fit.n_params) == ("p(~value) movement(ar1)", 6 + blanks)
    truths = {"mean": 50, "sd": 8, "correlation": 0.8}
    for x, truth in [(fit.N, 4000), *((fit.parameters[k], x) for k, x in truths.items())]:
        assert abs(x.estimate - truth) < 3.5 * x.se < 0.15 * truth
    assert not fit.notes
    assert (np.diff(fit.plot("value").lines[0].get_ydata()) > 0).all()
    fastms.count(data).save(tmp_path / "counts.json")
    assert fastms.fit(tmp_path / "counts.json", starts=1, interval="none").loglik == fit.loglik


def test_bins_cover_four_standard_deviations_and_every_value(write):
    wide = fastms.read(write("id,t1,t2\na,10,0\nb,13,14\nc,,11\n"), bins=4)
    sd = np.std([10, 13, 14, 11], ddof=1)
    assert np.array(wide.states, float) == pytest.approx(
        12 + sd * np.array([-3, -1, 1, 3]), abs=1e-3
    )
    assert wide.codes.tolist() == [[2, 0], [3, 3], [0, 2]]
    rows = "".join(f"m{i},{1 + i % 2},{100 * (i == 0)}\n" for i in range(50))
    assert fastms.read(write("id,night,mass\n" + rows), state="mass", bins=10).codes.max() == 10


def test_wide_bins_are_noted_and_different_bins_do_not_add(tmp_path):
    path = weights(tmp_path / "mice.csv")
    coarse, fine = (fastms.count(path, state="mass", bins=x) for x in (6, 7))
    assert "wider than one step" in fastms.fit(coarse).notes[0]
    with pytest.raises(fastms.InputError, match="different bins"):
        coarse + fine


@pytest.mark.parametrize(
    ("truth", "name", "value"),
    [
        (AR1, "correlation", 0.7),
        (AR1 | {"phi": 0.8, "entry": [0.6] + [0.1] * 4}, "sd", 3),
        ({"p": [0.3, 0.5], "alpha": [0.4, 0.6], "mean_dwell": [2, 4]}, "mean_dwell[2]", 4),
        (TWO_STATES | {"alpha": "equilibrium"}, "psi[1->2]", 0.3),
        ({"p": 0.3, "sigma": 1}, "sigma", 1),
    ],
)
def test_each_can_be_studied_and_simulated_from_its_fit(truth, name, value):
    scenario = truth | {"N": 10**5, "occasions": 5}
    study = fastms.study(scenario, replicates=2, starts=1, interval="wald")
    row = study.summary(None, name)
    assert (row.truth, row.mean) == (value, pytest.approx(value, rel=0.05))
    data = fastms.simulate(**scenario, seed=1)
    fit = fastms.fit(data, true_model(truth_of(fastms.Scenario(**scenario))), starts=1)
    assert fit.simulate(2).n_caught == pytest.approx(data.n_caught, rel=0.02)
    assert fit.bootstrap(3).interval(name).upper == pytest.approx(value, rel=0.1)
    assert json.dumps(fit.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    "covariate",
    [
        ["x=0,1,4", "--state-covariate", "y=1:0,3:2,2:2"],
        ["distance=0,2.236,4.472/2.236,0,3/4.472,3,0"],
    ],
)
def test_the_command(tmp_path, capsys, covariate):
    by_distance().to_csv(path := tmp_path / "ponds.csv")
    flags = ["--movement", "~ distance", "--state-covariate", *covariate, "--json"]
    with pytest.raises(SystemExit, match="0"):
        main(["fit", str(path), *flags])
    slope = json.loads(capsys.readouterr().out)["coefficients"]["movement:distance"]
    assert slope["estimate"] == pytest.approx(-0.4, abs=0.003)


@pytest.mark.parametrize(
    ("model", "said"),
    [
        ({"movement": "~ 1", "psi": "~ time"}, "Give one"),
        ({"movement": "~ distance"}, "names 'distance'"),
        ({"p": "~ x", "state_covariates": {"x": [1, 2, 3]}}, "each of the states"),
        ({"p": "~ x", "state_covariates": {"x": {"1": 2}}}, "no value for the state '2'"),
        ({"alpha": "equilibrium", "psi": "~ time"}, "changes with time"),
        ({"alpha": "equilibrium", "moves": "none"}, "cut off"),
        ({"dwell": "gamma"}, '"poisson" or'),
        ({"dwell": "poisson", "moves": "1->2"}, "none from '2'"),
        ({"dwell": "poisson", "stateless": True}, "only one"),
        ({"dwell": "poisson", "fixed": {"mean_dwell": 0.5}}, "at least 1"),
        ({"movement": "ar1"}, "with `bins`"),
        ({"movement": "ar1", "dwell": "poisson"}, "takes no"),
    ],
)
def test_refusals(model, said):
    with pytest.raises(fastms.ModelError, match=said):
        fastms.fit(two_states(), Model(**model))
