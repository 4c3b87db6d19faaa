"""The layout with a row per capture, secr's capture list included.

`events` says what each row means. Here they are joined by id into histories. A large table comes
in parts, each of whole individuals, and their `Tally` and `Census` add up.
"""

from dataclasses import astuple, dataclass, replace

import numpy as np
from scipy import sparse

from ..._data import grids
from ..._data.cells import MISSING
from ..._data.columns import Column
from ..._data.options import Options
from ..._errors import InputError, Note, plural, quote, setting
from ..._frozen import Bools, Codes, Ints
from ..containers.table import RowsNeededError, Table
from ..meaning.accounting import account
from ..meaning.identity import Census, latest_tags, lost_digits, namer, renamed
from ..meaning.roles import Layout
from ..meaning.symbols import Symbols
from ..vocabulary import CELL_ERROR
from .changing_columns import by_occasion
from .events import UNKNOWN, Events, events


@dataclass(frozen=True)
class Tally:
    individuals: int = 0
    captures: int = 0
    clashes: int = 0  # that `clash` settled
    carcasses: int = 0  # reported again, on a later occasion
    moves_seen: int = 0  # in histories that may each stand for many

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


def stacked(parts: list[Symbols]) -> Symbols:
    first, freq = parts[0], np.concatenate([x.freq for x in parts])
    covariates = {
        name: Column(column.values, np.concatenate([x.covariates[name].codes for x in parts]))
        for name, column in first.covariates.items()
    }
    cells = sparse.vstack([x.cells for x in parts], format="csr")
    lines = np.broadcast_to(np.int64(0), len(freq))
    return replace(first, cells=cells, freq=freq, lines=lines, covariates=covariates)


def ids_of(found: Events, options: Options) -> Column:
    """Return the ids of a table that holds its ids: each row's, as it was last."""
    table, roles = found.table, found.layout.roles
    ids = table.columns[roles["id"]].map(namer(options))
    if "former_id" not in roles:
        return ids
    former = table.columns[roles["former_id"]].map(namer(options))
    rows = np.flatnonzero(former.each(bool)).tolist()
    changes = {(int(found.session[row]), ids[row], former[row]) for row in rows}
    return renamed(ids, found.session, latest_tags(changes, options, table.notes))


def individuals_of(found: Events, ids: Column) -> tuple[Ints, Ints]:
    """Return each row's individual, numbered in order of first appearance; and each one's first
    row."""
    _, first, who = np.unique(
        found.session * np.int64(len(ids.values)) + ids.codes,
        return_index=True,
        return_inverse=True,
    )
    return np.argsort(np.argsort(first))[who], np.sort(first)


def of_individuals(found: Events, ids: Column, options: Options) -> tuple[Symbols, Tally]:
    """Assemble the histories as `assemble`, where each event is one capture with its id."""
    if (row := ids.first(lost_digits)) is not None:
        raise InputError(
            f"{found.table.place(row)}: a spreadsheet has turned the id into the number "
            f"{quote(ids[row])}, and its digits are lost. Format the column as text and enter it "
            "again."
        )
    who, first = individuals_of(found, ids)
    rows = np.argsort(found.moment, kind="stable")
    symbols, tally = assemble(found, who[rows], rows, np.ones(len(first), np.int64), options, ids)
    return replace(symbols, lines=found.table.lines[first]), tally


def interpret(table: Table, whole: Table, layout: Layout, options: Options) -> Symbols:
    """Make the histories from a table that holds every capture. The `whole` has any other rows."""
    found = events(table, layout, options)
    ids = ids_of(found, options)
    who, _ = individuals_of(found, ids)
    # Before any clash, whose cause may be one of these.
    doubts = Census.of(ids, who).questions(len(found.schedule.occasions), options)
    doubts += account(found.times, layout, who, options)
    found.covariates[found.table.header[layout.roles["id"]]] = ids
    symbols, tally = of_individuals(found, ids, options)
    symbols.by_occasion = by_occasion(whole, found, who, symbols.varying, options)
    state = found.table.header[layout.roles["state"]] if "state" in layout.roles else None
    if state in symbols.varying:  # it is no group, then
        symbols.covariates = {k: x for k, x in symbols.covariates.items() if k != state}
    return replace(symbols, notes=[*found.table.notes, *doubts, *notes_on(found, tally, options)])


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
        """Return the line and the id of one. Without ids, this makes `large_tables` read every
        row."""
        ids = self.require_rows()
        return f"{self.found.table.place(self.rows[i])}: {quote(ids[self.rows[i]])}"


