"""A `Model` as the user gives it, and its `Description`, which every stage reads."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._data.columns import Crossed, columns_of
from .._errors import ModelError, quote, whole_number
from .._frozen import FrozenMap
from .._limits import MOST_STATES
from . import interactions as dependence
from .formulas.model_matrix import random_groups, terms_of
from .parameters.declarations import MOVEMENT, PHI, WITH_FORMULAS, Parameter

BUILT_IN = ("time", "trend", "state", "behaviour")
AR1, EQUILIBRIUM, STEADY = "ar1", "equilibrium", "steady"  # these stand in place of a formula
CONSTANT = "~ 1"
CHOICES = {
    "away": ("markov", "random"),
    "dwell": ("poisson", "negative-binomial"),
    "heterogeneity": ("logit-normal", "beta", "two-class"),
}
_ARGUMENTS = {x: x.argument or x.name for x in (*WITH_FORMULAS, MOVEMENT)}  # that give formulas


@dataclass(frozen=True)
class Mixture:
    """A law for capture that differs between individuals, in a closed population without states.

    Its likelihood needs only the capture frequencies, and is far faster than the chain's.
    """

    binomials: int  # classes with one chance of capture each
    beta: bool = False  # and one class in which it is beta-distributed
    normal: bool = False  # the only class has a normal logit
    timed: bool = False  # with additive time effects

    @property
    def is_additive(self) -> bool:
        return self.normal or self.timed


@dataclass(frozen=True)
class Model:
    """A model, given by a formula for each parameter. See docs/models.md.

    Parameters
    ----------
    p : formula for capture; by default "~ state", or "~ 1" with one state
        Terms: `time`, `trend`, `state`, `behaviour`, the data's columns and occasion covariates.
        With `(1 | site)`, logit p varies over the groups by a normal law (docs/groups.md).
    psi, alpha : formulas that apply to each move, and to each state, separately
        `alpha` may also be "equilibrium". Without `psi`, movement is constant; in an open
        population with unequal gaps, per unit of time.
    delta : formula for recording the state, used where some states are unknown
    by : the column, or columns, that name each individual's group; every group gets its own N
    moves : "all", "none", or the allowed (from, to) pairs
    hidden : a number of states that are never recorded
    misread : whether a recorded state may be wrong
    fixed : values by parameter name, such as {"p[t=1]": 0.3, "psi[A->B]": 0}
    occasion_covariates : one value per occasion by name, such as {"effort": [2, 3, 3]}
    stateless : ignore the states in the data
    name : a label for tables
    phi, entry : formulas for survival and for arrival; either opens the model (docs/open.md)
        `entry` may also be "steady": arrivals then replace those who leave.
    away : "markov" or "random" temporary emigration, between periods
    moves_within : whether individuals change state inside a period
    movement : one formula for all moves, in place of `psi`; or "ar1" (docs/structure.md)
    state_covariates : one value per state by name, in order or by label
    dwell : "poisson" or "negative-binomial", the law of a stay in a state
    heterogeneity : how individuals differ in capture: "logit-normal", "beta" or "two-class"
    survival_only : condition on each first capture, and estimate no N (docs/open.md)
        `phi`, `p` and movement then also take the terms `since` and `first`.
    interactions : sets of lists that depend on one another, such as [("A", "B"), ("B", "C", "D")]
        Each brings its subsets, and `p` is then "~ time" by default (docs/lists.md).
    transients : a share of individuals leaves after the period in which it arrives (docs/open.md)
        They are a share of all arrivals; or, if it is "steady", equally many in every period.
    """

    p: str | None = None
    psi: str | None = None
    alpha: str = "~ 1"
    delta: str = "~ state"
    by: str | Sequence[str] | None = None
    moves: str | Iterable[Sequence[object]] = "all"
    hidden: int | None = None
    misread: bool = False
    fixed: Mapping[str, float] | None = None
    _: KW_ONLY
    occasion_covariates: Mapping[str, Iterable[object]] | None = None
    stateless: bool = False
    name: str | None = None
    phi: str | None = None
    entry: str | None = None
    away: str | None = None
    moves_within: bool = True
    movement: str | None = None
    state_covariates: Mapping[str, object] | None = None
    dwell: str | None = None
    heterogeneity: str | None = None
    survival_only: bool = False
    interactions: str | Iterable[Iterable[object]] | None = None
    transients: bool | str = False

    def __post_init__(self) -> None:
        checked = described(self)
        vars(self).update({x.name: getattr(checked, x.name) for x in fields(Model)})

    def __str__(self) -> str:
        return str(described(self))


@dataclass(frozen=True)
class Description(Model):
    """A `Model`, checked and frozen, with all that the later stages ask of it."""

    by: str | None = None
    # The same model in a faster form. `matching` drops it where the data need the chain.
    mixture: Mixture | None = None

    def __post_init__(self) -> None:
        self._check_kinds()
        self._freeze()
        self._check_combinations()

    def _check_kinds(self) -> None:
        for name in _ARGUMENTS.values():
            formula = getattr(self, name)
            if not isinstance(formula, str) and formula is not getattr(Description, name):
                raise ModelError(
                    f'`{name}` takes a formula such as "~ time", not {quote(formula)}.'
                )
        if strays := [
            x for x in _ARGUMENTS.values() if getattr(self, x) == STEADY and x != "entry"
        ]:
            raise ModelError(f'Only `entry` can be "{STEADY}", and `{strays[0]}` takes a formula.')
        if self.transients not in (False, True, STEADY):
            raise ModelError(
                f'`transients` is True, False or "{STEADY}", not {quote(self.transients)}.'
            )
        for name, choices in CHOICES.items():
            if (choice := getattr(self, name)) not in (None, *choices):
                words = " or ".join(f'"{word}"' for word in choices)
                raise ModelError(f"`{name}` is {words}, not {quote(choice)}.")

    def _freeze(self) -> None:
        """Freeze the model, so that it can be hashed, and cannot change with the lists that it was
        given."""
        hidden = None if self.hidden is None else class_count("hidden", self.hidden)
        moves = _moves(self.moves)
        try:
            by_state = _frozen(dict(self.state_covariates or {}))
            fixed = {str(key): float(value) for key, value in dict(self.fixed or {}).items()}
            by_occasion = {
                str(k): tuple(v) for k, v in dict(self.occasion_covariates or {}).items()
            }
        except (TypeError, ValueError, OverflowError):
            raise ModelError(
                "`fixed` maps names to numbers, and covariates map names to lists."
            ) from None
        if not all(map(math.isfinite, fixed.values())):
            raise ModelError("Every value in `fixed` must be finite.")
        vars(self).update(
            by=as_grouping(self.by) or as_grouping(random_groups(self.p)),
            survival_only=bool(self.survival_only),
            transients=STEADY if self.transients == STEADY else bool(self.transients),
            interactions=None if self.interactions is None else self.sets_of_lists,
            hidden=hidden,
            moves=moves,
            fixed=FrozenMap(fixed) or None,
            occasion_covariates=FrozenMap(by_occasion) or None,
            state_covariates=by_state or None,
        )

    def _check_group_effects(self) -> None:
        if strays := [x for k, x in self.formulas.items() if k.name != "p" and random_groups(x)]:
            raise ModelError(f"Only `p` takes a random term, so {quote(strays[0])} cannot be used.")
        if not self.has_group_effects:
            return
        if set(random_groups(self.p)) != set(columns_of(self.by)):
            raise ModelError(f"The random term must be of the groups, which are by {self.by}.")
        if self.survival_only or self.interactions is not None:
            raise ModelError("A random term does not go with `survival_only` or `interactions`.")

    def _check_combinations(self) -> None:
        self._check_group_effects()
        if not (self.moves_within or self.is_open):
            raise ModelError(
                "`moves_within` is about the periods of an open model. Give `phi` or `entry`; "
                'or, for a closed model without movement, `moves` "none".'
            )
        if self.survival_only and self.entry is not None:
            raise ModelError(
                "With `survival_only` nothing is assumed of arrivals, so give no `entry`."
            )
        if self.survival_only and "behaviour" in terms_of(self.p or ""):
            raise ModelError(
                "With `survival_only` everyone is marked already, so p has no `behaviour`. For the "
                "occasion after marking, use `first`."
            )
        if self.transients and (self.survival_only or self.has_ages):
            raise ModelError(
                "`transients` are told by when they arrived. With `survival_only` give phi the "
                "term `first` instead; and with `age` in phi they are allowed for already."
            )
        is_chain = self.is_open or self.hides_more or self.heterogeneity or self.movement
        follows_a_chain = {"behaviour", "state"} & set(terms_of(self.p or ""))
        if self.interactions is not None and (is_chain or follows_a_chain):
            raise ModelError(
                "`interactions` are between lists of one closed population. They do not go with "
                "states, `behaviour`, `heterogeneity` or an open model."
            )
        if self.hidden and self.misread:
            raise ModelError("`hidden` states are never recorded, so they cannot be `misread`.")
        if self.movement is not None and self.psi not in (None, CONSTANT):
            raise ModelError("`psi` and `movement` both say how individuals move. Give one.")
        others = self.dwell or self.moves != "all" or self.hidden or self.misread
        if self.movement == AR1 and (others or self.alpha not in (CONSTANT, EQUILIBRIUM)):
            raise ModelError(
                "An AR(1) of a measured value decides every move and the first state, so it takes "
                "no `alpha`, `moves`, `dwell`, `hidden` or `misread`."
            )
        if self.dwell and not self.moves_within:
            raise ModelError("A stay can end on any occasion, so `dwell` needs `moves_within`.")
        for name in self.state_covariates or ():
            if name in BUILT_IN or name in (self.occasion_covariates or ()):
                raise ModelError(f"The state covariate {quote(name)} has the name of another term.")

    @cached_property
    def sets_of_lists(self) -> dependence.Interactions:
        return dependence.checked(() if self.interactions is None else self.interactions)

    def capture(self, has_states: bool) -> str:
        """Return the formula for p, given or by default."""
        by_default = "~ state" if has_states else CONSTANT
        return self.p or (by_default if self.interactions is None else "~ time")

    @property
    def has_group_effects(self) -> bool:
        return bool(random_groups(self.p))

    @property
    def has_chain(self) -> bool:
        """Only the beta law cannot be written as one."""
        return not (self.mixture and self.mixture.beta)

    def changed(self, **changes: Any) -> "Description":
        """A mixture that is changed is a chain like any other."""
        if not self.has_chain:
            raise ModelError(
                f"{self} takes no formulas, groups or fixed values. Use Mh(2) or Mh(ln)."
            )
        return replace(self, mixture=None, **changes)

    def grouped(self, by: object) -> "Description":
        return self if by is None else self.changed(by=as_grouping(by))

    @property
    def formulas(self) -> dict[Parameter, str | None]:
        """Return None where a parameter has none."""
        formulas = {}
        for parameter, name in _ARGUMENTS.items():
            formula = getattr(self, name)
            formulas[parameter] = None if formula in (AR1, EQUILIBRIUM, STEADY) else formula
        if not formulas[MOVEMENT]:
            del formulas[MOVEMENT]
        return formulas

    @property
    def is_open(self) -> bool:
        has_formula = (self.phi, self.entry, self.away) != (None, None, None)
        return bool(self.survival_only or self.transients or has_formula)

    @property
    def moves_by_unit_of_time(self) -> bool:
        """Say whether movement follows the length of a gap, as it does unless the user models
        time."""
        clocks = {"time", "trend", "period", "between", "since", "first"}
        clocks.update(self.occasion_covariates or ())
        is_timed = not clocks.isdisjoint(terms_of(self.formulas.get(MOVEMENT) or ""))
        is_pinned = any(
            re.match(r"psi.*\b(t|period|between|since|first) *=", x) for x in self.fixed or ()
        )
        has_its_own_clock = self.psi is not None or self.dwell or is_timed or is_pinned
        return self.is_open and self.moves != "none" and not has_its_own_clock

    @property
    def has_arrivals(self) -> bool:
        """Say whether it has arrivals, and so a number present in each period."""
        return self.is_open and not self.survival_only

    @cached_property
    def has_cohorts(self) -> bool:
        """Say whether something depends on the time since marking."""
        if not self.survival_only:
            return False
        is_pinned = any(re.search(r"\b(since|first) *=", key) for key in self.fixed or ())
        return is_pinned or bool({"since", "first"} & set(self.terms))

    @property
    def is_latent(self) -> bool:
        """Its states are classes that nobody observes."""
        return self.mixture is not None or self.hidden is not None

    @property
    def has_free_labels(self) -> bool:
        """Swapping the labels of its states gives another maximum, just as high."""
        return self.is_latent or bool(self.misread)

    @property
    def ignores_states(self) -> bool:
        return self.stateless or self.is_latent or self.interactions is not None

    @property
    def has_ages(self) -> bool:
        return (
            self.has_arrivals
            and "age" in terms_of(self.phi or "")
            and "age" not in columns_of(self.by)
        )

    @property
    def hides_more(self) -> bool:
        """Say whether, individual differences aside, a capture does not show the whole of its
        hidden state."""
        return bool(self.hidden or self.misread or self.has_ages or self.dwell)

    @property
    def has_classes(self) -> bool:
        """Say whether individuals differ for life, in capture or by being transients."""
        return bool(self.heterogeneity or self.transients)

    @property
    def is_beyond_statistics(self) -> bool:
        """Say whether z, n, v and f are not enough for it, even in one population."""
        is_beyond = self.hides_more or self.has_classes or self.interactions is not None
        return self.mixture is None and bool(is_beyond)

    @property
    def needs_histories(self) -> bool:
        has_strata = self.by is not None or bool(self.columns) or self.has_cohorts
        return self.is_beyond_statistics or has_strata

    @cached_property
    def terms(self) -> tuple[str, ...]:
        formulas = filter(None, self.formulas.values())
        return tuple(dict.fromkeys(term for formula in formulas for term in terms_of(formula)))

    def _own_terms(self, parameter: Parameter) -> list[str]:
        """Return those that a parameter's formula may name without a column of the data."""
        by_state = list(self.state_covariates or ())
        terms = [*BUILT_IN, *(self.occasion_covariates or ()), *by_state]
        if self.is_open:
            terms += ["period", "between"]
        if self.has_ages and parameter is PHI:
            terms.append("age")
        if self.survival_only:
            terms += ["since", "first"]
        if parameter is MOVEMENT:
            terms.append("distance")
            for end in ("origin", "destination"):
                terms += [end, *(f"{end}_{name}" for name in (*by_state, "value"))]
        if self.movement == AR1:
            terms.append("value")
        if self.has_group_effects:
            terms.append("log_caught")
        return terms

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """Return the terms that can only be columns of the data."""
        columns = []
        for parameter, formula in self.formulas.items():
            own = self._own_terms(parameter)
            columns += [term for term in terms_of(formula or "") if term not in own]
        return tuple(dict.fromkeys(columns))

    @property
    def moves_as_text(self) -> str:
        if isinstance(self.moves, str):
            return self.moves
        return ",".join("->".join(map(str, pair)) for pair in self.moves)

    @property
    def settings_in_words(self) -> list[str]:
        """Return all that its label says beyond `survival_only` and the formulas."""
        parts = []
        for name in ("by", "hidden", *CHOICES):
            if value := getattr(self, name):
                parts.append(f"{name}={value}")
        if self.interactions is not None:
            parts.append(f"interactions={dependence.as_text(self.sets_of_lists)}")
        if not self.moves_within:
            parts.append("moves_within=False")
        if self.moves != "all":
            parts.append(f"moves={self.moves_as_text}")
        parts += [
            name for name in ("transients", "misread", "stateless") if getattr(self, name) is True
        ]
        parts += ["transients=steady"] * (self.transients == STEADY)
        parts += [f"{name}={value:g}" for name, value in (self.fixed or {}).items()]
        return parts

    def __str__(self) -> str:
        if self.name:
            return self.name
        parts = ["survival_only"] if self.survival_only else []
        for name in _ARGUMENTS.values():
            if (formula := getattr(self, name)) != getattr(Description, name):
                parts.append(f"{name}({formula.replace(' ', '')})")
        return " ".join(parts + self.settings_in_words) or "default"


