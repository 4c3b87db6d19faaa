"""Pearson's goodness of fit, on the multinomials of the sufficient statistics."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from .. import _effort
from .._errors import ModelError
from .._frozen import Bools, Floats
from .._likelihood.analysis import Analysis
from .._likelihood.family import Family
from .._likelihood.starting_values import generic_theta
from .._model.heterogeneity import coarse_nodes
from .._model.structures import make_chain
from .diagnosis import Diagnosis
from .refits import Refits, parametric_refits
from .ridges import structural_ridge

SMALL = 5.0  # Cochran's rule: at most a fifth of cells expect fewer than this, and none under 1
STEP = 1e-5


@dataclass(frozen=True)
class Cell:
    """One cell of the test. `residual` is Pearson's: (observed − expected)/√expected."""

    release: str
    outcome: str
    observed: float
    expected: float
    residual: float


@dataclass(frozen=True)
class Grid:
    """A row for each multinomial, of all strata. The last column holds the pooled cells."""

    observed: Floats
    expected: Floats
    counted: Bools
    pooled: Bools  # the cells that went into the last column

    def expecting(self, chances: Floats) -> Floats:
        """The expected counts of the counted cells, under other chances."""
        totals = self.observed[:, :-1].sum(axis=1, keepdims=True)
        expected = totals * chances / np.maximum(chances.sum(axis=1, keepdims=True), 1e-300)
        return np.column_stack([expected, (expected * self.pooled).sum(axis=1)])[self.counted]

    @property
    def residuals(self) -> Floats:
        observed, expected = self.observed[self.counted], self.expected[self.counted]
        return (observed - expected) / np.sqrt(np.maximum(expected, 1e-300))

    @cached_property
    def statistic(self) -> float:
        return float((self.residuals**2).sum())


def _stacked(
    analysis: Analysis, family: Family, theta: Floats, replicate: int | None
) -> tuple[Floats, Floats]:
    """With no `replicate`, the rough cells."""
    natural, rough = analysis.design.natural(theta), replicate is None
    if rough and "sigma" in natural:
        natural["nodes"] = coarse_nodes(round(natural["sigma"].max()) + 0.5)[None]
    chain = make_chain(natural, analysis.design.survey).arrays
    pairs = list(
        family.rough_multinomials(chain) if rough else family.multinomials(chain, replicate or 0)
    )
    return np.vstack([pair[0] for pair in pairs]), np.vstack([pair[1] for pair in pairs])


def _grid(observed: Floats, chances: Floats, possible: Bools, pool: float) -> Grid:
    totals = observed.sum(axis=1, keepdims=True)
    expected = totals * chances / np.maximum(chances.sum(axis=1, keepdims=True), 1e-300)
    counted = possible & (totals > 0)
    small = counted & (expected < pool)
    if small.any():  # a pool that is still small takes in the next smallest cell
        rest = np.where(counted & ~small, expected, math.inf)
        short = ((expected * small).sum(axis=1) < pool) & (rest.min(axis=1) < math.inf)
        short &= small.any(axis=1)
        small[short, rest.argmin(axis=1)[short]] = True
    return Grid(
        np.column_stack([observed, (observed * small).sum(axis=1)]),
        np.column_stack([expected, (expected * small).sum(axis=1)]),
        np.column_stack([counted & ~small, small.any(axis=1)]),
        small,
    )


def _spent(diagnosis: Diagnosis, grid: Grid, replicate: int | None) -> float | None:
    """The degrees of freedom that estimation takes from merged cells; None if it is slow to say.

    θ comes from all the data, so these lose only their share of its information (Chernoff and
    Lehmann). To take one for each parameter would reject true models far too often.
    """
    analysis, peak = diagnosis.analysis, diagnosis.peak
    cost_of_a_slope = analysis.objective.cost + 30 * grid.observed.size
    if len(peak.theta) * cost_of_a_slope > _effort.PEARSON_SLOPES:
        return None
    variances, directions = np.linalg.eigh(peak.covariance)
    expected, spent = np.maximum(grid.expected[grid.counted], 1e-300), 0.0
    is_free = variances > 1e-14 * variances.max(initial=0)  # the flat directions are held
    for variance, direction in zip(variances[is_free], directions.T[is_free], strict=True):
        moved = _stacked(
            analysis, analysis.objective.family, peak.theta + STEP * direction, replicate
        )
        spent += variance * (((grid.expecting(moved[1]) - expected) / STEP) ** 2 / expected).sum()
    return min(spent, len(peak.theta))


