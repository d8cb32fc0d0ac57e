"""One trajectory of a network, from a start until it rests or shows that it will not."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.integrate import Radau

from nsco_casadi.networks.equations import Network
from nscolang.ir.functions import Floats
from nscolang.method import Trace

_FIRST_WIDTH = 1e-2
_ACCURACY = 1e-4
"""Of the path. That of the rest point does not depend on it."""
_LEG = 120
"""Steps between two looks at whether the path circles."""
_FAR = 1e13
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
        # A map that is tiny throughout must not seem at rest everywhere.
        self._unit = min(np.abs(network.conditions(self.state, self.width)[1]).max(), 1.0) or 1.0
        self._noise = np.zeros(network.size)

    @property
    def x(self) -> Floats:
        return self.state[: self._network.size]

    @property
    def steps(self) -> int:
        return len(self._times) - 1

    def unrest(self) -> float:
        """How far the KKT conditions are from holding, beyond rounding."""
        force, F, faults = self._network.conditions(self.state, self.width)
        excess = (np.abs(force) - self._noise) / (self._unit + np.abs(F))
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
        """Integrates for one leg, and says whether the unrest fell to `enough`."""
        network, settings, began = self._network, (self.width, self.damping), self._times[-1]
        if not np.isfinite(network.rates(self.state, *settings)).all():
            self.trouble = "the model has no value at a point of the path"
            return False
        slopes = abs(network.jacobian(self.state, *settings)[: network.size, : network.size])
        self._noise = _ROUNDING * (slopes @ np.abs(self.x))
        if self.unrest() <= enough:
            return True
        # A step must resolve the rounded tip of a cone, or the solver's Newton iteration fails.
        accuracy = np.clip(self.width / 10, 1e-13, _ACCURACY) if network.is_smoothed else _ACCURACY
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
            if self.unrest() <= enough:
                return True
            if trouble := self._runaway():
                self.trouble = trouble
                return False
        self._damp(np.array(path)[:, : network.size], solver.t)
        return False

    def _runaway(self) -> str | None:
        at = int(np.argmax(np.abs(self.x)))
        if abs(self.x[at]) > _FAR * max(1, np.abs(self._points[0]).max()):
            name = self._network.system.problem.layout.name_of(at)
            return f"`{name}` runs away to {self.x[at]:.3g}"
        return "it drifts without end" if self._times[-1] * self._unit > 100 * _FAR else None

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
        solver.step()
    except (ValueError, RuntimeError):  # The factorisation met an overflow or a singular matrix.
        solver.status = "failed"
    if solver.status == "running" and np.isfinite(solver.f).all():
        return None
    return "the path meets a pole, or the edge of a function's domain"