def described(model: Model) -> Description:
    return Description(**{x.name: getattr(model, x.name) for x in fields(Model)})


def as_grouping(by: object) -> str | None:
    """Return the name of the one column, or of the crossing of several."""
    if isinstance(by, str | None):
        return by
    names = list(by) if isinstance(by, Iterable) else [by]
    if not all(isinstance(x, str) for x in names):
        raise ModelError(f"`by` names a column, or a list of them, not {quote(by)}.")
    columns = list(dict.fromkeys(map(str, names)))
    return Crossed(*columns) if len(columns) > 1 else next(iter(columns), None)


def class_count(name: str, value: object) -> int:
    number = whole_number(name, value, 2)
    if number > MOST_STATES:
        raise ModelError(f"`{name}` is {number}; the limit is {MOST_STATES}.")
    return number


def _frozen(given: object) -> object:
    if hasattr(given, "items"):
        return FrozenMap({str(key): _frozen(x) for key, x in given.items()})
    if np.iterable(given) and not isinstance(given, str):
        return tuple(map(_frozen, given))
    return given


def _moves(moves: Any) -> str | tuple[tuple[str, ...], ...]:
    if isinstance(moves, str) and moves in ("all", "none"):
        return moves
    try:
        listed = moves.split(",") if isinstance(moves, str) else moves
        pairs = [re.split("-?>", pair) if isinstance(pair, str) else pair for pair in listed]
        if all(len(pair) == 2 for pair in pairs):
            return tuple(tuple(str(label).strip() for label in pair) for pair in pairs) or "none"
    except TypeError:
        pass
    raise ModelError(f'`moves` is "all", "none" or pairs such as "A->B,B->A", not {quote(moves)}.')


DEFAULT = Description()
