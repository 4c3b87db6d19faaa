"""How closely to climb, and how to compare the log-likelihoods that climbs reach.

A log-likelihood is a log-likelihood. A tolerance is on gᵀH⁻¹g, which is about twice the
log-likelihood that a climb has still to gain.
"""

from typing import TypeVar

import numpy as np

from .._frozen import Broadcast, Floats

Loglik = TypeVar("Loglik", float, Floats)

CONVERGED = 1e-13  # the tolerance for a maximum that will be reported
APPROXIMATE = 1e-7  # enough to tell which maximum a climb is on
ROUGHEST = 1e-3  # for a restart at any N
RELEVANT_RANGE = 10.0  # a maximum further below the best than this changes no result
SAME_MAXIMUM = 2e-2  # restarts that stop on one flat-topped maximum can differ by this much
# At one N on a profile, log-likelihoods further apart than this are on two branches.
OTHER_BRANCH = 1e-3
BLURRED = 0.2  # rounding that is a tenth of the fall to a 95% limit hides the profile


def rounding(loglik: Loglik) -> Loglik:
    """Differences below this mean nothing. The second term matters only at very large N."""
    return 1e-5 + 1e-14 * abs(loglik)


def is_too_blurred_to_profile(loglik: float) -> bool:
    return rounding(loglik) > BLURRED


def same_maximum(loglik: Loglik) -> Loglik:
    """Climbs that end within this of one another are taken to be on the same maximum."""
    return SAME_MAXIMUM + rounding(loglik)


def clearly_above(loglik: Loglik) -> Loglik:
    """Anything higher than this shows that `loglik` was no maximum."""
    return loglik + 10 * rounding(loglik)


def approximate_tolerance(loglik: Broadcast) -> Floats:
    """Return a tolerance that is looser at large N, where maxima are far apart and rounding would
    stall a closer climb."""
    return np.maximum(APPROXIMATE, np.minimum(1e-10 * np.abs(loglik), ROUGHEST))
