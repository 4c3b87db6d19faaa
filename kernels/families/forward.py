"""Uncertain states (the paper's section 3.3): a forward–backward pass over distinct histories.

The histories are sorted, so each shares its first occasions with the one before. Only
the rest is run forward, and an occasion is swept back once, when no later history
shares it. Symbols are 0 for not caught, 1..R for a recorded state and R + 1 for unknown.

A row may also be a piece of a history, which resumes from a capture whose state is certain;
or a history that is given its first capture, and resumes from that.
"""

from typing import NamedTuple

from ..paper.chain import HUGE, LOG_HUGE, STEEPEST, TINY, Asked, Cells, Chain
from ..paper.first_captures import BeforeCapture, first_capture_gradient, log_never_caught
from ..paper.moves import add_slopes, mean, spread
from ..runtime.elementary import log
from ..runtime.jit import Bytes, Floats, Ints, Places, step
from ..runtime.lanes import Number, Numbers, anywhere, smaller, where, zero_like

UNMARKED, MARKED = 0, 1


class SortedHistories(NamedTuple):
    symbols: Bytes  # (rows, T)
    individuals: Floats
    resumes: Ints  # the occasion that it resumes from, or −1
    length: Ints  # the occasion after its last
    shared: Ints  # occasions, with the row before
    table_start: Ints  # (tables + 1,): the tables of one replicate after another


class Emissions(NamedTuple):
    delta: Places  # (T, R), in `x`
    misread: Places  # (R, R)
    shows: Places  # (hidden,): the state that each is recorded as
    released: Places  # (symbols − 1, hidden): the chance of each on resuming; empty if certain
    emit: Numbers  # (T, marked, symbol, hidden): the chance of the symbol
    d_emit: Numbers


class Stacks(NamedTuple):
    """By occasion, for the current row."""

    before: Numbers  # (T, hidden): the chance of each state, scaled
    after: Numbers  # the same with the occasion's symbol
    d_after: Numbers
    log_scale: Numbers
    marked: Ints
    cells: Cells  # each row's chance is left here, unless this is empty


@step
def _fill_emissions(chain: Chain, x: Numbers, emissions: Emissions) -> None:
    delta, misread, shows, _, emit, _ = emissions
    n_occasions, n_states = delta.shape
    for t in range(n_occasions):
        for marked in range(2):
            for h, r in enumerate(shows):
                capture = x[chain.c_index[t, h] if marked == MARKED else chain.p_index[t, h]]
                emit[t, marked, 0, h] = 1.0 - capture
                for s in range(n_states):
                    emit[t, marked, 1 + s, h] = capture * x[delta[t, r]] * x[misread[r, s]]
                emit[t, marked, 1 + n_states, h] = capture * (1.0 - x[delta[t, r]])


@step
def _emission_gradient(chain: Chain, x: Numbers, d_x: Numbers, emissions: Emissions) -> None:
    """Pass `d_emit` back to `d_x`, and zero it."""
    delta, misread, shows, _, _, d_emit = emissions
    n_occasions, n_states = delta.shape
    for t in range(n_occasions):
        for marked in range(2):
            for h, r in enumerate(shows):
                capture = chain.c_index[t, h] if marked == MARKED else chain.p_index[t, h]
                recorded = x[delta[t, r]]
                d_unknown = d_emit[t, marked, 1 + n_states, h]
                d_recorded = 0.0
                for s in range(n_states):
                    d_recorded += d_emit[t, marked, 1 + s, h] * x[misread[r, s]]
                    d_x[misread[r, s]] += d_emit[t, marked, 1 + s, h] * x[capture] * recorded
                d_x[delta[t, r]] += x[capture] * (d_recorded - d_unknown)
                d_caught = d_recorded * recorded + d_unknown * (1.0 - recorded)
                d_x[capture] += d_caught - d_emit[t, marked, 0, h]
                for symbol in range(n_states + 2):
                    d_emit[t, marked, symbol, h] = 0.0


