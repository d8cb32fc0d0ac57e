"""How many feasible points have each value, and one of them as a witness."""

from __future__ import annotations

import itertools
import math
from collections import Counter

import numpy as np

from nscolang.ir.functions import Floats

_DIGITS = 12
_ROUNDING = 10.0**-_DIGITS
_NOISE_BITS = 16


class Census:
    def __init__(self) -> None:
        self._numbers: Counter[float] = Counter()
        self._witnesses: dict[float, Floats] = {}

    def add(self, values: Floats, points: Floats) -> None:
        """`points` has a column for each value."""
        distinct = np.unique(values + 0.0, return_index=True, return_counts=True)
        for value, first, number in zip(*(part.tolist() for part in distinct)):
            self._numbers[value] += number
            if value not in self._witnesses:
                self._witnesses[value] = points[:, first].copy()

    def table(self) -> tuple[Floats, list[Floats]]:
        """The pairs in order, and their witnesses. Values that only rounding parts are one."""
        pairs: list[list[float]] = []
        witnesses, noise = [], self._noise()
        for value in sorted(self._numbers):
            shown = value if value.is_integer() else float(f"{value:.{_DIGITS}g}")
            shown = 0.0 if abs(value) <= noise else shown
            if not (pairs and _are_one(pairs[-1][0], shown)):
                pairs.append([shown, 0])
                witnesses.append(self._witnesses[value])
            pairs[-1][1] += self._numbers[value]
        return np.reshape(pairs, (-1, 2)).astype(float), witnesses

    def _noise(self) -> float:
        """The size of what cancellation leaves of 0: a few bits, far below every other value."""
        sizes = sorted({abs(value) for value in self._numbers} - {0})
        for size, larger in itertools.pairwise(sizes):
            if (math.frexp(size)[0] * 2**_NOISE_BITS) % 1:
                break
            if size < _ROUNDING * min(larger, 100):
                return size
        return 0.0


def _are_one(a: float, b: float) -> bool:
    are_whole = a.is_integer() and b.is_integer()
    return a == b or (not are_whole and abs(a - b) <= _ROUNDING * abs(a))
