"""What the recursions share: the chain that they run on, and the cells that they fill.

A chain's probabilities lie in one vector `x`, and their gradient at the same places in `d_x`. So
one that is the same on every occasion is stored once.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..runtime.jit import Places
from ..runtime.lanes import Numbers
from .moves import Moves

# Against underflow, a chance below TINY is multiplied by HUGE, and its `log_scale` falls to match.
TINY, HUGE, LOG_HUGE = 1e-100, 1e100, math.log(1e100)
# The slope towards a state that cannot be reached may overflow; 0 × inf would then be NaN.
STEEPEST = 1e200

Zeros = Callable[..., Numbers]  # makes scratch of a given shape, of floats or of lanes


class Chain(NamedTuple):
    """It says where in `x` each of p, c, ψ and α is.

    The paper's R states come first, and nobody can be caught in any others.
    """

    p_index: Places  # (T, hidden)
    c_index: Places  # (T, hidden)
    moves: Moves
    alpha_index: Places  # (hidden,)
    n_states: int  # R


class Cells(NamedTuple):
    """First captures (T × R), then last captures (T × R), then recaptures."""

    chance: Numbers  # ζ, χ or O, divided by exp(`log_scale`)
    log_scale: Numbers
    d_chance: Numbers

    @classmethod
    def made_by(cls, zeros: Zeros, n_cells: int) -> "Cells":
        return cls(zeros(n_cells), zeros(n_cells), zeros(n_cells))


class Asked(NamedTuple):
    with_value: bool
    with_gradient: bool
    replicate: int  # of the first lane
