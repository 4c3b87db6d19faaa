"""The family for known states: Σ z ln ζ + Σ n ln O + Σ v ln χ, over the cells that were counted."""

from typing import NamedTuple

from ..families.interface import filled_cells
from ..runtime.elementary import log
from ..runtime.jit import Floats, inlined
from ..runtime.lanes import Number, Numbers, dot, is_wanted, where, zero_like
from .chain import Asked, Cells, Chain, Zeros
from .first_captures import BeforeCapture, first_capture_gradient, log_never_caught
from .last_captures import AfterCapture, fill_last_captures, last_capture_gradient
from .recaptures import BetweenCaptures, Recaptures, fill_recaptures, recapture_gradient


@inlined
def _log_cells(counts: Numbers, cells: Cells, begin: int, end: int, with_value: bool) -> Number:
    """Σ count·ln chance. Fills its gradient, and leaves each log in `log_scale`."""
    counts, chance, size = counts[begin:], cells.chance[begin:], end - begin
    logs, d_chance = cells.log_scale[begin:], cells.d_chance[begin:]
    for i in range(size):
        d_chance[i] = where(counts[i] > 0.0, counts[i] / chance[i], 0.0)
    if not with_value:
        return 0.0
    for i in range(size):
        if is_wanted(counts[i] > 0.0):
            logs[i] = where(counts[i] > 0.0, log(chance[i]) + logs[i], 0.0)
    return dot(counts, logs, size)


class KnownStates(NamedTuple):
    chain: Chain
    recaptures: Recaptures
    counts: Numbers  # (tables, cells)
    cells: Cells
    before: BeforeCapture
    between: BetweenCaptures
    after: AfterCapture

    def log_unseen(self, x: Numbers) -> Number:
        return log_never_caught(self.chain, x, self.before, self.cells)

    def log_seen(
        self, x: Numbers, d_x: Numbers, table: int, missed: Number, log_rho: Number, asked: Asked
    ) -> Number:
        chain, listed, counts, cells = self.chain, self.recaptures, self.counts[table], self.cells
        n_scaled = fill_last_captures(chain, x, self.after, cells)
        value = _log_cells(counts, cells, 0, listed.cohort_start[0], asked.with_value)
        if asked.with_gradient:
            first_capture_gradient(chain, x, d_x, self.before, cells.d_chance, missed)
            last_capture_gradient(chain, x, d_x, self.after, cells.d_chance, n_scaled)
        return value + log_recaptures(self, counts, x, d_x, asked)

    def filled_cells(self, x: Numbers) -> Cells:
        listed = self.recaptures
        fill_last_captures(self.chain, x, self.after, self.cells)
        for cohort in range(len(listed.cohort_start) - 1):
            if listed.cohort_start[cohort] < listed.cohort_start[cohort + 1]:
                fill_recaptures(self.chain, x, listed, cohort, self.between, self.cells)
        return self.cells

    def fill_log_chances(self, x: Floats, table: int, logs: Floats) -> None:
        cells = filled_cells(self, x)
        for i in range(len(logs)):
            logs[i] = log(cells.chance[i]) + cells.log_scale[i]

    def recount(self, table: int, counts: Floats) -> None:
        for i in range(len(counts)):
            self.counts[table, i] = counts[i]


@inlined
def log_recaptures(
    family: KnownStates, counts: Numbers, x: Numbers, d_x: Numbers, asked: Asked
) -> Number:
    """Return Σ n ln O, and its gradient."""
    chain, listed, between, cells = family.chain, family.recaptures, family.between, family.cells
    value = zero_like(x)
    for cohort in range(len(listed.cohort_start) - 1):
        begin, end = listed.cohort_start[cohort], listed.cohort_start[cohort + 1]
        if begin == end:
            continue
        fill_recaptures(chain, x, listed, cohort, between, cells)
        value += _log_cells(counts, cells, begin, end, asked.with_value)
        if asked.with_gradient:
            recapture_gradient(chain, x, d_x, listed, cohort, between, cells.d_chance)
    return value


def with_scratch(
    chain: Chain,
    recaptures: Recaptures,
    counts: Numbers,
    n_returning: int,
    zeros: Zeros,
) -> KnownStates:
    (n_occasions, n_hidden), n_states, n_cells = (
        chain.p_index.shape,
        chain.n_states,
        counts.shape[1],
    )
    by_wait = n_occasions - 1, n_returning, n_states
    return KnownStates(
        chain,
        recaptures,
        counts,
        Cells.made_by(zeros, n_cells),
        BeforeCapture.made_by(zeros, chain),
        BetweenCaptures(
            q_c=zeros(*by_wait),
            log_scale=zeros(n_occasions - 1, n_states),
            missed=zeros(*by_wait),
            d_q_c=zeros(2, n_returning, n_states),
            capture=zeros(n_occasions - 1, n_states),
            d_capture=zeros(n_states),
            row=zeros(n_hidden),
        ),
        AfterCapture(
            chi=zeros(n_occasions, n_hidden),
            log_scale=zeros(n_occasions, n_hidden),
            d_chi=zeros(n_occasions, n_hidden),
            missed=zeros(n_hidden),
            shift=zeros(n_hidden),
            onward=zeros(n_hidden),
            d_onward=zeros(n_hidden),
        ),
    )
