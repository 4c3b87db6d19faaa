"""The family for lists that depend on one another: the table of their overlaps."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from fastms.kernels.families import interface, lists
from fastms.kernels.runtime import lanes

from ..._data.data import Data
from ..._errors import ModelError
from ..._frozen import Codes, Floats, Ints
from ..._limits import LARGEST_TABLES
from ..._model.design.design_matrix import Design
from ..._model.interactions import contains, margins, on_lists
from ..._model.parameters.declarations import ODDS_RATIO, Natural, P, Parameter
from ..._model.parameters.guesses import Tally
from ..._model.structures.composition import Structure
from ..scratch import Scratch
from .family import Family, summed_by


def tables_of(data: Data, stratum: Ints | None = None) -> Floats:
    """Return (strata, cells): the number on each set of lists, from the histories."""
    records, n_cells = data.require_records(), 2**data.n_occasions
    n_strata = 1 if stratum is None else int(stratum.max()) + 1
    if n_strata * n_cells > LARGEST_TABLES:
        raise ModelError(
            f"{n_strata:,} strata of {n_cells:,} overlaps each are too many. Round the covariates."
        )
    cell = np.zeros(len(records.freq), np.int64) if stratum is None else stratum * n_cells
    for t in range(data.n_occasions):
        cell += (records.codes[:, t] > 0).astype(np.int64) << t
    counts = np.bincount(cell, np.abs(records.freq), n_strata * n_cells)
    return np.asarray(counts, np.float64).reshape(n_strata, n_cells)


def draw_tables(chances: Floats, sizes: Ints, rng: np.random.Generator) -> Floats:
    """Return (replicates × strata, cells), for `sizes` (replicates, strata). The unseen are left
    out."""
    last_first = rng.multinomial(sizes, chances[:, ::-1])  # rounding falls to the last
    tables = last_first[..., ::-1].reshape(-1, chances.shape[1]).astype(np.float64)
    tables[:, 0] = 0
    return tables


def histories_of(tables: Floats) -> tuple[Codes, Ints, Ints]:
    """Return a row for each cell that holds anyone: its codes, its count and its table."""
    table, cell = np.nonzero(tables)
    codes = on_lists(tables.shape[1].bit_length() - 1)[cell].astype(np.uint8)
    return codes, tables[table, cell].astype(np.int64), table


@dataclass(frozen=True, eq=False)
class Lists(Family):
    reads: ClassVar[tuple[Parameter, ...]] = P, ODDS_RATIO

    tables: Floats
    interactions: tuple[int, ...]

    @property
    def n_lists(self) -> int:
        return int(self.tables.shape[1]).bit_length() - 1

    @property
    def terms(self) -> Ints:
        return np.array([*(1 << t for t in range(self.n_lists)), *self.interactions])

    @property
    def caught(self) -> Floats:
        return self.tables.sum(axis=1)  # type: ignore[no-any-return]

    def cost(self, structure: Structure) -> float:
        return 2.0 * self.n_lists * self.tables.size + 40 * len(self.tables) * len(self.terms)

    def structure(self, design: Design) -> Structure:
        """It reads each chance and its complement, and makes no chain."""
        hit = [design.index[x.name].reshape(len(design.survey.strata), -1) for x in self.reads]
        miss = [
            np.broadcast_to(design.positions[x.name][:, 0, :, 0, 1], at.shape)
            for x, at in zip(self.reads, hit, strict=True)
        ]
        index = {"hit": np.hstack(hit), "miss": np.hstack(miss)}
        return Structure(index | {"alpha": design.index["alpha"]}, design.unfilled, design.survey)

    def pooled(self, table: Ints, n_tables: int) -> "Lists":
        return replace(self, tables=summed_by(table, n_tables, self.tables))

    def counts(self, structure: Structure) -> Floats:
        return margins(self.tables, np.append(0, self.terms))

    def is_all_in_counts(self, structure: Structure) -> bool:
        return True

    def bind(
        self, structure: Structure, counts: lanes.Numbers, scratch: Scratch
    ) -> interface.Family:
        hit, miss = structure.places["hit"], structure.places["miss"]
        odds, weights = scratch.zeros(len(hit)), scratch.zeros(self.tables.shape[1])
        return lists.Lists(counts, self.terms.astype(np.uint64), hit, miss, odds, weights)

    def tally(self) -> Tally:
        return Tally(self.tables.sum(axis=0) @ on_lists(self.n_lists))

    def table_chances(self, chain: Natural) -> Floats:
        p = chain[P.name][..., 0]
        odds = np.hstack([p / np.maximum(1 - p, lists.LEAST_MISS), chain[ODDS_RATIO.name]])
        x = contains(np.arange(self.tables.shape[1]), self.terms).T
        logs = np.log(np.where(odds > 0, odds, 1.0)) @ x
        weights = np.exp(logs - logs.max(axis=1, keepdims=True)) * ~((odds == 0) @ x)
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def draw(
        self, chain: Natural, sizes: Ints, rng: np.random.Generator, loss: Floats | None
    ) -> "Lists":
        return self.of_tables(draw_tables(self.table_chances(chain), sizes, rng))

    def of_tables(self, tables: Floats) -> "Lists":
        return replace(self, tables=tables)

    def whereabouts(self, chain: Natural, missed: Floats) -> Floats:
        return np.full((self.n_lists, 1), self.tables[: len(missed)].sum() + missed.sum())
