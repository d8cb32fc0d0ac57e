"""Newton's method: sparse for a start, and small and dense along the way."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from nscolang.ir.functions import Floats
from nscolang.verify.jets import Jet

_MOST_STEPS = 60
_SETTLED = 1e-13
_NOISE = 1e-9
"""A relative step under this that no longer shrinks is rounding."""


class Stopped(Exception):
    """The simulation cannot go on. Its text says why, for the result's message."""


def root(linearised: Callable[[Floats], Jet], guess: Floats) -> Floats | None:
    """A zero of some residuals, which may be redundant. A guess on a flat spot is moved off it."""
    with np.errstate(all="ignore"):
        for shift in (0, 1, -1, 0.01):
            if (solution := _descend(linearised, guess + shift)) is not None:
                return solution
    return None


def _descend(linearised: Callable[[Floats], Jet], point: Floats) -> Floats | None:
    jet = linearised(point)
    for _ in range(_MOST_STEPS):
        jet.jacobian.data[~np.isfinite(jet.jacobian.data)] = 0
        terms = abs(jet.jacobian) @ np.abs(point)
        if (np.abs(jet.value) <= 1e-15 * terms).all():
            return point
        if not np.isfinite(jet.value).all():
            return None
        step, size = _least_step(jet), np.linalg.norm(jet.value)
        for length in 0.5 ** np.arange(20):
            if np.linalg.norm((trial := linearised(point - length * step)).value) < size:
                point, jet = point - length * step, trial
                break
        else:
            break
    terms = abs(jet.jacobian) @ np.abs(point)
    return point if (np.abs(jet.value) <= 1e-7 * terms + 1e-14 * terms.max()).all() else None


def _least_step(jet: Jet) -> Floats:
    try:
        return splu(jet.jacobian.tocsc()).solve(jet.value)
    except (RuntimeError, ValueError):
        normal = jet.jacobian.T @ jet.jacobian
        normal += sp.diags_array(1e-12 * normal.diagonal() + (normal.diagonal() == 0))
        return splu(normal.tocsc()).solve(jet.jacobian.T @ jet.value)


class Follower:
    """Follows the zero of equations that change little from call to call, on an old Jacobian."""

    def __init__(self, start: Floats) -> None:
        self.point = start
        self._inverse: Any = None
        self._largest = np.abs(start)

    def solve(self, residual: Callable[[Floats], Any]) -> Floats:
        """NaN if no zero is found near the last."""
        point = self._chords(residual) if self._inverse is not None else None
        if point is None and (point := self._damped(residual)) is None:
            return np.full(len(self.point), np.nan)
        self.point, self._largest = point, np.maximum(self._largest, np.abs(point))
        return point

    def _size(self, step: Floats, point: Floats) -> float:
        return (np.abs(step) / (np.abs(point) + 1e-3 * self._largest + 1e-300)).max()

    def _chords(self, residual: Callable[[Floats], Any]) -> Floats | None:
        point, before = self.point, np.inf
        for _ in range(8):
            step = self._inverse @ residual(point)
            point = point - step
            size = self._size(step, point)
            if size < _SETTLED or (before < np.inf and size * size < _SETTLED * before):
                return point
            if not size < 0.05 * before:
                return point if size < _NOISE else None
            before = size
        return None

    def _damped(self, residual: Callable[[Floats], Any]) -> Floats | None:
        point = self.point
        for _ in range(_MOST_STEPS):
            value = np.asarray(residual(point))
            if not value.any():
                return point
            if (inverse := self._inverted(residual, point, value)) is None:
                return None
            self._inverse, step = inverse, inverse @ value
            if self._size(step, point) < _NOISE:
                return point - step
            for length in 0.5 ** np.arange(30):
                ahead = inverse @ residual(point - length * step)
                if ahead @ ahead < step @ step:
                    break
            else:
                return point if np.abs(step).max() < _NOISE * np.abs(point).max() else None
            point = point - length * step
        return None

    def _inverted(self, residual: Callable[[Floats], Any], point: Floats, value: Floats) -> Any:
        sizes = np.maximum(np.abs(point), 1e-2 * self._largest)
        # An element near zero gives no scale, and too short a step is lost in rounding.
        for least in (1e-12, 1e-4, 1, 1e4):
            moves = 1e-7 * np.maximum(sizes, least)
            slopes = np.array([residual(point + move) - value for move in np.diag(moves)])
            if not np.isfinite(slopes).all():
                return None
            if (np.abs(slopes) > 1e-12 * np.abs(value)).any(axis=1).all():
                try:
                    return np.linalg.inv(slopes.T / moves)
                except np.linalg.LinAlgError:
                    continue
        return None
