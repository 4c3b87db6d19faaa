import math

import numpy as np
import pytest

import fastms
from fastms import _effort

from ..helpers import needs_shared, shared_data, table, two_states

DUPUIS = "2021202 1110101 2020201 1010101 2020202 1010102 2201021 2102011"


@pytest.mark.parametrize("interval", [None, "wald", "lognormal", "bootstrap"])
def test_n_on_its_boundary_keeps_an_interval(interval):
    fit = fastms.fit(table("100 4; 010 2"), "Mb", interval=interval)
    assert "N-at-boundary" in fit.flags
    assert (fit.N.estimate, fit.N.lower, fit.N.method) == (6, 6, "profile")
    assert fit.N.upper == pytest.approx(8.456, abs=1e-3)


@pytest.mark.parametrize("conditional", [False, True])
@pytest.mark.parametrize(
    ("histories", "model"), [("100 100; 010 75; 001 240", "Mb"), ("100 5; 010 6; 001 4", "M0")]
)
def test_an_unbounded_n_is_infinite_with_a_finite_lower_limit(histories, model, conditional):
    fit = fastms.fit(table(histories), model, conditional)
    assert "N-unbounded" in fit.flags
    assert fit.N.estimate == fit.N.upper == math.inf
    assert fit.n_caught < fit.N.lower < math.inf
    if model == "M0":
        assert fit.N.lower == pytest.approx(42.0, abs=0.05)
    with pytest.raises(fastms.ModelError, match="no finite N"):
        fit.bootstrap()


@pytest.mark.parametrize("seed", range(10))
def test_the_mirror_image_in_psi_is_found(seed):
    fit = fastms.fit(fastms.Histories(DUPUIS.split(), [4] * 8), "M0", seed=seed)
    assert (fit.loglik, fit.psi[0, 0, 1]) == pytest.approx((-159.466, 0.599), abs=1e-3)
    assert "1.53 lower" in fit.warnings["several-maxima"]


@pytest.mark.parametrize(
    "histories", ["10 30; 01 20; 11 10", "10 3; 11 50; 01 9", "A0 9; 0B 7; AB 4; BB 3; BA 2; AA 5"]
)
@pytest.mark.parametrize("conditional", [False, True])
def test_mtb_is_never_identifiable_from_two_occasions(histories, conditional):
    fit = fastms.fit(table(histories), "Mtb", conditional)
    assert "N, p[t=1]" in fit.warnings["not-identifiable"]
    assert math.isnan(fit.N.estimate)
    assert not fit.usable


@pytest.mark.parametrize("times", [50, 100, 10**6])
@pytest.mark.parametrize("model", ["Mt", "Mb"])
def test_a_capture_probability_of_1_leaves_a_finite_interval(model, times):
    fit = fastms.fit(fastms.Histories(["111", "110", "101", "100"], [times] * 4), model)
    assert fit.N.lower == 4 * times < fit.N.upper < 4 * times + 1
    curve = fit.profile([fit.N.upper])
    assert curve.loglik[0] == pytest.approx(curve.cutoff, abs=1e-3)


@pytest.mark.parametrize(("sign", "model"), [(-1, "Mt"), (1, "Mtb")])
@pytest.mark.parametrize("conditional", [False, True])
def test_removal_data_cannot_bear_a_time_effect(sign, model, conditional):
    removals = fastms.Histories(["100", "010", "001"], sign * np.array([50, 30, 18]))
    fit = fastms.fit(removals, model, conditional)
    assert "not-identifiable" in fit.flags
    assert (math.isnan(fit.N.estimate), fit.N.lower, fit.N.upper) == (True, 98, math.inf)
    assert fastms.fit(removals, model.replace("Mtb", "Mb").replace("Mt", "M0")).usable


def test_a_state_without_captures_is_called_a_hiding_place():
    histories = fastms.Histories(
        ["A00", "0A0", "AA0", "A0A", "00A"], [20, 25, 10, 12, 14], states="A,B"
    )
    assert "hiding place" in " ".join(fastms.fit(histories, "Mh").notes)


def test_a_boundary_costs_the_others_nothing():
    histories = two_states(psi=np.eye(2))
    fit = fastms.fit(histories, "Mh")
    held = fastms.fit(histories, fastms.Model(moves="none"))
    assert (fit.flags, held.flags) == ({"parameter-at-boundary"}, set())
    assert "psi[1->2]" in fit.warnings["parameter-at-boundary"]
    assert math.isnan(fit.parameters["psi[1->2]"].se)
    assert fit.n_params == held.n_params + 2
    assert (fit.N.se, fit.parameters["p[1]"].se) == pytest.approx(
        (held.N.se, held.parameters["p[1]"].se), rel=1e-5
    )
    assert np.isnan(fit.equilibrium).all()
    assert "no unique equilibrium" in str(fit)


def test_a_ridge_is_not_a_boundary_and_leaves_n_alone():
    fit = fastms.fit(two_states(3000, unsampled=[3]), fastms.Model(psi="~ time"))
    assert fit.flags == {"not-identifiable"}
    assert "psi[t=2,1->2]" in fit.warnings["not-identifiable"]
    assert math.isfinite(fit.parameters["psi[t=1,1->2]"].se)
    assert fit.N.lower < 3000 < fit.N.upper


def test_a_search_that_stops_short_says_so(monkeypatch):
    monkeypatch.setattr(_effort, "MOST_ITERATIONS", 0)
    fit = fastms.fit(two_states(), starts=1, interval="wald")
    assert "not-converged" in fit.flags
    assert not fit.usable


@pytest.mark.parametrize("model", ["Mh(2)", "Mh(be)", "Mh(b-be)"])
def test_a_mixture_that_collapses_says_so(model):
    counts = fastms.Counts.from_frequencies([20, 40, 40, 12, 1, 0])
    fit = fastms.fit(counts, model)
    assert "collapses to M0" in " ".join(fit.notes)
    assert fit.N.estimate == pytest.approx(fastms.fit(counts, "M0").N.estimate, rel=1e-5)


@needs_shared
def test_real_hard_cases():
    mice = fastms.fit(shared_data("deermice.csv"), "M0")
    assert mice.flags == {"N-at-boundary"}
    assert (mice.N.estimate, mice.N.lower, mice.N.upper) == pytest.approx(
        (38, 38, 39.961), abs=1e-3
    )

    sabine = fastms.fit(shared_data("../files/sabine2.INP"), "Mt").N
    assert (sabine.estimate, sabine.lower, sabine.upper) == pytest.approx(
        (2994, 1022, 17618), abs=1
    )

    toads = fastms.fit(shared_data("ms_toad2019_nomove.csv"), "Mh", starts=200)
    assert toads.loglik > 316.7505
    assert "several-maxima" in toads.flags

    stoats = fastms.fit(shared_data("ms_stoat_2.csv"), "Mh")
    assert stoats.flags == {"parameter-at-boundary"}
    assert stoats.N.estimate == pytest.approx(29.665, abs=1e-3)
    assert 20 < stoats.N.lower < stoats.N.upper < 100
