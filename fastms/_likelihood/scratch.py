"""Arrays for the kernels to work in, of floats or of lanes."""

import math
from typing import Any

import numpy as np

from fastms.kernels.runtime import lanes

from .._frozen import Floats

LINE = 64  # bytes: lanes that straddle two lines of the processor's cache are slower to read
SLAB = 2**15  # bytes that are asked of NumPy at a time


class Scratch:
    def __init__(self, width: int) -> None:
        self.width = width  # 1 for floats
        self._slab, self._used = np.empty(0, np.uint8), 0

    def zeros(self, *shape: int) -> lanes.Numbers:
        if self.width == 1:
            return np.zeros(shape)
        size = math.prod(shape) * lanes.LANE_DTYPE.itemsize
        if self._used + size >= len(self._slab):
            self._slab = np.zeros(max(size, SLAB) + LINE, np.uint8)
            self._used = -self._slab.ctypes.data % LINE
        array: Any = lanes.LaneArray(shape, lanes.LANE_DTYPE, self._slab, self._used)
        self._used += size
        return array  # type: ignore[no-any-return]


def by_lane(numbers: lanes.Numbers) -> Floats:
    """Return a vector's own memory as floats, with a last axis for the lane."""
    width = lanes.WIDTH if numbers.dtype == lanes.LANE_DTYPE else 1
    return np.ndarray((len(numbers), width), np.float64, numbers)
