"""Pearson's goodness of fit, on the multinomials of the sufficient statistics."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import chdtrc, xlogy

from ... import _effort
from ..._errors import ModelError
from ..._frozen import Bools, Floats, Ints
from ..._likelihood.families.family import Family
from ..._likelihood.families.lists import draw_tables
from ..._model.parameters.declarations import Natural
from ..._model.structures.composition import make_chain
from ..._model.structures.heterogeneity import coarse_nodes
from ..._optimise.analysis import Analysis
from ..._optimise.starting_values import generic_theta
from ..diagnosis.diagnosis import Diagnosis
from ..diagnosis.ridges import structural_ridge
from ..intervals.refits import Refits, Refitting, parametric_refits
from .whole_table import WholeTable

SMALL = 5.0  # Cochran's rule: at most a fifth of cells expect fewer than this, and none under 1
STEP = 1e-5
SAME_SHIFT = 0.01  # in logit p
MOST_SLOPES = 100  # coefficients, past which a test over groups counts only those that they share
Cells = Callable[[Floats], tuple[Floats, Floats]]  # from θ to the counts and their chances


@dataclass(frozen=True)
class Cell:
    """One cell of the test. `residual` is Pearson's: (observed − expected)/√expected."""

    release: str
    outcome: str
    observed: float
    expected: float
    residual: float


@dataclass(frozen=True)
class PearsonCells:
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

    @property
    def deviance(self) -> float:
        observed, expected = self.observed[self.counted], self.expected[self.counted]
        return max(2 * float(xlogy(observed, observed / np.maximum(expected, 1e-300)).sum()), 0.0)


def alike_strata(diagnosis: Diagnosis) -> tuple[Ints, Ints]:
    """Return a part for each stratum, and one stratum of each part. Those of one part have the
    same parameters; or, with group effects among many groups, all but the same."""
    populations = diagnosis.analysis.objective.populations
    part = populations.kind[populations.of_stratum]
    if diagnosis.analysis.model.has_group_effects:
        shift = diagnosis.group_effects[1]
        key = np.column_stack([part, np.round(shift / SAME_SHIFT)])
        part = np.unique(key, axis=0, return_inverse=True)[1].ravel()
    return part, np.unique(part, return_index=True)[1]


def coarse_chain(diagnosis: Diagnosis, theta: Floats, strata: Ints) -> Natural:
    """Return the chain of some strata, with only as many classes as expected counts need."""
    natural = {name: x[strata] for name, x in diagnosis.natural(theta).items()}
    if "sigma" in natural:
        natural["nodes"] = coarse_nodes(round(natural["sigma"].max()) + 0.5)[None]
    survey = diagnosis.analysis.design.survey
    if skipped := survey.strata.skipped:
        own = replace(survey.strata, skipped=tuple(skipped[g] for g in strata))
        survey = replace(survey, strata=own)
    return make_chain(natural, survey).arrays


def _stacked(
    diagnosis: Diagnosis, family: Family, replicate: int, theta: Floats
) -> tuple[Floats, Floats]:
    """Return the counts and their chances, of one stratum after another."""
    chain = make_chain(diagnosis.natural(theta), diagnosis.analysis.design.survey).arrays
    observed, chances = zip(*family.multinomials(chain, replicate), strict=True)
    return np.vstack(observed), np.vstack(chances)


def _summed(observed: Floats, chances: Floats) -> tuple[Floats, Floats]:
    """Return the counts and the expected counts, each summed over the strata on their first
    axis."""
    totals = observed.sum(axis=-1, keepdims=True)
    expected = totals * chances / np.maximum(chances.sum(axis=-1, keepdims=True), 1e-300)
    return observed.sum(axis=0), expected.sum(axis=0)


