"""The gaps between dated occasions, and the periods that long gaps set apart."""

import statistics
from collections.abc import Sequence
from itertools import accumulate, pairwise

UNITS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}


OFF_SEASON, LONG_PAUSE = 150, 45  # days


def between_pauses(gaps: Sequence[float]) -> list[int]:
    """Return the lengths of the runs of occasions that pauses set apart. The gaps are in days.

    A pause is ten times the usual gap, or four times if it is long. Between off-seasons, short
    pauses count only if most years have one.
    """
    usual = statistics.median_low(sorted(gaps)[:-1] or [float("inf")])
    long = [t for t, gap in enumerate(gaps) if gap >= max(4 * usual, LONG_PAUSE)]
    short = [t for t, gap in enumerate(gaps) if 10 * usual <= gap < LONG_PAUSE]
    n_off_seasons = sum(gaps[t] >= OFF_SEASON for t in long)
    pauses = long if 0 < n_off_seasons >= 2 * len(short) else sorted(long + short)
    return [b - a for a, b in pairwise([-1, *pauses, len(gaps)])]


def real_gaps(
    days_in_a_step: float, keys: Sequence[float], periods: Sequence[int] | None
) -> tuple[tuple[float, ...] | None, str | None]:
    """Return the gaps between the middles of the periods, in the longest unit that is about as
    short as a usual gap. None unless the occasions are in order, and the periods hold them all."""
    ends = [0, *accumulate(periods or [1] * len(keys))]
    if ends[-1] != len(keys) or any(b <= a for a, b in pairwise(keys)):
        return None, None
    middles = [(keys[a] + keys[b - 1]) / 2 for a, b in pairwise(ends)]
    gaps = [(b - a) * days_in_a_step for a, b in pairwise(middles)]
    usual = statistics.median(gaps or [1])
    unit = max((x for x in UNITS if UNITS[x] * 0.9 <= usual), key=UNITS.__getitem__, default="day")
    return tuple(gap / UNITS[unit] for gap in gaps), unit
