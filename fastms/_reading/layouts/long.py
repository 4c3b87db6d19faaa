"""The layout with a row per capture, secr's capture list included.

`events` says what each row means. Here they are joined by id into histories.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..._errors import InputError, listing, plural, quote
from ..._frozen import Codes, Ints
from ..meaning.records import Symbols
from ..meaning.roles import Layout
from ..options import Options
from ..tables.table import Column, RowsNeededError, Table
from ..vocabulary import CELL_ERROR, LOST_DIGITS, MISSING, tidy_id
from .events import UNKNOWN, Events, events


def lost_digits(cell: str) -> bool:
    return "+" in cell and bool(LOST_DIGITS.fullmatch(cell))


def stacked(parts: list[Symbols]) -> Symbols:
    first, freq = parts[0], np.concatenate([x.freq for x in parts])
    covariates = {
        name: Column(column.values, np.concatenate([x.covariates[name].codes for x in parts]))
        for name, column in first.covariates.items()
    }
    cells, lines = np.concatenate([x.cells for x in parts]), np.broadcast_to(np.int64(0), len(freq))
    return replace(first, cells=cells, freq=freq, lines=lines, covariates=covariates)


def alike_note(groups: Iterable[Iterable[str]]) -> list[str]:
    alike = sorted(" and ".join(map(quote, sorted(ids))) for ids in groups)
    note = (
        "These ids differ only in case, inner spaces or leading zeros, and were taken for "
        f"different individuals: {listing(alike)}."
    )
    return [note] if alike else []


def latest_tags(changes: Iterable[tuple[str, str]], found: Events) -> dict[str, str]:
    """From each tag that was changed to one that stands for all that the individual wore."""
    parent: dict[str, str] = {}

    def root(tag: str) -> str:
        while tag in parent:
            tag = parent[tag]
        return tag

    for new, old in sorted(changes):
        if new and old and root(old) != root(new):
            parent[root(old)] = root(new)
    found.table.notes.append(f"Followed {plural(len(parent), 'change')} of tag.")
    return {tag: root(tag) for tag in parent}


def of_individuals(found: Events, ids: Column, options: Options) -> tuple[Symbols, int]:
    """As `assemble`, where each event is one capture with its id."""
    if (row := ids.first(lost_digits)) is not None:
        raise InputError(
            f"{found.table.place(row)}: a spreadsheet has turned the id into the number "
            f"{quote(ids[row])}, and its digits are lost. Format the column as text and enter it "
            "again."
        )
    _, first, who = np.unique(found.session * np.int64(len(ids.values)) + ids.codes, True, True)
    who = np.argsort(np.argsort(first))[who]  # in order of first appearance
    rows = np.argsort(found.moment, kind="stable")
    symbols, n_settled = assemble(
        found, who[rows], rows, np.ones(len(first), np.int64), options, ids
    )
    return replace(symbols, lines=found.table.lines[np.sort(first)]), n_settled


def interpret(table: Table, layout: Layout, options: Options) -> Symbols:
    """From a table that holds every row."""
    found = events(table, layout, options)
    table, ids = found.table, found.table.columns[layout.roles["id"]].map(tidy_id)
    if "former_id" in layout.roles:
        former = table.columns[layout.roles["former_id"]].map(tidy_id)
        rows = np.flatnonzero(former.each(bool)).tolist()
        latest = latest_tags({(ids[row], former[row]) for row in rows}, found)
        ids = ids.map(lambda tag: latest.get(tag, tag))
    spellings = defaultdict(list)
    for name in ids.values:
        spellings[name.casefold().replace(" ", "").lstrip("0")].append(name)
    table.notes += alike_note(names for names in spellings.values() if len(names) > 1)
    found.covariates[table.header[layout.roles["id"]]] = ids
    symbols, n_settled = of_individuals(found, ids, options)
    return noted(symbols, found, n_settled)


@dataclass(frozen=True, eq=False)
class _Captures:
    """Events with their individuals. Without `ids` they have no order, and nobody has a name."""

    found: Events
    who: Ints
    rows: Ints  # of `found`
    freq: Ints  # by individual: how many like it each stands for
    ids: Column | None

    def require_rows(self) -> Column:
        if self.ids is None:
            raise RowsNeededError
        return self.ids

    def name(self, i: int) -> str:
        """The line and the id of one. Without ids, this makes `large_tables` read every row."""
        ids = self.require_rows()
        return f"{self.found.table.place(self.rows[i])}: {quote(ids[self.rows[i]])}"


def _cells(captures: _Captures, clash: str | None) -> tuple[Codes, int]:
    """Each individual's symbol on each occasion, and the number of clashes that were settled.

    A known state beats an unknown one. Two known states on one occasion are a clash.
    """
    found, rows = captures.found, captures.rows
    n_occasions = len(found.schedule.occasions)
    cells = np.zeros((len(captures.freq), n_occasions), dtype=np.uint8)
    flat, at = cells.ravel(), captures.who * n_occasions + found.occasion[rows]
    symbol = found.symbol[rows]
    known = np.flatnonzero(symbol > UNKNOWN)
    flat[at] = UNKNOWN
    flat[at[known[::-1]]] = symbol[known[::-1]]  # written backwards, so that the first one stays
    clashes = known[symbol[known] != flat[at[known]]]
    if not len(clashes):
        return cells, 0
    n_clashes = int(captures.freq[np.unique(at[clashes]) // n_occasions].sum())
    if clash == "unknown":
        flat[at[clashes]] = UNKNOWN
        return cells, n_clashes
    captures.require_rows()  # first and last have no meaning among merged rows
    if clash is None:
        first = clashes[rows[clashes].argmin()]
        occasion = found.table.columns[found.layout.roles["occasion"]][rows[first]]
        raise InputError(
            f"{captures.name(first)} is in two states on occasion {occasion}, the first of "
            f"{n_clashes} such cases. Say which to keep with `clash` (first, last or unknown)."
        )
    if clash == "last":
        flat[at[known]] = symbol[known]
    return cells, n_clashes


def _signed(captures: _Captures, cells: Codes) -> Ints:
    """Each individual's count, negative if it was lost on capture."""
    found, rows = captures.found, captures.rows
    lost = np.flatnonzero(found.lost[rows])
    who = captures.who[lost]
    last_caught = cells.shape[1] - 1 - (cells[who, ::-1] > 0).argmax(axis=1)
    too_early = lost[found.occasion[rows[lost]] < last_caught]
    if len(too_early):
        raise InputError(
            f"{captures.name(too_early[0])} is lost on capture here, but is caught again later."
        )
    signed = captures.freq.copy()
    signed[who] = -captures.freq[who]
    return signed


