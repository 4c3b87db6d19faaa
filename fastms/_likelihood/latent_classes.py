"""Classes that nobody observes: their order, and how many a fit really has."""

import numpy as np
from scipy.special import roots_jacobi

from .._frozen import Floats
from .._model.design.design_matrix import Design
from .._model.parameters.declarations import Natural


def _capture_and_spread(natural: Natural) -> tuple[Floats, Floats]:
    p = natural["p"].reshape(-1, natural["p"].shape[-1]).mean(axis=0)
    return p, natural["spread"][0] if "spread" in natural else np.zeros_like(p)


def relabelled_theta(design: Design, theta: Floats, by_misreading: bool) -> Floats | None:
    """Return θ with classes in order of capture probability, or with the diagonal of misreading
    dominant. None if they are already. Constraints may make the two fit differently."""
    natural = design.natural(theta)
    p, spread = _capture_and_spread(natural)
    rank = p + 2 * (spread > 0)
    if by_misreading:
        from scipy.optimize import linear_sum_assignment  # slow to import

        rank = linear_sum_assignment(natural["misread"].mean(axis=0), maximize=True)[1]
    order = np.argsort(rank, kind="stable")
    if (np.diff(order) > 0).all():
        return None
    moved = {k: x.reordered(natural[k], order) for x in design.parameters for k in x.arrays}
    return design.invert(moved)


def collapsed_classes(natural: Natural) -> tuple[int, bool] | None:
    """Return, for a mixture that has become a simpler one: its plain classes, and if it has a
    beta."""
    p, spread = _capture_and_spread(natural)
    stays = "psi" not in natural or np.allclose(natural["psi"], np.eye(len(p)))
    present = (natural["alpha"].mean(axis=0) > 1e-4) | (not stays)
    is_beta = present & (spread > 1e-4)
    plain = np.sort(p[present & ~is_beta])
    n_plain = len(plain) - int((np.diff(plain) < 1e-3 * plain[1:]).sum())
    if n_plain + is_beta.sum() == len(p) and (is_beta | (spread == 0)).all():
        return None
    return n_plain, bool(is_beta.any())


def finite_classes(
    alpha: Floats, p: Floats, spread: Floats, n_occasions: int
) -> tuple[Floats, Floats]:
    """Return shares and capture probabilities of plain classes whose histories match the mixture's.

    A history's chance is a polynomial of degree T in p, so Gauss quadrature on
    T/2 + 1 nodes stands in for a beta distribution exactly.
    """
    shares, chances = [], []
    for weight, mean, phi in zip(alpha, p, spread, strict=True):
        nodes, weights = np.array([2 * mean - 1]), np.ones(1)
        if phi > 2e-3:  # narrower than this overflows the weights, and is one class in effect
            a, b = (max(share * (1 / phi - 1), 1e-9) for share in (mean, 1 - mean))
            nodes, weights = roots_jacobi(n_occasions // 2 + 1, b - 1, a - 1)
        shares.append(weight * weights / weights.sum())
        chances.append(np.clip((nodes + 1) / 2, 0, 1))
    return np.concatenate(shares), np.concatenate(chances)
