"""Records made ready for a model's groups and covariates."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from .._errors import InputError, listing, plural, quote, setting, still_open
from . import grids
from .cells import MISSING
from .columns import Column, NumberColumn, columns_of, combined
from .records import DOT, Records

FOR_LIFE = re.compile("sex|gender|species", re.IGNORECASE)  # a change in these is a slip


def _settled(records: Records, name: str, by: str | None) -> Records:
    """Settle the values of a column that changes within an individual."""
    if name in records.covariates:
        note = f"{records.varying[name]} Such cases were settled by `clash`."
        return replace(records, notes=tuple(dict.fromkeys([*records.notes, note])))
    ids, advice = records.reading.get("id", ()), "Say"
    if name in columns_of(by):
        scoped = setting("id", [name, *([ids] if isinstance(ids, str) else ids)])
        advice = f"If each {quote(name)} has its own ids, give {scoped}. If not, say"
    raise InputError(
        f"{records.varying[name]} {advice} which value to keep: {setting('clash', 'first')} or "
        '"last".'
    )


def _without_blanks(records: Records, name: str, may_drop: bool, is_group: bool) -> Records:
    if isinstance(column := records.covariates[name], NumberColumn):
        return records
    blank = column.each(lambda x: x in MISSING or x == DOT)
    if not blank.any():
        return records
    n_blank = int(np.abs(records.freq[blank]).sum())
    problem = f"The column {quote(name)} has no value on {records.place(int(blank.argmax()))}."
    if blank.all():
        raise InputError(problem)
    if not may_drop:
        raise InputError(
            f"{problem} Dropping the {plural(n_blank, 'individual')} with none would take them out "
            "of N, though they were seen. Fill in a value, such as the mean or a level of its own; "
            "or leave that column out of the model."
        )
    if not records.drops_missing:
        raise InputError(
            f"{problem} To leave such individuals out, give {setting('missing', 'drop')}."
        )
    note = f"Dropped {plural(n_blank, 'individual')} with no value of {quote(name)}."
    n_ungrouped = records.n_ungrouped + n_blank * is_group
    return replace(records.take(~blank), notes=(*records.notes, note), n_ungrouped=n_ungrouped)


def has_groups(records: Records, by: str) -> bool:
    return records.covariates.keys() >= set(columns_of(by))


def groups_of(records: Records, by: str) -> Column:
    columns = [records.covariates[name] for name in columns_of(by)]
    return combined(columns) if len(columns) > 1 else columns[0]


def own_dates(records: Records, by: str) -> dict[str, tuple[int, ...]]:
    """Return, by group, the occasions of those with which it has no date in common, counted from 1.

    Empty if the groups were sampled together.
    """
    schedule = records.schedule
    if not schedule.is_dated or schedule.periods or schedule.sessions:
        return {}
    from scipy.sparse.csgraph import connected_components

    groups, (rows, times) = groups_of(records, by), records.cells.nonzero()
    n_groups, size = len(groups.values), len(groups.values) + len(schedule.occasions)
    links = np.ones(len(rows), bool), (groups.codes[rows], n_groups + times)
    study = connected_components(sparse.coo_array(links, (size, size)), directed=False)[1]
    of_group, of_occasion = study[:n_groups], study[n_groups:]
    # With one date, a group may only have been unlucky on the others.
    if len(set(of_group)) == 1 or np.bincount(of_occasion, minlength=size)[of_group].min() < 2:
        return {}
    return {
        label: tuple((np.flatnonzero(of_occasion != own) + 1).tolist())
        for label, own in zip(groups.values, of_group, strict=True)
    }


def on_their_own_dates(records: Records, by: str) -> Records:
    if not has_groups(records, by) or not (skipped := own_dates(records, by)):
        return records
    schedule = replace(records.schedule, sessions=by, skipped=tuple(sorted(skipped.items())))
    return replace(records, schedule=schedule)


def ready_for(
    records: Records, names: Sequence[str], by: str | None, may_drop: bool = True
) -> Records:
    """Return `records` for a model that uses the columns `names`, and takes its groups from `by`.

    Unless it `may_drop` them, individuals that lack a covariate are refused.
    """
    grouping = columns_of(by)
    for name in filter(records.varying.__contains__, names):
        records = _settled(records, name, by)
    for name in filter(records.covariates.__contains__, names):
        records = _without_blanks(records, name, may_drop or name in grouping, name in grouping)
    if by is None or not has_groups(records, by):
        return records
    notes = list(records.notes)
    for name in grouping:
        notes = list(still_open(notes, "by", name))
    if records.reading.get("state") in grouping:
        reading = {role: name for role, name in records.reading.items() if role != "state"}
        notes = list(still_open(notes, "state", "none"))
        cells = grids.as_one_state(records.cells)
        records = replace(records, cells=cells, states=("1",), unknown=None, reading=reading)
    if skipped := own_dates(records, by):
        n_occasions = len(records.schedule.occasions)
        lengths = listing(f"{n_occasions - len(x)} in {k}" for k, x in sorted(skipped.items()))
        notes.append(
            f"Some groups of {quote(by)} have no date in common, so each keeps its own occasions: "
            f"{lengths}."
        )
    return replace(records, notes=tuple(dict.fromkeys(notes)))
