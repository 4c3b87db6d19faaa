"""A test of the capture frequencies: how many were caught once, twice and so on.

Pearson's test of first and successive captures hardly sees a wrong law of individual differences.
This one does.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ..._data.counting import counted
from ..._frozen import Floats
from ..._model.parameters.declarations import Natural
from ..diagnosis.diagnosis import Diagnosis
from .pearson import alike_strata, coarse_chain, pooled_cells


class FrequencyTest(NamedTuple):
    c_hat: float
    p_value: float


def _chances(chain: Natural) -> Floats:
    """Return (strata, T + 1): the chances of 0 to T captures."""
    p, c, psi = chain["p"], chain["c"], chain["psi"]
    n_strata, n_occasions, n_hidden = p.shape
    by_count = np.zeros((n_strata, n_occasions + 1, n_hidden))
    by_count[:, 0] = chain["alpha"]
    for t in range(n_occasions):
        reached = by_count[:, : t + 2]
        caught = reached * c[:, t, None]
        caught[:, 0] = reached[:, 0] * p[:, t]
        reached -= caught
        reached[:, 1:] += caught[:, :-1]
        if t + 1 < n_occasions:
            reached[:] = reached @ psi[:, t]
    return np.asarray(by_count.sum(axis=2))


def frequency_test(diagnosis: Diagnosis) -> FrequencyTest | None:
    """Return None where it does not apply, or where Pearson's test is of the frequencies
    already."""
    analysis, data = diagnosis.analysis, diagnosis.analysis.data
    if analysis.model.mixture or data.n_lost or data.is_catches:
        return None
    if (observed := counted(data.without_states()).f) is None:
        return None
    part, examples = alike_strata(diagnosis)
    chances = _chances(coarse_chain(diagnosis, diagnosis.maximum.theta, examples))[:, 1:]
    expected = np.bincount(part, analysis.objective.caught[0]) @ (
        chances / chances.sum(axis=1, keepdims=True)
    )
    cells = pooled_cells(observed[None] * 1.0, expected[None], expected[None] > 0, 5.0)
    # The mean of p takes one degree of freedom, and the spread of p at most one more.
    df = int(cells.counted.sum()) - 2
    fewest = df - bool(analysis.model.heterogeneity or analysis.model.has_group_effects)
    if fewest < 1:
        return None
    return FrequencyTest(cells.statistic / fewest, float(chdtrc(df, cells.statistic)))
