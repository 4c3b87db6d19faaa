"""A long study in which c or ψ change with time, for one θ: successive cohorts fill the lanes.

Nearly all the work is then the recaptures, and eight θ at once would make a lone climb eight times
as slow. Lane ℓ instead sees the parameters ℓ occasions on. So the recursion for the cohort t also
follows the cohorts t + 1 to t + 7, and only every eighth is listed.
"""

from typing import NamedTuple

from ..paper.chain import Asked
from ..paper.known_states import KnownStates, log_recaptures
from ..runtime.jit import Floats, Places
from ..runtime.lanes import as_lanes, lane_sum
from .interface import log_seen, log_unseen


class Staggered(NamedTuple):
    ends: KnownStates  # in floats, with no recaptures listed. Its counts go on to those of `waits`.
    waits: KnownStates  # in lanes, for the recaptures alone
    source: Places  # where in x each entry of `shifted` comes from
    shifted: Floats  # the x of `waits`, lane by lane
    d_shifted: Floats

    def log_unseen(self, x: Floats) -> float:
        return log_unseen(self.ends, x)

    def log_seen(
        self, x: Floats, d_x: Floats, table: int, missed: float, log_rho: float, asked: Asked
    ) -> float:
        value = log_seen(self.ends, x, d_x, table, missed, log_rho, asked)
        size = len(self.source)
        for i in range(size):
            self.shifted[i] = x[self.source[i]]
            self.d_shifted[i] = 0.0
        counts = self.ends.counts[table, self.ends.recaptures.cohort_start[0] :]
        lanes, d_lanes = as_lanes(self.shifted, size), as_lanes(self.d_shifted, size)
        by_lane = log_recaptures(self.waits, as_lanes(counts, len(counts)), lanes, d_lanes, asked)
        if asked.with_gradient:
            for i in range(size):
                d_x[self.source[i]] += self.d_shifted[i]
        return value + lane_sum(by_lane)
