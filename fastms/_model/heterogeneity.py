"""Logit-normal differences between individuals, as hidden classes."""

import numpy as np

from .._frozen import Values
from .chain import TINY, Chain
from .survey import Survey
from .tracing import exp

# Gauss–Hermite rules of the usual size are too coarse at large σ; even nodes are not.
NODES = np.linspace(-9, 9, 201)
WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()


def _lifted(chain: Chain, lift: Values) -> Chain:
    """With the odds of capture multiplied by `lift`."""
    capture = {name: chain.arrays[name] for name in "pc"}
    return chain.having(**{k: x * lift / (1 - x + x * lift + TINY) for k, x in capture.items()})


def with_heterogeneity(chain: Chain, _: Survey) -> Chain:
    """Each individual keeps a standard normal z, and σz is added to its logits of capture.

    Given a "z", the chain is that of the individuals who have it.
    """
    if "z" in chain.arrays:
        return _lifted(chain, exp(chain.arrays["sigma"] * chain.arrays["z"])[:, None, None])
    node, source = np.indices((len(NODES), len(chain.state))).reshape(2, -1)
    lift = exp(chain.arrays["sigma"][:, None, None] * NODES)[..., node]
    classes, psi = _lifted(chain.expanded(source), lift), chain.arrays["psi"]
    blocks = np.zeros((*psi.shape[:2], len(node), len(node)), psi.dtype)
    for first in range(0, len(node), block := psi.shape[-1]):
        blocks[..., first : first + block, first : first + block] = psi
    return classes.having(psi=blocks, alpha=chain.arrays["alpha"][..., source] * WEIGHTS[node])
