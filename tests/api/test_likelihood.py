"""`Likelihood` for samplers."""

import gc
import os
import pickle
import subprocess
import sys

import numba
import numpy as np
import pytest

import fastms
from fastms import Likelihood, Model, ModelError
from fastms._api.backend import function

from .. import naive
from ..helpers import ROOT, two_states


def with_columns(data):
    rows = np.arange(len(data.codes))
    covariates = {"sex": np.array(["m", "f", "x"])[rows % 3], "weight": 50 + rows % 23}
    return fastms.Histories(data.codes, data.freq, covariates=covariates)


FULL = [
    "Mbh",
    "Mh(2)",
    "Mh(ln)",
    Model(p="~ state + poly(trend, 2)", phi="~ trend"),
    Model(by="sex"),
    Model(p="~ I(sex)", fixed={"p[sex=m]": 0.3, "p[sex=x]": 0.3}, by="sex"),
    Model(misread=True),
]


def scattered(likelihood, n_rows):
    return likelihood.start + np.random.default_rng(1).normal(
        0, 0.1, (n_rows, len(likelihood.start))
    )


@pytest.mark.parametrize("model", FULL, ids=str)
def test_a_free_size_is_the_likelihood_at_that_n_with_its_gradient(model):
    data = with_columns(two_states())
    free, held = Likelihood(data, model, size="free"), Likelihood(data, model)
    groups = fastms.fit(data, model, interval="none", starts=1).groups
    caught = [x.n_caught for x in groups.values()] or [data.n_caught]
    k, (theta,) = len(held.names), scattered(free, 1)
    assert free.names == (*held.names, *([f"log_missed[{x}]" for x in groups] or ["log_missed"]))
    sizes = caught + np.exp(theta[k:])
    assert free(theta) == pytest.approx(held(theta[:k], sizes), abs=1e-9)
    assert free.size(theta) == pytest.approx(sizes.sum())
    assert free.value_and_grad(theta)[1] == pytest.approx(naive.gradient(free, theta), abs=1e-5)
    theta[k:] = -np.inf
    assert free(theta) == pytest.approx(held(theta[:k], caught))
    assert (free.value_and_grad(theta)[1][k:] == 0).all()


@numba.njit
def in_numba(kernel, work, thetas):
    values, gradients = np.empty(len(thetas)), np.empty_like(thetas)
    for i in range(len(thetas)):
        values[i] = kernel(work, thetas[i], gradients[i])
    return values, gradients


@pytest.mark.parametrize(
    ("model", "how"),
    [
        *((model, {"size": "free"}) for model in FULL),
        (FULL[3], {}),
        (FULL[4], {}),
        ("Mth", {"conditional": True}),
        (Model(p="~ weight"), {"conditional": True}),
    ],
    ids=str,
)
def test_a_matrix_and_numba_give_what_each_row_does(model, how, monkeypatch):
    monkeypatch.setattr(function, "CHUNK_COST", 1)
    likelihood = Likelihood(with_columns(two_states()), model, **how)
    thetas = scattered(likelihood, 19)
    values, gradients = map(np.array, zip(*map(likelihood.value_and_grad, thetas), strict=True))
    kernel, work = pickle.loads(pickle.dumps(likelihood)).to_numba()
    gc.collect()  # `work` alone now keeps the copy's arrays
    for found in (likelihood.value_and_grad(thetas), in_numba(kernel, work, thetas)):
        np.testing.assert_allclose(found[0], values, rtol=1e-12)
        np.testing.assert_allclose(found[1], gradients, rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(likelihood(thetas), values, rtol=1e-12)
    assert kernel(work, thetas[0], np.zeros(0)) == pytest.approx(values[0])


def test_a_matrix_takes_one_n_or_one_for_each_row():
    likelihood = Likelihood(two_states())
    thetas, n = scattered(likelihood, 3), likelihood.n_caught
    for sizes in ([n - 1, n, 400], 400):
        expected = list(map(likelihood, thetas, np.broadcast_to(sizes, 3)))
        np.testing.assert_allclose(likelihood(thetas, sizes), expected, rtol=1e-12)
    assert likelihood(thetas[:0]).shape == (0,)


def test_nothing_unchecked_reaches_the_kernels():
    free = Likelihood(two_states(), size="free")
    kernel, work = free.to_numba()
    for theta, gradient in [(np.zeros(5), np.zeros(6)), (np.zeros(6), np.zeros(5))]:
        with pytest.raises(ValueError, match="one entry for each name"):
            kernel(work, theta, gradient)
    with pytest.raises(ValueError, match="is a copy"):
        kernel(pickle.loads(pickle.dumps(work)), np.zeros(6), np.zeros(6))
    for call, message in [
        (lambda: free(np.zeros((2, 5))), "shape"),
        (lambda: free(np.full((2, 6), np.nan)), "NaN"),
        (lambda: free(free.start, 400), "takes no `N`"),
        (lambda: Likelihood(two_states(), conditional=True, size="free"), "not a parameter"),
        (lambda: Likelihood(two_states(), size=400), '"profiled" or "free"'),
    ]:
        with pytest.raises(ModelError, match=message):
            call()


def test_jax_and_pytensor_are_imported_only_when_asked_for(monkeypatch):
    code = "import fastms, sys; assert not {'jax', 'pytensor'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)
    for extra in ("jax", "pytensor"):
        monkeypatch.setitem(sys.modules, extra, None)
        with pytest.raises(ImportError, match=f"pip install {extra}"):
            getattr(Likelihood(two_states()), f"to_{extra}")()


def test_the_samplers(tmp_path):
    flags = f"cxx=,base_compiledir={tmp_path}"  # C would take longer to compile than it saves
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        "tests/api/samplers.py",
    ]
    environment = os.environ | {"PYTENSOR_FLAGS": flags}
    run = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, env=environment)
    assert run.returncode == 0, run.stdout[-4000:]
