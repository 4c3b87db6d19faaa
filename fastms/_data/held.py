"""The five forms in which captures can be held, from the most that they say to the least.

Each answers the same few questions. Where it cannot, its answer is None.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._frozen import Codes, Ints, Tallies
from .._limits import check_individuals
from . import grids
from .records import Records
from .sufficient_statistics import pooled_states, sufficient_statistics


@dataclass(frozen=True, eq=False)
class Rows:
    """The histories as they were read, with their covariates."""

    records: Records

    @property
    def n_occasions(self) -> int:
        return int(self.records.cells.shape[1])

    @cached_property
    def n_caught(self) -> int:
        return int(np.abs(self.records.freq).sum())

    @cached_property
    def caught_by_occasion(self) -> Ints:
        return grids.caught_by_occasion(self.records.cells, np.abs(self.records.freq))

    def without_states(self) -> "Rows":
        cells = grids.as_one_state(self.records.cells)
        return Rows(replace(self.records, cells=cells, states=("1",), unknown=None))


@dataclass(frozen=True, eq=False)
class DistinctHistories:
    """Each history once, with its count. Where some states are unknown, no less will do."""

    codes: Codes
    freq: Ints  # negative for a loss on capture

    def __post_init__(self) -> None:
        check_individuals(np.abs(self.freq).sum(dtype=np.float64))

    @property
    def n_occasions(self) -> int:
        return int(self.codes.shape[1])

    @cached_property
    def n_caught(self) -> int:
        return int(np.abs(self.freq).sum())

    @cached_property
    def caught_by_occasion(self) -> Ints:
        return grids.caught_by_occasion(self.codes, np.abs(self.freq))

    @cached_property
    def f(self) -> Tallies | None:
        return self.without_states().f

    def without_states(self) -> "Statistics":
        (z, n, v), times, _ = sufficient_statistics(np.minimum(self.codes, 1), self.freq, 1)
        return Statistics(z, n, v, times[1:])


@dataclass(frozen=True, eq=False)
class Statistics:
    """The paper's sufficient statistics."""

    z: Tallies  # (T, R): first captures
    n: Tallies  # (T, T, R, R): successive captures
    v: Tallies  # (T − 1, R): last captures
    f: Tallies | None = None  # (T,): how many were caught 1..T times

    def __post_init__(self) -> None:
        check_individuals(self.z.sum(dtype=np.float64))

    @property
    def n_occasions(self) -> int:
        return len(self.z)

    @cached_property
    def n_caught(self) -> int:
        """Return the number caught, which is a float for expected counts."""
        total: int = self.z.sum().item()
        return total

    @property
    def caught(self) -> Tallies:
        """Return the number caught (T, R)."""
        caught: Tallies = self.z + self.n.sum(axis=(0, 2))
        return caught

    @property
    def released(self) -> Tallies:
        """Return the number released (T − 1, R)."""
        released: Tallies = self.v + self.n[:-1].sum(axis=(1, 3))
        return released

    @cached_property
    def caught_by_occasion(self) -> Tallies:
        return np.asarray(self.caught.sum(axis=1))

    def without_states(self) -> "Statistics":
        return Statistics(*pooled_states(self.z, self.n, self.v), self.f)


@dataclass(frozen=True, eq=False)
class Catches:
    """A Schnabel table, which does not say when each recapture was marked.

    Without individual differences that does not matter to the likelihood. So the table is held as
    the statistics of one set of histories that would give it.
    """

    stand_in: Statistics
    f = None

    @property
    def n_occasions(self) -> int:
        return self.stand_in.n_occasions

    @property
    def n_caught(self) -> int:
        return self.stand_in.n_caught

    @property
    def caught_by_occasion(self) -> Tallies:
        return self.stand_in.caught_by_occasion

    def without_states(self) -> "Catches":
        return self


@dataclass(frozen=True, eq=False)
class Frequencies:
    """How many were caught 1..T times, and nothing of when."""

    f: Tallies
    caught_by_occasion = None

    def __post_init__(self) -> None:
        check_individuals(self.f.sum(dtype=np.float64))

    @property
    def n_occasions(self) -> int:
        return len(self.f)

    @property
    def n_caught(self) -> int:
        total: int = self.f.sum().item()
        return total

    def without_states(self) -> "Frequencies":
        return self


Held = Rows | DistinctHistories | Statistics | Catches | Frequencies
