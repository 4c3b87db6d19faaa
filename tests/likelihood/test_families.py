import itertools
import math

import mpmath
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastms
from fastms.kernels import likelihood as kernel
from fastms.kernels.objective import groups
from fastms.kernels.paper import population

from .. import naive
from ..helpers import random_histories, random_truth, table

shapes = given(st.integers(2, 8), st.integers(1, 4), st.integers(0, 10**6))
ORDER = ("p", "c", "psi", "alpha")


def bare(histories, truth, N):
    counts = fastms.count(histories)
    statistics = tuple(x.astype(float, order="C") for x in (counts.z, counts.n, counts.v))
    parameters = tuple(np.array(truth[name], float, order="C") for name in ORDER)
    gradient = tuple(np.full_like(x, np.nan) for x in parameters)
    work = kernel.workspace(*counts.z.shape)
    value = kernel.log_likelihood(statistics, float(N or "nan"), parameters, gradient, work, True)
    return value, dict(zip(ORDER, gradient, strict=True))


@shapes
def test_the_recursions_equal_the_forward_algorithm(T, R, seed):
    rng = np.random.default_rng(seed)
    histories, truth = random_histories(rng, 20, T, R), random_truth(rng, T, R)
    for N in (None, histories.n_caught, histories.n_caught + 17.5, 5000):
        expected = naive.loglik(histories.codes, histories.freq, truth, N)
        assert fastms.loglik(histories, N, **truth) == pytest.approx(expected, rel=1e-10)
        # With delta given, the forward kernel answers instead.
        assert fastms.loglik(histories, N, **truth, delta=1) == pytest.approx(expected, rel=1e-10)


@shapes
def test_uncertain_states_equal_the_forward_algorithm(T, R, seed):
    rng = np.random.default_rng(seed)
    histories = random_histories(rng, 30, T, R, unknown=True)
    truth = random_truth(rng, T, R)
    truth |= {"delta": rng.uniform(0.1, 0.9, (T, R)), "misread": rng.dirichlet(np.ones(R), R)}
    for N in (None, histories.n_caught + 3):
        expected = naive.loglik(histories.codes, histories.freq, truth, N)
        assert fastms.loglik(histories, N, **truth) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(("T", "R"), [(2, 1), (3, 2), (4, 2), (3, 3)])
def test_histories_equal_the_sum_over_paths_and_sum_to_one(T, R):
    truth = random_truth(np.random.default_rng(T * R), T, R)
    rho = total = fastms.recursions(occasions=T, **truth).rho
    states = [str(r + 1) for r in range(R)]
    for row in list(itertools.product(range(R + 1), repeat=T))[1:]:
        chance = math.exp(fastms.loglik(fastms.Histories([row], states=states), 1, **truth))
        assert chance == pytest.approx(naive.history_by_paths(row, truth), rel=1e-12)
        total += chance
    assert rho == pytest.approx(naive.history_by_paths([0] * T, truth), rel=1e-12)
    assert total == pytest.approx(1, abs=1e-13)


def test_the_recursions_values_are_the_papers():
    truth = random_truth(np.random.default_rng(5), 4, 2)
    p, c, psi, alpha = (truth[name] for name in ORDER)
    cells = fastms.recursions(occasions=4, **truth)
    np.testing.assert_allclose(cells.q_p[0, 2], psi[0] @ np.diag(1 - p[1]) @ psi[1])
    np.testing.assert_allclose(cells.q_c[1, 3], psi[1] @ np.diag(1 - c[2]) @ psi[2])
    np.testing.assert_allclose(cells.zeta[1], alpha * (1 - p[0]) @ psi[0] * p[1])
    np.testing.assert_allclose(cells.o.sum(axis=(1, 3)) + cells.chi, 1)
    assert cells.zeta.sum() + cells.rho == pytest.approx(1)


def assert_natural_gradient(histories, truth, N, rng, step=1e-6):
    gradient = bare(histories, truth, N)[1]
    for name in ORDER:
        direction = rng.normal(size=truth[name].shape)
        if name in ("psi", "alpha"):
            direction = truth[name] * (direction - (truth[name] * direction).sum(-1, keepdims=True))
        up, down = (
            bare(histories, truth | {name: truth[name] + h * direction}, N)[0]
            for h in (step, -step)
        )
        assert (gradient[name] * direction).sum() == pytest.approx(
            (up - down) / (2 * step), rel=1e-5, abs=1e-5
        )


