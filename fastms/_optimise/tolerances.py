"""How closely to climb, and how to compare the heights that climbs reach.

A height is a log-likelihood. A tolerance is on gᵀH⁻¹g, which is about twice the height that a climb
has still to gain.
"""

from typing import TypeVar

import numpy as np

from .._frozen import Broadcast, Floats

Height = TypeVar("Height", float, Floats)

FINISHED = 1e-13  # the tolerance for a peak that will be reported
SCOUTED = 1e-7  # enough to tell which peak a climb is on
ROUGHEST = 1e-3  # for a scout at any N
WITHIN_SIGHT = 10.0  # a peak further below the best than this changes no result
SAME_PEAK = 2e-2  # scouts that stop on one flat-topped peak can differ by this much
OTHER_BRANCH = 1e-3  # at one N on a profile, heights further apart than this are on two branches
BLURRED = 0.2  # rounding that is a tenth of the fall to a 95% limit hides the profile


def rounding(height: Height) -> Height:
    """Differences below this mean nothing. The second term matters only at very large N."""
    return 1e-5 + 1e-14 * abs(height)


def is_too_blurred_to_profile(height: float) -> bool:
    return rounding(height) > BLURRED


def same_peak(height: Height) -> Height:
    """Climbs that end within this of one another are taken to be on the same peak."""
    return SAME_PEAK + rounding(height)


def clearly_above(height: Height) -> Height:
    """Anything higher than this shows that `height` was no maximum."""
    return height + 10 * rounding(height)


def scouting_tolerance(height: Broadcast) -> Floats:
    """Looser at large N, where peaks are far apart and rounding would stall a closer climb."""
    return np.maximum(SCOUTED, np.minimum(1e-10 * np.abs(height), ROUGHEST))