def _covariates(captures: _Captures, clash: str | None) -> tuple[dict[str, Column], dict[str, str]]:
    """Each individual's first value that is not blank, or its last; and for each column that
    changes within an individual, where it first does. `clash` says whether that is kept."""
    who, rows = captures.who, captures.rows
    covariates, varying = {}, {}
    for name, column in captures.found.covariates.items():
        blank = column.each(lambda x: x in MISSING or CELL_ERROR.fullmatch(x))
        given = np.flatnonzero(~blank[rows])
        if clash != "last":  # the last one written stays
            given = given[::-1]
        values = column.codes[rows[given]]
        codes = np.full(len(captures.freq), len(column.values))
        codes[who[given]] = values
        if len(other := given[values != codes[who[given]]]):
            i = other[rows[other].argmin()]
            both = f"{quote(column.values[codes[who[i]]])} and {quote(column[rows[i]])}"
            varying[name] = f"{captures.name(i)} has both {both} in {quote(name)}."
        if name not in varying or clash in ("first", "last"):
            covariates[name] = Column([*column.values, ""], codes)
    return covariates, varying


def assemble(
    found: Events, who: Ints, rows: Ints, freq: Ints, options: Options, ids: Column | None = None
) -> tuple[Symbols, int]:
    """The histories of the individuals `who` with the events `rows`, and the clashes settled."""
    captures = _Captures(found, who, rows, freq, ids)
    cells, n_settled = _cells(captures, options.clash)
    signed = _signed(captures, cells)
    covariates, varying = _covariates(captures, options.clash)
    symbols = Symbols(
        cells,
        found.labels,
        signed,
        lines=np.zeros(len(freq), np.int64),
        unit=found.table.unit,
        covariates=covariates,
        occasions=found.names,
        schedule=found.schedule,
        reading=found.reading,
        varying=varying,
        bins=found.labels[2:] if options.bins and "state" in found.layout.roles else (),
    )
    return symbols, n_settled


def noted(symbols: Symbols, found: Events, n_settled: int) -> Symbols:
    """With the notes on all the individuals."""
    notes, table, state = list(found.table.notes), found.table, found.layout.roles.get("state")
    individuals = np.abs(np.array(symbols.freq))
    captures = np.count_nonzero(symbols.cells, axis=1) @ individuals
    if n_settled:
        notes.append(f"Settled {plural(n_settled, 'case')} of two states on one occasion.")
    elif repeats := table.weights.sum() - captures:
        notes.append(f"Merged {plural(repeats, 'repeat capture')} within an occasion.")
    if state is not None and table.header[state] in symbols.varying:  # it is no group, then
        name = table.header[state]
        symbols.covariates = {k: x for k, x in symbols.covariates.items() if k != name}
    if (
        state is not None
        and not symbols.bins
        and len(found.labels) > 3
        and captures > individuals.sum()
    ):
        highest = symbols.cells.max(axis=1, keepdims=True)
        if ((symbols.cells <= UNKNOWN) | (symbols.cells == highest)).all():
            notes.append(
                f"Nobody changes {quote(table.header[state])}. If it names separate populations, "
                "give it as `by`, not as `state`."
            )
    return replace(symbols, notes=notes)