@shapes
def test_the_natural_gradient_equals_differences(T, R, seed):
    rng = np.random.default_rng(seed)
    histories, truth = random_histories(rng, 20, T, R), random_truth(rng, T, R)
    truth["p"] *= rng.choice([1, 0.1])  # ρ is computed differently above one half
    assert_natural_gradient(histories, truth, rng.choice([None, 200]), rng)


@shapes
def test_mtbh_equals_its_twin_with_n_profiled_out(T, R, seed):
    rng = np.random.default_rng(seed)
    histories = random_histories(rng, 20, T, R)
    likelihood = fastms.Likelihood(histories, "Mtbh" if R > 1 else "Mtb")
    theta = rng.normal(-0.5, 1, len(likelihood.names))
    truth = naive.mtbh(theta, T, R)
    N = naive.best_size(histories.n_caught, math.exp(naive.log_history([0] * T, truth)))
    assert likelihood.size(theta) == pytest.approx(N, rel=1e-11)
    assert likelihood(theta) == pytest.approx(
        naive.loglik(histories.codes, histories.freq, truth, N), rel=1e-10
    )
    assert likelihood(theta, N=N + 2) == pytest.approx(
        fastms.loglik(histories, N + 2, **truth), rel=1e-10
    )


MODELS = [
    "M0",
    "Mtbh",
    "Mh(3)",
    "Mh(be)",
    "Mh(b-be)",
    fastms.Model(p="~ trend * state", psi="~ time", delta="~ time + state"),
    fastms.Model(p="~ state + behaviour", misread=True),
    fastms.Model(p="~ time + state", hidden=3),
    fastms.Model(p="~ state + sex", alpha="~ sex", by="sex", fixed={"psi[1->1]": 0.5}),
]


@pytest.mark.parametrize("model", MODELS, ids=str)
@pytest.mark.parametrize("conditional", [False, True])
@pytest.mark.parametrize("unknown", [False, True])
def test_every_familys_gradient_equals_differences(model, conditional, unknown):
    rng = np.random.default_rng(6)
    plain = random_histories(rng, 60, 5, 3, unknown, losses=not str(model).startswith("Mh("))
    sex = {"sex": rng.choice(["f", "m"], 60)}
    histories = fastms.Histories(plain.codes, plain.freq, covariates=sex, unknown=plain.unknown)
    likelihood = fastms.Likelihood(histories, model, conditional)
    for shift in (0, -2):
        theta = likelihood.start + rng.normal(shift, 0.5, len(likelihood.names))
        value, gradient = likelihood.value_and_grad(theta)
        assert value == likelihood(theta)
        np.testing.assert_allclose(
            gradient, naive.gradient(likelihood, theta), rtol=1e-5, atol=1e-5
        )


@pytest.mark.parametrize("model", ["Mh(2)", "Mh(4)", "Mh(be)", "Mh(b-be)"])
def test_mixtures_equal_their_twin(model):
    f = [25, 22, 0, 5, 1, 2, 0, 1]
    likelihood = fastms.Likelihood(fastms.Counts.from_frequencies(f), model)
    rng = np.random.default_rng(7)
    for shift in (0, 0, -3):
        theta = rng.normal(shift, 1, len(likelihood.names))
        natural = likelihood.probabilities(theta)
        expected = naive.mixture_loglik(f, natural["alpha"], natural["p"], natural["spread"], 90)
        assert likelihood(theta, N=90) == pytest.approx(expected, rel=1e-10)


def test_a_beta_class_at_its_widest_has_a_finite_gradient():
    likelihood = fastms.Likelihood(fastms.Counts.from_frequencies([0, 3e8, 0, 5e8]), "Mh(b-be)")
    value, gradient = likelihood.value_and_grad([0, 4.2, 50, -0.6])
    assert value == pytest.approx(likelihood([0, 4.2, 30, -0.6]), rel=1e-10)
    assert np.isfinite(gradient).all()


