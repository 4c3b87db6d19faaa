import math
import pickle

import numpy as np
import pytest

import fastms

from ..helpers import NAMED, table, two_states


def test_ranking_and_average():
    comparison = fastms.compare(two_states(600))
    fits = list(comparison)
    differing = ["Mh sigma", "Mth sigma", "Mbh sigma"]
    assert sorted(x.model for x in fits) == sorted([*NAMED, "Mh movement(~1)", *differing])
    assert [x.aic for x in fits] == sorted(x.aic for x in fits)
    assert comparison.best is fits[0] is comparison[fits[0].model]
    weights = np.exp([(fits[0].aic - x.aic) / 2 for x in fits])
    sizes, errors = np.array([[x.N.estimate, x.N.se] for x in fits]).T
    mean = np.average(sizes, weights=weights)
    se = math.sqrt(np.average(errors**2 + (sizes - mean) ** 2, weights=weights))
    assert (comparison.average.estimate, comparison.average.se) == pytest.approx((mean, se))
    assert pickle.loads(pickle.dumps(comparison)).to_dict() == comparison.to_dict()
    assert comparison.to_frame()["weight"].sum() == pytest.approx(1)


def test_fits_that_aic_cannot_compare_stand_apart():
    comparison = fastms.compare(two_states(), ["Mh", "M0", "Mh-conditional"], without_states=True)
    assert [len(block.rows) for block in comparison.blocks] == [2, 1, 10]
    assert all(block.rows[0].delta_aic == 0 for block in comparison.blocks)
    assert comparison.best.model == "Mh"


def test_single_state_defaults_and_a_warning_where_equal_fits_disagree():
    assert len(fastms.compare(two_states().without_states())) == 10
    comparison = fastms.compare(fastms.Counts.from_frequencies([43, 16, 8, 6, 0, 2, 1] + [0] * 11))
    assert not comparison.failures
    assert any("disagree widely" in x for x in comparison.warnings)


def test_a_failure_is_a_row():
    comparison = fastms.compare(table("110 5; 011 3; 100 4"), ["Mh", "M0"])
    assert [x.model for x in comparison] == ["M0"]
    assert "only one" in comparison.failures["Mh"]
    assert "failed because" in str(comparison)


def test_a_flagged_leader_is_warned_of_and_left_out_of_the_average():
    comparison = fastms.compare(
        table("100 100; 010 75; 001 240; 110 30; 011 30; 101 30; 111 20"), ["Mb", "M0"]
    )
    assert comparison.best.N.estimate == math.inf
    assert comparison.average.estimate == comparison["M0"].N.estimate
    assert "The best model, Mb, is flagged" in comparison.warnings[0]
    assert "Left out of the average" in comparison.warnings[1]


def test_an_average_on_the_boundary_has_width():
    average = fastms.compare(table("111 9; 110 2; 011 2"), ["M0", "Mt"]).average
    assert average.lower == average.estimate == 13 < average.upper
