"""Logit-normal differences between individuals, as hidden classes."""

import math

import numpy as np

from ..._frozen import Floats, Values
from ..survey import Survey
from .chain import TINY, Chain
from .tracing import exp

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


def with_heterogeneity(chain: Chain, _: Survey) -> Chain:
    """Each individual keeps a standard normal z, and σz is added to its logits of capture.

    Given a "z", the chain is that of the individuals who have it. Given "nodes", those
    stand in for the usual ones.
    """
    if "z" in chain.arrays:
        return _lifted(chain, exp(chain.arrays["sigma"] * chain.arrays["z"])[:, None, None])
    nodes = chain.arrays.get("nodes", NODES[None])[0]
    node, source = np.indices((len(nodes), len(chain.state))).reshape(2, -1)
    lift = exp(chain.arrays["sigma"][:, None, None] * nodes)[..., node]
    classes, psi = _lifted(chain.expanded(source), lift), chain.arrays["psi"]
    blocks = np.zeros((*psi.shape[:2], len(node), len(node)), psi.dtype)
    for first in range(0, len(node), block := psi.shape[-1]):
        blocks[..., first : first + block, first : first + block] = psi
    return classes.having(
        psi=blocks, alpha=chain.arrays["alpha"][..., source] * _weights(nodes)[node]
    )