@pytest.mark.parametrize("stays", [False, True])
def test_nothing_underflows_at_400_occasions(stays):
    rng = np.random.default_rng(8)
    truth = random_truth(rng, 400, 5)
    truth["p"], truth["c"] = rng.uniform(0.9, 0.99, (2, 400, 5))
    if stays:  # one state's chances then fall far below another's
        truth["psi"], truth["c"][:, 4] = np.tile(np.eye(5), (399, 1, 1)), 0.01
    codes = np.zeros((4, 400), int)
    codes[0, 0] = codes[1, 399] = codes[2, 0] = codes[2, 399] = 1
    codes[3, ::7] = 5
    histories = fastms.Histories(codes)
    for N in (None, 10):
        expected = naive.loglik(codes, [1] * 4, truth, N)
        assert fastms.loglik(histories, N, **truth) == pytest.approx(expected, rel=1e-10)
        assert fastms.loglik(histories, N, **truth, delta=1) == pytest.approx(expected, rel=1e-10)
    assert_natural_gradient(histories, truth, 10, rng)
    likelihood = fastms.Likelihood(histories, fastms.Model(p="~ behaviour", misread=True))
    theta = np.full(len(likelihood.names), 1.5)
    numeric = naive.gradient(likelihood, theta)
    np.testing.assert_allclose(likelihood.value_and_grad(theta)[1], numeric, rtol=1e-5, atol=1e-5)


@shapes
def test_probabilities_of_0_and_1_give_no_nan(T, R, seed):
    rng = np.random.default_rng(seed)
    truth = random_truth(rng, T, R)
    truth["p"], truth["c"] = rng.choice([0, 0.5, 1], (2, T, R))
    truth["psi"] = np.eye(R)[rng.integers(R, size=(T - 1, R))]
    truth["p"][0, 0], truth["alpha"] = 1, np.eye(R)[0]
    possible = fastms.Histories(naive.simulate(rng, 10, truth), states=list(range(1, R + 1)))
    for histories in (possible, random_histories(rng, 5, T, R)):
        for N in (None, histories.n_caught, histories.n_caught + 1):
            value, gradient = bare(histories, truth, N)
            assert value == pytest.approx(
                naive.loglik(histories.codes, histories.freq, truth, N), abs=1e-9
            )
            assert all(np.isfinite(x).all() for x in gradient.values())


@pytest.mark.parametrize("caught", [1, 44, 1e6, 1e12])
@pytest.mark.parametrize("missed", [0, 0.3, 19, 25, 998, 1001, 1e7, 1e15])
def test_the_terms_in_n_keep_their_digits(caught, missed):
    with mpmath.workdps(60):
        high, low = mpmath.mpf(caught) + missed + 1, mpmath.mpf(missed) + 1
        value = float(mpmath.loggamma(high) - mpmath.loggamma(low))
        slopes = (
            float(mpmath.psi(0, high) - mpmath.psi(0, low)),
            float(mpmath.psi(1, low) - mpmath.psi(1, high)),
        )
    assert population.log_with_missed(caught, missed, 0.0) == pytest.approx(
        value, rel=1e-12, abs=1e-12
    )
    assert population.arrangement_slopes(float(caught), float(missed)) == pytest.approx(
        slopes, rel=1e-9, abs=0
    )


def test_a_total_is_split_among_groups_at_its_most_likely():
    caught, log_rho, missed = np.array([20.0, 50.0]), np.log([0.6, 0.2]), np.empty(2)
    both = groups.Populations(np.arange(3), np.ones(2), caught, None, None, log_rho, missed, None)
    share = numba.njit(lambda both, total: groups.share_missed(both, groups.TOTAL, total, False))
    for total in (0.0, 0.2, 30.0, 900.0):
        share(both, total)
        splits = np.linspace(0, total, 2001)
        values = [
            naive.with_population(0, 20, log_rho[0], 20 + x)
            + naive.with_population(0, 50, log_rho[1], 50 + total - x)
            for x in splits
        ]
        assert missed.sum() == pytest.approx(total)
        assert missed[0] == pytest.approx(splits[np.argmax(values)], abs=total / 2000)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"p": [0.1, 0.2, 0.3, 0.4]}, "shape"),
        ({"p": 1.2}, "not a probability"),
        ({"psi": [[0.5, 0.6], [0.5, 0.5]]}, "sum to 1"),
        ({"psi": np.eye(3)}, "shape"),
        ({"alpha": None}, "give both"),
        ({"N": 2}, "at least"),
    ],
)
def test_nothing_unchecked_reaches_the_kernel(arguments, message):
    good = {"N": 10, "p": 0.3, "psi": np.eye(2), "alpha": [0.5, 0.5]}
    with pytest.raises(fastms.ModelError, match=message):
        fastms.loglik(table("AA0 2; 0BB 5"), **good | arguments)


@pytest.mark.parametrize("theta", [[0.0], np.zeros((1, 1, 5)), [np.nan] * 5, "text"])
def test_a_bad_theta_is_refused(theta):
    with pytest.raises(fastms.ModelError, match="theta"):
        fastms.Likelihood(table("AB0 2; 0BB 5"))(theta)


