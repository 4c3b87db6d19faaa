"""Reading a table of any size. DuckDB merges what is alike, and Python decides on the rest.

The quick way loses things, and three exceptions start the work again with less lost:

- `LinesNeededError`, from `place`: merged rows have no line, so merge them again with their first.
- `RowsNeededError`: merged rows have no order and no id, so load every row.
- `UnreadableError`: DuckDB would not split this text as we do, so `sources` writes it out tidily.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from ..._data.options import Options
from ..._data.records import Records
from ..containers.relations import Relation
from ..containers.table import LinesNeededError, RowsNeededError
from ..interpretation import looks_for_repeated_ids, records_of, selected, symbols_of
from ..layouts import long
from ..meaning.identity import repeated_question
from ..meaning.symbols import Symbols
from .large_individuals import Individuals
from .large_plan import Plan
from .large_rows import MergedRows


def read_relation(relation: Relation, options: Options, keep: Sequence[str] | None) -> Records:
    """Only the covariates in `keep` are kept, and equal rows are merged, unless that is None."""
    plan = Plan.of(relation.sample, options, keep or ())
    rows, layout, options = MergedRows(relation, plan), plan.layout, plan.options
    if keep is None:
        return records_of(symbols_of(rows.whole(), layout, options), layout, options)
    merged = _per_capture if layout.kind == "long" else _per_individual
    with suppress(RowsNeededError):
        for with_lines in () if plan.needs_every_row else (False, True):
            with suppress(LinesNeededError):
                return records_of(merged(rows, plan, with_lines), layout, options)
    doubts = _accounted(rows, plan)
    symbols = symbols_of(rows.every_row(), layout, options)
    return records_of(replace(symbols, notes=[*symbols.notes, *doubts]), layout, options)


def _accounted(rows: MergedRows, plan: Plan) -> list[str]:
    if plan.layout.kind != "long" or not plan.has_unused_columns:
        return []
    return plan.accounted(rows.of_some_individuals())


def _per_individual(rows: MergedRows, plan: Plan, with_lines: bool) -> Symbols:
    layout, options = plan.layout, plan.options
    table = rows.distinct(with_lines, looks_for_repeated_ids(layout))
    symbols = symbols_of(table, layout, options)
    notes = list(symbols.notes)
    if looks_for_repeated_ids(layout):
        repeated = rows.repeated_ids(selected(table, layout, options).origin)
        if repeated and options.group_columns:  # each group may have its own
            raise RowsNeededError
        notes += repeated_question(repeated)
    covariates = {k: x for k, x in symbols.covariates.items() if k in plan.wanted}
    return replace(symbols, covariates=covariates, notes=notes)


def _per_capture(rows: MergedRows, plan: Plan, with_lines: bool) -> Symbols:
    merged = rows.distinct(with_lines, False)
    found = plan.events(merged)
    individuals = Individuals(rows, merged, found)
    doubts = individuals.gather().questions(len(found.schedule.occasions), plan.options)
    parts = [long.assemble(found, *part, plan.options) for part in individuals.patterns()]
    tally = sum((tally for _, tally in parts), long.Tally())
    n_sampled = len(set(found.occasion.tolist()))
    is_full = tally.captures >= tally.individuals * min(n_sampled, 3)
    has_years = found.times.resolution is None and plan.has_unused_years
    if long.n_repeats(found, tally) or is_full or has_years or plan.has_fixed_traits:
        doubts += _accounted(rows, plan)
    notes = [*found.table.notes, *doubts, *long.notes_on(found, tally, plan.options)]
    return replace(long.stacked([symbols for symbols, _ in parts]), notes=notes)
