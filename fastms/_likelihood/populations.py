"""Which strata share the work of an evaluation. `kernels/objective/groups.py` defines the terms."""

from dataclasses import dataclass

import numpy as np

from .._frozen import Floats, Ints
from .._model.design.design_matrix import Design
from .._model.structures.composition import Structure


@dataclass(frozen=True, eq=False)
class Populations:
    of_stratum: Ints
    first_stratum: Ints  # of each population
    kind: Ints  # of each population, ascending
    copies: Floats
    kind_start: Ints  # (kinds + 1,)

    @classmethod
    def apart(cls, n_strata: int) -> "Populations":
        each = np.arange(n_strata)
        return cls(each, each, each, np.ones(n_strata), np.arange(n_strata + 1))

    @property
    def n_kinds(self) -> int:
        return len(self.kind_start) - 1


OWN_NODES = 10_000  # individuals × occasions: a larger group shares no quadrature nodes
_ONE = Populations.apart(1)


def populations_of(design: Design, structure: Structure, caught: Floats | None) -> Populations:
    """Sort the strata into populations. `caught` is by stratum; without it, no two strata are
    copies."""
    n_strata = len(design.survey.strata)
    if n_strata == 1:
        return _ONE
    if design.survey.strata.has_individual_covariates:
        return Populations.apart(n_strata)
    kind = np.zeros(n_strata, np.int64)
    if len(structure.lookup) > 1:
        # Parameters that are equal at a point with nothing special about it are equal everywhere.
        generic = design.table(np.random.default_rng(0).uniform(-0.5, 0.5, design.size))
        kind = np.unique(generic[structure.lookup], axis=0, return_inverse=True)[1].ravel()
    if "group_sigma" in design.index and caught is not None:  # each has its own posterior
        is_large = caught * design.survey.n_occasions > OWN_NODES
        key = np.where(is_large, n_strata + np.arange(n_strata), kind)
        kind, caught = np.unique(key, return_inverse=True)[1], None
    count = np.arange(n_strata) if caught is None else np.unique(caught, return_inverse=True)[1]
    _, first, of_stratum, copies = np.unique(
        kind * n_strata + count, return_index=True, return_inverse=True, return_counts=True
    )
    kind_start = np.searchsorted(kind[first], np.arange(kind.max() + 2))
    return Populations(of_stratum, first, kind[first], copies.astype(np.float64), kind_start)


def owners(design: Design, lookup: Ints) -> Ints:
    """Return for each coefficient the one kind, a row of `lookup`, that it bears on; or else −1."""
    kind, column = np.nonzero(lookup < design.n_free)
    block, n_blocks = design.block[lookup[kind, column]], len(design.link.mass)
    lowest, highest = np.full(n_blocks, len(lookup)), np.full(n_blocks, -1)
    np.minimum.at(lowest, block, kind)
    np.maximum.at(highest, block, kind)
    block = np.repeat(design.block, design.row_lengths)
    first, last = np.full(design.size, len(lookup)), np.full(design.size, -1)
    np.minimum.at(first, design.link.column, lowest[block])
    np.maximum.at(last, design.link.column, highest[block])
    return np.where(first == last, first, -1)
