"""One parameter's linear predictor.

It is a grid of cells, on the axes stratum, marked, time and state, each of length 1 where
nothing varies along it. Every cell is a multinomial logit over its outcomes; under the logit
link they are that it happens, and that it does not.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress

import numpy as np
from scipy import sparse

from ..._errors import ModelError, listing, quote
from ..._frozen import Bools, Broadcast, Floats, Ints
from ..._limits import LARGEST_DESIGN, MOST_PARAMETERS
from ..formulas.model_matrix import (
    AGE,
    MARKED,
    OUTCOME,
    SINCE,
    STATE,
    STRATUM,
    TIME,
    Variable,
    columns,
    terms_of,
)
from ..interactions import Overlaps
from ..parameters.constraints import Pin, pinned
from ..parameters.declarations import AGES, LOGIT, OCCASIONS, ODDS_RATIO, STEPS, Parameter
from ..survey import Survey
from .sparse import (
    Matrix,
    block_diagonal,
    compact,
    independent_columns,
    merged_rows,
    rows_of,
    triangle,
)


@dataclass(frozen=True, eq=False)
class Source:
    """What a predictor was built from, so that it can be built for other values of its terms."""

    formula: str
    variables: Mapping[str, Variable]
    names: list[str]  # of every column that the formula gives
    held: Floats  # by `fixed`; NaN for the rest
    kept: Ints  # those that have a coefficient


@dataclass
class Predictor:
    parameter: Parameter
    fixed: Floats  # (*grid, outcomes); NaN where estimated
    x: Matrix  # a row for each estimated probability
    offset: Floats
    active: Bools  # the rows that the likelihood reads
    basis: Matrix  # from θ to the named coefficients: covariates are rescaled
    names: list[str] = field(default_factory=list)
    aliased: list[str] = field(default_factory=list)  # covariates left out
    shown: Bools | None = None  # (*grid, outcomes): worth reporting; None if the model lacks it
    times: Sequence[str] = ()  # a label for each position in time; equal where the values are
    source: Source | None = None  # None for a constant

    def of_strata(self, strata: Ints) -> "Predictor":
        """Return the predictor for the ascending `strata` alone, with the same θ and nothing to
        report."""
        if len(self.fixed) == 1:
            return self
        is_kept = np.zeros(self.fixed.shape, dtype=bool)
        is_kept[strata] = True
        rows = np.flatnonzero(is_kept[np.isnan(self.fixed)])
        return replace(
            self,
            fixed=self.fixed[strata],
            x=rows_of(self.x, rows),
            offset=self.offset[rows],
            active=self.active[rows],
            shown=None if self.shown is None else self.shown[strata],
        )


def constant_predictor(
    parameter: Parameter, values: Sequence[Broadcast], survey: Survey
) -> Predictor:
    """Return a predictor with nothing to estimate. `values` has one entry for each of the
    parameter's arrays."""
    arrays = np.array([np.broadcast_to(x, parameter.shape(survey)) for x in values], np.float64)
    arrays = parameter.unit.chance(arrays, survey)
    fixed = arrays.reshape(1, *parameter.grid(survey)[1:], -1)
    if parameter.link == LOGIT:
        fixed = np.concatenate([fixed, 1 - fixed], axis=-1)
    empty = np.zeros((0, 0))
    return Predictor(parameter, fixed, empty, np.zeros(0), np.zeros(0, bool), empty)


def interaction_predictor(overlaps: Overlaps, fixed: dict[str, float]) -> Predictor:
    """Return one coefficient for each term, its log odds ratio. Its own are removed from
    `fixed`."""
    labels = [overlaps.label(term) for term in overlaps.terms]
    odds = np.array([fixed.pop(f"{ODDS_RATIO.name}[{label}]", np.nan) for label in labels])
    if (odds <= 0).any():
        raise ModelError("An odds ratio in `fixed` must be above 0.")
    odds[np.isin(overlaps.terms, overlaps.unseen) & np.isnan(odds)] = 0.0
    chances = np.column_stack([odds, np.ones(len(odds))]) / (1 + odds[:, None])
    names = list(compress(labels, np.isnan(odds)))
    each, grid = np.eye(len(names)), (1, 1, len(labels), 1, 2)
    return Predictor(
        ODDS_RATIO,
        chances.reshape(grid),
        x=np.kron(each, [[1.0], [0.0]]),
        offset=np.zeros(2 * len(names)),
        active=np.ones(2 * len(names), bool),
        basis=each,
        names=names,
        shown=np.broadcast_to([True, False], grid),
        times=labels,
    )


def gap_of_each(parameter: Parameter, survey: Survey) -> Ints:
    """Return, for each of its times, the gap from which `since` is counted: the one that ends at an
    occasion's period, or that follows a step's."""
    if OCCASIONS in parameter.axes:
        return np.maximum(survey.period - 1, 0)
    if STEPS in parameter.axes:
        return survey.period[:-1]
    return np.arange(len(survey.intervals))