@step
def _forward_backward(
    chain: Chain,
    x: Numbers,
    d_x: Numbers,
    rows: SortedHistories,
    table: int,
    emissions: Emissions,
    stacks: Stacks,
    with_gradient: bool,
) -> Number:
    """Return Σ ln Pr(history) over a table, and add its gradient in the emissions, ψ and α."""
    symbols, emit, d_emit = rows.symbols, emissions.emit, emissions.d_emit
    before, after, d_after, log_scale, marked, cells = stacks
    begin, end, n_hidden = (
        rows.table_start[table],
        rows.table_start[table + 1],
        len(chain.alpha_index),
    )
    released, value = emissions.released, 0.0
    depth = origin = 0
    for row in range(begin, end + 1):
        keep = rows.shared[row] if begin < row < end else 0
        for t in range(depth - 1 if with_gradient else -1, max(keep - 1, origin), -1):
            shown = marked[t], symbols[row - 1, t]
            chance, d_chance = emit[t][shown], d_emit[t][shown]
            factor = where(log_scale[t] < log_scale[max(t - 1, 0)], HUGE, 1.0)
            for s in range(n_hidden):
                d_chance[s] += d_after[t, s] * before[t, s]
                d_after[t, s] = smaller(d_after[t, s] * chance[s] * factor, STEEPEST)
                if t == 0:
                    d_x[chain.alpha_index[s]] += d_after[t, s]
            for r in range(n_hidden if t > 0 else 0):
                here = after[t - 1, r]
                if anywhere(here != 0.0):  # a chance of exactly 0 has no slope in θ
                    add_slopes(chain.moves, d_x, t - 1, r, here, d_after[t])
                    total = mean(chain.moves, x, t - 1, r, d_after[t])
                    d_after[t - 1, r] += where(here != 0.0, total, 0.0)
        if with_gradient and len(released) and row > begin and keep <= origin:
            for s in range(n_hidden):
                d_x[released[symbols[row - 1, origin] - 1, s]] += d_after[origin, s]
        if row == end:
            break
        depth, origin = rows.length[row], rows.resumes[row]
        if keep <= origin:
            marked[origin], log_scale[origin] = MARKED, 0.0
            for s in range(n_hidden):
                after[origin, s] = 1.0 if s + 1 == symbols[row, origin] else 0.0
                if len(released):
                    after[origin, s] = x[released[symbols[row, origin] - 1, s]]
                d_after[origin, s] = 0.0
        for t in range(max(keep, origin + 1), depth):
            if t == 0:
                marked[t], log_scale[t] = UNMARKED, 0.0
                for s in range(n_hidden):
                    before[t, s] = x[chain.alpha_index[s]]
            else:
                marked[t] = MARKED if symbols[row, t - 1] > 0 else marked[t - 1]
                total = 0.0
                for r in range(n_hidden):
                    total += after[t - 1, r]
                    before[t, r] = 0.0
                factor = where(total < TINY, HUGE, 1.0)
                log_scale[t] = log_scale[t - 1] - where(total < TINY, LOG_HUGE, 0.0)
                for r in range(n_hidden):
                    here = after[t - 1, r] * factor
                    if anywhere(here != 0.0):
                        spread(chain.moves, x, t - 1, r, here, before[t])
            chance = emit[t, marked[t], symbols[row, t]]
            for s in range(n_hidden):
                after[t, s] = before[t, s] * chance[s]
                d_after[t, s] = 0.0
        total = zero_like(x)
        for s in range(n_hidden):
            total += after[depth - 1, s]
        if len(cells.chance):
            cells.chance[row], cells.log_scale[row] = total, log_scale[depth - 1]
        value += rows.individuals[row] * (log(total) + log_scale[depth - 1])
        d_total = where(total > 0.0, rows.individuals[row] / total, 0.0)
        for s in range(n_hidden):
            d_after[depth - 1, s] += d_total
    return value


class UncertainStates(NamedTuple):
    """Replicates have different rows, so all lanes must be on the same one."""

    chain: Chain
    rows: SortedHistories
    n_kinds: int  # tables in a replicate
    emissions: Emissions
    stacks: Stacks
    unseen: BeforeCapture
    first_captures: Cells  # their `d_chance` stays 0: the rows hold those too

    def log_unseen(self, x: Numbers) -> Number:
        return log_never_caught(self.chain, x, self.unseen, self.first_captures)

    def log_seen(
        self, x: Numbers, d_x: Numbers, table: int, missed: Number, log_rho: Number, asked: Asked
    ) -> Number:
        chain, emissions = self.chain, self.emissions
        table += asked.replicate * self.n_kinds
        _fill_emissions(chain, x, emissions)
        total = _forward_backward(
            chain, x, d_x, self.rows, table, emissions, self.stacks, asked.with_gradient
        )
        if asked.with_gradient:
            _emission_gradient(chain, x, d_x, emissions)
            first_capture_gradient(chain, x, d_x, self.unseen, self.first_captures.d_chance, missed)
        return total

    def filled_cells(self, x: Numbers) -> Cells:
        _fill_emissions(self.chain, x, self.emissions)
        _forward_backward(self.chain, x, x, self.rows, 0, self.emissions, self.stacks, False)
        return self.stacks.cells
