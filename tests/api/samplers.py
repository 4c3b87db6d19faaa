"""JAX and PyMC. `test_likelihood` runs this in its own process, which they change for good."""

import pickle
import subprocess
import sys

import jax
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy.special import expit, gammaln
from scipy.stats import norm

import fastms

from ..helpers import ROOT, two_states
from ..test_docs import run_examples


def test_float32_is_refused_and_the_advice_ends_that():
    likelihood = fastms.Likelihood(two_states())
    with pytest.raises(fastms.ModelError, match='float32.*"jax_enable_x64", True'):
        likelihood.to_jax()
    jax.config.update("jax_enable_x64", True)
    for function in (jax.jit(likelihood.to_jax()), likelihood.to_pytensor()):
        with pytest.raises(fastms.ModelError, match="must be float64, not float32"):
            function(likelihood.start.astype(np.float32))
        with pytest.raises(fastms.ModelError, match="length 5"):
            function(np.zeros(4))


@pytest.fixture
def case():
    model = fastms.Model(p="~ state + trend", phi="~ 1")
    likelihood = fastms.Likelihood(two_states(), model, size="free")
    thetas = likelihood.start + np.random.default_rng(0).normal(0, 0.2, (6, len(likelihood.names)))
    return likelihood, thetas, *likelihood.value_and_grad(thetas)


@pytest.mark.parametrize("has_buffers", [True, False])
def test_jax_under_jit_grad_and_vmap(case, has_buffers, monkeypatch):
    if not has_buffers:
        monkeypatch.setitem(sys.modules, "jax.experimental.buffer_callback", None)
    likelihood, thetas, values, gradients = case
    f = likelihood.to_jax()
    np.testing.assert_allclose(jax.jit(f)(thetas[0]), values[0])
    np.testing.assert_allclose(jax.grad(lambda x: 2 * f(x))(thetas[0]), 2 * gradients[0])
    np.testing.assert_allclose(jax.jacfwd(f)(thetas[0]), gradients[0])
    twice = jax.jit(jax.vmap(jax.vmap(jax.value_and_grad(f))))(thetas.reshape(2, 3, -1))
    np.testing.assert_allclose(twice[0].ravel(), values)
    np.testing.assert_allclose(twice[1].reshape(6, -1), gradients)
    np.testing.assert_allclose(jax.grad(lambda x: jax.vmap(f, 1)(x).sum())(thetas.T), gradients.T)
    assert jax.jit(f)(thetas[0] * np.nan) == -np.inf


@pytest.mark.filterwarnings("ignore:Numba will use object mode")
@pytest.mark.parametrize("mode", ["FAST_COMPILE", "JAX", "NUMBA"])
def test_pytensor_in_each_of_its_modes(case, mode):
    likelihood, thetas, values, gradients = case
    theta = pt.dmatrix()
    value = pickle.loads(pickle.dumps(likelihood.to_pytensor()))(theta)
    found = pytensor.function([theta], [value, pt.grad(3 * value.sum(), theta)], mode=mode)(thetas)
    np.testing.assert_allclose(found[0], values)
    np.testing.assert_allclose(found[1], 3 * gradients)


def test_pytensor_leaves_jax_alone_and_works_in_jax_mode_once_unpickled():
    make = """if True:
        import pickle, sys, jax, fastms
        op = fastms.Likelihood(fastms.example()).to_pytensor()
        assert jax.numpy.ones(1).dtype == "float32"
        sys.stdout.buffer.write(pickle.dumps(op))"""
    use = """if True:
        import pickle, sys, pytensor
        op, theta = pickle.load(sys.stdin.buffer), pytensor.tensor.dvector()
        print(pytensor.function([theta], op(theta), mode="JAX")([0.0] * 5))"""
    pickled = subprocess.check_output([sys.executable, "-c", make], cwd=ROOT)
    printed = subprocess.check_output([sys.executable, "-c", use], input=pickled, cwd=ROOT)
    assert float(printed) == pytest.approx(fastms.Likelihood(fastms.example())(np.zeros(5)))


@pytest.mark.skipif(not hasattr(jax, "shard_map"), reason="an older JAX")
def test_jax_has_a_gradient_under_shard_map(case):
    likelihood, thetas, _, gradients = case
    mesh, rows = jax.sharding.Mesh(np.array(jax.devices()), ("x",)), jax.sharding.PartitionSpec("x")
    each = jax.vmap(jax.grad(likelihood.to_jax()))
    sharded = jax.shard_map(each, mesh=mesh, in_specs=rows, out_specs=rows)
    np.testing.assert_allclose(jax.jit(sharded)(thetas), gradients)


def on_a_grid(codes, prior_mean):
    """M0 by its textbook formula: the posterior, without the prior of p, over logit p and ln f0."""
    logits, logs = np.linspace(-3, 1, 401), np.linspace(-3, 8, 1101)
    n, captures, missed = len(codes), codes.sum(), np.exp(logs)
    p, size = expit(logits)[:, None], n + missed
    log = gammaln(size + 1) - gammaln(missed + 1) + norm.logpdf(logs, prior_mean, 1.5)
    log = log + captures * np.log(p) + (size * codes.shape[1] - captures) * np.log1p(-p)
    return logits, logs, np.exp(log - log.max())


def assert_drawn_from(draws, grid, density):
    """A tenth of a standard deviation is three Monte Carlo errors, with 900 effective draws."""
    mean = np.average(grid, weights=density)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=density))
    assert np.mean(draws) == pytest.approx(mean, abs=0.1 * sd)
    assert np.std(draws) == pytest.approx(sd, rel=0.1)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_manual_s_posteriors_agree_with_a_grid(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_examples(ROOT / "docs" / "backend.md", tmp_path)

    codes = fastms.simulate(150, 5, 0.25, seed=1).to_array()
    logits, logs, density = on_a_grid(codes, 4)
    of_missed = norm.pdf(logits, 0, 1.5) @ density
    for sizes in (names["pond"].get_samples()["N"], names["trace"].posterior["N"].values):
        assert_drawn_from(np.log(sizes - len(codes)), logs, of_missed)
    best = names["likelihood"].size(names["uphill"](names["work"], np.array([0.0, 3.0])))
    assert best == pytest.approx(fastms.fit(codes).N.estimate)

    sites = [on_a_grid(fastms.simulate(80, 5, 0.3, seed=i).to_array(), 3)[2] for i in (1, 2, 3)]
    mean, sd = np.linspace(-3, 1.5, 151)[:, None], np.linspace(0.01, 2.5, 125)
    law = norm.pdf(logits, mean[..., None], sd[:, None])
    each = [law @ site.sum(axis=1) for site in sites]
    others = norm.pdf(mean, 0, 1.5) * norm.pdf(sd, 0, 0.5) * each[1] * each[2]
    draws = names["pooled"].get_samples()
    assert_drawn_from(draws["log_missed"][:, 0], logs, np.tensordot(others, law, 2) @ sites[0])
    assert_drawn_from(draws["sd"], sd, (others * each[0]).sum(axis=0))
