"""A line search for the strong Wolfe conditions.

SciPy's gives up at an undefined point, and where rounding hides the fall of the value; this one
steps back from the first and trusts the slope in the second.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from nscolang.ir.functions import Floats

DECREASE, CURVATURE = 1e-4, 0.1

_MOST_TRIALS = 60
_ROUNDING = 1e-13


class Trial(NamedTuple):
    length: float
    value: float
    slope: float
    gradient: Floats


def search(along: Callable[[float], Trial], origin: Trial, length: float) -> Trial | None:
    """A step that meets the conditions; or else any that is lower than the origin."""
    low, high = origin, None
    noise = _ROUNDING * abs(origin.value)
    for _ in range(_MOST_TRIALS):
        trial = along(length)
        ceiling = min(origin.value + DECREASE * length * origin.slope, low.value) + noise
        if not (trial.value <= ceiling and math.isfinite(trial.value + trial.slope)):
            high = trial
        elif abs(trial.slope) <= -CURVATURE * origin.slope:
            return trial
        elif trial.slope * (trial.length - low.length) > 0:
            low, high = trial, low
        elif high is None:
            low, length = trial, _beyond(low, trial)
            continue
        else:
            low = trial
        length = _between(low, high)
        if length in (low.length, high.length):
            break
    return low if low.value < origin.value - noise else None


def _beyond(near: Trial, far: Trial) -> float:
    guess = _least_of_cubic(near, far)
    growth = guess / far.length
    return far.length * (min(max(growth, 1.1), 100) if growth > 1 else 4)


def _between(low: Trial, high: Trial) -> float:
    width = high.length - low.length
    share = (_least_of_cubic(low, high) - low.length) / width
    return low.length + width * (min(max(share, 0.01), 0.9) if 0 < share < 1 else 0.25)


def _least_of_cubic(a: Trial, b: Trial) -> float:
    """Where the cubic through two trials is least; NaN if nowhere."""
    width, rise = b.length - a.length, b.value - a.value
    if abs(rise) <= _ROUNDING * 100 * abs(a.value):
        rise = width * (a.slope + b.slope) / 2
    bend = a.slope + b.slope - 3 * rise / width
    square = bend * bend - a.slope * b.slope
    root = math.copysign(math.sqrt(square), width) if square >= 0 else math.nan
    below = b.slope - a.slope + 2 * root
    return b.length - width * (b.slope + root - bend) / below if below else math.nan