@pytest.mark.parametrize(("T", "R"), [(2, 2), (7, 1), (6, 3), (5, 7), (4, 12)])
@pytest.mark.parametrize("model", ["Mb", "Mtb"])  # only the first can pool its counts by gap
def test_pooling_by_gap_and_blas_products_equal_the_forward_algorithm(T, R, model):
    rng = np.random.default_rng(T * R)
    histories = random_histories(rng, 40, T, R)
    likelihood = fastms.Likelihood(histories, model + "h" * (R > 1))
    assert likelihood._inner.objective.design.structure.is_steady == (model == "Mb" or T == 2)
    theta = rng.normal(-0.5, 1, len(likelihood.names))
    expected = naive.loglik(histories.codes, histories.freq, likelihood.probabilities(theta), 500)
    assert likelihood(theta, N=500) == pytest.approx(expected, rel=1e-10)
    numeric = naive.gradient(likelihood, theta)
    np.testing.assert_allclose(likelihood.value_and_grad(theta)[1], numeric, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("R", [2, 8])
@pytest.mark.parametrize("p", ["~ state", "~ state + trend"])
def test_long_waits_do_not_underflow_with_pooling_or_blas(R, p):
    codes = np.zeros((3, 300), int)
    codes[0, 0] = codes[1, [3, 299]] = 1
    codes[2, ::7] = R
    histories = fastms.Histories(codes, states=list(range(1, R + 1)))
    likelihood = fastms.Likelihood(histories, fastms.Model(p=p))
    theta = np.array(
        [0 if "trend" in x else 3 if x.startswith("p:") else -1 for x in likelihood.names]
    )
    expected = naive.loglik(codes, [1] * 3, likelihood.probabilities(theta), 5)
    assert likelihood(theta, N=5) == pytest.approx(expected, rel=1e-10)
    numeric = naive.gradient(likelihood, theta * 1.0)
    np.testing.assert_allclose(likelihood.value_and_grad(theta)[1], numeric, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("p", ["~ state", "~ state + behaviour", "~ time + state"])
@pytest.mark.parametrize("T", [2, 9])
def test_histories_cut_at_known_captures_equal_the_forward_algorithm(p, T):
    rng = np.random.default_rng(T)
    histories = random_histories(rng, 300, T, 3, unknown=True)
    likelihood = fastms.Likelihood(histories, fastms.Model(p=p))
    theta = rng.normal(-0.5, 1, len(likelihood.names))
    truth = likelihood.probabilities(theta)
    expected = naive.loglik(histories.codes, histories.freq, truth, 2000)
    assert likelihood(theta, N=2000) == pytest.approx(expected, rel=1e-10)
    numeric = naive.gradient(likelihood, theta)
    np.testing.assert_allclose(likelihood.value_and_grad(theta)[1], numeric, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("R", [1, 3])
@pytest.mark.parametrize("p", ["~ x", "~ x + time + behaviour"])
def test_individuals_side_by_side_equal_the_forward_algorithm(R, p):
    rng = np.random.default_rng(R)
    plain, x = random_histories(rng, 300, 5, R), rng.normal(size=300)
    histories = fastms.Histories(plain.codes, plain.freq, covariates={"x": x})
    model = fastms.Model(p=p, psi="~ x" if R > 1 else "~ 1")
    likelihood = fastms.Likelihood(histories, model, conditional=True)
    assert likelihood._inner.objective.family.by_individual(likelihood._inner.objective.design)
    theta = rng.normal(-0.3, 0.5, len(likelihood.names))
    truth, rank = likelihood.probabilities(theta), np.argsort(np.argsort(x))
    each = [{name: values[i] for name, values in truth.items()} for i in rank]
    expected = sum(
        naive.loglik([row], [freq], own, None)
        for row, freq, own in zip(plain.codes, plain.freq, each, strict=True)
    )
    assert likelihood(theta) == pytest.approx(expected, rel=1e-10)
    size = sum(
        abs(freq) / -math.expm1(naive.log_history([0] * 5, own))
        for freq, own in zip(plain.freq, each, strict=True)
    )
    assert likelihood.size(theta) == pytest.approx(size, rel=1e-10)
    numeric = naive.gradient(likelihood, theta)
    np.testing.assert_allclose(likelihood.value_and_grad(theta)[1], numeric, rtol=1e-5, atol=1e-5)