def _over_strata(diagnosis: Diagnosis, table: WholeTable | None) -> Cells:
    """Return the cells of all strata together; without states, where those are uncertain."""
    if table:
        return lambda theta: _summed(*(x[:, None] for x in table.cells(theta)))
    part, examples = alike_strata(diagnosis)
    family = diagnosis.analysis.objective.family
    family = family.pooled(part, len(examples)) if len(examples) < len(part) else family
    examples = examples if len(examples) < len(part) else np.arange(len(part))

    def cells(theta: Floats) -> tuple[Floats, Floats]:
        pairs = family.rough_multinomials(coarse_chain(diagnosis, theta, examples))
        return _summed(*map(np.array, zip(*pairs, strict=True)))

    return cells


def pooled_cells(observed: Floats, chances: Floats, possible: Bools, pool: float) -> PearsonCells:
    totals = observed.sum(axis=1, keepdims=True)
    expected = totals * chances / np.maximum(chances.sum(axis=1, keepdims=True), 1e-300)
    counted = possible & (totals > 0)
    small = counted & (expected < pool)
    if small.any():  # a pool that is still small takes in the next smallest cell
        rest = np.where(counted & ~small, expected, math.inf)
        short = ((expected * small).sum(axis=1) < pool) & (rest.min(axis=1) < math.inf)
        short &= small.any(axis=1)
        small[short, rest.argmin(axis=1)[short]] = True
    return PearsonCells(
        np.column_stack([observed, (observed * small).sum(axis=1)]),
        np.column_stack([expected, (expected * small).sum(axis=1)]),
        np.column_stack([counted & ~small, small.any(axis=1)]),
        small,
    )


def _df_of_pooled_cells(diagnosis: Diagnosis, grid: PearsonCells, cells: Cells) -> float | None:
    """Return the degrees of freedom that estimation takes from merged cells; None if it is slow to
    say.

    θ comes from all the data, so these lose only their share of its information (Chernoff and
    Lehmann). To take one for each parameter would reject true models far too often.
    """
    analysis, maximum = diagnosis.analysis, diagnosis.maximum
    cost_of_a_slope = analysis.objective.cost + 30 * grid.observed.size
    if len(maximum.theta) * cost_of_a_slope > _effort.PEARSON_SLOPES:
        return None
    variances, directions = np.linalg.eigh(maximum.covariance)
    expected, used = np.maximum(grid.expected[grid.counted], 1e-300), 0.0
    is_free = variances > 1e-14 * variances.max(initial=0)  # the flat directions are held
    for variance, direction in zip(variances[is_free], directions.T[is_free], strict=True):
        moved = cells(maximum.theta + STEP * direction)
        used += variance * (((grid.expecting(moved[1]) - expected) / STEP) ** 2 / expected).sum()
    return min(used, len(maximum.theta))


@dataclass(frozen=True, eq=False)
class PearsonTest:
    """`GoodnessOfFit` shows its attributes, and says what they mean."""

    analysis: Analysis
    grid: PearsonCells
    df: int
    p_value: float
    reliable: bool
    bootstrap_p_value: float
    n_failed: int
    table: WholeTable | None = None  # if the cells are the overlaps of lists
    by_deviance: bool = False  # in place of X²
    is_summed: bool = False  # over the strata

    @property
    def deviance(self) -> float:
        return self.grid.deviance

    @property
    def statistic(self) -> float:
        return self.deviance if self.by_deviance else self.grid.statistic

    @property
    def symbol(self) -> str:
        return "G²" if self.by_deviance else "X²"

    @property
    def c_hat(self) -> float:
        return self.statistic / self.df if self.df > 0 else math.nan

    def _labels(self) -> Iterator[tuple[str, str]]:
        objective, strata = self.analysis.objective, self.analysis.strata
        if self.table:
            releases, outcomes = self.table.cell_names()
        else:
            releases, outcomes = objective.family.cell_names(objective.design.survey)
        if len(strata) > 1 and not self.is_summed:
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
    """Return X² of each bootstrap refit that succeeded."""

    def statistics(refits: Refits) -> list[float]:
        sets = np.flatnonzero(~refits.failed).tolist()
        tables = (_stacked(diagnosis, refits.family, i, refits.thetas[i]) for i in sets)
        return [pooled_cells(*table, possible, pool).statistic for table in tables]

    chunks = parametric_refits(diagnosis, replicates, seed, threads, statistics)
    return np.array([statistic for chunk in chunks for statistic in chunk])


