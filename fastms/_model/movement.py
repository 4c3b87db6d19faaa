"""Structures that tie ψ or α to other parameters, and stays that are not geometric."""

from typing import cast

import numpy as np

from .._frozen import Floats, Values
from .chain import Chain
from .survey import Survey
from .tracing import above, exp, log1p, normal_mass

NO_WAY = 1e-30  # stands in for a chance of 0 of leaving a state
NO_MOVE = 1e-8  # an estimate of ψ on its boundary is this close to 0
ROUNDING = 1e-14
ENDLESS = 1e100  # standard deviations


def stationary(psi: Values) -> Values:
    """(strata, R), by Grassmann, Taksar and Heyman's elimination, which never subtracts."""
    psi, n_states = psi.copy(), psi.shape[-1]
    for last in range(n_states - 1, 0, -1):
        psi[:, :last, last] /= psi[:, last, :last].sum(axis=1, keepdims=True) + NO_WAY
        psi[:, :last, :last] += psi[:, :last, last, None] * psi[:, None, last, :last]
    shares = np.ones((len(psi), 1), psi.dtype)
    for new in range(1, n_states):
        shares = np.column_stack([shares, (shares * psi[:, :new, new]).sum(axis=1)])
        shares = shares / shares.sum(axis=1, keepdims=True)
    return shares


def long_run_shares(arrays: dict[str, Values], survey: Survey) -> Values:
    """Of the time spent in each state. ψ is the same at every step at which anyone moves."""
    step = int(survey.between.argmax()) if survey.periods else 0
    shares = stationary(arrays["psi"][:, step]) * arrays.get("mean_dwell", 1.0)
    return cast(Values, shares / shares.sum(axis=1, keepdims=True))


def with_equilibrium(chain: Chain, survey: Survey) -> Chain:
    return chain.having(alpha=long_run_shares(chain.arrays, survey))


def step_sd(sd: Values, correlation: Values) -> Values:
    return cast(Values, sd * (1 - correlation * correlation + NO_WAY) ** 0.5 + NO_WAY)


def with_autoregression(chain: Chain, survey: Survey) -> Chain:
    """The states are bins of a stationary Gaussian AR(1). The end bins take the tails."""
    values, order = survey.values, np.argsort(survey.values)
    edges = (values[order][1:] + values[order][:-1]) / 2
    mean, sd, correlation = (chain.arrays[k][:, None, None] for k in ("mean", "sd", "correlation"))

    def masses(centres: Values, width: Values) -> Values:
        inner = (edges - centres) / width
        end = np.full((*inner.shape[:-1], 1), ENDLESS)
        lower, upper = np.concatenate([-end, inner], -1), np.concatenate([inner, end], -1)
        return cast(Values, normal_mass(lower, upper)[..., np.argsort(order)])

    psi = masses(mean + correlation * (values[:, None] - mean), step_sd(sd, correlation))
    moves = np.ones(survey.n_occasions - 1, bool) if survey.moves_within else survey.between
    psi = np.where(moves[:, None, None], psi[:, None], np.eye(len(values)))
    return chain.having(psi=psi, alpha=masses(mean, sd + NO_WAY)[:, 0])


def law_of_a_stay(arrays: dict[str, Values], longest: int) -> Values:
    """(strata, longest, R): Pr(D = 1), Pr(D = 2), …. D − 1 is Poisson, or negative binomial."""
    mean = arrays["mean_dwell"] - 1
    if "size" in arrays:
        dispersion = 1 / (arrays["size"] + NO_WAY)
        chances = [exp(-log1p(dispersion * mean) / dispersion)]
    else:
        dispersion, chances = 0 * mean, [exp(-mean)]
    rate = mean / (1 + dispersion * mean)
    for x in range(longest - 1):
        chances.append(chances[-1] * rate * (1 + dispersion * x) / (x + 1))
    return np.stack(chances, axis=1)


def _at_least(chances: Values) -> Values:
    """Tail sums along axis 1. Added from the far end, a small tail keeps its digits."""
    beyond = above(1 - chances.sum(axis=1, keepdims=True), ROUNDING)
    return cast(Values, np.cumsum(chances[:, ::-1], axis=1)[:, ::-1] + beyond)


def with_dwell_times(chain: Chain, survey: Survey) -> Chain:
    """Hidden states (occasions left, state), up to "T or more". ψ comes as the jump matrix."""
    jump, alpha = chain.arrays["psi"], chain.arrays["alpha"]
    n_occasions, n_states = chain.arrays["p"].shape[1:]
    state = np.tile(np.arange(n_states), n_occasions)
    expanded = chain.expanded(state)

    def censored(chances: Values) -> Values:
        parts = chances[:, : n_occasions - 1], _at_least(chances)[:, n_occasions - 1, None]
        return np.concatenate(parts, axis=1).reshape(len(chances), -1)

    stay = law_of_a_stay(chain.arrays, 2 * n_occasions + 10)
    under_way = censored(_at_least(stay) / chain.arrays["mean_dwell"][:, None])
    psi = np.zeros((*jump.shape[:2], len(state), len(state)), stay.dtype)
    psi[..., :n_states, :] = jump[..., state] * censored(stay)[:, None, None]
    psi[..., n_states:, :-n_states] = np.eye(len(state) - n_states)
    under_way = under_way[:, None] if alpha.ndim == 3 else under_way  # α by period
    return expanded.having(psi=psi, alpha=alpha[..., state] * under_way)


def psi_varies(psi: Floats) -> bool:
    return bool(np.ptp(psi, axis=(0, 1)).max() > 0)


def has_equilibrium(psi: Floats) -> bool:
    """Whether `psi` (strata, T − 1, R, R) has a single one."""
    reaches = (psi[0, 0] > NO_MOVE) | np.eye(psi.shape[-1], dtype=bool)
    for _ in range(psi.shape[-1].bit_length()):
        reaches = reaches @ reaches
    return bool(reaches.all(axis=0).any()) and not psi_varies(psi)
