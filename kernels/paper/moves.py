"""ψ in its two forms, and all that the recursions do with it.

The vectors run over the hidden states. The matrices have a row for each of the first few, those
from which an individual can be caught again, and the moves to any other are left out.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import ONE, Floats, Ints, Places, method, multiply
from ..runtime.lanes import Number, Numbers, dot

MANY_STATES = 8  # from here up, floats are faster with `Dense` than with `Listed`


class Listed(NamedTuple):
    """The possible moves, in order of their origin."""

    psi: Places  # (T − 1, moves), in `x`
    first: Places  # (hidden + 1,): where each origin's begin
    destination: Places

    def spread(self, x: Numbers, t: int, r: int, amount: Number, onward: Numbers) -> None:
        for move in range(self.first[r], self.first[r + 1]):
            onward[self.destination[move]] += amount * x[self.psi[t, move]]

    def mean(self, x: Numbers, t: int, r: int, onward: Numbers) -> Number:
        total = 0.0
        for move in range(self.first[r], self.first[r + 1]):
            total += x[self.psi[t, move]] * onward[self.destination[move]]
        return total

    def add_slopes(self, d_x: Numbers, t: int, r: int, amount: Number, onward: Numbers) -> None:
        for move in range(self.first[r], self.first[r + 1]):
            d_x[self.psi[t, move]] += amount * onward[self.destination[move]]

    def carry(self, x: Numbers, t: int, before: Numbers, after: Numbers) -> None:
        n_rows, n_columns = np.uint64(before.shape[0]), np.uint64(before.shape[1])
        for s in range(n_rows):
            for j in range(n_columns):
                after[s, j] = 0.0
        for r in range(n_rows):
            for move in range(self.first[r], self.first[r + ONE]):
                s, chance = self.destination[move], x[self.psi[t, move]]
                if s < n_rows:
                    for j in range(n_columns):
                        after[s, j] += before[r, j] * chance

    def carry_back(
        self, x: Numbers, d_x: Numbers, t: int, before: Numbers, d_after: Numbers, d_before: Numbers
    ) -> None:
        n_rows, n_columns = np.uint64(before.shape[0]), np.uint64(before.shape[1])
        for r in range(n_rows):
            for j in range(n_columns):
                d_before[r, j] = 0.0
            for move in range(self.first[r], self.first[r + ONE]):
                s, chance, d_chance = self.destination[move], x[self.psi[t, move]], 0.0
                if s < n_rows:
                    for j in range(n_columns):
                        d_chance += before[r, j] * d_after[s, j]
                        d_before[r, j] += chance * d_after[s, j]
                    d_x[self.psi[t, move]] += d_chance


class Dense(NamedTuple):
    """For many states and floats alone: whole matrices in `x`, which BLAS can multiply."""

    start: Ints  # (T − 1,), in `x`
    square: Floats  # scratch like one of them

    def spread(self, x: Floats, t: int, r: int, amount: float, onward: Floats) -> None:
        row = x[self.start[t] + r * len(self.square) :]
        for s in range(len(self.square)):
            onward[s] += amount * row[s]

    def mean(self, x: Floats, t: int, r: int, onward: Floats) -> float:
        return dot(x[self.start[t] + r * len(self.square) :], onward, len(self.square))

    def add_slopes(self, d_x: Floats, t: int, r: int, amount: float, onward: Floats) -> None:
        row = d_x[self.start[t] + r * len(self.square) :]
        for s in range(len(self.square)):
            row[s] += amount * onward[s]

    def carry(self, x: Floats, t: int, before: Floats, after: Floats) -> None:
        psi = x[self.start[t] : self.start[t] + self.square.size].reshape(self.square.shape)
        multiply(psi.T, before, after)

    def carry_back(
        self, x: Floats, d_x: Floats, t: int, before: Floats, d_after: Floats, d_before: Floats
    ) -> None:
        psi = x[self.start[t] : self.start[t] + self.square.size].reshape(self.square.shape)
        multiply(psi, d_after, d_before)
        multiply(before, d_after.T, self.square)
        d_psi, added = d_x[self.start[t] :], self.square.reshape(self.square.size)
        for i in range(len(added)):
            d_psi[i] += added[i]


Moves = Listed | Dense


@method
def spread(self: Moves, x: Numbers, t: int, r: int, amount: Number, onward: Numbers) -> None:
    """Add `amount` times row r of ψ_t to `onward`."""
    self.spread(x, t, r, amount, onward)


@method
def mean(self: Moves, x: Numbers, t: int, r: int, onward: Numbers) -> Number:
    """Return Σ_s ψ_t(r, s)·onward(s)."""
    return self.mean(x, t, r, onward)


@method
def add_slopes(self: Moves, d_x: Numbers, t: int, r: int, amount: Number, onward: Numbers) -> None:
    """Add `amount` times `onward` to the gradient of row r of ψ_t."""
    self.add_slopes(d_x, t, r, amount, onward)


@method
def carry(self: Moves, x: Numbers, t: int, before: Numbers, after: Numbers) -> None:
    """Set after = ψ_tᵀ·before."""
    self.carry(x, t, before, after)


@method
def carry_back(
    self: Moves,
    x: Numbers,
    d_x: Numbers,
    t: int,
    before: Numbers,
    d_after: Numbers,
    d_before: Numbers,
) -> None:
    """The reverse of `carry`: fill `d_before`, and add to the gradient of ψ_t."""
    self.carry_back(x, d_x, t, before, d_after, d_before)
