"""A maximum and the curvature around it."""

import math
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import lapack

from .._frozen import Floats, Ints
from .._likelihood.objective import Objective
from .._model.design.sparse import Matrix
from .._threads import current, interruptibly

# A direction is flat if its information is below FLAT (a standard error of 100 logits),
# or is lost in the error of the finite differences, NOISE times the information around it.
FLAT, NOISE = 1e-4, 1e-8
LARGE = 2000  # parameters: their algebra takes long enough to need interrupting
CLOSE = 1e-6  # the estimated distance to the maximum, gᵀH⁻¹g, that counts as there
_Curvature = tuple[Floats, Floats, Floats, float, Floats | None]  # the last fields of a `Maximum`


@dataclass(frozen=True, eq=False)
class Maximum:
    theta: Floats
    value: float
    missed: Floats  # (strata,) f0
    d_missed: Floats  # (k, strata)
    covariance: Floats  # of θ, with the flat directions held
    flat: Floats  # (k, directions), orthonormal: those that do not curve clearly downward
    flat_steps: Floats  # how far to step along them
    distance: float
    uphill: Floats | None  # at a saddle, a direction that curves upward

    @property
    def converged(self) -> bool:
        return self.distance < CLOSE and self.uphill is None

    @property
    def newton(self) -> Floats:
        """Return an inverse information that is safe to step by."""
        steps = self.flat @ self.flat_steps
        return self.covariance + steps @ steps.T if steps.size else self.covariance

    def variance(self, gradients: Matrix) -> Floats:
        variance: Floats = (gradients * (gradients @ self.covariance)).sum(axis=-1)
        return np.maximum(variance, 0.0)


def _plain_inverse(information: Floats) -> Floats | None:
    """Invert the information by Cholesky, which is faster than eigenvalues; None if a direction may
    be flat."""
    inverse: Floats
    if current.stop[0]:
        raise CancelledError
    if len(information) <= LARGE:
        factor, failed = lapack.dpotrf(information.T, clean=True)
        if failed:
            return None
        inverse = lapack.dpotri(factor, overwrite_c=True)[0].T  # the lower triangle
        diagonal = inverse.diagonal().copy()
        if diagonal.max() > 0.1 / NOISE:  # flat already, and the sums below could overflow
            return None
        inverse += inverse.T
        inverse.flat[:: len(inverse) + 1] = diagonal
    else:  # by halves, because SciPy's LAPACK does not let Ctrl-C through
        a, b = slice(len(information) // 2), slice(len(information) // 2, None)
        if (first := _plain_inverse(information[a, a])) is None:
            return None
        slopes = first @ information[a, b]
        if (rest := _plain_inverse(information[b, b] - information[b, a] @ slopes)) is None:
            return None
        across = -slopes @ rest
        inverse = np.block([[first - across @ slopes.T, across], [across.T, rest]])
    return None if inverse.trace() > 0.1 / NOISE else inverse


def _by_eigenvalues(information: Floats, scale: Floats, gradient: Floats) -> _Curvature:
    """Find the curvature for an information that may be flat, or curve upward, in some
    directions."""
    run = partial(interruptibly, is_long=len(scale) > LARGE)
    curvatures, directions = run(partial(np.linalg.eigh, information))
    directions /= scale[:, None]
    uphill = None
    if len(scale) and curvatures[0] < -10 * NOISE:
        uphill = directions[:, 0] / np.abs(directions[:, 0]).max()
    root = directions  # in place, they become a matrix square root of the inverse information
    root /= np.sqrt(np.maximum(np.abs(curvatures), NOISE))
    distance = float(((gradient @ root) ** 2).sum())
    n_flat = (curvatures < NOISE).sum()
    loose, curved = root[:, :n_flat], root[:, n_flat:]
    flat, steps = run(partial(np.linalg.qr, loose)) if n_flat else (loose.copy(), np.eye(0))
    covariance = run(lambda: np.matmul(curved, curved.T, out=information))
    return covariance, flat, steps, distance, uphill


def _unit_scale(diagonal: Floats) -> Floats:
    """Divided by this, an information is below NOISE just when it was below FLAT + NOISE × the
    diagonal."""
    return np.sqrt(np.abs(diagonal) + FLAT / NOISE)


def examine(objective: Objective, thetas: Floats, sets: Ints) -> list[Maximum]:
    """Return each row of `thetas`, on its one of the objective's replicates."""
    values, gradients, missed = objective.evaluate_rows(thetas, replicates=sets)
    information, d_missed = objective.informations(thetas, sets)
    # Such a θ is so far out that nothing can be said, except that it is no maximum.
    overflowed = ~np.isfinite(information).all(axis=(1, 2))
    information[overflowed] = d_missed[overflowed] = 0.0
    # With thousands of parameters these matrices are most of the memory: work in place.
    scales = _unit_scale(information.diagonal(axis1=1, axis2=2))
    information /= scales[:, None]
    information /= scales[:, :, None]
    curvatures = map(_curvature, information, scales, gradients)
    maxima = [
        Maximum(thetas[i], values.item(i), missed[i], d_missed[i], *curvature)
        for i, curvature in enumerate(curvatures)
    ]
    for i in np.flatnonzero(overflowed).tolist():
        maxima[i] = replace(maxima[i], distance=math.inf)
    return maxima


def _curvature(information: Floats, scale: Floats, gradient: Floats) -> _Curvature:
    """Find the curvature from an information that has been divided by the `scale` of its rows and
    columns."""
    k = len(scale)
    inverse = interruptibly(partial(_plain_inverse, information), k > LARGE) if k else None
    if inverse is None:
        return _by_eigenvalues(information, scale, gradient)
    inverse /= scale
    inverse /= scale[:, None]
    no_flat = np.empty((k, 0))
    return inverse, no_flat, no_flat[:0], float(gradient @ inverse @ gradient), None
