"""A family is one way in which a model's parameters give the probability of the data.

It holds a table of data for each kind of stratum, the places in `x` of what it reads, and scratch.
"""

from typing import Any, Protocol

from ..paper.chain import Asked, Cells
from ..runtime.jit import Floats, method
from ..runtime.lanes import Number, Numbers


class Family(Protocol):
    def log_unseen(self, x: Numbers) -> Number:
        """Return ln ρ."""

    def log_seen(
        self, x: Numbers, d_x: Numbers, table: int, missed: Number, log_rho: Number, asked: Asked
    ) -> Number:
        """Return Σ ln Pr(history), and add the gradient of that plus f0 ln ρ. Follows
        `log_unseen`."""


class ByCell(Family, Protocol):
    """A family whose Σ ln Pr(history) is Σ count × ln chance, over cells that it can show."""

    def filled_cells(self, x: Numbers) -> Cells:
        """Return every cell's chance. It follows `log_unseen`."""


class Recountable(Family, Protocol):
    """A family whose tables can be given other counts. It takes one θ at a time."""

    def fill_log_chances(self, x: Floats, table: int, logs: Floats) -> None:
        """Fill ln chance for each of the table's cells. It follows `log_unseen`."""

    def recount(self, table: int, counts: Floats) -> None: ...


@method
def log_unseen(self: Family, x: Numbers) -> Number:
    return self.log_unseen(x)


@method
def log_seen(
    self: Family,
    x: Numbers,
    d_x: Numbers,
    table: int,
    missed: Number,
    log_rho: Number,
    asked: Asked,
) -> Number:
    return self.log_seen(x, d_x, table, missed, log_rho, asked)


@method
def filled_cells(self: ByCell, x: Numbers) -> Cells:
    return self.filled_cells(x)


@method
def fill_log_chances(self: Any, x: Floats, table: int, logs: Floats) -> None:
    self.fill_log_chances(x, table, logs)


@method
def recount(self: Any, table: int, counts: Floats) -> None:
    self.recount(table, counts)
