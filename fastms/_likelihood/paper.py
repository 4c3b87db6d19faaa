"""The paper's Q, ζ, O, χ and ρ, as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._errors import whole_number
from .._frozen import Floats
from .._model.parameters.true_values import checked_parameters, numbered_states
from .._model.survey import Survey


@dataclass(frozen=True, eq=False)
class Recursions:
    """The quantities of the paper's section 3.1. Pairs are indexed [t1, t2, r, s]."""

    q_p: Floats  # (T, T, R, R): from r at t1 to s at t2, unmarked and missed in between
    q_c: Floats  # the same for a marked individual
    zeta: Floats  # (T, R): first caught at t in r
    o: Floats  # (T, T, R, R): released at t1 in r, next caught at t2 in s
    chi: Floats  # (T, R): released at t in r, never caught again
    rho: float  # never caught


def _gap_products(capture: Floats, psi: Floats) -> Floats:
    n_occasions, n_states = capture.shape
    gaps = np.zeros((n_occasions, n_occasions, n_states, n_states))  # by t2, then t1
    missed_and_moved = (1 - capture[:-1, :, None]) * psi
    for t in range(1, n_occasions):
        earlier = gaps[t - 1, : t - 1].reshape(-1, n_states)
        np.matmul(earlier, missed_and_moved[t - 1], gaps[t, : t - 1].reshape(-1, n_states))
        gaps[t, t - 1] = psi[t - 1]
    return gaps.swapaxes(0, 1)


def run_recursions(chain: Mapping[str, Floats], n_states: int | None = None) -> Recursions:
    """ζ, O and χ cover the chain's first `n_states`, in which it can be caught."""
    p, c, psi, alpha = chain["p"], chain["c"], chain["psi"], chain["alpha"]
    q_p, q_c = _gap_products(p, psi), _gap_products(c, psi)
    unseen = alpha * (1 - p[0]) @ q_p[0]
    unseen[0] = alpha
    chi = q_c[:, -1] @ (1 - c[-1])
    chi[-1] = 1.0
    seen, rho = slice(n_states), float(unseen[-1] @ (1 - p[-1]))
    o = (q_c * c[:, None, :])[..., seen, seen]
    return Recursions(q_p, q_c, (unseen * p)[:, seen], o, chi[:, seen], rho)


def recursions(
    *,
    occasions: int,
    p: ArrayLike,
    c: ArrayLike | None = None,
    psi: ArrayLike | None = None,
    alpha: ArrayLike | None = None,
) -> Recursions:
    """Q^P, Q^C, ζ, O, χ and ρ for the given parameters, which broadcast as in `simulate`.

    The expected counts of a population of size N are z = N·zeta, n = releases·o and
    v = releases·chi.
    """
    n_occasions = whole_number("occasions", occasions, 2)
    given = {"p": p, "c": c, "psi": psi, "alpha": alpha}
    survey = Survey(n_occasions, numbered_states(n_occasions, given))
    return run_recursions(checked_parameters(survey, given))
