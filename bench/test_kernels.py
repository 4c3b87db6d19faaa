"""The kernels beside the naive forward algorithm, for pytest-benchmark."""

import pytest

import fastms

from . import forward, workloads

SIZE, T, R = 10**6, 6, 3


@pytest.fixture(scope="module")
def codes():
    return workloads.individuals(SIZE, T, R)


@pytest.fixture(scope="module")
def expected(codes):
    return forward.loglik(
        *forward.rows(*forward.distinct(codes)), SIZE, *workloads.truth(T, R).values()
    )


@pytest.mark.benchmark(group="likelihood")
@pytest.mark.parametrize("with_gradient", [False, True])
def test_fastms(benchmark, codes, expected, with_gradient):
    kernel = workloads.bare_kernel(fastms.count(codes), SIZE, with_gradient)
    kernel()
    assert benchmark(kernel) == pytest.approx(expected, rel=1e-10)


@pytest.mark.benchmark(group="likelihood")
@pytest.mark.parametrize("collapsed", [False, True])
def test_naive(benchmark, codes, expected, collapsed):
    rows = forward.rows(*forward.distinct(codes)) if collapsed else forward.rows(codes)
    value = benchmark(forward.loglik, *rows, SIZE, *workloads.truth(T, R).values())
    assert value == pytest.approx(expected, rel=1e-10)


@pytest.mark.benchmark(group="counting")
def test_count(benchmark, codes):
    fastms.count(codes)
    assert benchmark(fastms.count, codes).n_caught == len(codes)


@pytest.mark.benchmark(group="counting")
def test_copy(benchmark, codes):
    assert benchmark(codes.copy).shape == codes.shape
