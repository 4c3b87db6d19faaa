"""Whether a model of lists has an estimate, which depends only on which overlaps are empty.

The likelihood rises for ever along a direction d that leaves ln μ alone in every cell that holds
anyone, and lowers it in some empty ones. Linear programmes find those cells, and say what such
directions do to the number missed (Chan, Silverman and Vincent 2019).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from ..._frozen import Bools, Floats
from ..._likelihood.families.lists import Lists
from ..._model.design.sparse import dense
from ..._model.interactions import contains
from ..._optimise.analysis import Analysis

FINITE, ZERO, INFINITE, UNDETERMINED = "finite", "zero", "infinite", "undetermined"
LARGEST = 2 * 10**7  # entries in the design


@dataclass(frozen=True, eq=False)
class Defect:
    """Why the estimate does not exist, or is not identifiable."""

    emptied: Bools  # (strata, cells) that the likelihood drives to 0; none if it exists
    missed: tuple[str, ...]  # where each stratum's f0 goes

    def strata(self, *fates: str) -> Bools:
        return np.isin(self.missed, fates)


def _design(analysis: Analysis, family: Lists) -> tuple[Floats, Bools]:
    """Return (strata, cells, coefficients), with each stratum's intercept first; and the cells that
    are possible, of those on some list."""
    design, (n_strata, n_cells) = analysis.design, family.tables.shape
    at = np.hstack([design.index[x.name].reshape(n_strata, -1) for x in family.reads])
    slopes = np.vstack([dense(design.x), np.zeros((len(design.constants), design.size))])[at]
    shows = contains(np.arange(n_cells), family.terms)
    own = np.broadcast_to(np.eye(n_strata)[:, None], (n_strata, n_cells, n_strata))
    held = design.unfilled[at]
    possible = ~((held == 0) @ shows.T | (held == 1) @ ~shows.T)
    possible[:, 0] = False
    return np.concatenate([own, shows @ slopes], axis=2), possible


def _lowered(changes: Floats) -> Bools:
    """Return the rows that some direction makes negative, while it makes none positive."""
    from scipy import optimize, sparse  # slow to import, and seldom needed

    n_rows, k = changes.shape
    gain, bounds = np.append(np.zeros(k), -np.ones(n_rows)), [(None, None)] * k + [(0, 1)] * n_rows
    limits = sparse.hstack([sparse.csr_array(changes), sparse.eye_array(n_rows)])
    found = optimize.linprog(gain, A_ub=limits, b_ub=np.zeros(n_rows), bounds=bounds)
    return np.asarray(found.x[k:] > 0.5)


def _fate(changes: Floats, of_missed: Floats) -> str:
    """Along the directions that lower all the emptied cells, whose `changes` these are."""
    if np.abs(of_missed).max(initial=0) < 1e-9:
        return FINITE
    falls, rises = (_lowered(np.vstack([changes, x])).all() for x in (of_missed, -of_missed))
    return UNDETERMINED if falls == rises else ZERO if falls else INFINITE


def _blind_directions(x: Floats) -> Floats:
    return np.asarray(null_space(np.linalg.qr(x, mode="r"), rcond=1e-9))


def defect_of(analysis: Analysis) -> Defect | None:
    """Return None if there is none, or if individuals have covariates, where the Hessian must
    say."""
    family, strata = analysis.objective.family, analysis.strata
    if not isinstance(family, Lists) or strata.has_individual_covariates:
        return None
    if family.tables.size * (analysis.design.size + len(strata)) > LARGEST:
        return None
    x, possible = _design(analysis, family)
    empty = possible & (family.tables == 0)
    if not (directions := _blind_directions(x[family.tables > 0])).size:
        return None
    emptied = np.zeros_like(empty)
    if empty.any():
        emptied[empty] = _lowered((x[empty] @ directions).round(12))
    if not (directions := _blind_directions(x[possible & ~emptied])).size:
        return None
    changes = (x[emptied] @ directions).round(12)
    return Defect(
        emptied, tuple(_fate(changes, own) for own in directions[: len(strata)].round(12))
    )
