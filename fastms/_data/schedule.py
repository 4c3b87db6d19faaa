"""What is known of a study's occasions, beyond their number."""

from dataclasses import dataclass, replace

from .._errors import InputError, plural
from .options import Options

HISTORIES, CATCHES, REMOVALS = "histories", "catches", "removals"  # how much the data hold
FREQUENCIES = "frequencies"


@dataclass(frozen=True)
class Schedule:
    periods: tuple[int, ...] | None = None  # the occasions in each
    labels: tuple[str, ...] = ()  # of the periods, where they have any
    intervals: tuple[float, ...] | None = None  # between periods; None for 1
    unit: str | None = None  # of intervals that come from dates
    ordered: bool = True
    holds: str = HISTORIES
    sessions: str | None = None  # a column whose groups were sampled on different occasions
    skipped: tuple[tuple[str, tuple[int, ...]], ...] = ()  # by group: the others, from 1
    binned: bool = False  # the states are bins of a measurement, labelled by their midpoints
    occasions: tuple[str, ...] = ()  # their labels, where they have any
    is_dated: bool = False  # those labels are moments on a calendar

    @property
    def design(self) -> tuple[object, ...]:
        """Return what two data sets must share to be of the same study."""
        return self.periods, self.ordered, self.holds, self.skipped, self.binned

    def settled(self, options: Options, n_occasions: int) -> "Schedule":
        """Return the schedule with what the options say in place of what was found, and checked."""
        schedule = self
        if options.periods is not None and options.periods != self.periods:
            schedule = replace(self, periods=options.periods, labels=(), intervals=None, unit=None)
        if options.intervals is not None:
            schedule = replace(schedule, intervals=options.intervals, unit=None)
        if options.ordered is not None:
            schedule = replace(schedule, ordered=options.ordered)
        if options.bins and not self.binned:
            raise InputError(
                "`bins` needs a table with a measurement for each capture: with a row per capture, "
                "name its column as `state`."
            )
        periods = schedule.periods or (1,) * n_occasions
        if sum(periods) != n_occasions:
            raise InputError(
                f"`periods` add up to {sum(periods)} occasions, but the data have {n_occasions}."
            )
        if len(schedule.occasions) not in (0, n_occasions):
            raise InputError(
                f"There are {len(schedule.occasions)} labels for {n_occasions} occasions."
            )
        if schedule.intervals is not None and len(schedule.intervals) != len(periods) - 1:
            raise InputError(
                f"`intervals` has {plural(len(schedule.intervals), 'length')} for the "
                f"{plural(len(periods) - 1, 'gap')} between "
                f"{'periods' if schedule.periods else 'occasions'}."
            )
        if schedule.periods and (schedule.holds != HISTORIES or schedule.sessions):
            what = (
                f"each {schedule.sessions} has its own occasions"
                if schedule.sessions
                else f"these are {schedule.holds}"
            )
            raise InputError(f"`periods` need whole histories over shared occasions, but {what}.")
        return schedule
