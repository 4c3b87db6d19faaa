"""Evenly spaced nodes for a standard normal z, where σz is added to the logits of T captures.

Gauss–Hermite rules of the usual size are too coarse at large σ; even nodes are not. Their error
falls like exp(−2πd/spacing), where the integrand is smooth to a distance d from the real line:
the normal density and T logistic factors limit d, and so do the poles at σz = ±iπ.
"""

import math

from ..runtime.jit import inlined

REACH, DIGITS = 9.0, 12.0  # so many standard deviations give so many digits
MOST_NODES = 208


@inlined
def reach(digits: float) -> float:
    return REACH * math.sqrt(digits / DIGITS)


@inlined
def node_count(sigma: float, n_occasions: int, digits: float) -> int:
    """Return a multiple of 8, enough for so many digits of any history's chance."""
    density = math.sqrt(1.42 * (1.0 + sigma * sigma * n_occasions / 4.0) + 2.0 * sigma * sigma)
    needed = 2.0 * REACH * density * digits / DIGITS + 1.0
    return 8 * math.ceil(needed / 8.0) if needed < MOST_NODES else MOST_NODES
