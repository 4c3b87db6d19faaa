"""A likelihood as a PyTensor operation. Only `Likelihood.to_pytensor` imports this."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from .._likelihood.function import Function


class LogLikelihood(Op):  # type: ignore[misc]
    """Its outputs are the value and the gradient, so that one evaluation serves both."""

    default_output = 0

    def __init__(self, function: Function) -> None:
        self.function = function

    def make_node(self, given: Any) -> Any:
        theta = pt.as_tensor_variable(given)
        self.function.require_shape(theta.type.shape, theta.dtype)
        value = pt.tensor(dtype="float64", shape=theta.type.shape[:-1])
        return Apply(self, [theta], [value, theta.type()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        (theta,) = inputs
        self.function.require_shape(theta.shape, theta.dtype)
        outputs[0][0], outputs[1][0] = self.function.at_any(theta)

    def infer_shape(self, *given: Any) -> Any:
        (shape,) = given[-1]
        return [shape[:-1], shape]

    def L_op(self, inputs: Any, outputs: Any, output_gradients: Any) -> Any:
        by_value, by_gradient = output_gradients
        if not isinstance(by_gradient.type, DisconnectedType):
            return [grad_not_implemented(self, 0, inputs[0], "It has no second derivative.")]
        return [by_value[..., None] * outputs[1]]


def _for_jax(op: LogLikelihood, **_: object) -> Callable[[Any], Any]:
    """For PyMC's JAX samplers, which differentiate the value themselves."""
    from jax.lax import stop_gradient

    from .in_jax import as_jax, value_and_gradient

    value = as_jax(op.function)
    return lambda theta: (value(theta), value_and_gradient(op.function, stop_gradient(theta))[1])


def as_pytensor(function: Function) -> Callable[[Any], Any]:
    if find_spec("jax"):
        from pytensor.link.jax.dispatch import jax_funcify

        jax_funcify.register(LogLikelihood, _for_jax)
    return LogLikelihood(function)