@dataclass(frozen=True, eq=False)
class PearsonTest:
    """`GoodnessOfFit` shows its attributes, and says what they mean."""

    analysis: Analysis
    grid: Grid
    df: int
    p_value: float
    reliable: bool
    bootstrap_p_value: float
    n_failed: int

    @property
    def statistic(self) -> float:
        return self.grid.statistic

    @property
    def c_hat(self) -> float:
        return self.statistic / self.df if self.df > 0 else math.nan

    def _labels(self) -> Iterator[tuple[str, str]]:
        objective, strata = self.analysis.objective, self.analysis.strata
        releases, outcomes = objective.family.cell_names(objective.design.survey)
        if len(strata) > 1:
            releases = [f"{strata.label(g)}: {x}" for g in range(len(strata)) for x in releases]
        outcomes.append("pooled")
        return ((releases[i], outcomes[j]) for i, j in np.argwhere(self.grid.counted))

    @cached_property
    def cells(self) -> tuple[Cell, ...]:
        grid = self.grid
        counts = grid.observed[grid.counted], grid.expected[grid.counted]
        rows = np.column_stack([*counts, grid.residuals]).tolist()
        return tuple(Cell(*label, *row) for label, row in zip(self._labels(), rows, strict=True))


def _simulated_statistics(
    diagnosis: Diagnosis,
    possible: Bools,
    pool: float,
    replicates: int,
    seed: int | None,
    threads: int | None,
) -> Floats:
    """X² of each bootstrap refit that succeeded."""

    def statistics(refits: Refits) -> list[float]:
        sets = np.flatnonzero(~refits.failed).tolist()
        tables = (_stacked(diagnosis.analysis, refits.family, refits.thetas[i], i) for i in sets)
        return [_grid(*table, possible, pool).statistic for table in tables]

    chunks = parametric_refits(diagnosis, replicates, seed, threads, statistics)
    return np.array([statistic for chunk in chunks for statistic in chunk])


def _n_estimated(diagnosis: Diagnosis, grid: Grid, rough: bool) -> float | None:
    """The degrees of freedom that estimation takes; None if it is slow to say."""
    analysis, design = diagnosis.analysis, diagnosis.analysis.design
    if rough or grid.pooled.any():
        return _spent(diagnosis, grid, None if rough else 0)
    if analysis.model.is_open and (ridge := structural_ridge(analysis)):
        return int(design.size - ridge.coefficients.shape[1])  # confounded ones count as one
    return int(design.size - analysis.objective.family.estimated_elsewhere(design.survey))


def pearson_test(
    diagnosis: Diagnosis,
    pool: float = 0,
    replicates: int = 0,
    seed: int | None = 0,
    threads: int | None = None,
    rough: bool = False,
) -> PearsonTest:
    """`rough` tests the data without their states or strata, where they have no exact cells."""
    analysis = diagnosis.analysis
    if analysis.data.is_catches:
        raise ModelError(
            "Pearson's test does not apply to a table of catches, which lacks its cells."
        )
    family, replicate = analysis.objective.family, None if rough else 0
    generic = generic_theta(analysis.design, np.random.default_rng(0))
    possible = _stacked(analysis, family, generic, replicate)[1] > 0
    grid = _grid(*_stacked(analysis, family, diagnosis.peak.theta, replicate), possible, pool)

    simulated, bootstrap_p_value = np.empty(0), math.nan
    if replicates:
        simulated = _simulated_statistics(diagnosis, possible, pool, replicates, seed, threads)
    if len(simulated):
        n_as_large = (simulated >= grid.statistic - 1e-9).sum()
        bootstrap_p_value = float((n_as_large + 1) / (len(simulated) + 1))

    n_estimated = _n_estimated(diagnosis, grid, rough)
    n_free_cells = int(grid.counted.sum() - grid.counted.any(axis=1).sum())
    df = n_free_cells - round(n_estimated or 0)
    expected = grid.expected[grid.counted]
    is_large = bool(df > 0 and expected.min() >= 1 and (expected < SMALL).mean() <= 0.2)
    return PearsonTest(
        analysis,
        grid,
        df,
        p_value=float(chdtrc(df, grid.statistic)) if df > 0 else math.nan,
        reliable=is_large and n_estimated is not None,
        bootstrap_p_value=bootstrap_p_value,
        n_failed=replicates - len(simulated),
    )


def overdispersion(diagnosis: Diagnosis) -> float:
    """ĉ, and never below 1."""
    test = pearson_test(diagnosis)
    if test.df <= 0:
        raise ModelError(f"{diagnosis.analysis.name} leaves no degrees of freedom for `c_hat`.")
    return max(test.c_hat, 1.0)
