"""Sequential quadratic programming on the sampled goals."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, minimize

from nsco_scipy.wavelets.sample import Run, Sampled
from nscolang.ir.functions import Floats

_ROUNDS = 6
_ACCURACY = 1e-8
_FEASIBLE = 1e-7
_PATIENCE = 100
"""So many trials in a row that come no nearer to the constraints end the fit."""
_UNDEFINED = 1e20
"""The scaled cost of a point where a path leaves the model's domain, so that steps shrink."""
_MISSED = "no controls were found that meet the constraints"


class Stop(Exception):
    """Its text says why the fit ends early."""


class Fit:
    """The best unknowns so far. `tick` is called at each new gradient, and may raise `Stop`."""

    def __init__(self, sampled: Sampled, start: Floats, tick: Callable[[], None]) -> None:
        self._sampled, self._tick = sampled, tick
        self._at, self._run = start, sampled.run(start)
        self._slopes: Floats | None = None
        self.unknowns, self.values = start, self._run.values
        self._first_cost = abs(self.values[0])
        self._scales = np.ones(len(self.values))
        self._idle = 0
        self.is_settled = False
        self.message: str | None = None

    @property
    def is_feasible(self) -> bool:
        return self._merit(self.values)[0] == 0

    @property
    def has_run_away(self) -> bool:
        return self.values[0] < -1e12 * max(self._first_cost, 1)

    def solve(self) -> None:
        """Each round scales the problem anew, and the last confirms the one before."""
        try:
            for _ in range(_ROUNDS):
                before = self.values[0]
                is_done = self._round()
                size = max(abs(before), 1e-3 * self._scales[0])
                if is_done and self.is_feasible and abs(before - self.values[0]) <= 1e-5 * size:
                    self.is_settled = True
                    return
            self.message = "the coefficients did not settle" if self.is_feasible else _MISSED
        except Stop as reason:
            self.message = str(reason)

    def _merit(self, values: Floats) -> tuple[float, float]:
        gaps = np.where(self._sampled.is_equation, np.abs(values), -values) / self._scales
        return max(gaps[1:].max(initial=0) - _FEASIBLE, 0), values[0]

    def _evaluated(self, unknowns: Floats) -> Run:
        if not np.array_equal(unknowns, self._at):
            self._at, self._run, self._slopes = unknowns, self._sampled.run(unknowns), None
            values = self._run.values
            new, best = self._merit(values), self._merit(self.values)
            if is_defined(values) and new < best:
                self.unknowns, self.values = unknowns, values
            self._idle = 0 if new[0] < 0.99 * best[0] or not best[0] else self._idle + 1
            if self._idle > _PATIENCE:
                raise Stop(_MISSED)
        return self._run

    def _jacobian(self, unknowns: Floats) -> Floats:
        run = self._evaluated(unknowns)
        if self._slopes is None:
            self._tick()
            self._slopes = self._sampled.slopes(run)
        if not np.isfinite(self._slopes).all():
            raise Stop("the gradient is not finite on some paths")
        return self._slopes

    def _units(self) -> Floats:
        ito, basis = self._sampled.ito, self._sampled.basis
        coefficients, point = self._sampled.split(self.unknowns)
        layout = ito.problem.layout
        sizes = np.r_[np.abs(basis.hull @ coefficients).max(axis=0), np.abs(point)]
        ranges = np.r_[ito.upper - ito.lower, layout.upper - layout.lower]
        units = np.maximum(sizes, np.where(ranges > 0, np.minimum(ranges, 1), 1))
        return np.r_[np.tile(units[: ito.u.size], basis.size), units[ito.u.size :]]

    def _round(self) -> bool:
        sampled, units = self._sampled, self._units()
        ito, layout = sampled.ito, sampled.ito.problem.layout
        scales = np.linalg.norm(self._jacobian(self.unknowns) * units, axis=1)
        scales[0] = max(scales[0], min(abs(self.values[0]), self._scales[0] / 10))
        # A row with next to no slope, such as a state's at the start, is not to be magnified.
        self._scales = scales = np.maximum(scales, 1e-6 * scales[1:].max(initial=0) or 1e-12)
        is_open = np.isfinite(self.values)
        is_open[0] = False

        def values(z: Floats) -> Floats:
            found = self._evaluated(z * units).values
            if self.has_run_away:
                raise Stop("the objective runs away: it may be unbounded")
            return found / scales if is_defined(found) else np.r_[_UNDEFINED, 0 * scales[1:]]

        def slopes(z: Floats) -> Floats:
            return self._jacobian(z * units) * units / scales[:, None]

        constraints = [
            {
                "type": kind,
                "fun": lambda z, r=rows: values(z)[r],
                "jac": lambda z, r=rows: slopes(z)[r],
            }
            for kind, chosen in (("eq", sampled.is_equation), ("ineq", ~sampled.is_equation))
            if (rows := np.flatnonzero(chosen & is_open)).size
        ]
        hull = np.kron(sampled.basis.hull, np.eye(ito.u.size))
        count = len(hull)
        hull = np.pad(hull, ((0, 0), (0, layout.size)))
        lower, upper = (
            np.tile(b, sampled.basis.size) / units[:count] for b in (ito.lower, ito.upper)
        )
        walls, offsets = np.r_[hull, -hull], np.r_[-lower, upper]
        walls, offsets = walls[np.isfinite(offsets)], offsets[np.isfinite(offsets)]
        if len(walls):
            constraints.append(
                {"type": "ineq", "fun": lambda z: walls @ z + offsets, "jac": lambda z: walls}
            )
        far = np.full(count, np.inf)
        result = minimize(
            lambda z: values(z)[0],
            self.unknowns / units,
            jac=lambda z: slopes(z)[0],
            method="SLSQP",
            bounds=Bounds(np.r_[-far, layout.lower] / units, np.r_[far, layout.upper] / units),
            constraints=constraints,
            options={"ftol": _ACCURACY, "maxiter": 100 + 2 * len(units)},
        )
        return bool(result.success)


def is_defined(values: Floats) -> bool:
    """A gap may be infinite, as that to a bound of `inf` is."""
    return bool(np.isfinite(values[0]) and (values > -np.inf).all())
