"""Any function of a fit that a user gives, and the growth of an open population."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import expit, logit

from .._errors import ModelError, listing, quote
from .._frozen import Bools, Floats, FrozenMap, Ints
from .._model.design.prediction import is_unsampled, prediction_for
from .._model.design.prediction_terms import broadcast
from .._model.parameters.declarations import BEHAVIOUR, Natural
from . import occupancy
from .delta_method import Function, by_differences, delta_method
from .diagnosis.diagnosis import Diagnosis
from .diagnosis.ridges import MOVES
from .standard_errors import Estimate, sampling_variance

SCALES = ("identity", "log", "logit")
SIZE_STEP = 1e-4  # of a standard error
UNKNOWN = Estimate(math.nan, math.nan, math.nan, math.nan, "none")


@dataclass(frozen=True, eq=False)
class Values:
    """What `derive` hands to a function: a fit's quantities, as plain numbers."""

    _diagnosis: Diagnosis
    _theta: Floats
    _sizes: Floats
    _strata: Ints
    _predictions: dict[str, Any] = field(default_factory=dict)  # built once, for every θ

    def predict(self, parameter: str, /, **terms: Any) -> Floats | float:
        """Return the numbers alone of `Fit.predict`."""
        design, given = self._diagnosis.analysis.design, broadcast(terms)
        modelled = {k: x for x in design.predictors if x.source for k in x.parameter.arrays}
        if (predictor := modelled.get(parameter)) is None:
            raise ModelError(f"This model has {listing(modelled, 20)}, and no {quote(parameter)}.")
        key = repr((parameter, {k: x.tolist() for k, x in given.items()}))
        if key not in self._predictions:
            self._predictions[key] = prediction_for(parameter, predictor, given, design.survey)
        prediction, asked = self._predictions[key]
        chances = prediction.chances(self._theta[design.part_of(predictor)])
        chances[is_unsampled(predictor.parameter, asked, design.survey)] = 0.0
        values = design.value_of(parameter, chances)
        return values if any(map(np.ndim, terms.values())) else float(values[0])

    @property
    def N(self) -> float:
        return math.nan if self._diagnosis.total.absent else float(self._sizes[self._strata].sum())

    @cached_property
    def present(self) -> Floats:
        design = self._diagnosis.analysis.design
        if not self._diagnosis.analysis.model.has_arrivals:
            return np.zeros(0)
        shares = occupancy.shares_present(design.natural(self._theta), design.survey)
        return self._sizes[self._strata] @ shares[self._strata]

    @cached_property
    def abundance(self) -> Floats:
        shares = occupancy.shares_by_state(self._diagnosis, self._theta)
        numbers = np.tensordot(self._sizes[self._strata], shares[self._strata], 1)
        return numbers * math.nan if self._diagnosis.total.absent else numbers

    @cached_property
    def groups(self) -> Mapping[str, "Values"]:
        return FrozenMap(
            (str(group.label), Values(self._diagnosis, self._theta, self._sizes, group.strata))
            for group in self._diagnosis.groups
        )

    @cached_property
    def coefficients(self) -> dict[str, float]:
        design = self._diagnosis.analysis.design
        return dict(zip(design.names, design.coefficients(self._theta).tolist(), strict=True))

    @cached_property
    def parameters(self) -> dict[str, float]:
        design = self._diagnosis.analysis.design
        table = design.table(self._theta)
        values = {k: float(design.value_of(k, table[at])) for k, at in design.reported.items()}
        return values | (
            {"beta": self.coefficients[BEHAVIOUR]} if BEHAVIOUR in design.names else {}
        )

    @cached_property
    def _arrays(self) -> Natural:
        natural = occupancy.chain_parameters(self._diagnosis, self._theta)
        return occupancy.mean_arrays(
            self._diagnosis, self._theta, natural, self._sizes, self._strata
        )

    def __getattr__(self, name: str) -> Floats:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._arrays:
            names = "N", "present", *self._arrays, "abundance", "groups", "parameters"
            raise AttributeError(
                f"This fit has no {quote(name)}. It has {listing(names, 20)} and coefficients."
            )
        return self._arrays[name]


