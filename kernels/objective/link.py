"""From the unconstrained vector θ to probabilities, and the gradient back.

Every probability belongs to a block that sums to a fixed mass: a row of ψ, or a capture
probability and its complement. Each block is a multinomial logit of Xθ + offset.
"""

import math
from typing import NamedTuple

from ..runtime.elementary import exp
from ..runtime.jit import ONE, Floats, Places, kernel, step
from ..runtime.lanes import Numbers, larger


class Link(NamedTuple):
    row_start: Places  # X, as compressed rows
    column: Places
    entry: Floats
    offset: Floats  # (rows,)
    block_start: Places  # (blocks + 1,)
    mass: Floats  # (blocks,)


@step
def fill_probabilities(link: Link, theta: Numbers, table: Numbers) -> None:
    """Overwrite the start of `table`; the fixed probabilities after it stay as they are."""
    for row in range(len(link.offset)):
        predictor = link.offset[row]
        for i in range(link.row_start[row], link.row_start[row + 1]):
            predictor += link.entry[i] * theta[link.column[i]]
        table[row] = predictor
    for block in range(len(link.mass)):
        rows = range(link.block_start[block], link.block_start[block + 1])
        largest = -math.inf
        for row in rows:
            largest = larger(largest, table[row])
        for row in rows:
            table[row] -= largest
    for row in range(len(link.offset)):
        table[row] = exp(table[row])
    for block in range(len(link.mass)):
        rows = range(link.block_start[block], link.block_start[block + 1])
        total = 0.0
        for row in rows:
            total += table[row]
        factor = link.mass[block] / total
        for row in rows:
            table[row] *= factor


@kernel
def fill_tables(link: Link, thetas: Floats, tables: Floats) -> None:
    for i in range(len(thetas)):
        fill_probabilities(link, thetas[i], tables[i])


@step
def link_gradient(link: Link, table: Numbers, d_table: Numbers, gradient: Numbers) -> None:
    """Add `d_table`, passed back to θ, to `gradient`."""
    for block in range(len(link.mass)):
        begin, end = link.block_start[block], link.block_start[block + 1]
        mean = 0.0
        for row in range(begin, end):
            mean += table[row] * d_table[row]
        mean *= 1.0 / link.mass[block]
        for row in range(begin, end):
            d_predictor = table[row] * (d_table[row] - mean)
            for i in range(link.row_start[row], link.row_start[row + ONE]):
                gradient[link.column[i]] += link.entry[i] * d_predictor
