"""What `estimate` assumes where the data alone would allow any number that is never caught.

Each assumption is a penalty on the log-likelihood that begins past a generous value, so it is felt
only where the data say little. docs/estimate.md lists them. `fit` has none.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastms.kernels.objective import soft_bounds

from ..._frozen import Floats, Ints
from ..._model.design.design_matrix import Design
from .candidates import BETA, CLOSED, ENTRY_BY_PERIOD, NORMAL, TWO_CLASSES, Candidate


class Bound(NamedTuple):
    start: float
    width: float
    is_log: bool = False  # the model holds the quantity's log


SIGMA = Bound(1.5, 0.5, is_log=True)
BETA_SIGMA = Bound(1.15, 0.3, is_log=True)  # its logit then has the same standard deviations
BETA_SPREAD = Bound(0.9, 0.25, is_log=True)  # σ(1 − p), for the beta law of Mh(be)
BY_LAW = {NORMAL: SIGMA, BETA: BETA_SIGMA, TWO_CLASSES: Bound(1.0, 0.25, is_log=True)}
RESPONSE = Bound(1.0, 0.5)  # logit c − logit p
CONFOUNDED_RESPONSE = Bound(0.5, 0.35)
STATE = Bound(1.5, 0.5)  # from the mean logit of the states
END = Bound(0.0, 0.5)  # from an end period's logit p to its neighbour's, where those are confounded


def _bounded(design: Design, x: Candidate) -> Iterator[tuple[Floats, Bound]]:
    """Yield each quantity's weights on θ, with its bound."""

    def logits(rows: Ints) -> Floats:
        return design.chosen_logits(np.zeros((rows.size, design.size)), rows.ravel())[1]

    if "spread" in design.index:
        if x.individuals:
            yield (logits(design.index["spread"]) - logits(design.index["p"]))[0] / 2, BETA_SPREAD
        return
    if x.individuals:
        yield logits(design.index["sigma"][0])[0], BY_LAW[x.individuals]
    if x.behaviour:
        # Time and arrivals can each account for first captures as well as a response can.
        is_confounded = x.time == "time" or (
            x.population != CLOSED and max(design.survey.periods) == 1
        )
        yield design.beta_weights, CONFOUNDED_RESPONSE if is_confounded else RESPONSE
    p = design.index["p"][0]
    sampled = np.flatnonzero(p[:, 0] < design.n_free)
    if p.shape[1] > 1 and "correlation" not in design.index:
        by_state = logits(p[sampled[0]])
        yield from ((weights, STATE) for weights in by_state - by_state.mean(axis=0))
    # An end period of one occasion cannot tell its capture from its entry, or from survival.
    for is_free, ends in (
        (x.population == ENTRY_BY_PERIOD, sampled[:2]),
        (x.survival_by_period, sampled[-2:]),
    ):
        if x.time and is_free and np.ptp(design.survey.period[ends]) > 0:
            yield np.diff(logits(p[ends, 0]), axis=0)[0], END


def bounds_for(design: Design, candidate: Candidate) -> soft_bounds.SoftBounds:
    found = list(_bounded(design, candidate))
    return soft_bounds.SoftBounds(
        np.array([weights for weights, _ in found]).reshape(len(found), design.size),
        np.array([bound.is_log for _, bound in found], bool),
        np.array([bound.start for _, bound in found]),
        np.array([bound.width for _, bound in found]),
    )
