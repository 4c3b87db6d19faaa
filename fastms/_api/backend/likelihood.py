"""The log-likelihood as a back end for other tools."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastms.kernels.objective import calling

from ..._errors import ModelError, as_numbers, import_extra, quote
from ..._frozen import Floats
from ..._model.description import Model
from ..._model.matching import needs_of
from ..._model.specification import parse_model
from ..._optimise.analysis import Analysis
from ..._reading.loading import load
from ..view import Shown, View, unwrapped
from .function import Function


class Likelihood(View[Function]):
    """A model's log-likelihood on an unconstrained vector of logit-scale coefficients.

    Under the full likelihood N is profiled out, unless a call gives it. With `size="free"` the
    coefficients end with "log_missed", which is ln(N − n), for each group. Instances can be
    pickled, and called from several threads at once.
    """

    names = Shown[tuple[str, ...]]("The coefficients, in order.")
    start = Shown[Floats]("Starting values from the counts.")
    n_caught = Shown[int]("The number of individuals caught.")

    def __init__(
        self,
        data: object,
        model: str | Model | None = None,
        conditional: bool = False,
        *,
        size: str = "profiled",
        **options: Any,
    ) -> None:
        chosen, is_conditional = parse_model(model, conditional)
        conditional = bool(is_conditional)
        if not isinstance(size, str) or size not in ("profiled", "free"):
            raise ModelError(f'`size` is "profiled" or "free", not {quote(size)}.')
        chosen = chosen.grouped(options.pop("by", None))
        threads = options.pop("threads", None)
        if size == "free" and (conditional or chosen.survival_only):
            raise ModelError(
                "N is not a parameter of the conditional likelihood, so it is not free."
            )
        loaded = load(unwrapped(data), needs_of([chosen]), threads, **options)
        self._hold(
            Function.of(
                Analysis.of(chosen, loaded, bool(conditional or chosen.has_group_effects), threads),
                size == "free",
            )
        )

    def _checked(self, given: ArrayLike, most_axes: int = 2) -> Floats:
        theta, shape = as_numbers("theta", given), self._inner.start.shape
        if theta.shape[-1:] != shape or theta.ndim > most_axes:
            rows = ", or a row of that for each" if most_axes > 1 else ""
            raise ModelError(f"theta must have the shape {shape}{rows}, not {theta.shape}.")
        return theta

    def _missed(self, N: ArrayLike | None, theta: Floats) -> Floats | None:
        """Of each group, with a row for each of `theta`'s."""
        if N is None:
            return None
        sizes, objective = as_numbers("N", N), self._inner.objective
        if self._inner.sized:
            raise ModelError("With a free `size` N is in theta, so the call takes no `N`.")
        shape = *theta.shape[:-1], objective.n_strata
        if objective.conditional or sizes.size not in (objective.n_strata, np.prod(shape)):
            raise ModelError("`N` takes one size for each group, under the full likelihood only.")
        return np.resize(sizes, shape) - objective.caught[0]  # type: ignore[no-any-return]

    def _evaluate(self, given: ArrayLike, N: ArrayLike | None, with_gradient: bool) -> Any:
        theta = self._checked(given)
        at = self._inner.at_one if theta.ndim == 1 else self._inner.at_rows
        value, gradient = at(theta, self._missed(N, theta), with_gradient)
        if (theta.ndim > 1 or value == -np.inf) and np.isnan(theta).any():
            raise ModelError("theta holds NaN.")
        return value, gradient

    def __call__(self, theta: ArrayLike, N: ArrayLike | None = None) -> Any:
        """The log-likelihood; −inf if N < n. For a matrix, an array with one for each row."""
        return self._evaluate(theta, N, False)[0]

    def value_and_grad(self, theta: ArrayLike, N: ArrayLike | None = None) -> tuple[Any, Floats]:
        """The log-likelihood and its gradient in `theta`, or in each of its rows."""
        return self._evaluate(theta, N, True)  # type: ignore[no-any-return]

    def size(self, theta: ArrayLike) -> float:
        """The estimate of N at `theta`; or, if it is free, the N that `theta` holds."""
        function, theta = self._inner, self._checked(theta, 1)
        if function.objective.design.survey.survival_only:
            return np.nan
        if function.sized:
            return float(self.n_caught + np.exp(theta[function.objective.design.size :]).sum())
        return float(self.n_caught + function.objective.evaluate(function.theta(theta))[2].sum())

    def probabilities(self, theta: ArrayLike) -> dict[str, Floats]:
        """Each parameter's array at `theta`. Groups or covariates add a first axis."""
        natural = self._inner.objective.design.natural(self._inner.theta(self._checked(theta, 1)))
        return {name: values if len(values) > 1 else values[0] for name, values in natural.items()}

    def to_jax(self) -> Callable[[Any], Any]:
        """A function of θ for JAX, under `jit`, `grad` and `vmap`. It has no second derivative."""
        import_extra("jax", "jax")
        from .in_jax import as_jax

        return as_jax(self._inner)

    def to_pytensor(self) -> Callable[[Any], Any]:
        """A function of a tensor θ for PyTensor and PyMC. It has no second derivative."""
        import_extra("pytensor", "pytensor")
        from .in_pytensor import LogLikelihood

        return LogLikelihood(self._inner)

    def to_numba(self) -> tuple[Callable[[calling.Work, Floats, Floats], float], calling.Work]:
        """`kernel, work`. Inside `@njit`, `kernel(work, theta, gradient)` returns the value, and
        fills `gradient` unless that is empty. Each thread needs a `work` of its own."""
        return calling.log_likelihood, self._inner.work()

    def __repr__(self) -> str:
        return f"<Likelihood of {len(self.names)} coefficients, {self.n_caught:,} individuals>"
