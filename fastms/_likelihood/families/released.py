"""The families for survival alone: the usual ones, without the terms for first captures.

They are conditional, on a count of 0 for N. Simulated data keep the first captures as they were.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._data.rows import merged
from ..._data.sufficient_statistics import sufficient_statistics
from ..._frozen import Codes, Floats, Ints
from ..._model.design.design_matrix import Design
from ..._model.parameters.declarations import Natural
from ..._model.structures.composition import Structure
from ..._model.survey import Survey
from ..random_data import draw_histories
from .heterogeneous import Differing
from .known_states import KnownStates
from .uncertain_states import UncertainStates

FEW_TABLES = 400  # up to here, a pass of the counting kernel for each is quickest
GENERIC_RELEASES = 30  # the least for each occasion and state, over all strata


def _generic_releases(survey: Survey, n_symbols: int, per_stratum: int) -> Ints:
    """Return (strata, T, symbols): some wherever the model allows any."""
    strata, cohorts = survey.strata, survey.strata.cohorts
    is_possible = np.broadcast_to(survey.sampled, (len(strata), survey.n_occasions))
    if cohorts is not None and cohorts.marked is not None:
        is_possible = is_possible & (survey.period == cohorts.marked[:, None])
    each = per_stratum // (n_symbols * np.maximum(is_possible.sum(axis=1, keepdims=True), 1))
    each = np.maximum(each, max(GENERIC_RELEASES // len(strata), 1))
    return np.repeat((each * is_possible)[..., None], n_symbols, axis=2)


class Releases(KnownStates):
    @classmethod
    def by_table(cls, codes: Codes, freq: Ints, table: Ints, n_states: int) -> KnownStates:
        n_tables = int(table.max()) + 1
        if n_tables > min(FEW_TABLES, len(codes) / 100):
            return super().by_table(codes, freq, table, n_states)
        order = np.argsort(table.astype(np.uint16), kind="stable")
        ends = np.cumsum(np.bincount(table))[:-1]
        parts = zip(np.split(codes.take(order, 0), ends), np.split(freq[order], ends), strict=True)
        counts = [sufficient_statistics(*part, n_states)[0] for part in parts]
        return cls(*(np.array(x, np.float64) for x in zip(*counts, strict=True)))

    def counts(self, structure: Structure) -> Floats:
        counts = super().counts(structure).copy()
        counts[:, : self.z[0].size] = 0.0
        return counts

    def _given(self, table: int) -> Ints:
        return np.asarray(np.rint(self.z[table]), np.int64)

    def generic(self, survey: Survey, per_stratum: int) -> "Releases":
        z = _generic_releases(survey, self.z.shape[2], per_stratum)
        return Releases(z.astype(np.float64), self.n, self.v)

    def histories(self) -> "ReleasedHistories":
        """Return histories with the same first captures, and no others."""
        return ReleasedHistories.marking(np.rint(self.z).astype(np.int64), self.z.shape[2])

    def multinomials(self, chain: Natural, replicate: int) -> Iterator[tuple[Floats, Floats]]:
        for observed, chances in super().multinomials(chain, replicate):
            observed[0] = 0.0
            yield observed, chances


@dataclass(frozen=True, eq=False)
class ReleasedHistories(UncertainStates):
    @classmethod
    def marking(cls, releases: Ints, n_states: int) -> "ReleasedHistories":
        """Return those first captures (tables, T, symbols), and no others."""
        table, t, symbol = np.nonzero(releases)
        codes = np.zeros((len(t), releases.shape[1]), np.uint8)
        codes[np.arange(len(t)), t] = symbol + 1
        first, total = merged(codes, releases[table, t, symbol], table)
        return cls(codes[first], total, table[first], len(releases), n_states)

    def histories(self) -> "ReleasedHistories":
        return self

    @cached_property
    def given(self) -> Ints:
        return np.asarray((self.codes > 0).argmax(axis=1))

    @cached_property
    def _first_symbols(self) -> Ints:
        return self.codes[np.arange(len(self.codes)), self.given].astype(np.int64)

    def by_individual(self, design: Design) -> None:
        return None

    def generic(self, survey: Survey, per_stratum: int) -> UncertainStates:
        if self.n_tables > FEW_TABLES:  # their own will do, and are far fewer
            return self
        is_hidden = not (self.codes[self.codes > 0] <= self.n_states).any()
        n_symbols = self.n_states + bool(survey.first_unknown or is_hidden)
        releases = _generic_releases(survey, n_symbols, per_stratum)
        releases[..., : self.n_states] *= not is_hidden
        return self.marking(releases, self.n_states)

    def draw(
        self, chain: Natural, sizes: Ints, rng: np.random.Generator, loss: Floats | None
    ) -> UncertainStates:
        marks = self.codes * (np.arange(self.codes.shape[1]) == self.given[:, None])
        rows, count = merged(marks, np.abs(self.freq), self.table)
        replicate, rows = np.repeat(np.arange(len(sizes)), len(rows)), np.tile(rows, len(sizes))
        first, table = (self.given[rows], self._first_symbols[rows]), self.table[rows]
        codes, freq, cohort = draw_histories(
            chain, table, np.tile(count, len(sizes)), rng, loss, first
        )
        table = (replicate * self.n_tables + table)[cohort]
        return self.of(codes, freq, table, sizes.size, self.n_states)

    def rough_multinomials(self, chain: Natural) -> Iterator[tuple[Floats, Floats]]:
        arriving = np.zeros(chain["p"].shape)
        states = chain["released"][self.table, self._first_symbols - 1]
        np.add.at(arriving, (self.table, self.given), np.abs(self.freq)[:, None] * states)
        observed = self._cells_without_states()
        observed[0] = 0.0
        yield observed, self._mixed_releases(chain, arriving).sum(axis=0)


@dataclass(frozen=True, eq=False)
class ReleasedDiffering(Differing, ReleasedHistories):
    pass
