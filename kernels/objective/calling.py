"""Any model's likelihood, for a user's own `@njit` code: what `Likelihood.to_numba` returns."""

import math
from typing import NamedTuple

from ..runtime.jit import Floats, Ints, kernel
from ..runtime.pointers import Call, make


class Work(NamedTuple):
    likelihood: Call
    room: Floats  # where its data are stored. It keeps them alive.
    theta: Floats
    gradient: Floats
    value: Floats  # (1,)
    row_start: Ints  # the matrix that takes the coefficients to θ, as compressed rows
    column: Ints
    entry: Floats


@kernel
def log_likelihood(work: Work, coefficients: Floats, gradient: Floats) -> float:
    """Fills `gradient`, unless that is empty. Impossible data give −inf and a zero gradient."""
    k = len(work.theta)
    if len(coefficients) != k or len(gradient) not in (0, k):
        raise ValueError("theta and the gradient must each have one entry for each name.")
    if work.room.ctypes.data != work.likelihood.data:
        raise ValueError("This `work` is a copy. Call `to_numba` for each thread and process.")
    for i in range(k):
        work.theta[i] = 0.0
        for j in range(work.row_start[i], work.row_start[i + 1]):
            work.theta[i] += work.entry[j] * coefficients[work.column[j]]
    make(work.likelihood, True, len(gradient) > 0)
    for i in range(len(gradient)):
        gradient[i] = 0.0
    value: float = work.value[0]
    if not math.isfinite(value):
        return -math.inf
    for i in range(len(gradient)):
        for j in range(work.row_start[i], work.row_start[i + 1]):
            gradient[work.column[j]] += work.entry[j] * work.gradient[i]
    return value