def _size_directions(diagnosis: Diagnosis) -> Floats:
    """Return (directions, strata): independent changes of the N, each of one standard error.

    With individual covariates the strata are very many, but they matter only through a few totals.
    """
    design, theta = diagnosis.analysis.design, diagnosis.maximum.theta
    strata, errors = design.survey.strata, np.sqrt(sampling_variance(diagnosis))
    if not errors.any():
        return np.zeros((0, len(strata)))
    if not strata.has_individual_covariates:
        return np.diag(errors)[errors > 0]
    lookup = design.structure.lookup
    parts = [np.ones(len(strata)), np.broadcast_to(design.table(theta)[lookup], lookup.shape)]
    if diagnosis.analysis.model.is_open:
        parts.append(occupancy.shares_present(design.natural(theta), design.survey))
    totalled = np.column_stack([x for x in parts if len(x) == len(strata)]) * errors[:, None]
    directions = []
    for group in range(strata.group.max() + 1):
        own = totalled * (strata.group == group)[:, None]
        vectors, strengths, _ = np.linalg.svd(own, full_matrices=False)
        directions.append(vectors[:, strengths > 1e-9 * strengths[0]].T * errors)
    return np.vstack(directions)


def _evaluated(
    diagnosis: Diagnosis, function: Function, are_logs: bool = False
) -> tuple[Floats, Floats, Bools]:
    """Return its values; their standard errors, NaN on a boundary; and which are undetermined."""
    analysis, maximum = diagnosis.analysis, diagnosis.maximum
    sizes = analysis.objective.caught[0] + maximum.missed
    values, sampling = function(maximum.theta[None], sizes[None])[0], 0.0
    if len(steps := SIZE_STEP * _size_directions(diagnosis)):
        thetas = np.tile(maximum.theta, (len(steps), 1))
        changes = function(thetas, sizes + steps) - function(thetas, sizes - steps)
        sampling = ((changes / (2 * SIZE_STEP)) ** 2).sum(axis=0)
    gradient_at = partial(by_differences, analysis.design, function)
    errors = delta_method(diagnosis, gradient_at, sampling, unit=None)
    magnitude = 1.0 if are_logs else np.abs(values)
    # Along a ridge a value changes. Along the tail that leads to a boundary it does not.
    is_open = errors.is_flat & (np.linalg.norm(errors.gradient, axis=1) > MOVES * magnitude)
    is_open &= diagnosis.on_ridge.any() or any(
        x.unbounded or x.undetermined for x in diagnosis.sizes
    )
    has_boundary = diagnosis.on_boundary.any() or any(x.at_boundary for x in diagnosis.sizes)
    is_stuck = has_boundary & (errors.se <= 1e-9 * magnitude)
    return values, np.where(is_stuck, math.nan, errors.se), is_open | errors.on_ridge


def on_a_scale(value: float, se: float, z: float, scale: str) -> Estimate:
    sides = np.array([-z * se, z * se])
    if scale == "identity" or not se > 0:
        limits = value + sides
    elif not 0 < value < (1 if scale == "logit" else math.inf):
        raise ModelError(f"The value is {value:g}, which has no {scale}.")
    elif scale == "log":
        limits = value * np.exp(np.minimum(sides / value, 700))
    else:
        limits = expit(logit(value) + sides / (value * (1 - value)))
    return Estimate(value, se, float(limits[0]), float(limits[1]), "wald")


def _each_row(
    diagnosis: Diagnosis,
    function: Callable[[Values], object],
    built: dict[str, Any],
    thetas: Floats,
    sizes: Floats,
) -> Floats:
    rows = []
    for theta, own in zip(thetas, sizes, strict=True):
        found = function(Values(diagnosis, theta, own, diagnosis.total.strata, built))
        try:
            rows.append(np.array(found, dtype=np.float64))
        except (TypeError, ValueError):
            rows.append(np.zeros((0, 0)))
        if rows[-1].ndim > 1 or found is None:
            raise ModelError(
                f"The function must return a number, or a flat list of them, not {quote(found)}."
            )
    return np.array(rows).reshape(len(rows), -1)


def is_one_number(diagnosis: Diagnosis, function: Callable[[Values], object]) -> bool:
    maximum, caught = diagnosis.maximum, diagnosis.analysis.objective.caught[0]
    values = Values(diagnosis, maximum.theta, caught + maximum.missed, diagnosis.total.strata)
    return np.array(function(values)).ndim == 0


@dataclass(frozen=True, eq=False)
class _Numbers:
    """It stands in for `Values`, with nothing but each group's N and numbers present."""

    _labels: Sequence[str]
    _numbers: Floats  # (groups, 1 + K)

    @property
    def N(self) -> float:
        return float(self._numbers[:, 0].sum())

    @property
    def present(self) -> Floats:
        return np.asarray(self._numbers[:, 1:].sum(axis=0))

    @property
    def groups(self) -> Mapping[str, "_Numbers"]:
        return FrozenMap((x, _Numbers((), self._numbers[[g]])) for g, x in enumerate(self._labels))


