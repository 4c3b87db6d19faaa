"""Histories for the conditional likelihood where nearly everyone has covariates of their own."""

from dataclasses import dataclass

import numpy as np

from fastms.kernels.families import individuals as kernel

from ..._frozen import Codes, Ints, read_only
from ..._model.structures.composition import Structure


@dataclass(frozen=True, eq=False)
class Individuals:
    rows: kernel.IndividualHistories
    structure: Structure

    @classmethod
    def of(
        cls,
        codes: Codes,
        freq: Ints,
        table: Ints,
        n_tables: int,
        n_strata: int,
        structure: Structure,
    ) -> "Individuals":
        """The rows are in order of table."""
        codes = np.array(codes.T, order="C")
        status = np.zeros_like(codes)
        for t in range(1, len(codes)):
            status[t] = status[t - 1] | (codes[t - 1] > 0)
        lost = np.flatnonzero(freq < 0)
        is_over = ~np.logical_or.accumulate(codes[::-1, lost] > 0)[::-1]
        status[:, lost] = np.where(is_over, kernel.GONE, status[:, lost])
        lookup = np.broadcast_to(structure.lookup, (n_strata, structure.lookup.shape[1])).T
        rows = kernel.IndividualHistories(
            codes,
            status,
            freq=np.abs(freq).astype(np.float64),
            stratum=(table % n_strata if n_tables > n_strata else table).astype(np.uint64),
            replicate_start=table.searchsorted(np.arange(0, n_tables + 1, n_strata)),
            lookup=read_only(np.ascontiguousarray(lookup)),
        )
        return cls(rows, structure)

    def cost(self, structure: Structure) -> float:
        return float(2.5 * self.rows.codes.size * (structure.n_states + 2) ** 2)

    def bind(self) -> kernel.Individuals:
        places, block = self.structure.places, kernel.BLOCK
        n_occasions, n_states = places["p"].shape
        return kernel.Individuals(
            self.rows,
            p=places["p"],
            c=places["c"],
            psi=places["psi"],
            alpha=places["alpha"],
            natural=np.zeros((len(self.rows.lookup), block)),
            d_natural=np.zeros((len(self.rows.lookup), block)),
            is_fixed=~np.isnan(self.structure.vector),
            onward=np.zeros((n_occasions, n_states, block)),
            weight=np.zeros((n_occasions, n_states, block)),
            slope=np.zeros((n_occasions, n_states, block)),
            backward=np.zeros((n_occasions, n_states, block)),
            forward=np.zeros((2, n_states, block)),
            chances=np.zeros((2, block)),
        )
