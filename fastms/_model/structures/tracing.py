"""Recording NumPy code as single operations, which a kernel then runs and differentiates.

The code is given arrays of `Traced` objects in place of numbers. It may use arithmetic,
indexing, reshaping and the functions below, but must not branch on a value.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

from fastms.kernels.objective import structures as op


class Recorder:
    """Gives each value a place in one vector, which starts with the inputs."""

    def __init__(self, n_inputs: int) -> None:
        self.size = n_inputs
        self.constants: dict[float, int] = {}
        self.results: dict[tuple[int, int, int], Traced] = {}  # so a repeat is worked out once

    def reserve(self, n_places: int = 1) -> int:
        self.size += n_places
        return self.size - n_places

    def place(self, value: Any) -> int:
        if isinstance(value, Traced):
            return value.at
        if value not in self.constants:
            self.constants[value] = self.reserve()
        return self.constants[value]

    def record(self, kind: int, a: Any, b: Any) -> "Traced":
        operation = kind, self.place(a), self.place(b)
        if operation not in self.results:
            self.results[operation] = Traced(self, self.reserve())
        return self.results[operation]


class Traced:
    """A number to come. Sums with 0 and products with 0 or 1 are not recorded."""

    __slots__ = ("at", "recorder")

    def __init__(self, recorder: Recorder, at: int) -> None:
        self.recorder, self.at = recorder, at

    def __add__(self, other: Any) -> Any:
        return self if other == 0 else self.recorder.record(op.ADD, self, other)

    def __sub__(self, other: Any) -> Any:
        return self if other == 0 else self.recorder.record(op.SUBTRACT, self, other)

    def __rsub__(self, other: Any) -> Any:
        return self.recorder.record(op.SUBTRACT, other, self)

    def __mul__(self, other: Any) -> Any:
        if other == 0:
            return 0.0
        return self if other == 1 else self.recorder.record(op.MULTIPLY, self, other)

    def __truediv__(self, other: Any) -> Any:
        return self if other == 1 else self.recorder.record(op.DIVIDE, self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return 0.0 if other == 0 else self.recorder.record(op.DIVIDE, other, self)

    def __pow__(self, exponent: float) -> Any:
        return self if exponent == 1 else self.recorder.record(op.POWER, self, exponent)

    def __neg__(self) -> Any:
        return self * -1.0

    __radd__, __rmul__ = __add__, __mul__


def _function(kind: int, on_numbers: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    def on_either(a: Any, b: Any) -> Any:
        traced = next((x for x in (a, b) if isinstance(x, Traced)), None)
        return traced.recorder.record(kind, a, b) if traced else float(on_numbers(a, b))

    def function(a: Any, b: Any = 0.0) -> Any:
        recording = np.asarray(a).dtype == object or np.asarray(b).dtype == object
        return np.frompyfunc(on_either, 2, 1)(a, b) if recording else on_numbers(a, b)

    return function


exp = _function(op.EXP, lambda a, _: np.exp(a))
log = _function(op.LOG, lambda a, _: np.log(a))
log1p = _function(op.LOG1P, lambda a, _: np.log1p(a))
above = _function(op.ABOVE, lambda a, least: a * (a > least))
normal_mass = _function(
    op.NORMAL_MASS, lambda a, b: np.where(a + b < 0, ndtr(b) - ndtr(a), ndtr(-a) - ndtr(-b))
)
