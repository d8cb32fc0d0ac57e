"""Each method's new direction. Below, `g` is the old gradient and `h` the new one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nscolang.ir.functions import Floats

_LEAST_WEIGHT = 1e-4


class Step(NamedTuple):
    """A move by `s` along the direction `d`, which changed the gradient by `y = h - g`."""

    g: Floats
    h: Floats
    d: Floats
    s: Floats
    y: Floats


def eprp(step: Step, t: float) -> Floats:
    """`-h + (h·y - t h·s) d / |g|²`. It alone may fail to descend."""
    g, h, d, s, y = step
    return (h @ y - t * (h @ s)) / (g @ g) * d - h


def ttprp(step: Step, t: float = 0.0) -> Floats:
    """`-h + ((h·y - t h·s) d - (h·d) y) / |g|²`, whose slope is at most `-|h|²` if `t >= 0`."""
    return eprp(step, t) - (step.h @ step.d) / (step.g @ step.g) * step.y


def tteprp(step: Step) -> Floats:
    """`ttprp` with `t = ((s - y)·h |g|² + (h·y)(d·y) - (h·d)|y|²) / ((h·s)(d·y))`, clipped."""
    g, h, d, s, y = step
    hs, hy, dy = h @ s, h @ y, d @ y
    t = ((hs - hy) * (g @ g) + hy * dy - (h @ d) * (y @ y)) / (hs * dy)
    return ttprp(step, _clipped(t))


def pshs(step: Step) -> Floats:
    """`-η h + β (d - h (h·d) / |h|²)`, whose slope is `-η |h|²`.

    `β = h·y / d·y`, `θ = |s|² / s·y`, and `η = 1 + θ + θ (|s|²|y|² / (s·y)² - 1)`, clipped.
    """
    _, h, d, s, y = step
    beta, theta = (h @ y) / (d @ y), (s @ s) / (s @ y)
    eta = _clipped(1 + theta**2 * (y @ y) / (s @ y))
    return beta * d - (eta + beta * (h @ d) / (h @ h)) * h


def _clipped(weight: Floats) -> float:
    return float(np.clip(np.nan_to_num(weight), _LEAST_WEIGHT, 1 / _LEAST_WEIGHT))
