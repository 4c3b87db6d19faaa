"""The structure step: from a model's parameters to the chain that a family reads.

A structure is a list of single operations on one vector, recorded once from the NumPy code
in `fastms/_model/structures/`. So a new model needs no kernel and no adjoint of its own.
"""

import math

from ..runtime.elementary import exp, log, log1p
from ..runtime.jit import Places, step
from ..runtime.lanes import Numbers, erfc, where

ADD, SUBTRACT, MULTIPLY, DIVIDE = range(4)
POWER, ABOVE = range(4, 6)  # a to the constant b; a if it is above the constant b, or else 0
EXP, LOG, LOG1P = range(6, 9)  # of a
NORMAL_MASS = 9  # of the standard normal, between a and b
KIND, RESULT, FIRST, SECOND = range(4)  # the columns of an operation
ROOT_HALF, NORMAL_DENSITY_AT_0 = math.sqrt(0.5), 1 / math.sqrt(2 * math.pi)


@step
def build(operations: Places, x: Numbers) -> None:
    """Each row of `operations` is a kind, and the places in `x` of its result and operands."""
    for i in range(len(operations)):
        kind, out = operations[i, KIND], operations[i, RESULT]
        a, b = x[operations[i, FIRST]], x[operations[i, SECOND]]
        if kind == MULTIPLY:
            x[out] = a * b
        elif kind == ADD:
            x[out] = a + b
        elif kind == SUBTRACT:
            x[out] = a - b
        elif kind == DIVIDE:
            x[out] = a / b
        elif kind == ABOVE:
            x[out] = where(a > b, a, 0.0)
        elif kind == EXP:
            x[out] = exp(a)
        elif kind == LOG:
            x[out] = log(a)
        elif kind == LOG1P:
            x[out] = log1p(a)
        elif kind == POWER:
            x[out] = exp(b * log(a))
        else:
            side = where(a + b < 0.0, -ROOT_HALF, ROOT_HALF)  # tails keep their digits on this one
            x[out] = (erfc(a * side) - erfc(b * side)) * where(side < 0.0, -0.5, 0.5)


@step
def pull_back(operations: Places, x: Numbers, d_x: Numbers) -> None:
    """The adjoint: add the gradient of each result to those of its operands."""
    for i in range(len(operations) - 1, -1, -1):
        kind, out = operations[i, KIND], operations[i, RESULT]
        first, second = operations[i, FIRST], operations[i, SECOND]
        a, b = x[first], x[second]
        if kind == MULTIPLY:
            by_a, by_b = b, a
        elif kind == ADD:
            by_a, by_b = 1.0, 1.0
        elif kind == SUBTRACT:
            by_a, by_b = 1.0, -1.0
        elif kind == DIVIDE:
            by_a = 1.0 / b
            by_b = -x[out] * by_a
        elif kind == ABOVE:
            by_a, by_b = where(x[out] > 0.0, 1.0, 0.0), 0.0
        elif kind == EXP:
            by_a, by_b = x[out], 0.0
        elif kind == LOG:
            by_a, by_b = 1.0 / a, 0.0
        elif kind == LOG1P:
            by_a, by_b = 1.0 / (1.0 + a), 0.0
        elif kind == POWER:
            by_a, by_b = where(x[out] > 0.0, b * (x[out] / a), 0.0), 0.0
        else:
            by_a, by_b = (
                -NORMAL_DENSITY_AT_0 * exp(-0.5 * a * a),
                NORMAL_DENSITY_AT_0 * exp(-0.5 * b * b),
            )
        matters = d_x[out] != 0.0  # an infinite slope elsewhere must not make a NaN
        d_x[first] += where(matters, d_x[out] * by_a, 0.0)
        d_x[second] += where(matters, d_x[out] * by_b, 0.0)
