"""The family for uncertain states and individual covariates: the distinct histories."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from fastms.kernels.families import forward, interface
from fastms.kernels.paper import chain as kernel
from fastms.kernels.paper import first_captures
from fastms.kernels.runtime import lanes

from ..._data.rows import merged
from ..._data.sufficient_statistics import sufficient_statistics
from ..._frozen import Codes, Floats, Ints
from ..._model.design.design_matrix import Design
from ..._model.parameters.declarations import ALPHA, DELTA, MISREAD, PSI, Natural, P
from ..._model.parameters.guesses import Tally
from ..._model.structures.composition import Structure
from ..posterior import never_caught, smoothed
from ..random_data import draw_histories
from ..scratch import Scratch
from .family import Family
from .individuals import Individuals
from .known_states import as_rows
from .pieces import Pieces

MANY_HISTORIES = 200  # in a table: from here up they are cut into pieces
ENOUGH_TO_GUESS = 50_000  # rows
MOST_UNSCALED = 50  # occasions, over which a history's chance cannot underflow


@dataclass(frozen=True, eq=False)
class UncertainStates(Family):
    """Distinct histories, sorted by table, and within it so that neighbours share a start."""

    reads = P, PSI, ALPHA, DELTA, MISREAD

    codes: Codes
    freq: Ints
    table: Ints
    n_tables: int
    n_states: int

    @classmethod
    def of(
        cls, codes: Codes, freq: Ints, table: Ints, n_tables: int, n_states: int
    ) -> "UncertainStates":
        first, total = merged(codes, freq, table)
        return cls(codes.take(first, axis=0), total, table[first], n_tables, n_states)

    @property
    def caught(self) -> Floats:
        return np.bincount(self.table, np.abs(self.freq), self.n_tables)  # type: ignore[return-value]

    def shows_recapture(self, design: Design) -> bool:
        return (
            not design.modelled.keys() & {DELTA, MISREAD} and not (self.codes > self.n_states).any()
        )

    def cost(self, structure: Structure) -> float:
        rows = self._rows(structure)
        steps = (rows.length - np.maximum(rows.shared, rows.resumes)).sum()
        steps += 2 * self.n_tables * self.codes.shape[1]
        return float(2.5 * steps * (self.n_states + 2) ** 2)

    @cached_property
    def _length(self) -> Ints:
        """Return the occasions until each history ends: T, or fewer after a loss."""
        after_last = (self.codes[:, ::-1] > 0).argmax(axis=1)
        return self.codes.shape[1] - after_last * (self.freq < 0)  # type: ignore[no-any-return]

    @property
    def given(self) -> Ints:
        """Return the occasion of the capture that each history is conditioned on, or −1."""
        return np.full(len(self.codes), -1)

    @cached_property
    def _listed(self) -> dict[tuple[bool, bool], forward.SortedHistories]:
        return {}

    def _rows(self, structure: Structure) -> forward.SortedHistories:
        if (key := (structure.captures_reveal, structure.is_steady)) not in self._listed:
            rows = Pieces(self.codes, np.abs(self.freq), self.table, self.given, self._length)
            if structure.captures_reveal and len(self.codes) > MANY_HISTORIES * self.n_tables:
                rows = rows.in_pieces(self.n_states, structure.is_steady)
            self._listed[key] = rows.for_kernel(self.n_tables)
        return self._listed[key]

    def by_individual(self, design: Design) -> Individuals | None:
        structure, (n_rows, n_occasions) = self.structure(design), self.codes.shape
        suits = n_occasions <= MOST_UNSCALED and n_rows <= 4 * self.n_tables
        if not (suits and structure.is_plain and self.shows_recapture(design)):
            return None
        n_strata = len(design.survey.strata)
        return Individuals.of(self.codes, self.freq, self.table, self.n_tables, n_strata, structure)

    def pooled(self, table: Ints, n_tables: int) -> "UncertainStates":
        return self.of(self.codes, self.freq, table[self.table], n_tables, self.n_states)

    def width(self, structure: Structure, n_replicates: int) -> int:
        return lanes.WIDTH if n_replicates == 1 else 1

    def bind(
        self, structure: Structure, counts: lanes.Numbers, scratch: Scratch
    ) -> interface.Family:
        return self._forward(structure, self._rows(structure), len(counts), 0, scratch)

    def _forward(
        self,
        structure: Structure,
        rows: forward.SortedHistories,
        n_kinds: int,
        n_cells: int,
        scratch: Scratch,
    ) -> forward.UncertainStates:
        places, zeros = structure.chain(), scratch.zeros
        n_occasions, n_hidden = places.p_index.shape
        by_symbol = n_occasions, 2, self.n_states + 2, n_hidden
        return forward.UncertainStates(
            places,
            rows,
            n_kinds,
            emissions=forward.Emissions(
                delta=structure.places["delta"],
                misread=structure.places["misread"],
                shows=np.maximum(structure.state, 0).astype(np.uint64),
                released=structure.places.get("released", np.zeros((0, 0), np.uint64)),
                emit=zeros(*by_symbol),
                d_emit=zeros(*by_symbol),
            ),
            stacks=forward.Stacks(
                before=zeros(n_occasions, n_hidden),
                after=zeros(n_occasions, n_hidden),
                d_after=zeros(n_occasions, n_hidden),
                log_scale=zeros(n_occasions),
                marked=np.zeros(n_occasions, np.int64),
                cells=kernel.Cells.made_by(zeros, n_cells),
            ),
            unseen=first_captures.BeforeCapture.made_by(zeros, places),
            first_captures=kernel.Cells.made_by(zeros, n_occasions * self.n_states),
        )

    def tally(self) -> Tally:
        if len(self.codes) > 2 * ENOUGH_TO_GUESS and (sizes := np.abs(self.freq)).max() < 10:
            some = np.random.default_rng(0).integers(len(sizes), size=ENOUGH_TO_GUESS)
            freq = sizes[some] * (sizes.sum() / sizes[some].sum())
            return replace(self, codes=self.codes[some], freq=freq).tally()
        weights = np.broadcast_to(np.abs(self.freq)[:, None], self.codes.shape)
        symbols = self.n_states + 2
        seen: Any = np.bincount(self.codes.ravel(), weights.ravel(), symbols)[1:]
        pairs = self.codes[:, :-1].astype(np.int64) * symbols + self.codes[:, 1:]
        moves: Any = np.bincount(pairs.ravel(), weights[:, 1:].ravel(), symbols**2)
        captures = (weights * (self.codes > 0)).sum(axis=0, dtype=np.float64)
        recorded = (seen[:-1].sum() + 0.5) / (seen.sum() + 1)
        new: Any = np.bincount((self.codes > 0).argmax(axis=1), weights[:, 0], len(captures))
        return Tally(captures, seen[:-1], moves.reshape(symbols, -1)[1:-1, 1:-1], recorded, new)

    def whereabouts(self, chain: Natural, missed: Floats) -> Floats:
        numbers, (n_strata, n_occasions, n_hidden) = never_caught(chain, missed), chain["p"].shape
        size = max(10**7 // (n_occasions * n_hidden * (n_hidden if n_strata > 1 else 1)), 1)
        for rows in (slice(first, first + size) for first in range(0, len(self.codes), size)):
            codes, g = self.codes[rows].astype(np.int64), self.table[rows]
            marked = (np.cumsum(codes, axis=1) > codes)[..., None]
            capture, delta = np.where(marked, chain["c"][g], chain["p"][g]), chain["delta"][g]
            recorded = delta * chain["misread"][g[:, None], :, np.clip(codes, 1, self.n_states) - 1]
            shown = np.where(codes[..., None] > self.n_states, 1 - delta, recorded)
            emissions = np.where(codes[..., None] > 0, capture * shown, 1 - capture)
            at_large = np.arange(n_occasions) < self._length[rows, None]
            emissions[~at_large] = 1.0
            psi = chain["psi"][g] if n_strata > 1 else chain["psi"]
            weights = np.abs(self.freq[rows, None]) * at_large
            numbers += smoothed(chain["alpha"][g], emissions, psi, weights)
        return numbers

    def moves_seen(self) -> bool | None:
        known = np.where(self.codes > self.n_states, 0, self.codes)
        again = (known > 0).sum(axis=1) > 1
        differs = (known > 0) & (known != known.max(axis=1, keepdims=True))
        return bool(differs.any()) if again.any() else None

    def _mixed_releases(self, chain: Natural, arriving: Floats | None) -> Floats:
        """Return (strata, T, T + 1): the expected cells. A release is a mixture of hidden states
        and strata. `arriving` (strata, T, hidden) gives the first captures, if the chain does
        not."""
        p, c, psi = chain["p"], chain["c"], chain["psi"]
        n_strata, n_occasions, n_hidden = p.shape
        # Row 0 is those not yet caught, and row t + 1 those last caught on occasion t.
        waiting = np.zeros((n_strata, n_occasions + 1, n_hidden))
        waiting[:, 0] = chain["alpha"] if arriving is None else 0.0
        caught = np.zeros((n_strata, n_occasions, n_occasions + 1))
        is_marked = np.arange(n_occasions + 1)[:, None] > 0
        for t in range(n_occasions):
            now = waiting * np.where(is_marked, c[:, t, None], p[:, t, None])
            caught[:, :, t] = now[:, :-1].sum(axis=2)
            waiting -= now
            waiting[:, t + 1] = now.sum(axis=1) + (0 if arriving is None else arriving[:, t])
            waiting = waiting @ psi[:, t] if t + 1 < n_occasions else waiting
        caught[:, 1:, -1] = waiting[:, 1:-1].sum(axis=2)
        return caught

    def _cells_without_states(self) -> Floats:
        counts = sufficient_statistics(np.minimum(self.codes, 1), self.freq, 1)[0]
        return as_rows(*(x.astype(np.float64) for x in counts))

    def rough_multinomials(self, chain: Natural) -> Iterator[tuple[Floats, Floats]]:
        caught = self._mixed_releases(chain, None)
        sizes = self.caught / caught[:, 0].sum(axis=1)
        yield self._cells_without_states(), np.tensordot(sizes, caught, 1)

    def loss_rates(self) -> Floats:
        lost = np.bincount(self._length - 1, np.maximum(-self.freq, 0), self.codes.shape[1])
        return cast(Floats, lost / np.maximum(np.abs(self.freq) @ (self.codes > 0), 1))

    def draw(
        self, chain: Natural, sizes: Ints, rng: np.random.Generator, loss: Floats | None
    ) -> "UncertainStates":
        stratum = np.arange(sizes.size) % sizes.shape[1]
        drawn = draw_histories(chain, stratum, sizes.ravel(), rng, loss)
        return type(self)(*drawn, sizes.size, self.n_states)
