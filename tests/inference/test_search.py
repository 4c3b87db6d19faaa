import _thread
import threading
from concurrent.futures import CancelledError
from functools import partial

import numpy as np
import pytest
from scipy.optimize import minimize

import fastms
from fastms import _threads
from fastms._inference import fitting
from fastms._model.design.sparse import inverse_by_blocks
from fastms._optimise import curvature, driver, multistart
from fastms._optimise.driver import Known
from fastms._optimise.scales import in_logits
from fastms._optimise.tolerances import APPROXIMATE

from ..helpers import SHARED, needs_shared, two_states


@pytest.mark.parametrize("model", ["M0", "Mh", "Mth", "Mbh"])
def test_the_compiled_solver_reaches_the_maximum_that_scipy_does(model):
    data = two_states(3000)
    likelihood = fastms.Likelihood(data, model)
    theirs = minimize(lambda x: -likelihood(x), 0 * likelihood.start, method="BFGS")
    ours = fastms.fit(data, model, starts=1, interval="wald")
    assert -1e-9 < ours.loglik + theirs.fun < 1e-5


@pytest.mark.parametrize("seed", range(8))
def test_a_climb_is_cut_short_only_on_its_way_to_the_known_peak(seed):
    diagnosis = fastms.fit(two_states(60, seed=seed), interval="wald")._inner.diagnosis
    analysis, peak = diagnosis.analysis, diagnosis.maximum
    starts, climb = analysis.scattered_starts(96, 1), partial(driver.climb, analysis.objective)
    whole = climb(starts, analysis.first_scale, APPROXIMATE)
    cut = climb(starts, analysis.first_scale, APPROXIMATE, known=Known.one(peak.value, peak.theta))
    np.testing.assert_allclose(cut.values, whole.values, atol=1e-5)
    assert peak.flat.size or (cut.thetas == peak.theta).all(axis=1).any()


def test_so_is_one_that_follows_the_known_peak_out_along_a_flat_tail():
    n_cut = 0
    for seed in range(60):
        data = fastms.simulate(100, 6, [0.15, 0.4], [[0.7, 0.3], [0.3, 0.7]], [0.5, 0.5], seed=seed)
        diagnosis = fastms.fit(data, interval="none")._inner.diagnosis
        analysis, peak = diagnosis.analysis, diagnosis.maximum
        if peak.theta[:2].max() < 10:
            continue
        starts, climb = analysis.scattered_starts(96, 1), partial(driver.climb, analysis.objective)
        whole = climb(starts, analysis.first_scale, APPROXIMATE)
        cut = climb(
            starts, analysis.first_scale, APPROXIMATE, known=Known.one(peak.value, peak.theta)
        )
        np.testing.assert_allclose(cut.values, whole.values, atol=1e-5)
        n_cut += (cut.thetas == peak.theta).all(axis=1).sum()
    assert n_cut > 96


@pytest.mark.parametrize(("seed", "name"), [(10, "phi[2]"), (6, "phi[2]"), (34, "psi[2->1]")])
def test_a_parameters_profile_follows_the_highest_branch(seed, name):
    truth = {"psi": [[0.7, 0.3], [0.3, 0.7]], "alpha": [0.5, 0.5], "entry": [0.5] + [0.1] * 5}
    data = fastms.simulate(150, 6, [0.15, 0.4], phi=0.8, **truth, seed=seed)
    fit = fastms.fit(data, "CJS")
    fixed = {name: fit.interval(name).lower}
    held = fastms.Model(phi="~ state", p="~ state", survival_only=True, fixed=fixed)
    fall = fit.loglik - fastms.fit(data, held, starts=200).loglik
    assert 2 * fall == pytest.approx(3.8415, abs=2e-3)


def test_a_parameters_profile_at_the_extremes():
    huge = fastms.fit(two_states(10**15))
    assert huge.interval("p[1]") == huge.interval("p[1]", "wald")
    narrow = fastms.fit(two_states(), level=1e-17, interval="wald").interval("p[1]")
    assert [narrow.lower, narrow.upper] == pytest.approx([narrow.estimate] * 2, rel=1e-3)


def test_the_solver_gives_up_when_told_to_stop(monkeypatch):
    analysis = fastms.fit(two_states())._inner.diagnosis.analysis
    monkeypatch.setattr(_threads._Current, "stop", np.ones(1, np.int64))
    with pytest.raises(CancelledError):
        driver.climb(analysis.objective, analysis.guess.theta, analysis.first_scale, APPROXIMATE)


