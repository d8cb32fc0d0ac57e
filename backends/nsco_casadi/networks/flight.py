"""One trajectory of a network, from a start until it rests or shows that it will not."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
from scipy.integrate import Radau
from scipy.linalg import LinAlgWarning

from nsco_casadi.networks.equations import Network
from nscolang.ir.functions import Floats
from nscolang.method import Trace

_FIRST_WIDTH = 1e-2
_ACCURACY = 1e-4
"""Of the path. That of the rest point does not depend on it."""
_LEG = 120
"""Steps between two looks at whether the path circles."""
_FAR = 1e13
_DEAR = 1e8
_FOR_EVER = 1e20
_ROUNDING = 8 * np.finfo(float).eps
_ROWS = 400


class Flight:
    """Time is counted at the rate 1: another rate only rescales it."""

    def __init__(
        self, network: Network, start: Floats, tolerance: float, limit: Callable[[int], str | None]
    ) -> None:
        self._network, self._tolerance, self._limit = network, tolerance, limit
        self.state = network.state_at(start)
        self._last_width = min(10 * tolerance, _FIRST_WIDTH)
        self.width = _FIRST_WIDTH if network.is_smoothed else self._last_width
        self.damping = 0.0
        self.trouble: str | None = None
        """Why it ended before it came to rest."""
        self._times, self._points = [0.0], [start]
        # A map or a row that is tiny throughout must not seem at rest everywhere.
        self._first_force = np.abs(network.conditions(self.state, self.width)[1]).max()
        self._unit = min(self._first_force, 1.0) or 1.0
        sizes = network.row_sizes(self.state, self.width)
        self._row_units = np.where(sizes > 0, np.minimum(sizes, 1), 1)
        self._force_units, self._noise = np.full(network.size, self._unit), np.zeros(network.size)

    @property
    def x(self) -> Floats:
        return self.state[: self._network.size]

    @property
    def steps(self) -> int:
        return len(self._times) - 1

    def unrest(self) -> float:
        """How far the KKT conditions are from holding, beyond rounding."""
        force, F, rows, u = self._network.conditions(self.state, self.width)
        excess = (np.abs(force) - self._noise) / (self._force_units + np.abs(F))
        faults, own = rows / self._row_units, slice(len(u))
        faults[own] = np.maximum(faults[own], -u * self._row_units[own] / self._unit)
        worst = np.append(excess, np.abs(faults) / max(1, 1e-3 * np.abs(self.x).max())).max()
        return float(np.nan_to_num(worst, nan=np.inf))

    def settle(self) -> None:
        while self.trouble is None:
            is_last = self.width <= self._last_width
            if self._follow(self._tolerance if is_last else 10 * self.width):
                if is_last:
                    return
                self.width = max(self.width / 10, self._last_width)

    def nudge(self, shift: Floats) -> None:
        """Moves x a little and settles again, which a saddle does not survive."""
        self.state = self.state + self._network.state_at(shift)
        self.width = max(self.width, np.abs(shift).max() * self._network.is_smoothed)
        self.settle()

    def trace(self, rate: float) -> Trace:
        rows = np.unique(np.linspace(0, self.steps, _ROWS).round().astype(int))
        return Trace("time", np.array(self._times)[rows] / rate, np.array(self._points)[rows])

    def _follow(self, enough: float) -> bool:
        """Integrates for one leg, and says whether the unrest is down to `enough`."""
        network, settings, began = self._network, (self.width, self.damping), self._times[-1]
        if not np.isfinite(network.rates(self.state, *settings)).all():
            self.trouble = "the model has no value at a point of the path"
            return False
        self._rescale()
        if (before := self.unrest()) <= enough:
            return True
        # A step must resolve the motion that is left, and the rounded tip of a cone.
        finest = min(before, self.width / 10) if network.is_smoothed else before
        accuracy = np.clip(finest, 1e-12, _ACCURACY)
        solver = Radau(
            lambda _, state: network.rates(state, *settings),
            0.0,
            self.state,
            np.inf,
            rtol=accuracy,
            atol=accuracy / 10,
            jac=lambda _, state: network.jacobian(state, *settings),
        )
        path = [self.state]
        while len(path) <= _LEG:
            self.trouble = self._limit(self.steps) or _stepped(solver)
            if self.trouble:
                return False
            self.state = solver.y
            path.append(self.state)
            self._times.append(began + solver.t)
            self._points.append(self.x.copy())
            self.trouble = self._runaway()
            if self.trouble or self.unrest() <= max(enough, before / 1e3):
                return False
            if solver.t > 1e3 * max(began, 1):  # Long steps need a fresh Jacobian.
                return False
        if before / 2 < self.unrest() <= 30 * enough:  # Rounding allows no better.
            return True
        self._damp(np.array(path)[:, : network.size], solver.t)
        return False

    def _rescale(self) -> None:
        """A force is small only beside its own slopes: one that fades with them has no zero."""
        size = self._network.size
        slopes = abs(self._network.jacobian(self.state, self.width, 0)[:size, :size])
        self._noise = _ROUNDING * (slopes @ np.abs(self.x))
        reach = 1e4 * (slopes @ np.maximum(np.abs(self.x), 1))
        self._force_units = np.where(reach > 0, np.minimum(reach, self._unit), self._unit)

    def _runaway(self) -> str | None:
        at = int(np.argmax(np.abs(self.x)))
        if abs(self.x[at]) > _FAR * max(1, np.abs(self._points[0]).max()):
            name = self._network.system.problem.layout.name_of(at)
            return f"`{name}` runs away to {self.x[at]:.3g}"
        if self._times[-1] < _DEAR:
            return None
        prices = np.abs(np.concatenate(self._network.multipliers(self.state, self.width)))
        F = self._network.conditions(self.state, self.width)[1]
        ceiling = _DEAR * max(self._first_force, np.abs(F).max(), 1)
        if (prices * self._row_units > ceiling).any():
            return "a multiplier grows without bound"
        return "it drifts without end" if self._times[-1] * self._unit > _FOR_EVER else None

    def _damp(self, path: Floats, duration: float) -> None:
        """Damps at the motion's own frequency, if the path goes round and hardly shrinks."""
        early, late = (np.linalg.norm(np.ptp(half, axis=0)) for half in np.array_split(path, 2))
        length = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
        if length > 2 * (early + late) and late > early / 2:
            if not self.damping:
                self.state = np.append(self.state[: -len(self.x)], self.x)
            frequency = np.pi * length / ((early + late) * duration)
            self.damping = float(max(frequency / 2, min(2 * self.damping, 8 * frequency)))


def _stepped(solver: Radau) -> str | None:
    """Takes a step, or says why none can be taken."""
    try:
        with warnings.catch_warnings(action="ignore", category=LinAlgWarning):
            solver.step()
    except (ValueError, RuntimeError):  # The factorisation met an overflow or a singular matrix.
        solver.status = "failed"
    if solver.status == "running" and np.isfinite(solver.f).all():
        return None
    return "the path meets a pole, an overflow or the edge of a function's domain"
