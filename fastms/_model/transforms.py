"""`center`, `scale` and `poly`, with each individual, occasion or state counted once.

formulaic's own would count the rows of the design, which has one for each distinct value.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._frozen import Floats, Ints


def _numbers(function: str, x: Any) -> Floats:
    kind = getattr(getattr(x, "__formulaic_metadata__", None), "kind", "")
    if str(getattr(x, "dtype", "")) == "category" or "categorical" in str(kind).lower():
        raise ValueError(
            f"{function}() takes numbers, and {getattr(x, 'name', 'this')} is a factor"
        )
    return np.asarray(x, dtype=np.float64)


def _weights(x: Floats, position: Ints, caught: Floats) -> Floats:
    highest = np.full(position.max(axis=1) + 1, -np.inf)
    lowest = -highest
    highest[tuple(position)] = lowest[tuple(position)] = x
    varies = np.array([(highest.max(a) > lowest.min(a)).any() for a in range(len(position))])
    unit = np.ravel_multi_index(tuple(position * varies[:, None]), highest.shape)
    each: Floats = 1 / np.bincount(unit)[unit]
    return each * np.asarray(caught)[position[0]] if varies[0] else each


def transforms(position: Ints, caught: Floats, n_strata: int) -> dict[str, Callable[..., Any]]:
    """For a design whose rows are the cells `position`, with the stratum as the first axis.

    Any strata after the first `n_strata` are for predictions, and have no weight.
    """
    n_rows = int(position[0].searchsorted(n_strata))

    def weights(x: Floats) -> Floats:
        return np.pad(_weights(x[:n_rows], position[:, :n_rows], caught), (0, len(x) - n_rows))

    def scale(
        x: Any, centre: Any = None, sd: Any = None, ddof: float = 1, name: str = "scale"
    ) -> Any:
        x = _numbers(name, x)
        w = weights(x)
        x = x - (np.average(x, weights=w) if centre is None else centre)
        return x / (np.sqrt(w @ x**2 / (w.sum() - ddof)) if sd is None else sd)

    def poly(x: Any, degree: int = 1, raw: Any = False) -> dict[str, Any]:
        x = _numbers("poly", x)
        if not 1 <= degree < len(np.unique(x[:n_rows])):
            raise ValueError(f"poly() of degree {degree} needs more than {degree} distinct values")
        powers = np.vander(x if raw else scale(x), degree + 1, increasing=True)
        if not raw:  # orthonormal, as in R
            factor: Any = np.linalg.qr(powers * np.sqrt(weights(x))[:, None], mode="r")
            powers = powers @ np.linalg.inv(factor * np.sign(factor.diagonal())[:, None])
        return {str(k - bool(raw)): powers[:, k] for k in range(1, degree + 1)}

    return {"center": lambda x: scale(x, sd=1, name="center"), "scale": scale, "poly": poly}
