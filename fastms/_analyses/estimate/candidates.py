"""The candidates of `estimate`: one grid that crosses the usual ways for a model to be wrong.

An effect that no candidate has is absorbed by another, and N moves with it. So every effect is
crossed with every other, as far as the design can tell them apart.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from ..._data.columns import columns_of
from ..._data.data import Data
from ..._data.groups import groups_of, has_groups
from ..._data.schedule import REMOVALS
from ..._errors import ModelError, setting
from ..._limits import MOST_STATES_IN_CANDIDATES
from ..._model.description import AR1, BUILT_IN, STEADY, Description
from ..._model.matching import anyone_moves, is_long
from ..._model.specification import named
from ..._optimise.analysis import FEW_GROUPS
from ..catalogue import can_tell_states_from_differences
from .preparing import are_distinct_lists, prepared

# The designs.
SHORT, LONG, LISTS, TWO_OCCASIONS = "short", "long", "lists", "two-occasions"
FREQUENCIES, CATCHES, REMOVAL = "frequencies", "catches", "removals"
BLIND = (TWO_OCCASIONS, CATCHES, REMOVAL)  # to differences between individuals

# The populations. The open ones are also the formulas for entry.
CLOSED, CONSTANT_ENTRY, GROWING_ENTRY, ENTRY_BY_PERIOD = "closed", "~ 1", "~ trend", "~ time"
ENTRIES = {
    STEADY: "steady",
    CONSTANT_ENTRY: "entry(·)",
    GROWING_ENTRY: "entry(trend)",
    ENTRY_BY_PERIOD: "entry(t)",
}
NORMAL, BETA, TWO_CLASSES = "logit-normal", "beta", "two-class"
# Except from the best candidate, these are reached from logit-normal differences or constant entry.
REFINEMENTS = (BETA, TWO_CLASSES, GROWING_ENTRY, ENTRY_BY_PERIOD)
FEW_STATES = 4  # up to here, each move has its own probability
EITHER = (False, True)


class Candidate(NamedTuple):
    """A point on the grid."""

    population: str = CLOSED
    survival_by_period: bool = False
    transients: bool | str = False  # as in a `Model`
    time: str | None = None  # capture differs by "period", or by "time", which is the occasion
    behaviour: bool = False
    individuals: str | None = None  # the law by which they differ
    groups: str | None = None  # the terms by which their capture differs

    def changed(self, axis: str, level: Any) -> "Candidate":
        moved = self._replace(**{axis: level})
        if moved.population == CLOSED:
            return moved._replace(survival_by_period=False, transients=False)
        if moved.population == STEADY:  # and so are any transients
            return moved._replace(transients=bool(moved.transients))
        return moved


def _design(data: Data) -> str:
    schedule = data.schedule
    if schedule.holds == REMOVALS:
        return REMOVAL
    if data.is_catches:
        return CATCHES
    if data.n_sampled < 3:
        return TWO_OCCASIONS
    if data.is_frequencies:
        return FREQUENCIES
    if not schedule.ordered:
        return LISTS
    is_open = len(data.periods or ()) > 1 or is_long(data)
    return LONG if is_open and not schedule.sessions else SHORT


def _common(data: Data, asked: Description, design: str) -> Description:
    """Return what all the candidates share: the groups, and how states change."""
    n_states = len(data.states)
    if design not in (SHORT, LONG) or not can_tell_states_from_differences(data):
        return Description(by=asked.by, stateless=n_states > 1 or data.unknown is not None)
    if n_states > MOST_STATES_IN_CANDIDATES:
        raise ModelError(
            f"There are {n_states} states, and the limit for `fastms estimate` is "
            f"{MOST_STATES_IN_CANDIDATES}. Merge some; or ignore them, with "
            f"{setting('state', 'none')}; or name one model, with `fastms fit`."
        )
    if n_states == 1 or (asked.moves, asked.movement) != ("all", None):
        return asked
    if data.schedule.binned:
        return replace(asked, movement=AR1)
    if not anyone_moves(data):
        return replace(asked, moves="none")
    return replace(asked, movement="~ 1") if n_states > FEW_STATES else asked


@dataclass(frozen=True, eq=False)
class Candidates:
    data: Data  # as they see them
    design: str
    common: Description
    given: Data
    is_plain: bool = False  # only closed candidates, in which any differences are continuous

    @classmethod
    def of(cls, given: Data, asked: Description) -> "Candidates":
        """Lay out the grid. `asked` has the user's `by`, `moves` and `movement`."""
        asked = replace(asked, by=asked.by or given.schedule.sessions)
        data = prepared(given, asked.by)
        return cls(data, design := _design(data), _common(data, asked, design), given)

    @property
    def has_states(self) -> bool:
        return len(self.data.states) > 1 and not self.common.stateless

    @cached_property
    def has_histories(self) -> bool:
        return self.data.has_rows or (self.data.records is not None and not self.common.stateless)

    @property
    def is_robust(self) -> bool:
        return self.design == LONG and max(self.data.periods or [1]) > 1

    @property
    def _laws(self) -> tuple[str, ...]:
        """Without the histories, the capture frequencies serve one closed population."""
        data = self.data
        has_frequencies = data.f is not None and not (self.has_states or data.n_lost)
        if self.design in BLIND or not (self.has_histories or has_frequencies):
            return ()
        has_classes = self.has_histories and not self.is_plain
        return NORMAL, *[BETA] * (not self.has_states), *[TWO_CLASSES] * has_classes

    @cached_property
    def n_groups(self) -> int:
        by, records = self.common.by, self.data.records
        return (
            len(groups_of(records, by).values) if by and records and has_groups(records, by) else 1
        )

    @property
    def _group_terms(self) -> list[str]:
        """Return the ways in which capture may differ by group: main effects, a law, or a term
        each."""
        names = list(map(_as_term, columns_of(self.common.by)))
        if self.n_groups == 1 or not all(map(_can_be_a_term, columns_of(self.common.by))):
            return []
        main, each = [" + ".join(names)] * (len(names) > 1), ":".join(names)
        has_a_law = self.n_groups > FEW_GROUPS and not (self.has_states and self.data.unknown)
        # Of groups alike in size, those with more caught are the easier ones. A law that ignored
        # that would draw the harder ones too far towards the mean, and the total would be low.
        beside = ["", "log_caught + ", *(f"{x} + " for x in main)]
        random = [f"{x}(1 | {each})" for x in beside if has_a_law]
        return [*main, *random, each]

    def surcharge(self, x: Candidate) -> float:
        """Return what it pays beyond AIC. A few levels refine others, and must beat them clearly.

        A term for each of many groups fits their noise, and is too high in every one of them. It
        pays what it would under a wide law.
        """
        refined = x.population == GROWING_ENTRY, x.individuals == TWO_CLASSES
        paid = 2.0 * sum(refined) + (x.transients == STEADY)
        if x.groups and x.groups == self.levels["groups"][-1]:
            each = max(math.log(self.data.n_captures / self.n_groups) - 1, 1.0)
            paid += max(self.n_groups - FEW_GROUPS, 0) * each
        return paid

    @cached_property
    def levels(self) -> Mapping[str, tuple[Any, ...]]:
        """Return the levels of each axis, simplest first."""
        data, design = self.data, self.design
        populations: tuple[str, ...] = (CLOSED,) if design != LONG else ()
        n_periods = len(data.periods or range(data.n_occasions))
        if design in (SHORT, LONG) and not (data.schedule.sessions or self.is_plain):
            populations += STEADY, CONSTANT_ENTRY
            populations += (GROWING_ENTRY,) * (n_periods > 4) + (ENTRY_BY_PERIOD,) * (n_periods > 2)
        is_timed = design != REMOVAL and not data.is_frequencies
        times = (None, *["period"] * self.is_robust, *["time"] * is_timed)
        return {
            "population": populations,
            "survival_by_period": EITHER[: 1 + (n_periods > 2)],
            "transients": (*EITHER, STEADY) if self.has_histories and n_periods > 2 else (False,),
            "time": ("time",) if design == LISTS and are_distinct_lists(data) else times,
            "behaviour": EITHER[: 1 + (design in (SHORT, LONG, CATCHES))],
            "individuals": (None, *self._laws),
            "groups": (None, *self._group_terms),
        }

    @property
    def simplest(self) -> Candidate:
        return Candidate(*(levels[0] for levels in self.levels.values()))

    def _can_be_fitted(self, x: Candidate) -> bool:
        if x.individuals and not self.has_histories:
            is_timed_beta = x.individuals == BETA and x.time
            return x.population == CLOSED and not (x.behaviour or is_timed_beta)
        if x.behaviour and x.population == ENTRY_BY_PERIOD and not self.is_robust:
            return False  # only first captures tell of p then, and entry accounts for those
        return not (x.behaviour and x.time and self.data.n_sampled < 4)

    def neighbours(
        self, x: Candidate, leaps: bool
    ) -> Iterator[tuple[tuple[object, ...], Candidate]]:
        """Yield the candidates that differ from `x` on one axis, each after that step."""
        for axis, levels in self.levels.items():
            for level in levels:
                is_a_leap = level in REFINEMENTS and getattr(x, axis) in (None, CLOSED, STEADY)
                is_a_leap |= axis == "groups" and level == levels[-1] and self.n_groups > FEW_GROUPS
                if (other := x.changed(axis, level)) == x or (is_a_leap and not leaps):
                    continue
                if self._can_be_fitted(other):
                    yield (axis, getattr(x, axis), level), other
                    continue
                # One effect may be standing in for another that it cannot be fitted beside.
                simpler = (other.changed("population", y) for y in self.levels["population"])
                for swapped in (*simpler, other.changed("behaviour", False)):
                    if swapped != x and self._can_be_fitted(swapped):
                        yield (axis, x.population, swapped.population), swapped

    def _terms(self, x: Candidate) -> list[str]:
        state = ("value" if self.common.movement == AR1 else "state") if self.has_states else None
        terms = state, x.groups, x.time, "behaviour" if x.behaviour else None
        return [term for term in terms if term]

    def name(self, x: Candidate) -> str:
        """Name it as the field does, such as φ(t) p(·) entry(t) with heterogeneity."""
        short = {"time": "t", "behaviour": "b"}
        terms = " + ".join(short.get(term, term) for term in self._terms(x))
        name = f"p({terms.replace(' + ', '+') or '·'})"
        if x.population != CLOSED:
            name = f"φ({'t' if x.survival_by_period else '·'}) {name} {ENTRIES[x.population]}"
        laws = {NORMAL: "heterogeneity", BETA: "beta heterogeneity", TWO_CLASSES: "two classes"}
        extras = [f"{'steady ' * (x.transients == STEADY)}transients"] * bool(x.transients)
        extras += [laws[x.individuals]] if x.individuals else []
        return f"{name} with {' and '.join(extras)}" if extras else name

    def model(self, x: Candidate) -> Description:
        name = self.name(x)
        if not self.has_histories and (x.individuals or self.data.is_frequencies):
            mixture = {None: "M0", BETA: "Mh(be)", NORMAL: "Mth(ln)" if x.time else "Mh(ln)"}
            return replace(named(mixture[x.individuals]), name=name)
        opened: dict[str, Any] = {}
        if x.population != CLOSED:
            phi = "~ time" if x.survival_by_period else "~ 1"
            opened = {"phi": phi, "entry": x.population, "transients": x.transients}
        p = f"~ {' + '.join(self._terms(x)) or 1}"
        return self.common.changed(p=p, heterogeneity=x.individuals, name=name, **opened)


def _as_term(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def _can_be_a_term(name: str) -> bool:
    return "`" not in name and name not in (*BUILT_IN, "period", "between", "value")
