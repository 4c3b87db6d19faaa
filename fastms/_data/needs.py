"""What models ask of the data, so that the reader keeps no more."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Needs:
    """What models ask of the data beyond their counts."""

    histories: bool = False
    columns: tuple[str, ...] = ()
    by: str | None = None  # the column of groups, which is then no state
    # A mixture can do with counts, but needs histories for losses and for the check of closure.
    histories_if_cheap: bool = False
    survival_only: bool = False  # then an individual may have dots of its own
