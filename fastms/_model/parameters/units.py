"""Parameters that are not probabilities. Each is estimated as one, and has a unit that maps it.

The logit of that probability is then the parameter's usual link: its log, for instance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from ..structures.tracing import log
from ..survey import Survey

LEAST = 1e-18  # keeps a value finite where its probability rounds to 0 or 1


@dataclass(frozen=True)
class Unit:
    value: Callable[[Any, Survey], Any]  # of a probability; it rises with it
    chance: Callable[[Any, Survey], Any]  # the inverse, outside 0 to 1 for an impossible value
    range: str


def _odds(q: Any) -> Any:
    return q / (1 - q + LEAST)


def _chance(odds: Any) -> Any:
    return np.where(odds < 0, -1.0, odds / (1 + np.abs(odds)))


def spread(survey: Survey) -> float:
    """About one standard deviation of the states' values."""
    return float(np.ptp(survey.values)) / 8


PROBABILITY = Unit(lambda q, _: q, lambda x, _: x, "a probability between 0 and 1")
POSITIVE = Unit(lambda q, _: _odds(q), lambda x, _: _chance(x), "at least 0")
FROM_ONE = Unit(lambda q, _: 1 + _odds(q), lambda x, _: _chance(x - 1), "at least 1")
CORRELATION = Unit(lambda q, _: 2 * q - 1, lambda x, _: (x + 1) / 2, "between -1 and 1")
SCALE = Unit(lambda q, s: spread(s) * _odds(q), lambda x, s: _chance(x / spread(s)), "at least 0")
LOCATION = Unit(
    lambda q, s: float(np.mean(s.values)) + spread(s) * log(_odds(q) + LEAST),
    lambda x, s: expit((x - np.mean(s.values)) / spread(s)),
    "a number",
)
