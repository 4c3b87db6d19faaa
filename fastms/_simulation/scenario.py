"""A population and a survey to simulate."""

import os
import sys
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._data.counting import counted
from .._data.options import parse_options
from .._data.schedule import Schedule
from .._errors import InputError, ModelError, as_numbers, listing, quote, reason, whole_number
from .._files import encoding_of
from .._frozen import Floats, FrozenMap
from .._inference.solution import Solution
from .._likelihood.latent_classes import finite_classes
from .._limits import MOST_LISTS, check_individuals, check_occasions
from .._model.description import EQUILIBRIUM
from .._model.parameters.declarations import ARRAYS, OCCASIONS, OF_AN_AR1, PARAMETERS
from .._model.parameters.true_values import checked_parameters, is_open, numbered_states
from .._model.structures.chain import Chain
from .._model.structures.composition import make_chain
from .._model.survey import Survey

FORMAT = 1  # of scenario files; every later release must still open this version
BY_GROUP = ("N", "beta", *ARRAYS)
AS_READ = ("states", "unsampled", "periods", "intervals")  # settings that are options of `read`


@dataclass(frozen=True)
class Scenario:
    """The true values for a simulation. `simulate` gives each one's shapes.

    Parameters
    ----------
    N, occasions : the population's size, and the number of occasions
    p, c, beta : the chances of capture and of recapture; or, in place of c, logit c − logit p
    psi, alpha : the chances of moving between states, and the shares in them at first
    delta, misread : the chances that a state is recorded, and that it is recorded as another
    hidden : record no states at all
    states, unsampled, periods, intervals : as for `read`
    phi, entry : survival per unit of time, and the share that arrives in each period
    leave, stay_away : the chances of temporary emigration
    mean_dwell, size : the law of a stay in a state
    mean, sd, correlation : of an AR(1) over `states`
    sigma : the standard deviation of logit p between individuals
    upper_class : in place of a normal law, this share has logit p + sigma, and the rest − sigma
    transients : the share of N that leaves after the period in which it arrives
    interactions : odds ratios between lists, by their numbers, such as {"1:2": 2}

    N may map the labels of groups to their sizes, and any parameter may then be by group too.
    """

    N: int | Mapping[str, int]
    occasions: int
    p: ArrayLike
    psi: ArrayLike | None = None
    alpha: ArrayLike | None = None
    beta: float = 0.0
    c: ArrayLike | None = None
    delta: ArrayLike | None = None
    misread: ArrayLike | None = None
    hidden: bool = False
    states: tuple[str, ...] | None = None
    unsampled: tuple[int, ...] = ()
    _: KW_ONLY
    phi: ArrayLike | None = None
    entry: ArrayLike | None = None
    leave: ArrayLike | None = None
    stay_away: ArrayLike | None = None
    periods: tuple[int, ...] | None = None
    intervals: tuple[float, ...] | None = None
    mean_dwell: ArrayLike | None = None
    size: ArrayLike | None = None
    mean: float | None = None
    sd: float | None = None
    correlation: float | None = None
    sigma: float | None = None
    upper_class: float | None = None
    transients: float | None = None
    interactions: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.N, Mapping):
            groups = _groups(self)
            for x in fields(self):  # as checked
                values = FrozenMap((label, getattr(own, x.name)) for label, own in groups.items())
                is_by_group = isinstance(getattr(self, x.name), Mapping) and x.name in BY_GROUP
                object.__setattr__(
                    self, x.name, values if is_by_group else values[next(iter(values))]
                )
            return
        object.__setattr__(self, "N", whole_number("N", self.N, 1))
        object.__setattr__(self, "occasions", whole_number("occasions", self.occasions, 2))
        check_individuals(size_of(self))
        check_occasions(self.occasions)
        options = parse_options({k: getattr(self, k) for k in AS_READ})
        if not all(t.isdecimal() and 1 <= int(t) <= self.occasions for t in options.unsampled):
            raise ModelError(f"`unsampled` takes occasions from 1 to {self.occasions}.")
        object.__setattr__(self, "unsampled", tuple(sorted(map(int, options.unsampled))))
        Schedule().settled(options, self.occasions)
        for name in ("states", "periods", "intervals"):
            object.__setattr__(self, name, getattr(options, name))
        truth = truth_of(self)
        n_states = truth.natural["p"].shape[-1]
        if len(truth.labels) != n_states:
            raise ModelError(f"`states` has {len(truth.labels)} labels for {n_states} states.")
        for name in ARRAYS:
            object.__setattr__(self, name, _as_tuples(getattr(self, name)))
        if self.interactions is not None:
            object.__setattr__(self, "interactions", _checked_interactions(truth))


def size_of(scenario: Scenario) -> int:
    return sum(scenario.N.values()) if isinstance(scenario.N, Mapping) else scenario.N


