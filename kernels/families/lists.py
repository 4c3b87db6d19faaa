"""Overlapping lists that depend on one another: the log-linear model.

A cell is a set of lists, written as bits, and so is a term. A cell's weight is the product of the
odds of the terms that it contains, and its probability is its share of all the weights. The cell
of those on no list has weight 1, so ρ is 1 over their sum. The data enter only through the
margins: the number of individuals in the cells that contain each term.
"""

from typing import NamedTuple

from ..paper.chain import Asked
from ..runtime.elementary import exp, log, log1p
from ..runtime.jit import Places, step
from ..runtime.lanes import Number, Numbers, where, zero_like

LEAST_MISS = 1e-17  # stands in for 1 − p where p is 1


@step
def multiply_subsets(cells: Numbers) -> None:
    """Each becomes the product over the cells that it contains."""
    bit = 1
    while bit < len(cells):
        for block in range(0, len(cells), 2 * bit):
            for cell in range(block, block + bit):
                cells[cell + bit] *= cells[cell]
        bit *= 2


@step
def add_supersets(cells: Numbers) -> None:
    """Each becomes its margin: the sum over the cells that contain it."""
    bit = 1
    while bit < len(cells):
        for block in range(0, len(cells), 2 * bit):
            for cell in range(block, block + bit):
                cells[cell] += cells[cell + bit]
        bit *= 2


class Lists(NamedTuple):
    margins: Numbers  # (tables, 1 + terms): the number seen, and then each term's margin
    terms: Places  # the cell of each: the lists alone, and then the interactions
    # In `x`, the two chances whose ratio is each term's odds. 1 − p would lose its digits.
    hit: Places
    miss: Places
    odds: Numbers  # (terms,)
    weights: Numbers  # (cells,)

    def log_unseen(self, x: Numbers) -> Number:
        weights = self.weights
        for cell in range(len(weights)):
            weights[cell] = 1.0
        for j in range(len(self.terms)):
            miss = x[self.miss[j]]
            self.odds[j] = x[self.hit[j]] / where(miss > 0.0, miss, LEAST_MISS)
            weights[self.terms[j]] = self.odds[j]
        multiply_subsets(weights)
        weights[0] = 0.0  # the rest keep their digits when nearly everyone is missed
        add_supersets(weights)
        return -log1p(weights[0])

    def log_seen(
        self, x: Numbers, d_x: Numbers, table: int, missed: Number, log_rho: Number, asked: Asked
    ) -> Number:
        margins = self.margins[table]
        value: Number = margins[0] * log_rho + zero_like(x)
        per_weight = (margins[0] + missed) * exp(log_rho)
        for j in range(len(self.terms)):
            margin, hit, miss = margins[j + 1], x[self.hit[j]], x[self.miss[j]]
            value += where(margin > 0.0, margin * log(self.odds[j]), 0.0)
            d_log_odds = margin - per_weight * self.weights[self.terms[j]]
            d_x[self.hit[j]] += where(hit > 0.0, d_log_odds / hit, 0.0)
            d_x[self.miss[j]] -= where(miss > 0.0, d_log_odds / miss, 0.0)
        return value
