"""Recording NumPy code as operations, and the kernel that runs and differentiates them."""

import numpy as np
import pytest

from fastms import Model, count, fit
from fastms._model.structures import tracing
from fastms._model.structures.tracing import Recorder, Traced
from fastms.kernels.objective import structures

from .. import naive
from ..helpers import two_states


def formula(x):
    arithmetic = (1 - x[0]) * x[1] ** 0.3 / (x[2] + x[0] * x[0]) + 2 / x[1] - x[2] * 1 + 0 * x[0]
    masses = tracing.normal_mass(x[0], x[2]) + tracing.normal_mass(-x[2], x[1])
    clipped = tracing.above(x[1], 0.5) + tracing.above(x[0], 0.5)
    return (
        arithmetic + masses * clipped + tracing.exp(x[0]) * tracing.log(x[1]) / tracing.log1p(x[2])
    )


def test_recorded_operations_give_the_value_and_the_gradient():
    recorder, point = Recorder(3), np.array([0.3, 0.7, 1.9])
    result = formula([Traced(recorder, i) for i in range(3)]).at
    operations = np.array([(k, x.at, a, b) for (k, a, b), x in recorder.results.items()], np.uint64)
    x, d_x = np.zeros((2, recorder.size))
    x[:3], x[list(recorder.constants.values())], d_x[result] = point, list(recorder.constants), 1
    structures.build(operations, x)
    structures.pull_back(operations, x, d_x)
    assert x[result] == pytest.approx(formula(point), rel=1e-14)
    assert d_x[:3] == pytest.approx(naive.gradient(formula, point), rel=1e-8)


def test_a_repeat_is_recorded_once():
    recorder = Recorder(2)
    a, b = Traced(recorder, 0), Traced(recorder, 1)
    assert (a * b).at == (a * b).at
    assert len(recorder.results) == 1


def test_a_plain_model_has_no_operations_and_an_open_one_a_sparse_chain():
    counts = count(two_states())
    assert not fit(counts, "Mh")._inner.analysis.design.structure.operations.size
    starts = fit(
        counts, Model(phi="~ 1", moves="all")
    )._inner.analysis.design.structure.listed.first
    assert np.diff(starts).tolist() == [3, 3, 3, 1]