def _groups(scenario: Scenario) -> dict[str, Scenario]:
    given = {k: x for k, x in vars(scenario).items() if k in BY_GROUP and isinstance(x, Mapping)}
    if not given["N"] or any(x.keys() != given["N"].keys() for x in given.values()):
        raise ModelError("Every parameter given by group needs the same groups as `N`.")
    return {
        str(label): replace(scenario, **{name: x[label] for name, x in given.items()})
        for label in given["N"]
    }


def _checked_interactions(truth: "Truth") -> Mapping[str, float]:
    given, numbers = truth.scenario.interactions, range(1, truth.scenario.occasions + 1)
    if truth.natural["p"].shape[-1] > 1 or truth.natural.keys() & {"phi", "sigma"}:
        raise ModelError(
            "`interactions` are between lists of one closed population, with no states."
        )
    if len(numbers) > MOST_LISTS:
        raise ModelError(f"With interactions the limit is {MOST_LISTS} lists.")
    if isinstance(given, Mapping):
        are_lists = {x for key in given for x in str(key).split(":")} <= set(map(str, numbers))
        if are_lists and (as_numbers("interactions", list(given.values())) > 0).all():
            return FrozenMap((str(key), float(x)) for key, x in given.items())
    raise ModelError('`interactions` maps the numbers of lists to odds ratios, such as {"1:2": 2}.')


@dataclass(frozen=True, eq=False)
class Truth:
    """A scenario with every parameter in its full shape."""

    scenario: Scenario
    survey: Survey
    natural: dict[str, Floats]  # with groups, the first one's
    groups: Mapping[str, "Truth"] = field(default_factory=dict)

    @property
    def labels(self) -> tuple[str, ...]:
        return self.scenario.states or self.survey.states

    @property
    def schedule(self) -> Schedule:
        given = self.scenario
        is_binned = given.correlation is not None
        schedule = Schedule(periods=given.periods, intervals=given.intervals, binned=is_binned)
        return schedule if given.interactions is None else replace(schedule, ordered=False)

    @cached_property
    def chain(self) -> Chain:
        return make_chain({name: x[None] for name, x in self.natural.items()}, self.survey)


def truth_of(scenario: Scenario) -> Truth:
    if isinstance(scenario.N, Mapping):
        groups = {label: truth_of(own) for label, own in _groups(scenario).items()}
        if len({x.labels for x in groups.values()}) > 1:
            raise ModelError("Every group needs the same number of states.")
        return replace(next(iter(groups.values())), scenario=scenario, groups=groups)
    given = vars(scenario)
    states = numbered_states(scenario.occasions, given)
    if scenario.correlation is not None:  # an AR(1) reads its values from the labels
        states = scenario.states or states
    survey = Survey(scenario.occasions, states, scenario.unsampled)
    if is_open(given):
        survey = survey.opened(scenario.periods, scenario.intervals)
    return Truth(scenario, survey, checked_parameters(survey, given))


def _as_tuples(values: Any) -> Any:
    if values is None or np.ndim(values) == 0:
        return values if values in (None, EQUILIBRIUM) else float(values)
    return tuple(map(_as_tuples, values))


# Worthington, McCrea, King and Griffiths, section 4: states, and low or high mobility.
_TWO = {"N": 100, "occasions": 6, "p": [0.15, 0.4], "alpha": [0.4, 0.6]}
_THREE = {"N": 100, "occasions": 6, "p": [0.15, 0.25, 0.4], "alpha": [0.33, 0.4, 0.27]}
PAPER: dict[str, dict[str, Any]] = {
    "two-low": _TWO | {"psi": [[0.7, 0.3], [0.2, 0.8]]},
    "two-high": _TWO | {"psi": [[0.1, 0.9], [0.6, 0.4]]},
    "three-low": _THREE | {"psi": [[0.76, 0.12, 0.12], [0.1, 0.8, 0.1], [0.15, 0.15, 0.7]]},
    "three-high": _THREE | {"psi": [[0.28, 0.36, 0.36], [0.3, 0.4, 0.3], [0.45, 0.45, 0.1]]},
}


def _of_releases(fit: Solution) -> Scenario:
    """Each individual is caught as it arrives, so arrivals stand for the fit's first captures."""
    data, survey = fit.analysis.data, fit.analysis.design.survey
    if fit.analysis.model.is_beyond_statistics or data.unknown or "correlation" in fit.natural:
        raise ModelError(
            "No scenario has these first captures. Use `fit.bootstrap` or `fit.simulate`."
        )
    counts = counted(data.without_states() if len(fit.states) == 1 else data).require_statistics()
    first = np.add.reduceat(counts.z, survey.period_starts) + 1e-12
    values: Any = {name: x[0] for name, x in fit.natural.items()}
    values |= {"p": np.ones(len(fit.states)), "entry": first.sum(axis=1) / first.sum()}
    values["alpha"] = first / first.sum(axis=1, keepdims=True)
    for name in ("periods", "intervals"):
        values[name] = getattr(data.schedule, name)
    return Scenario(
        fit.n_caught, fit.n_occasions, states=fit.states, unsampled=data.unsampled, **values
    )


def is_beyond_scenarios(fit: Solution) -> bool:
    survey = fit.analysis.design.survey
    return survey.beta_law or survey.steady_transients


