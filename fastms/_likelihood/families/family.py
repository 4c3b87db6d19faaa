"""What every family offers. Nothing after it knows which one it has."""

from collections.abc import Iterator
from typing import ClassVar, Protocol

import numpy as np

from fastms.kernels.families import interface
from fastms.kernels.runtime import lanes

from ..._errors import ModelError
from ..._frozen import Floats, Ints
from ..._model.design.design_matrix import Design
from ..._model.design.sparse import Matrix
from ..._model.interactions import on_lists
from ..._model.parameters.declarations import Natural, Parameter
from ..._model.parameters.guesses import Tally
from ..._model.structures.composition import Structure
from ..._model.survey import Survey
from ..scratch import Scratch
from .individuals import Individuals

_NO_CELLS = (
    "Pearson's test does not apply here: with uncertain states, individual covariates or "
    "hidden ages, stays or classes, the data do not reduce to its cells."
)


def summed_by(table: Ints, n_tables: int, counts: Floats) -> Floats:
    """Return the tables with each row of `counts` added to the one that `table` names."""
    order = np.argsort(table, kind="stable")
    return np.add.reduceat(counts[order], np.searchsorted(table[order], np.arange(n_tables)))


class Family(Protocol):
    """Data in the form that one likelihood reads: a table for each stratum of each replicate."""

    reads: ClassVar[tuple[Parameter, ...]]

    @property
    def caught(self) -> Floats:
        """Return (tables,) individuals in each table."""

    def shows_recapture(self, design: Design) -> bool:
        """Say whether the marked individuals determine c by themselves."""
        return False

    def cost(self, structure: Structure) -> float:
        """Roughly the operations in one evaluation."""

    def structure(self, design: Design) -> Structure:
        return design.structure

    def pooled(self, table: Ints, n_tables: int) -> "Family":
        """Return the family with each table added to the one that `table` names."""
        raise ModelError("A mixture has no groups.")

    def by_group(self, structure: Structure, kind: Ints) -> tuple["Family", Matrix]:
        """Return the family with a table for each kind, and each stratum's counts in its kind's
        cells."""
        raise ModelError("A random term needs each capture's state to be known, and none hidden.")

    def counts(self, structure: Structure) -> Floats:
        """Return (tables, counts): the data that each lane holds for its own replicate."""
        return np.zeros((len(self.caught), 0))

    def is_all_in_counts(self, structure: Structure) -> bool:
        """Say whether `bind` gives the same for any data."""
        return False

    def width(self, structure: Structure, n_replicates: int) -> int:
        """Return how many θ it takes at a time."""
        return lanes.WIDTH

    def bind(
        self, structure: Structure, counts: lanes.Numbers, scratch: Scratch
    ) -> interface.Family:
        """Return the kernels' view of these tables. `counts` has a row for each table of a
        replicate."""

    def by_individual(self, design: Design) -> Individuals | None:
        """Return a faster view than `bind` for the conditional likelihood, if there is one."""
        return None

    def tally(self) -> Tally: ...

    def draw(
        self, chain: Natural, sizes: Ints, rng: np.random.Generator, loss: Floats | None
    ) -> "Family":
        """Return tables simulated for `sizes` (replicates, strata). `loss` is None, or
        `loss_rates`."""

    def generic(self, survey: Survey, per_stratum: int) -> "Family":
        """Return one whose `draw` does not depend on these data."""
        return self

    def loss_rates(self) -> Floats | None:
        """Return the chances of loss on capture that these tables show."""
        return None

    def of_batch(self, z: Floats, n: Floats, v: Floats, f: Floats) -> "Family":
        """Return tables like these, from the counts of many data sets."""
        raise ModelError("This model needs the histories themselves, not their counts.")

    def table_chances(self, chain: Natural) -> Floats:
        """Return (strata, cells): of each set of occasions, where order and states do not
        matter."""
        p, is_on = chain["p"][:, None], on_lists(chain["p"].shape[1])
        chances = np.repeat(chain["alpha"][:, None], len(is_on), axis=1)
        for t in range(is_on.shape[1]):
            chances = chances * np.where(is_on[:, t, None], p[:, :, t], 1 - p[:, :, t])
        return np.asarray(chances.sum(axis=-1))

    def of_tables(self, tables: Floats) -> "Family":
        """Return tables like these, from the numbers on each set of occasions."""
        raise ModelError("This model has no bootstrap of the table of overlaps.")

    def multinomials(self, chain: Natural, replicate: int) -> Iterator[tuple[Floats, Floats]]:
        """Yield, for each stratum, observed counts and their chances, with a row per
        multinomial."""
        raise ModelError(_NO_CELLS)

    def whereabouts(self, chain: Natural, missed: Floats) -> Floats:
        """Return (T, hidden): the expected numbers, given the first replicate and each stratum's
        f0."""

    def moves_seen(self) -> bool | None:
        """Say whether anyone was recaptured in another state; None where that has no meaning."""
        return None

    def rough_multinomials(self, chain: Natural) -> Iterator[tuple[Floats, Floats]]:
        """Yield where there are no `multinomials`, those of the data without states or strata."""
        return self.multinomials(chain, 0)

    def estimated_elsewhere(self, survey: Survey) -> int:
        """Return how many coefficients come from counts that are not in `multinomials`."""
        return 0

    def cell_names(self, survey: Survey) -> tuple[list[str], list[str]]:
        """Return the names of the rows and columns of `multinomials`."""
        raise ModelError(_NO_CELLS)

    def by_occasion(
        self, natural: Natural, n_occasions: int, unsampled: tuple[int, ...]
    ) -> Natural:
        """Return the parameters as a `Fit` shows them."""
        return natural
