"""A Markov chain over hidden states, which is all that a family knows of a model."""

from dataclasses import dataclass, replace

import numpy as np

from ..._errors import ModelError
from ..._frozen import Bools, Floats, Ints, Values
from ..._limits import LARGEST_CHAIN
from ..parameters.declarations import DELTA, MISREAD, Natural

ABSENT = -1  # the state of those who are not in the population
TINY = 1e-300  # keeps 0/0 at 0, in a part of the chain that nobody reaches


@dataclass(frozen=True, eq=False)
class Chain:
    """`arrays` has p, c, ψ and α by hidden state, and the other parameters as they were given."""

    arrays: dict[str, Values]
    state: Ints  # of each hidden state
    catchable: Bools

    @classmethod
    def of(cls, natural: Natural) -> "Chain":
        n_states = natural["p"].shape[-1]
        return cls(dict(natural), np.arange(n_states), np.ones(n_states, dtype=bool))

    def having(self, **arrays: Values) -> "Chain":
        return replace(self, arrays=self.arrays | arrays)

    def expanded(self, source: Ints, catchable: Bools | bool = True) -> "Chain":
        """Return the chain with new hidden states, each made from the old one in `source`, or
        ABSENT. The caller gives it a new ψ and α."""
        if (entries := self.arrays["p"].shape[1] * len(source) ** 2) > LARGEST_CHAIN:
            raise ModelError(
                f"This model needs {len(source):,} hidden states, and so {entries:.1e} transitions "
                f"over all occasions; the limit is {LARGEST_CHAIN:.0e}. Merge occasions or states."
            )
        catchable = self.catchable[source] & (source != ABSENT) & catchable
        capture = {name: self.arrays[name][..., source] * (1.0 * catchable) for name in "pc"}
        state = np.where(source == ABSENT, ABSENT, self.state[source])
        return Chain(self.arrays | capture, state, catchable)

    @property
    def is_counted(self) -> bool:
        """Say whether z, n and v suffice: a capture says which hidden state it was in."""
        return bool(self.catchable.sum() == self.state.max() + 1)

    @property
    def to_simulate(self) -> Natural:
        """Return the arrays, with recording by hidden state too."""
        return self.arrays | {
            x.name: self.arrays[x.name].take(self.state, axis=-1 - x.is_matrix)
            for x in (DELTA, MISREAD)
            if x.name in self.arrays
        }

    def occupancy(self) -> Floats:
        """Return (strata, T, hidden): the share of N in each."""
        shares = [self.arrays["alpha"]]
        for psi in self.arrays["psi"].swapaxes(0, 1):
            shares.append((shares[-1][:, None] @ psi)[:, 0])
        return np.stack(shares, axis=1)