def _from_fit(fit: Solution) -> Scenario:
    analysis = fit.analysis
    if not fit.usable:
        raise ModelError(
            f"This fit has no {'estimate' if fit.survival_only else 'finite N'} to simulate from."
        )
    if analysis.model.has_cohorts:
        raise ModelError(
            "A scenario has no `since` or `first`. Use `fit.bootstrap` or `fit.simulate`."
        )
    if len(analysis.strata) > 1:
        raise ModelError(
            "A fit with groups or covariates makes no scenario. Use `fit.bootstrap` or "
            "`fit.simulate`, or write the `Scenario` out."
        )
    if analysis.model.sets_of_lists:
        raise ModelError(
            "A fit with interactions makes no scenario. Use `fit.bootstrap` or `fit.simulate`."
        )
    if is_beyond_scenarios(fit):
        raise ModelError(
            "A scenario has no beta law in a chain, nor steady transients. Use `fit.bootstrap` or "
            "`fit.simulate`."
        )
    if fit.survival_only:
        return _of_releases(fit)
    sampled = [t for t in range(fit.n_occasions) if t + 1 not in analysis.data.unsampled]

    def steady(values: Any, times: Any = sampled) -> Any:
        """Return the values without the time axis where nothing varies, so that a grid can change
        T."""
        return values if values is None or np.ptp(values[times], axis=0).any() else values[times][0]

    size = round(fit.N.estimate), fit.n_occasions
    if "spread" in fit.natural:
        alpha, p = finite_classes(
            fit.alpha, steady(fit.p), fit.natural["spread"][0], fit.n_occasions
        )
        return Scenario(
            *size, p, np.eye(len(p)), alpha, hidden=True, unsampled=analysis.data.unsampled
        )
    beta = fit.parameters.get("beta")
    shifts = not np.array_equal(fit.p, fit.c)
    timed = [name for x in PARAMETERS if OCCASIONS in x.axes for name in x.arrays]
    values: Any = fit.arrays | {name: steady(fit.arrays.get(name)) for name in timed}
    values |= {"psi": steady(fit.psi, slice(None)), "c": values["c"] if shifts else None}
    survey: Any = {
        "hidden": analysis.model.is_latent,
        "states": fit.states,
        "unsampled": analysis.data.unsampled,
    }
    if "correlation" in values:
        moving = analysis.design.survey.moves_within  # or else ψ says more than the AR(1) does
        redundant = ["psi", "alpha"] if moving else [x.name for x in OF_AN_AR1]
        for name in redundant:
            del values[name]
    if analysis.model.is_open:
        values["phi"] = fit.natural["phi"][0]  # by age, if it is
        survey |= {name: getattr(analysis.data.schedule, name) for name in ("periods", "intervals")}
    scenario = Scenario(size[0], size[1], **values, **survey)
    if beta and np.isfinite(beta.se):
        additive = replace(scenario, c=None, beta=beta.estimate)
        return additive if np.allclose(truth_of(additive).natural["c"], fit.c) else scenario
    return scenario


def _read_toml(path: Path) -> dict[str, Any]:
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib
    if not os.path.exists(path):
        raise InputError(
            f"There is no file {path}. A scenario is a TOML file, or one of {listing(PAPER)}."
        )
    try:
        content = path.read_bytes()
        settings: dict[str, Any] = tomllib.loads(content.decode(encoding_of(content)))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {reason(error)}.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    if (version := settings.pop("format", FORMAT)) != FORMAT:
        raise InputError(
            f"{path} is in format {quote(version)}; this fastms reads format {FORMAT}."
        )
    return settings


def as_scenario(source: object, **changes: Any) -> tuple[Scenario, dict[str, Any]]:
    """Return the scenario that `source` stands for, and any `grid` and `models` that its file
    sets."""
    if isinstance(source, Scenario | Solution):
        scenario = _from_fit(source) if isinstance(source, Solution) else source
        extras: dict[str, Any] = {}
        if isinstance(source, Solution) and source.survival_only:
            extras["models"] = [source.analysis.model]
        return replace(scenario, **changes) if changes else scenario, extras
    if isinstance(source, Mapping):
        settings = dict(source)
    elif isinstance(source, str) and source in PAPER:
        settings = dict(PAPER[source])
    elif isinstance(source, str) or hasattr(source, "__fspath__"):
        settings = _read_toml(Path(source))
    else:
        raise ModelError(
            f"A scenario is a `Scenario`, a fit, a name or a TOML file, not {quote(source)}."
        )
    settings |= changes
    extras = {key: settings.pop(key) for key in ("grid", "models") if key in settings}
    known = [x.name for x in fields(Scenario)]
    if strays := [key for key in settings if key not in known]:
        raise ModelError(
            f"A scenario has no setting {quote(strays[0])}. It takes {listing(known, 40)}."
        )
    if absent := [key for key in known[:3] if key not in settings]:
        raise ModelError(f"The scenario needs {listing(absent)}.")
    return Scenario(**settings), extras