def _simulated_tables(
    diagnosis: Diagnosis,
    table: WholeTable,
    possible: Bools,
    pool: float,
    replicates: int,
    seed: int | None,
) -> Floats:
    """Return X² of each simulated table, as `_simulated_statistics`. Counts drawn by the family
    would not hold the whole table."""
    refitting, rng, statistics = Refitting.of(diagnosis), np.random.default_rng(seed), []
    chances, family = table.chances(diagnosis.maximum.theta), diagnosis.analysis.objective.family
    for first in range(0, replicates, refitting.per_chunk):
        sizes = refitting.whole_sizes(min(refitting.per_chunk, replicates - first), rng)
        drawn = draw_tables(chances, sizes, rng)
        refits = refitting.refit(family.of_tables(drawn))
        for i in np.flatnonzero(~refits.failed):
            own = replace(table, tables=drawn.reshape(len(sizes), *chances.shape)[i])
            statistics.append(pooled_cells(*own.cells(refits.thetas[i]), possible, pool).statistic)
    return np.array(statistics)


def _n_estimated(
    diagnosis: Diagnosis, grid: PearsonCells, cells: Cells, rough: bool, is_whole: bool
) -> float | None:
    """Return the degrees of freedom that estimation takes; None if it is slow to say."""
    analysis, design = diagnosis.analysis, diagnosis.analysis.design
    if rough and design.size > MOST_SLOPES and (owners := analysis.objective.owners).max() >= 0:
        return float((owners < 0).sum() + 1)
    if rough or grid.pooled.any():
        return _df_of_pooled_cells(diagnosis, grid, cells)
    if is_whole:
        return int(design.size)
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
    """Make Pearson's test. `rough` sums the cells over the strata, and drops any uncertain
    states."""
    analysis = diagnosis.analysis
    if analysis.data.is_catches:
        raise ModelError(
            "Pearson's test does not apply to a table of catches, which lacks its cells."
        )
    table = WholeTable.of(analysis)
    cells: Cells = (
        table.cells if table else partial(_stacked, diagnosis, analysis.objective.family, 0)
    )
    if rough:
        cells = _over_strata(diagnosis, table)
    possible = cells(generic_theta(analysis.design, np.random.default_rng(0)))[1] > 0
    grid = pooled_cells(*cells(diagnosis.maximum.theta), possible, pool)

    simulated, bootstrap_p_value = np.empty(0), math.nan
    if replicates and table:
        simulated = _simulated_tables(diagnosis, table, possible, pool, replicates, seed)
    elif replicates:
        simulated = _simulated_statistics(diagnosis, possible, pool, replicates, seed, threads)
    if len(simulated):
        n_as_large = (simulated >= grid.statistic - 1e-9).sum()
        bootstrap_p_value = float((n_as_large + 1) / (len(simulated) + 1))

    n_estimated = _n_estimated(diagnosis, grid, cells, rough, table is not None)
    n_free_cells = int(grid.counted.sum() - grid.counted.any(axis=1).sum())
    df = n_free_cells - round(n_estimated or 0)
    # A multinomial of one cell adds nothing to X², however little it expects.
    expected = grid.expected[grid.counted & (grid.counted.sum(axis=1, keepdims=True) > 1)]
    is_large = bool(df > 0 and expected.min() >= 1 and (expected < SMALL).mean() <= 0.2)
    return PearsonTest(
        analysis,
        grid,
        df,
        p_value=float(chdtrc(df, grid.statistic)) if df > 0 else math.nan,
        reliable=is_large and n_estimated is not None,
        bootstrap_p_value=bootstrap_p_value,
        n_failed=replicates - len(simulated),
        table=table,
        is_summed=rough,
    )
