"""Differences between individuals in capture, as hidden classes."""

import math

import numpy as np

from ..._frozen import Floats, Values
from ..survey import Survey
from .chain import TINY, Chain
from .tracing import above, exp, log1p

# Gauss–Hermite rules of the usual size are too coarse at large σ; even nodes are not.
NODES = np.linspace(-9, 9, 201)


def _weights(nodes: Floats) -> Floats:
    density: Floats = np.exp(-(nodes**2) / 2)
    return density / float(density.sum())


WEIGHTS = _weights(NODES)


def coarse_nodes(sigma: float) -> Floats:
    """Return nodes that are enough for expected counts, to about one part in 10⁸."""
    return np.linspace(-6.5, 6.5, min(2 * math.ceil(6.5 * max(2, 1.6 * sigma)) + 1, len(NODES)))


def _lifted(chain: Chain, lift: Values) -> Chain:
    """Return the chain with the odds of capture multiplied by `lift`."""
    capture = {name: chain.arrays[name] for name in "pc"}
    return chain.having(**{k: x * lift / (1 - x + x * lift + TINY) for k, x in capture.items()})


def _law(chain: Chain, survey: Survey, z: Values) -> tuple[Values, Values]:
    """Return what each node z multiplies the odds by, and its weight, as (strata, nodes).

    Under the beta law an individual's own p, on an average occasion, is Beta(a, b) with the mean μ,
    and σ² = 1/a + 1/b. The nodes are stretched to reach along its longer tails. Two classes
    are at −σ and σ.
    """
    sigma = chain.arrays["sigma"][:, None]
    if "upper_class" in chain.arrays:
        is_upper, share = above(z) / z, chain.arrays["upper_class"][:, None]
        return exp(sigma * (2 * is_upper - 1)), is_upper * share + (1 - is_upper) * (1 - share)
    if not survey.beta_law:
        return exp(sigma * z), exp(-0.5 * z * z) * np.ones(sigma.shape)
    p = chain.arrays["p"][..., chain.catchable]
    mu = p.sum(axis=(1, 2))[:, None] * (1 / (p.shape[2] * survey.sampled.sum(axis=1)))[:, None]
    mu = mu * (1 - 1e-12) + 1e-100  # so that neither μ nor 1 − μ is 0
    u, variance = z * (1 + z * z * 0.02), sigma * sigma + 1e-8
    shift = variance**0.5 * u
    log_density = (shift - log1p(mu * (exp(shift) - 1)) / mu) / (variance * (1 - mu))
    return exp(sigma * u), exp(log_density) * (1 + z * z * 0.06)


def with_heterogeneity(chain: Chain, survey: Survey) -> Chain:
    """Give each individual a z for life, and add σz to its logits of capture.

    Given a "z", the chain is that of the individuals who have it, with their "weight". Given
    "nodes", those stand in for the usual ones.
    """
    if "z" in chain.arrays:
        lift, weight = _law(chain, survey, chain.arrays["z"][:, None])
        return _lifted(chain, lift[..., None]).having(weight=weight[:, 0])
    nodes = chain.arrays.get("nodes", NODES[None])[0]
    nodes = np.array([-1.0, 1.0]) if "upper_class" in chain.arrays else nodes
    node, source = np.indices((len(nodes), len(chain.state))).reshape(2, -1)
    lift, weight = _law(chain, survey, nodes)
    classes, psi = _lifted(chain.expanded(source), lift[:, None, node]), chain.arrays["psi"]
    blocks = np.zeros((*psi.shape[:2], len(node), len(node)), psi.dtype)
    for first in range(0, len(node), block := psi.shape[-1]):
        blocks[..., first : first + block, first : first + block] = psi
    alpha = chain.arrays["alpha"]
    shares = (weight / weight.sum(axis=1, keepdims=True))[:, node]
    shares = shares if alpha.ndim == 2 else shares[:, None]  # α may be by period
    return classes.having(psi=blocks, alpha=alpha[..., source] * shares)