def _symbols(captures: _Captures, cell: Ints, owner: Ints, clash: str | None) -> tuple[Codes, int]:
    """Return the symbol of each individual's each occasion, and the number of clashes that were
    settled.

    `cell` is each capture's place among those, and `owner` their individuals. A known state beats
    an unknown one. Two known states on one occasion are a clash.
    """
    found, rows = captures.found, captures.rows
    symbol = found.symbol[rows]
    known = np.flatnonzero(symbol > UNKNOWN)
    symbols = np.full(len(owner), UNKNOWN, np.uint8)
    symbols[cell[known[::-1]]] = symbol[known[::-1]]  # backwards, so that the first one stays
    clashes = known[symbol[known] != symbols[cell[known]]]
    if not len(clashes):
        return symbols, 0
    n_clashes = int(captures.freq[owner[np.unique(cell[clashes])]].sum())
    if clash == "unknown":
        symbols[cell[clashes]] = UNKNOWN
        return symbols, n_clashes
    captures.require_rows()  # first and last have no meaning among merged rows
    if clash is None:
        raise _clash_error(captures, int(clashes[rows[clashes].argmin()]), n_clashes)
    if clash == "last":
        symbols[cell[known]] = symbol[known]
    return symbols, n_clashes


def _clash_error(captures: _Captures, first: int, n_clashes: int) -> InputError:
    found, advice = captures.found, "Say"
    header, occasion = found.layout.header, found.occasion[captures.rows[first]]
    if 10 * n_clashes > len(captures.freq) and n_clashes > 1:
        names = [header[i] for i in (found.layout.roles["state"], *found.layout.columns_of("id"))]
        advice = (
            f"If each {quote(names[0])} has its own ids, give {setting('id', names)}. If not, say"
        )
    return InputError(
        f"{captures.name(first)} is in two states on occasion "
        f"{found.schedule.occasions[occasion]}, the first of {n_clashes} such cases. {advice} "
        f'which to keep: {setting("clash", "first")}, "last" or "unknown".'
    )


def _before_death(captures: _Captures) -> tuple[Bools, Bools]:
    """Return which captures are not of a carcass that was reported before; and who was lost."""
    found, who = captures.found, captures.who
    occasion, is_lost = found.occasion[captures.rows], found.lost[captures.rows]
    never = len(found.schedule.occasions)
    died = np.full(len(captures.freq), never)
    np.minimum.at(died, who[is_lost], occasion[is_lost])
    is_later = occasion > died[who]
    if (revived := is_later & ~is_lost).any():
        death = is_lost & (who == who[revived.argmax()])
        raise InputError(
            f"{captures.name(int(death.argmax()))} is lost on capture here, but is caught again "
            "later."
        )
    return ~is_later, died < never


def _covariates(captures: _Captures, clash: str | None) -> tuple[dict[str, Column], dict[str, str]]:
    """Return each individual's first value that is not blank, or its last; and for each column that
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
) -> tuple[Symbols, Tally]:
    """Return the histories of the individuals `who` with the events `rows`."""
    shape = len(freq), len(found.schedule.occasions)
    counts, is_lost = _before_death(_Captures(found, who, rows, freq, ids))
    at = who * shape[1] + found.occasion[rows]
    captures = _Captures(found, who[counts], rows[counts], freq, ids)
    places, cell = np.unique(at[counts], return_inverse=True)
    owner = places // shape[1]
    states, n_clashes = _symbols(captures, cell, owner, options.clash)
    covariates, varying = _covariates(captures, options.clash)
    symbols = Symbols(
        grids.of_captures(places, states, shape),
        found.labels,
        np.where(is_lost, -freq, freq),
        lines=np.zeros(len(freq), np.int64),
        unit=found.table.unit,
        covariates=covariates,
        occasions=found.times.names,
        schedule=found.schedule,
        reading=found.times.reading,
        varying=varying,
        bins=found.labels[2:] if options.bins and "state" in found.layout.roles else (),
    )
    known = states > UNKNOWN
    moves = (np.diff(owner[known]) == 0) & (np.diff(states[known]) != 0)
    tally = Tally(
        individuals=int(freq.sum()),
        captures=int(freq[owner].sum()),
        clashes=n_clashes,
        carcasses=int(freq[np.unique(at[~counts]) // shape[1]].sum()),
        moves_seen=int(moves.sum()),
    )
    return symbols, tally


def n_repeats(found: Events, tally: Tally) -> int:
    return int(found.table.weights.sum()) - tally.captures - tally.carcasses


def notes_on(found: Events, tally: Tally, options: Options) -> list[str]:
    """Return the notes on all the individuals."""
    notes, state = [], found.layout.roles.get("state")
    if tally.carcasses:
        notes.append(
            f"Dropped {plural(tally.carcasses, 'later report')} of an animal that was lost."
        )
    if tally.clashes:
        notes.append(f"Settled {plural(tally.clashes, 'case')} of two states on one occasion.")
    if repeats := n_repeats(found, tally):
        notes.append(f"Merged {plural(repeats, 'repeat capture')} within an occasion.")
    could_move = len(found.labels) > 3 and tally.captures > tally.individuals and not options.bins
    if state is not None and could_move and not tally.moves_seen:
        name = found.table.header[state]
        note = Note(
            f"Nobody changes {quote(name)}. If it names separate populations, give "
            f"{setting('by', name)}."
        )
        notes.append(note.asking_for("by", name))
    return notes