def _bounds(diagnosis: Diagnosis, function: Callable[[Any], object]) -> tuple[Any, Any]:
    """Return the least and greatest values that the catch allows. A function of numbers alone that
    rises with them all is least where nobody was missed."""
    analysis, sizes = diagnosis.analysis, diagnosis.groups or [diagnosis.total]
    caught = np.array([[size.caught] for size in sizes])
    if analysis.model.has_arrivals:
        caught = np.hstack([caught, [occupancy.caught_by_period(analysis, x) for x in sizes]])

    def at(numbers: Floats) -> Floats:
        return np.array(function(_Numbers(analysis.strata.groups, numbers)), np.float64, ndmin=1)

    try:
        with np.errstate(all="ignore"):
            steps = np.eye(caught.size).reshape(-1, *caught.shape)
            least = at(caught)
            changes = np.array([at(caught + step) - least for step in steps])
    except (AttributeError, ArithmeticError, ValueError):  # it uses more, or has no value there
        return -math.inf, math.inf
    rises, falls = (changes > 0).any(axis=0), (changes < 0).any(axis=0)
    return np.where(rises & ~falls, least, -math.inf), np.where(falls & ~rises, least, math.inf)


def derive(
    diagnosis: Diagnosis, function: Callable[[Values], object], z: float, scale: str
) -> list[Estimate]:
    """Return an estimate for each number that `function` returns."""
    if not callable(function):
        raise ModelError("`derive` takes a function, such as lambda x: x.N / 2.5.")
    if scale not in SCALES:
        raise ModelError(f"`scale` is one of {listing(SCALES)}, not {quote(scale)}.")
    with np.errstate(invalid="ignore"):  # an infinite value has no gradient
        found = _evaluated(diagnosis, partial(_each_row, diagnosis, function, {}))
    estimates = []
    for value, se, unknown, least, most in np.broadcast(*found, *_bounds(diagnosis, function)):
        x = UNKNOWN if unknown else on_a_scale(float(value), float(se), z, scale)
        value, lower, upper = np.clip([x.estimate, x.lower, x.upper], least, most).tolist()
        estimates.append(Estimate(value, x.se, lower, upper, x.method))
    return estimates


def mean_survival(diagnosis: Diagnosis, z: float) -> Estimate:
    """Return the mean of φ over the states, and over the gaps for which the data determine it."""
    gaps = ~diagnosis.undetermined_gaps
    if not gaps.any():
        return UNKNOWN
    (found,) = derive(diagnosis, lambda x: np.nanmean(x.phi[gaps]), z, "identity")
    return on_a_scale(
        found.estimate, found.se, z, "logit" if 0 < found.estimate < 1 else "identity"
    )


@dataclass(frozen=True)
class Changes:
    """Ratios of the numbers present."""

    by_gap: tuple[Estimate, ...] = ()
    overall: Estimate = UNKNOWN  # between the `ends`
    ends: tuple[int, int] = 0, 0  # the first and last periods whose numbers are known


def changes(diagnosis: Diagnosis, present: Sequence[Estimate], z: float) -> Changes:
    if not present:
        return Changes()
    design, identity = diagnosis.analysis.design, np.eye(len(present))

    def log_ratios(thetas: Floats, sizes: Floats) -> Floats:
        shares = occupancy.shares_present(design.natural(thetas), design.survey)
        numbers = sizes[:, None] @ shares.reshape(*sizes.shape, -1)
        return np.asarray(np.log(np.maximum(numbers[:, 0], 1e-300)) @ weights.T)

    has_some = np.array([x.estimate != 0 for x in present])
    known = [k for k, x in enumerate(present) if x.se > 0] or [0]
    weights = np.vstack([np.diff(identity, axis=0), identity[known[-1]] - identity[known[0]]])
    logs, errors, is_open = _evaluated(diagnosis, log_ratios, are_logs=True)
    is_open |= np.abs(weights) @ ~has_some > 0
    estimates = [
        UNKNOWN if unknown else on_a_scale(ratio, ratio * se, z, "log")
        for ratio, se, unknown in zip(
            np.exp(np.where(is_open, 0, logs)).tolist(),
            errors.tolist(),
            is_open,
            strict=True,
        )
    ]
    overall = estimates.pop()
    return Changes(tuple(estimates), overall if len(known) > 1 else UNKNOWN, (known[0], known[-1]))
