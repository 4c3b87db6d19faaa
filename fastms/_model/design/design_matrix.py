"""A model's predictors assembled into one map from θ to its parameters.

θ gives a `table` of the distinct probabilities: the estimated ones first, block by block,
then the constants. `index[name]` says where in it each entry of a parameter's array is.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import takewhile
from typing import cast

import numpy as np
from scipy import sparse

from fastms.kernels.objective import link

from ..._frozen import Bools, Broadcast, Floats, Ints
from ..formulas.model_matrix import MARKED, SINCE, STATE, STRATUM, TIME
from ..parameters.declarations import (
    BEHAVIOUR,
    LOGIT,
    ODDS_RATIO,
    UNITS,
    Natural,
    Parameter,
    in_units,
)
from ..strata import Cohorts
from ..structures.chain import Chain
from ..structures.composition import Structure, collapsed, make_chain
from ..survey import Survey
from .labels import Place, listed_cells
from .predictors import Predictor, gap_of_each
from .sparse import (
    Matrix,
    block_diagonal,
    compact,
    compressed_rows,
    dense,
    inverse_by_blocks,
    of_entries,
    summed,
)

ENDLESS = 1e15
# A floor is the probability that half a count would give. Far below it lies a flat tail.
HIGHEST_FLOOR, ON_A_TAIL = 0.05, 0.02


def _floors(trials: Floats) -> Floats:
    return np.minimum(HIGHEST_FLOOR, 0.5 / np.maximum(trials, 1.0))


class Design:
    def __init__(self, predictors: Sequence[Predictor], survey: Survey) -> None:
        self.predictors = predictors
        self._poolings: dict[tuple[str, tuple[int, ...]], Matrix] = {}
        self.survey, self.parameters = survey, [x.parameter for x in predictors]
        self.modelled = {x.parameter: x.shown for x in predictors if x.shown is not None}
        self.names = [name for x in predictors for name in x.names]
        self.aliased = [name for x in predictors for name in x.aliased]
        self.x = block_diagonal([x.x for x in predictors])
        self.basis = block_diagonal([x.basis for x in predictors])  # from θ to the coefficients
        self.active = np.concatenate([x.active for x in predictors])
        self._offset = np.concatenate([x.offset for x in predictors])
        self.n_free, self.size = self.x.shape
        self.positions: dict[str, Ints] = {}  # by parameter, shaped like its `fixed`
        constants, sizes, masses, row = [0.0], [], [], 0
        for x in predictors:
            free = np.isnan(x.fixed)
            position = self.positions[x.parameter.name] = np.empty(free.shape, dtype=np.int64)
            position[free] = row + np.arange(len(x.offset))
            position[~free] = self.n_free + len(constants) + np.arange((~free).sum())
            constants += x.fixed[~free].tolist()
            n_free = summed(free).astype(np.int64)
            sizes.append(n_free[n_free > 0])
            masses.append(1.0 - summed(np.where(free, 0.0, x.fixed))[n_free > 0])
            row += len(x.offset)
        self.constants = np.array(constants)
        self._sizes, self._mass = np.concatenate(sizes), np.concatenate(masses)
        block_start = np.append(0, np.cumsum(self._sizes))
        self._starts = block_start[:-1]
        self.block = np.repeat(np.arange(len(self._sizes)), self._sizes)
        row_start, column, entry = compressed_rows(self.x)
        self.link = link.Link(
            row_start=row_start.astype(np.uint64),
            column=column.astype(np.uint64),
            entry=entry,
            offset=self._offset,
            block_start=block_start.view(np.uint64),
            mass=self._mass,
        )
        self.index = {k: at for x in self.parameters for k, at in self._index(x).items()}
        self.n_entries = sum(at.size for at in self.index.values())  # of all arrays and strata
        self.unfilled = np.append(np.full(self.n_free, np.nan), self.constants)  # a table

    @cached_property
    def mass(self) -> Floats:
        """Return the mass of each row's block."""
        return self._mass[self.block]

    @cached_property
    def beta_weights(self) -> Floats:
        """Return the weights of β. β is these times θ. They are empty if the model has none."""
        if BEHAVIOUR not in self.names:
            return np.zeros(0)
        return np.array(dense(self.basis[[self.names.index(BEHAVIOUR)]])[0])

    @cached_property
    def structure(self) -> Structure:
        return Structure(self.index, self.unfilled, self.survey)

    @cached_property
    def structure_at_a_node(self) -> Structure:
        return Structure(self.index, self.unfilled, self.survey, at_a_node=True)

    def _by_cohort(self, parameter: Parameter, at: Ints, cohorts: Cohorts) -> Ints:
        """Expand from a predictor's strata to the survey's, each of which has one `since` at a
        time."""
        strata = cohorts.of_base if len(at) > 1 else np.zeros(1, np.int64)
        if cohorts.marked is None or not parameter.by_since or at.shape[SINCE] == 1:
            return at[strata]
        since = gap_of_each(parameter, self.survey) - cohorts.marked[:, None]
        times = np.arange(at.shape[TIME])
        return np.expand_dims(at[strata[:, None], since.clip(0, at.shape[SINCE] - 1), times], SINCE)

    def _index(self, parameter: Parameter) -> dict[str, Ints]:
        at = self.positions[parameter.name][..., : 1 if parameter.link == LOGIT else None]
        grid = parameter.grid(self.survey)
        if (cohorts := self.survey.strata.cohorts) is not None:
            at = self._by_cohort(parameter, at, cohorts)
        if parameter.by_since:
            grid = grid[STRATUM], len(parameter.arrays), grid[TIME], grid[STATE]
        full = np.broadcast_to(at, (*grid, at.shape[-1]))
        if parameter.once_marked and not (sampled := self.survey.sampled).all():
            full = np.where(sampled[:, None, :, None, None], full, self.n_free)  # the constant 0
        full = full.reshape(len(full), len(parameter.arrays), *parameter.shape(self.survey))
        return {name: full[:, i] for i, name in enumerate(parameter.arrays)}

    def table(self, theta: Floats) -> Floats:
        """Return the probabilities of θ, or a row for each row of it."""
        thetas = np.array(theta, ndmin=2, order="C")
        tables = self.unfilled[None].repeat(len(thetas), axis=0)
        link.fill_tables(self.link, thetas, tables)
        return tables if theta.ndim > 1 else tables[0]

    def natural(self, theta: Floats) -> Natural:
        """Return the parameters by name. For rows of θ, the first axis has the strata of one row
        after another."""
        table = self.table(theta)
        chances = {k: table[..., at].reshape(-1, *at.shape[1:]) for k, at in self.index.items()}
        return in_units(chances, self.survey)

    def chain(self, theta: Floats) -> Chain:
        return make_chain(self.natural(theta), self.survey)

    def _pooled(self, arrays: Mapping[str, Broadcast], n_sets: int = 1) -> Floats:
        """Return (probabilities, sets): for each one estimated, the sum of `arrays` wherever it is
        used.

        An array broadcasts to its parameter's shape. With five axes, its first is the set.
        """
        totals = np.zeros((n_sets, self.n_free))
        for name in self._estimated:
            array, n_axes = np.asarray(arrays[name]), self.index[name].ndim
            shape = array.shape[-n_axes:] if array.ndim == 5 else array.shape
            totals += array.reshape(-1, math.prod(shape)) @ self._pooling(name, shape)
        return totals.T

    @cached_property
    def _estimated(self) -> list[str]:
        return [name for name, at in self.index.items() if collapsed(at).min() < self.n_free]

    def _pooling(self, name: str, shape: tuple[int, ...]) -> Matrix:
        """Return how often each entry of an array of this shape stands for each estimated
        probability."""
        if (name, shape) not in self._poolings:
            entry = np.broadcast_to(
                np.arange(math.prod(shape)).reshape(shape), self.index[name].shape
            )
            entries, places = np.broadcast_arrays(collapsed(entry), collapsed(self.index[name]))
            is_free = places < self.n_free
            copies = np.full(is_free.sum(), entry.size / entries.size)
            size = math.prod(shape), self.n_free
            self._poolings[name, shape] = of_entries(
                copies, entries[is_free], places[is_free], size
            )
        return self._poolings[name, shape]

    def _block_sums(self, rows: Matrix) -> Matrix:
        """Return each row's block total, of a vector, a matrix or several dense ones."""
        if isinstance(rows, np.ndarray):
            if not self.n_free:
                return rows
            axis = max(rows.ndim - 2, 0)
            return np.add.reduceat(rows, self._starts, axis).take(self.block, axis)
        return self._blocks @ (self._blocks.T.tocsr() @ rows)

    @cached_property
    def _blocks(self) -> Matrix:
        return sparse.csr_array((np.ones(self.n_free), (np.arange(self.n_free), self.block)))

    @cached_property
    def _uses(self) -> Floats:
        return self._pooled(dict.fromkeys(self.index, 1.0))

    @cached_property
    def _least_squares(self) -> tuple[Matrix, Matrix]:
        """Return the two factors that take log-probabilities to the closest θ."""
        means = self._block_sums(self.x * (1 / self._sizes[self.block, None]))
        centred = (self.x - means) * self.active[:, None]
        return inverse_by_blocks(centred.T @ centred), centred

    def _from_table(self, probabilities: Floats) -> Floats:
        inverse, centred = self._least_squares
        logs = np.log(np.maximum(probabilities, 1e-15)) - self._offset
        return np.asarray(logs @ centred @ inverse)

    def invert(self, natural: Mapping[str, Broadcast]) -> Floats:
        """Return the θ whose probabilities come closest to `natural`."""
        return self.invert_many(natural, 1)[0]  # type: ignore[no-any-return]

    def invert_many(self, natural: Mapping[str, Broadcast], n_sets: int) -> Floats:
        chances = {name: UNITS[name].chance(natural[name], self.survey) for name in self._estimated}
        mean = self._pooled(chances, n_sets) / np.maximum(self._uses, 1.0)
        # The complement of a capture probability is in no natural array.
        return self._from_table(np.where(self._uses > 0, mean, 1.0 - self._block_sums(mean)).T)

    def trials(self, exposure: Mapping[str, Broadcast], n_sets: int) -> Floats:
        """Return (sets, probabilities): roughly how many observations bear on each, given that
        number per use."""
        pooled = self._pooled(exposure, n_sets)
        return (np.maximum.reduceat(pooled, self._starts)[self.block] if self.n_free else pooled).T

    def shares(self, theta: Floats) -> Floats:
        """Return each estimated probability, as a share of its block."""
        shares: Floats = self.table(theta)[..., : self.n_free] / self.mass
        return shares

    @property
    def row_lengths(self) -> Ints:
        """Return the number of entries in each row of the design matrix."""
        return np.diff(self.link.row_start).astype(np.int64)

    def metric(self, share: Floats, trials: Floats, x: Matrix) -> Matrix:
        """Return the information on the columns `x` of the design if every trial were observed: a
        cheap guide to the scale of θ. If `x` is dense, the others may have a row for each data
        set."""
        slopes = x - self._block_sums(x * share[..., None])
        weighted = slopes * (share * trials)[..., None]
        if not isinstance(slopes, np.ndarray):
            metric = slopes.T @ weighted
            return metric + sparse.diags_array(metric.diagonal() * 1e-10 + 1e-3)
        metric = slopes.swapaxes(-1, -2) @ weighted
        return metric + np.eye(x.shape[1]) * (metric * 1e-10 + 1e-3)

    def may_be_on_a_tail(self, probabilities: Floats) -> bool:
        """Say whether one may be, whatever the trials."""
        return bool(probabilities.min(initial=1.0) < ON_A_TAIL * HIGHEST_FLOOR)

    def pulled_inside(self, probabilities: Floats, trials: Floats) -> tuple[Ints, Floats]:
        """Return the rows in which an estimated probability is on a flat tail; and for each a θ
        with those brought back to where the data can move them."""
        floors = _floors(trials)
        rows = np.flatnonzero((self.active & (probabilities < ON_A_TAIL * floors)).any(axis=1))
        if not rows.size:
            return rows, np.empty((0, self.size))
        return rows, self._from_table(np.maximum(probabilities, floors)[rows])

    def logit_slopes(self, theta: Floats) -> tuple[Floats, Matrix]:
        """Return each estimated probability's logit within its block, and that logit's gradient."""
        share = np.maximum(self.shares(theta), 1e-300)
        # Working from each block's largest share keeps 1 − share accurate near 1.
        top = np.lexsort((-share, self.block))[self._starts]
        small = share.copy()
        small[top] = 0.0
        others = 1.0 - share
        others[top] = self._block_sums(small)[top]
        relative = self.x - self.x[top[self.block]]
        slopes = relative - self._block_sums(relative * small[:, None])
        return np.log(share / others), compact(slopes * (1 / others[:, None]))

    def chosen_logits(self, thetas: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """Return the logits and their slopes, as `logit_slopes`, for each of `thetas` at its one of
        `rows`."""
        share, each = np.maximum(self.shares(thetas), 1e-300), np.arange(len(rows))
        weights = np.where(self.block == self.block[rows, None], -share, 0.0)
        weights[each, rows] = 0.0
        others = -weights.sum(axis=1)
        weights /= others[:, None]
        weights[each, rows] = 1.0
        return np.log(share[each, rows] / others), np.asarray(weights @ self.x)

    def part_of(self, predictor: Predictor) -> slice:
        """Return its own part of θ."""
        before = takewhile(lambda x: x is not predictor, self.predictors)
        first = sum(len(x.names) for x in before)
        return slice(first, first + len(predictor.names))

    def coefficients(self, thetas: Floats) -> Floats:
        """Return the coefficients on the covariates' own scales, for θ or for rows of it."""
        return cast(Floats, thetas @ self.basis.T)

    @cached_property
    def _listed(self) -> dict[str, tuple[int, Place]]:
        listed = {}
        for predictor in self.predictors:
            position = self.positions[predictor.parameter.name]
            for label, cell, place in listed_cells(predictor, self.survey.by_covariates):
                listed[label] = int(position[cell]), place
        return listed

    @cached_property
    def reported(self) -> dict[str, int]:
        """Return the probabilities worth a line in a table: their names and positions."""
        return {label: at for label, (at, _) in self._listed.items()}

    @cached_property
    def places(self) -> dict[str, Place]:
        """Return what each of the `reported` is of."""
        return {label: place for label, (_, place) in self._listed.items()}

    def quantity(self, name: str) -> str:
        """Return the parameter that a label is of, such as "psi" for "psi[A->B]"."""
        return self.places[name].quantity if name in self.places else name

    def value_of(self, name: str, chances: Floats) -> Floats:
        """Return a reported parameter in its own unit, from the probabilities that stand for it."""
        values: Floats = UNITS[self.quantity(name)].value(chances, self.survey)
        return values if values is chances else np.where(values > ENDLESS, np.inf, values)

    def names_of(self, rows: Bools, only: str | None = None) -> list[str]:
        """Name the estimated probabilities that the mask `rows` picks out, or `only` one kind."""
        names = {
            name: self.places[name].quantity
            for name, at in self.reported.items()
            if at < self.n_free and rows[at]
        }
        listed = {place.quantity for place in self.places.values()}
        for part, position in self.positions.items():
            if part not in listed and rows[position[position < self.n_free]].any():
                names[f"{part} (for some individuals)"] = part
        return [name for name, quantity in names.items() if only in (None, quantity)]

    @property
    def n_counted(self) -> int:
        """Return its coefficients, and the interactions that are −∞ because nobody shows them."""
        of_lists = (x.fixed[..., 0] for x in self.predictors if x.parameter is ODDS_RATIO)
        return int(self.size + sum((x == 0).sum() for x in of_lists))

    @property
    def has_behaviour(self) -> bool:
        return bool(self.positions["p"].shape[MARKED] > 1 and not self.survey.survival_only)