def test_ctrl_c_returns_while_the_work_is_running_and_tells_it_to_stop():
    may_end, flags = threading.Event(), []

    def work():
        flags.append(_threads.current.stop)
        _thread.interrupt_main()
        may_end.wait(60)

    with pytest.raises(KeyboardInterrupt):
        _threads.interruptibly(work, is_long=True)
    may_end.set()
    assert flags[0][0] == 1


def test_a_large_information_is_inverted_by_halves(monkeypatch):
    monkeypatch.setattr(curvature, "LARGE", 3)
    root = np.random.default_rng(1).normal(size=(30, 11))
    information = root.T @ root
    inverse = curvature._plain_inverse(information)
    np.testing.assert_allclose(inverse, np.linalg.inv(information), atol=1e-13)
    for twin in (1, 10):
        flat = root.copy()
        flat[:, twin] = flat[:, 0]
        assert curvature._plain_inverse(flat.T @ flat) is None


def test_by_their_roots_shares_at_0_hold_no_climb_back():
    entry = np.zeros(60)
    entry[[0, 3, 7, 11]] = 0.5, 0.125, 0.25, 0.125
    data = fastms.simulate(10_000, 60, 0.05, phi=0.96, entry=entry, seed=1)
    analysis = fastms.fit(data, "JS", interval="none")._inner.analysis
    design, guess = analysis.design, analysis.guess
    metric = design.metric(design.shares(guess.theta), guess.trials, design.x)
    by_roots, by_logits = (
        driver.climb(analysis.objective, analysis.scattered_starts(4, 0), scale, 1e-13).values
        for scale in (analysis.first_scale, in_logits(inverse_by_blocks(metric)))
    )
    assert np.ptp(by_roots) < 1e-5
    assert by_logits.min() < by_roots.min() - 0.01


def pulsed():
    """Eight ponds, with capture on a few nights alone: states can stand in for time."""
    p = np.outer(np.random.default_rng(2).choice([0.005, 0.4], 10, p=[0.7, 0.3]), np.ones(8))
    psi = 0.98 * np.eye(8) + 0.02 / 8
    return fastms.simulate(1500, 10, p, psi=psi, alpha=np.full(8, 1 / 8), seed=2)


def test_a_search_that_cannot_settle_says_so_and_its_advice_ends_that():
    fit = fastms.fit(pulsed(), "Mh")
    assert '`movement` "~ 1"' in fit.warnings["many-maxima"]
    analysis = fit._inner.analysis
    starts = analysis.scattered_starts(24, 5)
    scattered = driver.climb(analysis.objective, starts, analysis.first_scale, 1e-5)
    assert fit.loglik > np.median(scattered.values) + 10
    assert "many-maxima" not in fastms.fit(pulsed(), fastms.Model(movement="~ 1")).flags


@needs_shared
def test_the_salamanders_have_many_maxima_and_some_are_above_511():
    path = SHARED / "data/open/salamander_males_2018.csv"
    fit = fastms.fit(path, "JS")
    assert fit.loglik > 511
    assert "many-maxima" in fit.flags
    advised = fastms.Model(phi="~ 1", entry="~ time", movement="~ 1")
    assert "many-maxima" not in fastms.fit(path, advised).flags


def test_higher_ground_that_the_last_search_leaves_is_flagged(monkeypatch):
    data = fastms.simulate(60, 6, [0.15, 0.4], [[0.7, 0.3], [0.3, 0.7]], [0.5, 0.5], seed=5)
    settled = fastms.fit(data, starts=1)
    monkeypatch.setattr(fitting, "MOST_SEARCHES", 1)
    unsettled = fastms.fit(data, starts=1)
    assert unsettled.loglik < settled.loglik - 1e-3
    assert unsettled.flags - settled.flags >= {"many-maxima"}


def test_scouts_look_as_deep_as_the_cutoff_that_overdispersion_gives(monkeypatch):
    depths, scout = [], multistart.on_a_profile

    def watched(analysis, hold, in_hand, lowest, *rest):
        depths.append((in_hand.values - lowest).min())
        return scout(analysis, hold, in_hand, lowest, *rest)

    monkeypatch.setattr(multistart, "on_a_profile", watched)
    fastms.fit(two_states(), c_hat=9)
    assert min(depths) > 0
