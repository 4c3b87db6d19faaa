"""The directional tests, and the check's use of them."""

import re

import numpy as np
import pytest
from scipy import stats

import fastms
from fastms import Model, ModelError
from fastms._inference.goodness import directional

from ..helpers import needs_shared, shared_data, table
from ..model.test_survival import PSI, cjs, marked, with_columns


def test_a_table_by_hand():
    """At t = 2: of 30 old, 20 came again; of 40 new, 10 did, and 5 more were lost."""
    tests = fastms.survival_tests(table("111 20; 110 10; 011 10; 010 30; 010 -5; 101 7"))
    expected = stats.chi2_contingency([[20, 10], [10, 30]], correction=False)
    assert (tests["3.SR"].statistic, tests["3.SR"].df) == (pytest.approx(expected.statistic), 1)
    assert tests["3.SR"].p_value == pytest.approx(expected.pvalue)
    assert tests["3.SR"].direction > 0
    assert tests["overall"].statistic == tests["3G.SR"].statistic == tests["3.SR"].statistic
    assert np.isnan(tests["2.CT"].p_value)
    assert "transients" in str(tests)
    assert tests.to_dict()["tests"]["WBWA"]["p_value"] is None


def test_columns_are_pooled_before_the_empty_ones_are_dropped():
    """The figure is from R2ucare 1.0.2."""
    data = table("111000 30; 110010 20; 110001 15; 011000 10; 010010 25; 010001 30; 000100 40")
    found = fastms.survival_tests(data)["3.SM"]
    assert (round(found.statistic, 3), found.df) == (14.444, 1)


@needs_shared
def test_the_wolves_have_r2ucares_overall_statistic():
    found = fastms.survival_tests(shared_data("survival/wolves.csv"))["overall"]
    assert (round(found.statistic, 2), found.df) == (180.73, 115)


def test_a_sparse_table_has_fisher_s_p_value():
    rng = np.random.default_rng(0)
    for cells in rng.integers(1, 4, (40, 2, 2)) * [[1, 1], [1, 9]]:
        statistic = directional._fisher_statistic(cells * 1.0)
        assert stats.chi2.sf(statistic, 1) == pytest.approx(stats.fisher_exact(cells).pvalue)


def test_each_holds_its_size():
    """Of 1,500 data sets, 5% is 75, with a standard deviation of 8.4."""
    rejected = dict.fromkeys(directional.NAMES, 0)
    for seed in range(1500):
        tests = fastms.survival_tests(marked(3000, c=[0.5, 0.5], psi=PSI, seed=seed))
        for name, test in tests.items():
            rejected[name] += test.p_value < 0.05
    assert all(50 <= n <= 100 for n in rejected.values()), rejected


def test_groups_periods_and_unsampled_occasions():
    data = with_columns()
    parts = [fastms.survival_tests(data.codes[np.array(data.covariates["sex"]) == x]) for x in "fm"]
    both = fastms.survival_tests(data, by="sex")["overall"]
    assert both.statistic == pytest.approx(sum(x["overall"].statistic for x in parts))
    whole = dict(fastms.survival_tests(data))
    padded = np.insert(data.codes, 3, 0, axis=1)
    assert dict(fastms.survival_tests(padded, unsampled=[4])) == whole
    assert dict(fastms.survival_tests(padded, periods=[1, 1, 2, 1, 1, 1, 1])) == whole
    with pytest.raises(ModelError, match="histories themselves"):
        fastms.survival_tests(fastms.count(data))


def advised(warning, option):
    return re.search(rf'`{option}` "?([^"]*?)"?\.( |$)', warning)[1]


@pytest.mark.parametrize("survival_only", [True, False])
def test_the_check_finds_transients_and_its_advice_ends_that(survival_only):
    entry, phi = [0.3] + [0.14] * 5, np.full((5, 5, 1), 0.85)
    phi[0] = 0.45  # in the first gap after arriving
    data = fastms.simulate(4000, 6, 0.7, phi=phi, entry=entry, seed=1)
    check = fastms.fit(data, Model(phi="~ 1", survival_only=survival_only)).check()
    assert check.survival_tests["3.SR"].p_value < 1e-6
    phi = advised(check.warnings["transients"], "phi")
    assert not fastms.fit(data, Model(phi=phi, survival_only=survival_only)).check().warnings


def test_differences_show_as_a_trap_response_and_its_advice_ends_that():
    data = fastms.simulate(6000, 8, 0.4, phi=0.9, entry=[0.65] + [0.05] * 7, sigma=1.2, seed=1)
    warning = fastms.fit(data, "CJS").check().warnings["trap-response"]
    fit = fastms.fit(data, cjs(heterogeneity=advised(warning, "heterogeneity")))
    assert "trap-response" not in fit.check().warnings
    assert fit.parameters["phi"].lower < 0.9 < fit.parameters["phi"].upper


def test_capture_by_state_is_not_taken_for_a_trap_response():
    data = marked(30_000, 7, c=[0.2, 0.8], psi=[[0.9, 0.1], [0.1, 0.9]])
    assert fastms.survival_tests(data)["2.CT"].p_value < 1e-6
    assert not fastms.fit(data, "CJS").check().warnings


def test_memory_and_shyness_get_wider_intervals():
    rng = np.random.default_rng(1)
    home = rng.integers(1, 3, (3000, 1))
    remembering = np.where(rng.random((3000, 6)) < 0.8, home, 3 - home) * (
        rng.random((3000, 6)) < 0.6
    )
    shy = rng.random((3000, 6)) < 0.6
    shy[:, 1:] &= ~shy[:, :-1] | (rng.random((3000, 5)) < 0.5)
    for key, codes in (("memory", remembering), ("trap-response", shy.astype(int))):
        fit = fastms.fit(codes, "CJS")
        c_hat = float(advised(fit.check().warnings[key], "c_hat"))
        wider = fastms.fit(codes, "CJS", c_hat=c_hat)
        name = next(iter(fit.parameters))
        assert c_hat > 2
        assert wider.parameters[name].se == pytest.approx(fit.parameters[name].se * c_hat**0.5)