def _used(parameter: Parameter, grid: tuple[int, ...], survey: Survey) -> Bools:
    """Return the cells that the likelihood can read."""
    used = np.ones((*grid, 1), dtype=bool)
    if OCCASIONS in parameter.axes and grid[TIME] > 1:
        sampled = survey.sampled if grid[STRATUM] > 1 else survey.sampled.any(axis=0, keepdims=True)
        later = sampled & (sampled.cumsum(axis=1) > 1)  # nobody is marked on the first occasion
        by_mark = [later] if survey.survival_only else [sampled, later][: grid[MARKED]]
        used &= np.stack(by_mark, axis=1)[..., None, None]
    if AGES in parameter.axes or parameter.by_since:  # nobody is older than the study
        gaps = gap_of_each(parameter, survey)[-grid[TIME] :]
        used &= (np.arange(grid[AGE])[:, None] <= gaps)[..., None, None]
    return used


def build_predictor(
    parameter: Parameter,
    formula: str,
    variables: Mapping[str, Variable],
    survey: Survey,
    pins: Sequence[Pin] = (),
    coefficients: Mapping[str, float] | None = None,
) -> Predictor:
    """Build it. Fixed `coefficients` of other parameters are ignored."""
    name, full = parameter.name, parameter.grid(survey)
    varying = {STATE} if parameter.is_matrix else set()
    for term in terms_of(formula):
        if term not in variables:
            raise ModelError(
                f"The formula for {parameter.argument or name} names {quote(term)}. The terms "
                "available are: "
                f"{listing(variables, 30) or 'none'}."
            )
        varying.update(variables[term].axes)
    for pin in pins:  # without a behaviour term c is p, so fixing p alone does not split them
        split = {axis for axis in range(OUTCOME) if pin.where[axis] is not None}
        varying |= split - {MARKED} if parameter.by_mark and pin.where[MARKED] == [0] else split
    grid = tuple(size if axis in varying else 1 for axis, size in enumerate(full))
    if parameter.by_since and "since" not in terms_of(formula) and grid[SINCE] > 2:
        is_pinned = any(pin.where[SINCE] is not None for pin in pins)
        grid = grid if is_pinned else (grid[STRATUM], 2, *grid[TIME:])  # first, and later
    n_outcomes = 2 if parameter.link == LOGIT else parameter.shape(survey)[-1]
    fixed, chosen = pinned(name, pins, (*grid, n_outcomes))
    free, used = np.isnan(fixed), _used(parameter, grid, survey)
    x, all_names = raw_design(parameter, formula, variables, free, survey, grid[STRATUM])
    held = np.array([(coefficients or {}).get(name, np.nan) for name in all_names])
    offset, loose = x @ np.nan_to_num(held), np.flatnonzero(np.isnan(held))

    active = (free & used)[free]
    contrasts = contrasts_of(x, free, active)
    contrasts = contrasts[:, loose] if len(loose) < len(all_names) else contrasts
    kept, aliased, basis = _reduce(contrasts)
    left_out = [all_names[i] for i in loose[aliased]]
    left_out = [name for name in left_out if not name.endswith(("]", "intercept"))]
    x = compact(x[:, loose[kept]] @ (sparse.csr_array(basis) if sparse.issparse(x) else basis))
    names = [all_names[i] for i in loose[kept]]
    source = Source(formula, variables, all_names, held, loose[kept])
    shown = (free | chosen) & used
    shown[..., 1:] &= parameter.link != LOGIT
    clocks = {k: variables[k] for k in terms_of(formula) if variables[k].axis == TIME}
    times = [f"t={t + 1}" for t in range(grid[TIME])] if grid[TIME] > 1 else [""]
    by_period = OCCASIONS in parameter.axes or STEPS in parameter.axes
    coarse = all(k in ("period", "between") and x.built_in and by_period for k, x in clocks.items())
    if coarse and not any(pin.by_user and pin.where[TIME] for pin in pins):
        times = [",".join(x.label(k, t) for k, x in clocks.items()) for t in range(grid[TIME])]
    return Predictor(
        parameter, fixed, x, offset, active, basis, names, left_out, shown, times, source
    )


def raw_design(
    parameter: Parameter,
    formula: str,
    variables: Mapping[str, Variable],
    free: Bools,
    survey: Survey,
    n_strata: int,
) -> tuple[Matrix, list[str]]:
    """Return a row for each `free` probability, and every column that the formula gives."""
    columns_at = partial(
        columns, formula, variables, caught=survey.strata.caught, n_strata=n_strata
    )
    if parameter.shared:
        return _over_outcomes(parameter, columns_at, free)
    cells = columns_at(np.indices(free.shape[:OUTCOME]).reshape(OUTCOME, -1))
    return _by_outcome(parameter, *cells, survey.states, free)


