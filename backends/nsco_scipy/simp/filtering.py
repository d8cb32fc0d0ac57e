"""The density filter: from a design in [0, 1] to physical densities within their bounds."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import correlate

from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Shape


class Filter:
    """A mean under a cone of weights. An element whose bounds meet takes no part in it."""

    def __init__(self, shape: Shape, radius: float, lower: Floats, upper: Floats) -> None:
        x, y = (min(math.ceil(radius), side) - 1 for side in shape)
        self._cone = np.maximum(radius - np.hypot(*np.mgrid[-x : x + 1, -y : y + 1]), 0)
        self._shape, self._lower, self._upper = shape, lower, upper
        self._is_free = upper > lower
        totals = self._blurred(self._is_free.astype(float))
        self._gains = (upper - lower) / np.where(self._is_free, totals, np.inf)

    def _blurred(self, flat: Floats) -> Floats:
        return correlate(flat.reshape(self._shape), self._cone, mode="constant").ravel()

    def densities(self, design: Floats) -> Floats:
        mean = self._lower + self._gains * self._blurred(design * self._is_free)
        return np.minimum(mean, self._upper)

    def by_design(self, slopes: Floats) -> Floats:
        """Rows of slopes by the densities, as slopes by the design."""
        rows = [self._blurred(np.where(self._is_free, row, 0) * self._gains) for row in slopes]
        return np.reshape(rows, slopes.shape) * self._is_free
