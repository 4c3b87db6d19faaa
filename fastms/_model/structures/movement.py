"""Structures that tie ψ or α to other parameters, and stays that are not geometric."""

from functools import cache
from typing import Any, cast

import numpy as np

from ..._errors import ModelError
from ..._frozen import Floats, Values
from ..survey import Survey
from .chain import Chain
from .tracing import above, exp, log1p, normal_mass

NO_WAY = 1e-30  # stands in for a chance of 0 of leaving a state
NO_MOVE = 1e-8  # an estimate of ψ on its boundary is this close to 0
ROUNDING = 1e-14
MOST_TRACED = 3 * 10**6  # products of two numbers, in the powers of ψ
ENDLESS = 1e100  # standard deviations


def stationary(psi: Values) -> Values:
    """Return (strata, R), by Grassmann, Taksar and Heyman's elimination, which never subtracts."""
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
    """Return the shares of the time spent in each state. ψ is the same at every step at which
    anyone moves."""
    step = int(survey.between.argmax()) if survey.periods else 0
    shares = stationary(arrays["psi"][:, step]) * arrays.get("mean_dwell", 1.0)
    return cast(Values, shares / shares.sum(axis=1, keepdims=True))


def with_equilibrium(chain: Chain, survey: Survey) -> Chain:
    return chain.having(alpha=long_run_shares(chain.arrays, survey))


def over_gaps(psi: Values, survey: Survey) -> Values:
    """Return ψ (strata, T − 1, R, R) with each gap's matrix raised to the power of its length.

    A last part f of a unit gives I + g(ψ − I), with g = (1 − λ^f)/(1 − λ), where λ is the mean of
    the eigenvalues other than 1. With two states that is the exact power, and with more it is
    always a transition matrix, which a true root need not be.
    """
    if survey.movement_unit is None:
        return psi
    steps, n_states = survey.movement_steps, psi.shape[-1]
    n_products = min(len(set(steps // 1)) * 2 * np.log2(steps.max() + 1), steps.max())
    if n_products * n_states**3 > MOST_TRACED:
        raise ModelError(
            f"With {n_states} states, movement cannot follow gaps of so many lengths. Merge some "
            'states; or, for one chance of each move whatever the gap, give `psi` "~ 1".'
        )
    unit = psi[:, survey.between.argmax()]

    @cache
    def power(n: int) -> Any:
        if n < 2:
            return unit if n else np.eye(n_states)
        return power(n - 1) @ unit if n % 2 else power(n // 2) @ power(n // 2)

    staying = above((unit.trace(0, 1, 2) - 1) / (n_states - 1), 0.0) * (1 - 1e-7) + NO_WAY
    scaled = psi.copy()
    for t in np.flatnonzero(survey.between):
        whole, part = divmod(steps.item(t), 1)
        scaled[:, t] = power(int(whole))
        if part:
            g = ((1 - staying**part) / (1 - staying))[:, None, None]
            scaled[:, t] = (1 - g) * scaled[:, t] + g * power(int(whole) + 1)
    return scaled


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

    @cache
    def over(steps: float) -> Values:
        own = correlation if steps == 1 else (above(correlation, 0.0) + NO_WAY) ** steps
        return masses(mean + own * (values[:, None] - mean), step_sd(sd, own))

    psi = np.stack([over(steps) for steps in survey.movement_steps.tolist()], axis=1)
    moves = np.ones(survey.n_occasions - 1, bool) if survey.moves_within else survey.between
    psi = np.where(moves[:, None, None], psi, np.eye(len(values)))
    return chain.having(psi=psi, alpha=masses(mean, sd + NO_WAY)[:, 0])


def law_of_a_stay(arrays: dict[str, Values], longest: int) -> Values:
    """Return (strata, longest, R): Pr(D = 1), Pr(D = 2), …. D − 1 is Poisson, or negative
    binomial."""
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
    """Return tail sums along axis 1. Added from the far end, a small tail keeps its digits."""
    beyond = above(1 - chances.sum(axis=1, keepdims=True), ROUNDING)
    return cast(Values, np.cumsum(chances[:, ::-1], axis=1)[:, ::-1] + beyond)


def with_dwell_times(chain: Chain, survey: Survey) -> Chain:
    """Return hidden states (occasions left, state), up to "T or more". ψ comes as the jump
    matrix."""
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
    """Say whether `psi` (strata, T − 1, R, R) has a single one."""
    reaches = (psi[0, 0] > NO_MOVE) | np.eye(psi.shape[-1], dtype=bool)
    for _ in range(psi.shape[-1].bit_length()):
        reaches = reaches @ reaches
    return bool(reaches.all(axis=0).any()) and not psi_varies(psi)
