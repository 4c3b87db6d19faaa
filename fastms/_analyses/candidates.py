"""The models that `estimate` fits, chosen from the design of the data.

A candidate's name lists what it lets vary.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from .._data.cells import REGISTERS, numbered
from .._data.data import Data
from .._data.gaps import between_pauses, real_gaps
from .._data.groups import ready_for
from .._data.rows import merged
from .._data.schedule import HISTORIES, REMOVALS
from .._errors import still_open
from .._model.description import AR1, BUILT_IN, STEADY, Description
from .._model.formulas.model_matrix import terms_of
from .._model.matching import anyone_moves, has_several_populations, is_long
from .._model.specification import named
from .catalogue import can_tell_states_from_differences

# The designs.
SHORT, LONG, LISTS, TWO_OCCASIONS = "short", "long", "lists", "two-occasions"
FREQUENCIES, CATCHES, REMOVAL = "frequencies", "catches", "removals"
BLIND = (TWO_OCCASIONS, CATCHES, REMOVAL)  # to differences between individuals

INDIVIDUALS, TURNOVER = "individuals", "turnover"
DIFFERENCES = "logit-normal"
FEW_STATES = 4  # up to here, each move has its own probability
FEW_GROUPS = 12  # up to here, each may have its own chance of capture
FEW_LISTS = 4  # up to here, numbered ones are taken to be as distinct as named ones
MANY_ROWS = 2000
LARGE_CATCH = 5
VERY_MANY = 20_000
_GROUP, _WHEN = "group", "when"


def _in_periods(data: Data) -> Data:
    """Dates that fall into runs make periods."""
    runs = [] if data.periods or data.schedule.sessions else between_pauses(data.days_between)
    if len(runs) < 2 or max(data.days_between) < 14:
        return data
    intervals, unit = real_gaps(1, np.cumsum([0, *data.days_between]).tolist(), runs)
    schedule = replace(data.schedule, periods=tuple(runs), intervals=intervals, unit=unit)
    kept = still_open(data.remarks, "periods", runs)
    return data.changed(schedule=schedule, **{"notes" if data.has_rows else "remarks": kept})


def _without_empty_occasions(data: Data) -> Data:
    """Where the usual catch is large, none at all means that nobody was sampling."""
    if data.is_frequencies or data.schedule.holds != HISTORIES or data.schedule.sessions:
        return data
    caught = data.caught_by_occasion
    empty = tuple((np.flatnonzero(caught == 0) + 1).tolist())
    if empty == data.unsampled or caught[caught > 0].mean() < LARGE_CATCH or (caught > 0).sum() < 3:
        return data
    return data.changed(unsampled=empty)


def _compact(data: Data, by: str | None) -> Data:
    """Equal rows are merged once, and not again for each candidate."""
    records = data.require_records()
    if by is not None:
        records = ready_for(records, [by], by)
    if len(records.freq) < MANY_ROWS or (by is not None and by not in records.covariates):
        return Data.of_records(records)
    group = records.covariates[by].codes.astype(np.int64) if by else None
    rows, freq = merged(records.codes, records.freq, group)
    return Data.of_records(replace(records.take(rows), freq=freq))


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


def are_distinct_lists(data: Data) -> bool:
    """Or else they are many unnamed observers, who are alike."""
    prefixes = {(numbered(label) or [label])[0] for label in data.occasion_labels}
    are_named = len(prefixes) > 1 or prefixes.pop().strip(" _.-") in REGISTERS
    return not data.schedule.ordered and (are_named or data.n_occasions <= FEW_LISTS)


@dataclass(frozen=True, eq=False)
class Candidates:
    data: Data  # as they see them
    design: str
    common: Description  # what they all share: groups, and how states change
    given: Data
    may_differ: bool = True  # individuals may, if there are histories

    @classmethod
    def of(cls, given: Data, asked: Description) -> "Candidates":
        """Choose the candidates. `asked` has the user's `by`, `moves` and `movement`."""
        by = asked.by or given.schedule.sessions
        data = _compact(given, by) if given.has_rows else given
        data = _in_periods(_without_empty_occasions(data))
        common, n_states = replace(asked, by=by), len(data.states)
        if n_states > 1 and (asked.moves, asked.movement) == ("all", None):
            if data.schedule.binned:
                common = replace(common, movement=AR1)
            elif not anyone_moves(data):
                common = replace(common, moves="none")
            elif n_states > FEW_STATES:
                common = replace(common, movement="~ 1")
        found = cls(data, _design(data), common, given)
        if found.design not in (SHORT, LONG) or not can_tell_states_from_differences(data):
            return found.without_states()
        # Beside states, differences between individuals need the histories.
        return found if data.records or found.design == LONG else found.simpler()

    def simpler(self) -> "Candidates":
        """Return the candidates without states or without differences, where there cannot be both.

        Differences bias N more. But among very many, even the small bias of ignoring states is far
        larger than the interval, and a lack of fit would show any differences.
        """
        if self.has_states and self.data.n_caught >= VERY_MANY:
            return replace(self, may_differ=False)
        return self.without_states()

    def without_states(self) -> "Candidates":
        has_states = len(self.data.states) > 1 or self.data.unknown is not None
        return replace(self, common=Description(by=self.common.by, stateless=has_states))

    @property
    def has_states(self) -> bool:
        return len(self.data.states) > 1 and not self.common.stateless

    @property
    def has_histories(self) -> bool:
        is_kept = self.data.records is not None and not self.common.stateless
        return self.may_differ and (self.data.has_rows or is_kept)

    def _models(self, varying: list[str], terms: list[str], **changes: object) -> list[Description]:
        """Return one; and with groups, another in which each has its own chance of capture."""
        if self.has_states:
            terms = [*terms, "value" if self.common.movement == AR1 else "state"]
        if INDIVIDUALS in varying:
            changes["heterogeneity"] = DIFFERENCES
        forms, by = [(varying, terms)], self.common.by
        groups = (
            self.data.require_records().covariates.get(by) if by and self.data.has_rows else None
        )
        if by and groups and 1 < len(groups.values) <= FEW_GROUPS and _can_be_a_term(by):
            forms.append(([*varying, _GROUP], [*terms, _as_term(by)]))
        return [
            self.common.changed(
                p=f"~ {' + '.join(own) or 1}", name=" + ".join(names) or "nothing", **changes
            )
            for names, own in forms
        ]

    def _differing(self, terms: list[str]) -> list[Description]:
        """Return the models with differences between individuals; in the quick form that counts
        serve, if it can."""
        varying, data = [INDIVIDUALS, *terms], self.data
        is_split = self.common.by or has_several_populations(self.common, data)
        is_plain = not (self.has_states or is_split or data.n_lost or "behaviour" in terms)
        if is_plain and (data.has_rows or data.records or data.f is not None):
            return [replace(named("Mth(ln)" if terms else "Mh(ln)"), name=" + ".join(varying))]
        return self._models(varying if self.has_histories else terms, terms)

    def _skewed(self) -> list[Description]:
        """The beta law has more who are hard to catch. It serves only plain data."""
        is_plain = self._differing([])[0].mixture is not None
        return [replace(named("Mh(be)"), name=f"{INDIVIDUALS} (beta)")] if is_plain else []

    def first(self) -> list[Description]:
        """Those to begin with. `with_differences` and `opened` may add to them."""
        if self.design == REMOVAL:
            return self._models([], [])
        if self.design == TWO_OCCASIONS:
            timed = [] if self.data.is_frequencies else self._models(["time"], ["time"])
            return self._models([], []) + timed
        if self.design == CATCHES:
            return [
                x for terms in ([], ["time"], ["behaviour"]) for x in self._models(terms, terms)
            ]
        if self.design == FREQUENCIES:
            return self._differing([]) + self._skewed()
        if self.design == LISTS:
            return self._differing([]) + self._differing(["time"])
        if self.design == LONG:
            return self.opened()
        closed = [x for terms in ([], ["time"], ["behaviour"]) for x in self._differing(terms)]
        if self.data.schedule.sessions:
            return closed
        closed += self._skewed()
        return closed + self._models([TURNOVER], [], phi="~ 1", entry=STEADY)

    def unsteady(self, timed: bool) -> Description:
        """Return the simplest model in which arrivals need not match departures."""
        return self._models(["open"], ["time"] * timed, phi="~ 1", entry="~ 1")[-1]

    def _capture_by_period(self) -> list[str]:
        """Return each occasion's period as a covariate. An end period of one occasion cannot tell
        its capture from its entry or survival, so it shares its neighbour's. Empty if that leaves
        nothing to vary."""
        periods = self.data.periods or (1,) * self.data.n_occasions
        period = np.repeat(np.arange(len(periods)), periods)
        sampled = np.delete(period, [t - 1 for t in self.data.unsampled])
        kept, sizes = np.unique(sampled, return_counts=True)
        kept = kept[int(sizes[0] == 1) : len(kept) - int(sizes[-1] == 1)]
        return [f"p{k + 1}" for k in np.clip(period, kept[0], kept[-1])] if len(kept) > 1 else []

    def opened(self) -> list[Description]:
        """Return survival, entry and capture, each constant or by period; simplest first."""
        n_periods = len(self.data.periods or range(self.data.n_occasions))
        when, models = self._capture_by_period(), []
        by_gap = (False, True) if n_periods > 2 else (False,)
        for timed, survival, entry in product((False, True) if when else (False,), by_gap, by_gap):
            varying = ["open", *["entry"] * entry, *["survival"] * survival]
            changes = {
                "phi": "~ time" if survival else "~ 1",
                "entry": "~ time" if entry else "~ 1",
            }
            if timed:
                labels = {_WHEN: when}
                models += self._models(
                    [*varying, "time"], [_WHEN], occasion_covariates=labels, **changes
                )
            else:
                models += self._models(varying, [], **changes)
        return sorted(models, key=lambda model: str(model).count("+"))

    def by_occasion(self, model: Description) -> Description | None:
        """Return an open model with capture by occasion, if every period has several."""
        if min(self.data.periods or [1]) < 2:
            return None
        terms = [term for term in terms_of(model.p or "") if term != _WHEN]
        name = str(model).replace(" + time", "") + " + occasion"
        p = "~ " + " + ".join(["time", *map(_as_term, terms)])
        return model.changed(p=p, occasion_covariates=None, name=name)

    def with_differences(self, model: Description) -> Description | None:
        """Return the twin of an open model."""
        if model.heterogeneity or not (model.is_open and self.has_histories):
            return None
        return model.changed(heterogeneity=DIFFERENCES, name=f"{model} + {INDIVIDUALS}")


def _as_term(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def _can_be_a_term(name: str) -> bool:
    return "`" not in name and name not in (*BUILT_IN, _WHEN, "period", "between", "value")
