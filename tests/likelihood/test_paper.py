"""The kernels against the one page that is the paper's section 3.1."""

import numpy as np
import pytest

import fastms
from fastms._likelihood import paper


@pytest.mark.parametrize(("n_occasions", "n_states"), [(2, 1), (6, 2), (5, 4), (30, 3), (4, 9)])
def test_the_kernels_equal_the_paper(n_occasions, n_states):
    rng = np.random.default_rng(n_occasions + n_states)
    given = {
        "p": rng.uniform(0.1, 0.6, (n_occasions, n_states)),
        "c": rng.uniform(0.1, 0.6, (n_occasions, n_states)),
        "psi": rng.dirichlet(np.ones(n_states), (n_occasions - 1, n_states)),
        "alpha": rng.dirichlet(np.ones(n_states)),
    }
    histories = fastms.simulate(400, n_occasions, seed=1, **given).to_array()
    z, n, v = paper.statistics(histories, n_states)
    counts = fastms.count(histories)
    for ours, theirs in zip((z, n, v), (counts.z, counts.n, counts.v), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    for size in (None, len(histories), 450.5):
        expected = paper.log_likelihood(z, n, v, paper.run_recursions(given), size)
        assert fastms.loglik(counts, size, **given) == pytest.approx(expected, rel=1e-12)
