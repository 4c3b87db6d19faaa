"""Every parameter, declared once. The rest of the package loops over these."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logit

from ..._frozen import Floats, Ints
from ..survey import Survey
from . import guesses, units
from .guesses import Rough, Scatter
from .units import Unit

OCCASIONS, STEPS, STATES = "occasions", "steps", "states"  # axes
PERIODS, GAPS, AGES = "periods", "gaps", "ages"  # those of an open population
TERMS = "terms"  # the interactions between lists
LOGIT, MULTINOMIAL = "logit", "multinomial"  # links; the second adds a last axis for the outcome
BEHAVIOUR = "p:behaviour"  # the coefficient that the paper calls β

Natural = dict[str, Floats]  # arrays by name, each with a first axis for the stratum


def _length(axis: str, survey: Survey) -> int:
    n_occasions, n_periods = survey.n_occasions, len(survey.periods)
    lengths = {OCCASIONS: n_occasions, STEPS: n_occasions - 1, STATES: len(survey.states)}
    lengths[TERMS] = len(survey.overlaps.terms) if survey.overlaps else 0
    return (lengths | {PERIODS: n_periods, GAPS: n_periods - 1, AGES: n_periods - 1})[axis]


@dataclass(frozen=True, eq=False)
class Parameter:
    """The four rules for guessing give one value, or a dict of values by array."""

    name: str
    meaning: str
    example: str  # of its values on the command line
    axes: tuple[str, ...]
    link: str
    terms: tuple[str, ...]  # the kinds that its formula may name; the user's, if "columns" is one
    start: Callable[[Rough], Any]
    trials: Callable[[Rough], Any]  # roughly how many observations bear on each value
    scatter: Callable[[Any, Scatter], Any]  # from the start to another
    generic: Callable[[Survey], Any]  # a value well inside its range
    once_marked: str | None = None  # its name after a first capture
    neutral: Callable[[int], Any] | None = None  # its value for R states, if a model lacks it
    outcomes: str = STATES  # under the multinomial link
    shared: bool = False  # its formula runs over the outcomes too, which share the coefficients
    unit: Unit = units.PROBABILITY
    argument: str | None = None  # of `Model`, that holds its formula, if that is not its name

    @property
    def arrays(self) -> tuple[str, ...]:
        return (self.name, self.once_marked) if self.once_marked else (self.name,)

    @property
    def by_since(self) -> bool:
        """Its grid has an axis for the gaps since marking. Its arrays are by cohort instead."""
        return "since" in self.terms

    @property
    def by_mark(self) -> bool:
        """Its two arrays can differ."""
        return self.once_marked is not None and not self.by_since

    @property
    def is_matrix(self) -> bool:
        return self.link == MULTINOMIAL and STATES in self.axes

    def grid(self, survey: Survey) -> tuple[int, int, int, int]:
        """Return its cells, by stratum; marked, age or since; time; and state."""
        sizes = {axis: _length(axis, survey) for axis in self.axes}
        n_times = next((n for axis, n in sizes.items() if axis not in (AGES, STATES)), 1)
        n_ages = _length(PERIODS, survey) if self.by_since else sizes.get(AGES, len(self.arrays))
        return len(survey.strata), n_ages, n_times, sizes.get(STATES, 1)

    def shape(self, survey: Survey) -> tuple[int, ...]:
        """Return the shape of each of its arrays, in one stratum."""
        outcomes = [self.outcomes] if self.link == MULTINOMIAL else []
        return tuple(_length(axis, survey) for axis in (*self.axes, *outcomes))

    def by_array(self, ruled: Any) -> dict[str, Any]:
        return ruled if isinstance(ruled, dict) else dict.fromkeys(self.arrays, ruled)

    def reordered(self, values: Floats, order: Ints) -> Floats:
        """Return the values with the true states in another order. What is recorded keeps its
        label."""
        values = values[..., order, :] if self.is_matrix else values
        last = self.outcomes if self.link == MULTINOMIAL else self.axes[-1] if self.axes else None
        return values[..., order] if last == STATES and self is not MISREAD else values

    def __reduce__(self) -> tuple[object, ...]:
        return _declared, (DECLARED.index(self),)


P = Parameter(
    "p",
    "capture",
    "0.3, or by state: 0.15,0.4",
    axes=(OCCASIONS, STATES),
    link=LOGIT,
    terms=("columns", "time", "period", "state", "behaviour"),
    start=lambda x: x.apart(np.minimum((x.tally.captures[..., None] + x.p) / (x.size + 1), 0.95)),
    trials=lambda x: {"p": x.per_state * x.unmarked, "c": x.per_state * (1 - x.unmarked)},
    scatter=guesses.scattered_capture,
    generic=guesses.generic_capture,
    once_marked="c",
)
PSI = Parameter(
    "psi",
    "movement",
    "0.7,0.3/0.2,0.8",
    axes=(STEPS, STATES),
    link=MULTINOMIAL,
    terms=("columns", "time", "period", "between"),
    start=lambda x: guesses.movement_per_unit(guesses.shares(x.moves), x.survey),
    trials=lambda x: (
        x.recaptures_per_step
        * x.survey.movement_steps.mean()
        * (0.1 if x.latent else 0.6 * x.commonness)
    ),
    scatter=lambda psi, x: guesses.movement_per_unit(guesses.scattered_movement(psi, x), x.survey),
    generic=lambda x: guesses.movement_per_unit(guesses.sticky(len(x.states), 0.6), x),
)
ALPHA = Parameter(
    "alpha",
    "the state on first being present",
    "0.4,0.6",
    axes=(),
    link=MULTINOMIAL,
    terms=("columns",),
    start=lambda x: guesses.shares(x.tally.first * np.ones(x.n_states)),
    trials=lambda x: x.caught * (0.1 if x.latent else 0.5),
    scatter=lambda shares, _: shares,  # they move with capture
    generic=lambda x: 1 / len(x.states),
)
DELTA = Parameter(
    "delta",
    "the chance of recording a state",
    "0.9,0.7",
    axes=(OCCASIONS, STATES),
    link=LOGIT,
    terms=("columns", "time", "period", "state"),
    start=lambda x: x.tally.recorded,
    trials=lambda x: x.captures / (x.n_occasions * x.n_states),
    scatter=guesses.scattered_recording,
    generic=lambda _: 0.7,
    neutral=lambda _: 1.0,
)
MISREAD = Parameter(
    "misread",
    "the misreading matrix",
    "0.9,0.1/0.2,0.8",
    axes=(STATES,),
    link=MULTINOMIAL,
    terms=(),
    start=lambda x: guesses.sticky(x.n_states, 0.8),
    trials=lambda x: 0.2 * x.captures / x.n_states,
    scatter=lambda _, x: 0.6 * np.eye(x.n_states) + 0.4 * x.random_rows(x.n_states),
    generic=lambda x: guesses.sticky(len(x.states), 0.6),
    neutral=np.eye,
)

PHI = Parameter(
    "phi",
    "survival per unit of time",
    "0.8, or by gap or by state",
    axes=(GAPS, STATES),
    link=LOGIT,
    terms=("columns", "gap", "state"),
    start=lambda x: guesses.survival_per_unit(0.75, x.survey),
    trials=lambda x: x.caught * np.array(x.survey.intervals)[:, None] / (x.n_periods * x.n_states),
    scatter=lambda phi, x: phi ** np.exp(x.normal(0, 0.9) + x.normal(0, 0.3, x.n_states)),
    generic=lambda x: guesses.survival_per_unit(0.75, x),
)
ENTRY = Parameter(
    "entry",
    "the share that arrives in each period",
    "0.4,0.2,0.2,0.2",
    axes=(),
    link=MULTINOMIAL,
    terms=("columns", "arrival"),
    start=guesses.first_arrivals,
    trials=lambda x: 0.3 * x.caught,
    scatter=guesses.scattered_arrivals,
    generic=lambda x: 1 / len(x.periods),
    outcomes=PERIODS,
    shared=True,
)
LEAVE = Parameter(
    "leave",
    "going away for a period",
    "0.2",
    axes=(),
    link=LOGIT,
    terms=(),
    start=lambda _: 0.2,
    trials=lambda x: 0.3 * x.caught,
    scatter=lambda _, x: x.random_chance(-1, 1.2),
    generic=lambda _: 0.25,
)
STAY_AWAY = replace(
    LEAVE,
    name="stay_away",
    meaning="staying away",
    scatter=lambda _, x: x.random_chance(1, 2),
    generic=lambda _: 0.5,
)


TRANSIENTS = replace(LEAVE, name="transients", meaning="the share that stays one period only")


UPPER_CLASS = replace(
    LEAVE, name="upper_class", meaning="the share at +sigma, of two classes", start=lambda _: 0.5
)
PHI_BY_AGE = replace(
    PHI,
    axes=(AGES, GAPS, STATES),
    terms=(*PHI.terms, "age"),
    scatter=lambda phi, x: (
        PHI.scatter(phi, x) ** np.exp(x.normal(0, 1, len(x.survey.intervals), 1, 1))
    ),
)
ALPHA_BY_PERIOD = replace(ALPHA, axes=(PERIODS,), terms=("columns", "cohort"))

MOVEMENT = replace(PSI, terms=(*PSI.terms, "move"), shared=True, argument="movement")

# In place of each, where only the marked are modelled. There c is p.
OF_THE_MARKED = {x: replace(x, terms=(*x.terms, "since")) for x in (PSI, MOVEMENT, PHI)}
OF_THE_MARKED[P] = replace(
    P,
    terms=("columns", "time", "period", "state", "since"),
    start=lambda x: x.apart(x.p),
    trials=guesses.recaptures_by_state,
)


def _single(
    name: str, meaning: str, example: str, unit: Unit, start: Any, by: Any = ()
) -> Parameter:
    """Return one that takes no formula and is no probability. `start` is given as a probability."""
    return Parameter(
        name,
        meaning,
        example,
        axes=by,
        link=LOGIT,
        terms=("state",) * len(by),
        start=lambda x: unit.value(np.float64(start), x.survey),
        trials=lambda x: x.caught / x.n_states ** len(by),
        scatter=lambda _, x: unit.value(x.random_chance(logit(start), 1, len(by)), x.survey),
        generic=lambda survey: unit.value(np.float64(start), survey),
        unit=unit,
    )


MEAN_DWELL = _single("mean_dwell", "a stay's mean length", "3,2.5", units.FROM_ONE, 0.7, (STATES,))
SIZE = _single("size", "the negative binomial law of a stay", "2", units.POSITIVE, 0.5, (STATES,))
MEAN = _single("mean", "the AR(1) of the states' values", "50", units.LOCATION, 0.5)
SD = _single("sd", "the AR(1) of the states' values", "8", units.SCALE, 0.5)
CORRELATION = _single(
    "correlation", "the AR(1) of the states' values", "0.8", units.CORRELATION, 0.8
)
SIGMA = _single("sigma", "the standard deviation of logit p", "1", units.POSITIVE, 0.5)

GROUP_SIGMA = replace(
    _single(
        "group_sigma", "the standard deviation of the groups' logit p", "1", units.POSITIVE, 0.25
    ),
    trials=lambda x: 4.0 * len(x.survey.strata),
)


ODDS_RATIO = replace(
    _single("odds_ratio", "an interaction of lists", "2", units.POSITIVE, 0.5),
    axes=(TERMS,),
    trials=lambda x: x.captures - x.caught + 1,
)

# A mixture's classes stand in for states: α is their shares, and p their mean chances of capture.
CLASS_P = replace(
    P,
    axes=(STATES,),
    start=lambda x: x.apart(x.p),
    trials=lambda x: x.per_state * x.n_occasions,
    once_marked=None,
)
SPREAD = Parameter(
    "spread",
    "1/(a + b + 1) of a beta class",
    "0.2",
    axes=(STATES,),
    link=LOGIT,
    terms=(),
    start=lambda _: 0.15,
    trials=lambda x: x.caught,
    scatter=lambda _, x: x.random_chance(-1.5, 1.5),
    generic=lambda _: 0.2,
)

OF_A_CHAIN = (P, PSI, ALPHA, DELTA, MISREAD)
OF_AN_OPEN_POPULATION = (PHI, ENTRY, LEAVE, STAY_AWAY, TRANSIENTS)
OF_AN_AR1 = (MEAN, SD, CORRELATION)
# Of a `Model`, in the order of its coefficients.
PARAMETERS = (*OF_A_CHAIN, MEAN_DWELL, SIZE, *OF_AN_AR1, SIGMA, UPPER_CLASS, *OF_AN_OPEN_POPULATION)
CHAIN_ARRAYS = tuple(name for x in OF_A_CHAIN for name in x.arrays)
WITH_FORMULAS = tuple(x for x in PARAMETERS if "columns" in x.terms)
ARRAYS = tuple(name for x in PARAMETERS for name in x.arrays)
VARIANTS = PHI_BY_AGE, ALPHA_BY_PERIOD, MOVEMENT, CLASS_P, SPREAD, *OF_THE_MARKED.values()
DECLARED = (*PARAMETERS, *VARIANTS, ODDS_RATIO, GROUP_SIGMA)
UNITS = {name: x.unit for x in DECLARED for name in x.arrays}


def in_units(chances: Natural, survey: Survey) -> Natural:
    return {name: UNITS[name].value(x, survey) for name, x in chances.items()}


def _declared(position: int) -> Parameter:
    return DECLARED[position]
