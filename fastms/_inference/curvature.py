"""A maximum and the curvature around it."""

import math
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import lapack

from .._frozen import Bools, Floats
from .._likelihood.objective import Objective
from .._model.sparse import Matrix
from .._threads import current, interruptibly

# A direction is flat if its information is below FLAT (a standard error of 100 logits),
# or is lost in the error of the finite differences, NOISE times the information around it.
FLAT, NOISE = 1e-4, 1e-8
LARGE = 2000  # parameters: their algebra takes long enough to need interrupting
CLOSE = 1e-6  # the estimated distance to the maximum, gᵀH⁻¹g, that counts as there
_Curvature = tuple[Floats, Floats, Floats, float, Floats | None]  # the last fields of a `Peak`


@dataclass(frozen=True, eq=False)
class Peak:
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
        """An inverse information that is safe to step by."""
        steps = self.flat @ self.flat_steps
        return self.covariance + steps @ steps.T if steps.size else self.covariance

    def variance(self, gradients: Matrix) -> Floats:
        variance: Floats = (gradients * (gradients @ self.covariance)).sum(axis=-1)
        return np.maximum(variance, 0.0)


def _plain_inverse(information: Floats) -> Floats | None:
    """By Cholesky, which is faster than eigenvalues; None if a direction may be flat."""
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
    """For an information that may be flat, or curve upward, in some directions."""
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


@dataclass(frozen=True, eq=False)
class Peaks:
    """One for each replicate. Only those that are `plain` have a covariance: they have converged,
    and are well clear of having a flat direction."""

    thetas: Floats
    values: Floats
    missed: Floats
    d_missed: Floats
    covariances: Floats
    distances: Floats
    plain: Bools

    def __getitem__(self, i: int) -> Peak:
        no_flat = np.empty((self.thetas.shape[1], 0))
        place = self.thetas[i], self.values.item(i), self.missed[i], self.d_missed[i]
        return Peak(*place, self.covariances[i], no_flat, no_flat[:0], self.distances.item(i), None)


def examine_each(objective: Objective, thetas: Floats) -> Peaks:
    values, gradients, missed = objective.evaluate_rows(thetas)
    information, d_missed = objective.informations(thetas)
    identity = np.eye(thetas.shape[1])
    plain = np.isfinite(information).all(axis=(1, 2)) & np.isfinite(values)
    information[~plain] = identity
    scale = _unit_scale(information.diagonal(axis1=1, axis2=2))
    scales = scale[:, :, None] * scale[:, None]
    information /= scales
    curvatures = np.linalg.eigvalsh(information)
    plain &= (1 / np.maximum(curvatures, NOISE)).sum(axis=1) < 0.05 / NOISE
    information[~plain] = identity
    covariances = np.linalg.inv(information) / scales
    distances = np.einsum("si,sij,sj->s", gradients, covariances, gradients)
    plain &= distances < CLOSE / 2
    return Peaks(thetas, values, missed, d_missed, covariances, distances, plain)


def examine(objective: Objective, theta: Floats) -> Peak:
    value, gradient, missed = objective.evaluate(theta)
    information, d_missed = objective.information(theta)
    overflowed = not np.isfinite(information).all()
    if overflowed:  # so far out that nothing can be said, except that this is no maximum
        information[:] = d_missed[:] = 0.0
    # With thousands of parameters these matrices are most of the memory: work in place.
    scale = _unit_scale(information.diagonal())
    information /= scale
    information /= scale[:, None]
    is_long = len(theta) > LARGE
    inverse = interruptibly(partial(_plain_inverse, information), is_long) if len(theta) else None
    if inverse is None:
        peak = Peak(theta, value, missed, d_missed, *_by_eigenvalues(information, scale, gradient))
        return replace(peak, distance=math.inf) if overflowed else peak
    inverse /= scale
    inverse /= scale[:, None]
    no_flat, distance = np.empty((len(theta), 0)), float(gradient @ inverse @ gradient)
    return Peak(theta, value, missed, d_missed, inverse, no_flat, no_flat[:0], distance, None)
