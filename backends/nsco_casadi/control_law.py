"""The controls that minimise the Hamiltonian, at all the stages of a mesh at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nsco_casadi.passes import Passes
from nscolang.ir.functions import Floats

_NEWTON_STEPS = 8
_HALVINGS = 12


class Choice(NamedTuple):
    slope: Floats
    """The derivative of H at the current controls."""
    target: Floats
    """What the update heads for. Where the law is closed, this is not yet clipped."""
    gain: Floats
    """How much H falls at each stage under the law."""
    is_peak: bool
    """Whether H curves down in a control that is free to move."""


def choose(passes: Passes, t: Floats, x: Floats, u: Floats, costates: Floats) -> Choice:
    lower, upper = passes.model.lower, passes.model.upper
    slope, curvature = passes.slopes(t, x, u, costates)
    own = curvature if passes.is_separable else np.einsum("...ii->...i", curvature)
    sizes = np.where(np.isfinite(upper - lower), upper - lower, np.abs(u).max(axis=(0, 1)) + 1)
    # Where H is straight the law is a jump, and this stands in for the curvature.
    least = 1e-4 * np.abs(slope).max(axis=(0, 1)) / np.maximum(sizes, 1e-300) + 1e-300
    is_peak = bool((own < -least - 1e-6 * np.abs(own).max())[(lower < u) & (u < upper)].any())
    if passes.is_separable and (own >= 0).all():
        target = u - slope / np.where(own > 0, own, least)
        step = np.clip(target, lower, upper) - u
        return Choice(slope, target, -(step * (slope + own * step / 2)).sum(axis=-1), False)
    descent = _Descent(passes, t, x, u, costates)
    if is_peak:
        descent.try_beside(0.01 * sizes)
    for _ in range(_NEWTON_STEPS):
        if not descent.step(least):
            break
    descent.try_bounds()
    return Choice(slope, descent.u, descent.first - descent.values, is_peak)


class _Descent:
    """Projected Newton steps, each shortened until H falls."""

    def __init__(self, passes: Passes, t: Floats, x: Floats, u: Floats, costates: Floats) -> None:
        self._passes, self._t, self._x, self._costates = passes, t, x, costates
        self._bounds = passes.model.lower, passes.model.upper
        self.u = u
        self.first = self.values = passes.hamiltonian(t, x, u, costates)

    def _offer(self, u: Floats) -> np.ndarray:
        values = self._passes.hamiltonian(self._t, self._x, u, self._costates)
        is_lower = values < self.values
        self.u = np.where(is_lower[..., None], u, self.u)
        self.values = np.where(is_lower, values, self.values)
        return is_lower

    def step(self, least: Floats) -> bool:
        slope, curvature = self._passes.slopes(self._t, self._x, self.u, self._costates)
        identity = np.eye(len(least))
        if self._passes.is_separable:
            curvature = curvature[..., None] * identity
        is_free = np.where(slope > 0, self.u > self._bounds[0], self.u < self._bounds[1])
        curvature = np.nan_to_num(curvature * is_free[..., None] * is_free[..., None, :])
        sizes, axes = np.linalg.eigh(curvature + identity * ~is_free[..., None])
        along = np.einsum("...ij,...i->...j", axes, np.nan_to_num(slope) * is_free)
        step = -np.einsum("...ij,...j->...i", axes, along / np.maximum(np.abs(sizes), least.min()))
        hope = -(step * slope).sum(axis=-1)
        is_open = hope > 1e-14 * np.abs(self.values).max() + 1e-3 * (self.first - self.values)
        start, has_moved = self.u, False
        for halvings in range(_HALVINGS):
            if not is_open.any():
                break
            is_lower = self._offer(np.clip(start + step / 2**halvings, *self._bounds))
            is_open, has_moved = is_open & ~is_lower, has_moved or bool(is_lower.any())
        return has_moved

    def try_beside(self, steps: Floats) -> None:
        """Newton's method does not leave the top of a hill."""
        start = self.u
        for step in (*np.diag(steps), *np.diag(-steps)):
            self._offer(np.clip(start + step, *self._bounds))

    def try_bounds(self) -> None:
        """Where H is not convex, a bound may be lower than the nearest dip."""
        for bounds in self._bounds:
            for control in np.flatnonzero(np.isfinite(bounds)):
                self._offer(np.where(np.arange(len(bounds)) == control, bounds, self.u))
