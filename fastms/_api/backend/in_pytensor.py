"""A likelihood as a PyTensor operation. Only `Likelihood.to_pytensor` imports this."""

from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.jax.ops import JAXOp

from .function import Function


class LogLikelihood(JAXOp):  # type: ignore[misc]
    """Its outputs are the value and the gradient, so that one evaluation serves both.

    PyTensor's JAX mode calls `perform_jax` on any `JAXOp`, so nothing need be registered with it,
    which would switch the user's JAX to float64. The other modes need no JAX.
    """

    __props__ = ("function",)
    __repr__ = object.__repr__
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

    def connection_pattern(self, node: Any) -> Any:
        return [[True, True]]

    def pullback(self, inputs: Any, outputs: Any, output_gradients: Any) -> Any:
        by_value, by_gradient = output_gradients
        if not isinstance(by_gradient.type, DisconnectedType):
            return [grad_not_implemented(self, 0, inputs[0], "It has no second derivative.")]
        return [by_value[..., None] * outputs[1]]

    if not hasattr(Op, "pullback"):  # PyTensor 2, the last for Python 3.11, has this name for it
        L_op = pullback

    def perform_jax(self, theta: Any) -> Any:
        """PyMC's JAX samplers differentiate the value themselves."""
        from jax.lax import stop_gradient

        from .in_jax import as_jax, value_and_gradient

        gradient = value_and_gradient(self.function, stop_gradient(theta))[1]
        return as_jax(self.function)(theta), gradient
