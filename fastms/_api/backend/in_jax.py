"""A likelihood as a JAX function. Only `Likelihood.to_jax` imports this."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._errors import ModelError
from ..._frozen import Floats
from .function import Function


def _require_64_bits() -> None:
    if not jax.config.read("jax_enable_x64"):
        raise ModelError(
            "JAX is using float32, which has too few digits for a log-likelihood. First run "
            'jax.config.update("jax_enable_x64", True), or numpyro.enable_x64().'
        )


def _buffer_callback() -> Any:
    """It takes a third of the time of `pure_callback`, but is experimental, and so may go."""
    try:
        from jax.experimental.buffer_callback import buffer_callback
    except ImportError:
        return None
    return buffer_callback if jax.default_backend() == "cpu" else None


def value_and_gradient(function: Function, theta: Any) -> Any:
    """One call gives both. Under `vmap` it is still one call, which fills the lanes."""

    def evaluate(x: Any) -> list[Floats]:
        return list(function.at_any(np.asarray(x)))

    def fill(_: object, outputs: Any, x: Any) -> None:
        for output, found in zip(outputs, evaluate(x), strict=True):
            np.asarray(output)[...] = found

    shapes = [jax.ShapeDtypeStruct(shape, np.float64) for shape in (theta.shape[:-1], theta.shape)]
    if in_place := _buffer_callback():
        value, gradient = in_place(fill, shapes, vmap_method="broadcast_all")(theta)
    else:
        value, gradient = jax.pure_callback(evaluate, shapes, theta, vmap_method="broadcast_all")
    zeros = jnp.zeros_like(theta)  # under `shard_map`, they mark the results as varying with θ
    return value + zeros.sum(axis=-1), gradient + zeros


def as_jax(function: Function) -> Callable[[Any], Any]:
    _require_64_bits()

    def with_tangent(primals: Any, tangents: Any) -> Any:
        found, gradient = value_and_gradient(function, primals[0])
        return found, (gradient * tangents[0]).sum(axis=-1)

    value = jax.custom_jvp(lambda theta: value_and_gradient(function, theta)[0])
    value.defjvp(with_tangent)

    def log_likelihood(theta: Any) -> Any:
        """A callback may not raise, so this checks while JAX is tracing."""
        _require_64_bits()
        theta = jnp.asarray(theta)
        if not jnp.issubdtype(theta.dtype, jnp.floating):
            theta = theta.astype(np.float64)
        function.require_shape(theta.shape, theta.dtype)
        return value(theta)

    return log_likelihood