def contrasts_of(x: Matrix, free: Bools, active: Bools) -> Matrix:
    """Return each `active` row of `x`, less the first in its cell: all that the data can see of
    it."""
    rows, cell = np.flatnonzero(active), (np.flatnonzero(free) // free.shape[-1])[active]
    first_in_cell = np.maximum.accumulate(np.where(np.diff(cell, prepend=-1) > 0, rows, 0))
    return rows_of(x, rows) - rows_of(x, first_in_cell)


def _over_outcomes(
    parameter: Parameter, columns_at: Callable[[Ints], tuple[Matrix, list[str]]], free: Bools
) -> tuple[Matrix, list[str]]:
    """One set of columns for every outcome but the reference: staying, or the first period."""
    if free.size > LARGEST_DESIGN / 10:
        raise ModelError(f"{parameter.name} would have {free.size:,} probabilities: too many.")
    position = np.indices(free.shape).reshape(free.ndim, -1)
    others = position[OUTCOME] != (position[STATE] if parameter.is_matrix else 0)
    x, names = columns_at(position[:, others])
    padded = sparse.csr_array(sparse.vstack([sparse.csr_array((1, len(names))), x]))
    rows = (np.cumsum(others) * others)[free.ravel()]
    return compact(padded[rows]), [
        f"{parameter.argument or parameter.name}:{name}" for name in names
    ]


def _by_outcome(
    parameter: Parameter, cell_x: Matrix, cell_names: list[str], states: Sequence[str], free: Bools
) -> tuple[Matrix, list[str]]:
    """Give each outcome its own columns, bar the reference: a miss, staying, or the first state."""
    name, width = parameter.name, len(cell_names)
    origin = np.arange(free.shape[STATE] if parameter.is_matrix else 1)[:, None]
    owns = np.arange(free.shape[-1]) != origin + (parameter.link == LOGIT)
    owns &= free.reshape(-1, *owns.shape).any(axis=0)
    n_columns, n_entries = owns.sum() * width, cell_x.nnz * free.shape[-1]
    if n_columns > MOST_PARAMETERS or n_entries > LARGEST_DESIGN:
        raise ModelError(
            f"{name} would have {n_columns:,} coefficients for {free.size:,} probabilities, which "
            f"is past the limits ({MOST_PARAMETERS:,} coefficients, and {LARGEST_DESIGN:.0e} "
            "entries in the design). Simplify its formula, or forbid some `moves`."
        )
    owner = np.where(owns, np.cumsum(owns).reshape(owns.shape) - 1, -1)
    owner = np.broadcast_to(owner, free.shape)[free]
    owned = np.flatnonzero(owner >= 0)
    rows = cell_x[np.flatnonzero(free)[owned] // free.shape[-1]]
    rows.eliminate_zeros()
    lengths = np.zeros(len(owner) + 1, np.int64)
    lengths[owned + 1] = np.diff(rows.indptr)
    column = rows.indices + np.repeat(owner[owned] * width, lengths[owned + 1])
    starts = [f"{state}->" if parameter.is_matrix else "" for state in states]
    labels = [
        name if parameter.link == LOGIT else f"{name}[{starts[r]}{states[s]}]"
        for r, s in np.argwhere(owns)
    ]
    x = compact(sparse.csr_array((rows.data, column, np.cumsum(lengths)), (len(owner), n_columns)))
    return x, [f"{label}:{column}" for label in labels for column in cell_names]


def _reduce(contrasts: Matrix) -> tuple[list[int], list[int], Matrix]:
    """The columns to keep, covariates last; those that add nothing; and a basis for the kept."""
    sizes, ones = abs(contrasts), np.ones(contrasts.shape[0])
    in_use = np.flatnonzero(ones @ sizes)
    is_covariate = ones @ abs(sizes - (sizes > 0)) > 0  # not all 0 or ±1
    order = np.array(sorted(in_use, key=is_covariate.__getitem__), dtype=np.int64)
    sets = independent_columns(contrasts[:, order]) if len(order) else []
    # A factor's column that shares no row needs no work, and movement has thousands.
    is_alone = [len(places) == 1 and not is_covariate[order[places[0]]] for places in sets]
    kept, aliased = [int(places[0]) for places in compress(sets, is_alone)], []
    bases = [sparse.eye_array(len(kept)) if kept else np.zeros((0, 0))]
    for places in (places for places, alone in zip(sets, is_alone, strict=True) if not alone):
        block = contrasts[:, order[places]]
        block = compact(rows_of(block, np.flatnonzero(abs(block) @ np.ones(len(places)))))
        factor = triangle(merged_rows(block, is_covariate[order[places]]))
        own = np.arange(len(places))
        while True:
            pivots = np.append(np.abs(factor.diagonal()), np.zeros(len(own) - min(factor.shape)))
            if not (weak := np.flatnonzero(pivots < 1e-11 * np.linalg.norm(factor, axis=0))).size:
                break
            aliased.append(places[own[weak[0]]])
            factor, own = triangle(np.delete(factor, weak[0], axis=1)), np.delete(own, weak[0])
        bases.append(np.eye(len(own)))
        if (covariates := is_covariate[order[places[own]]]).any():
            # Each covariate becomes its own residual on the columns before it, at most 2 in size.
            residual = np.linalg.inv(factor)[:, covariates]
            bases[-1][:, covariates] = 2 * residual / np.abs(block[:, own] @ residual).max(axis=0)
        kept += places[own].tolist()
    back = np.argsort(kept)
    basis = block_diagonal(bases)[back][:, back]
    return order[sorted(kept)].tolist(), order[sorted(aliased)].tolist(), basis
