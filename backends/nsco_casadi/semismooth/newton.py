"""One run of Newton's method, along which the smoothing goes to zero."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from nsco_casadi.descent import Effort
from nsco_casadi.semismooth.conditions import (
    Cones,
    Pairing,
    Residual,
    minimum,
    slopes_of,
    values_of,
)
from nsco_casadi.semismooth.directions import directions, would_fill
from nsco_casadi.semismooth.system import System
from nscolang.ir.functions import Floats

_ROUNDING = 4 * np.finfo(float).eps
_ITERATIONS = 300
_PATIENCE = 20
_RESCALE_EVERY = 10
_RUNAWAY = 1e13
_SHORT = 1e-4
_LENGTHS = np.append(0.5 ** np.arange(13), 0.1 ** np.arange(4, 25))


@dataclass(frozen=True)
class Style:
    pairing: Pairing
    smoothing: float
    """The first smoothing, as a share of the first residual."""
    memory: int
    """A step must improve on the worst of this many points before it."""
    heeds_limits: bool
    leash: float = math.inf
    """On a linear problem, the smoothing waits for residuals beyond this multiple of it."""


class Iterate(NamedTuple):
    z: Floats
    error: float


def error_of(system: System, z: Floats, v: Floats, slopes: sp.csr_array) -> float:
    """The natural residual beyond rounding. A value that is small only as its slope is, counts."""
    magnitudes = abs(slopes)
    noise, norms = _ROUNDING * (magnitudes @ np.abs(z)), _row_norms(system, magnitudes)
    v = np.sign(v) * np.maximum(np.abs(v) - noise, 0)
    views = v, v / np.where(norms > 0, np.minimum(100 * norms, 1), 1)
    groups = system.groups + system.limits
    residuals = values_of([group.residual(view, 0, minimum) for view in views for group in groups])
    floor = _ROUNDING * max(
        (np.abs(v[g.body]).max() for g in groups if isinstance(g, Cones)), default=0
    )
    return float(np.nan_to_num(np.abs(residuals).max(initial=0) - floor, nan=math.inf))


def _row_norms(system: System, magnitudes: sp.csr_array, least: Floats | float = 0) -> Floats:
    """The sum of each row; the largest of them throughout a cone, which must keep its shape."""
    norms = np.maximum(magnitudes @ np.ones(magnitudes.shape[1]), least)
    for group in system.groups + system.limits:
        if isinstance(group, Cones):
            for places in (group.body, group.partner):
                norms[places] = np.maximum.reduceat(norms[places], group.heads)[group.owners]
    return norms


class Run:
    def __init__(self, system: System, style: Style, effort: Effort, tolerance: float) -> None:
        self._system, self._style, self._effort = system, style, effort
        self._tolerance, self._mu = tolerance, 0.0
        self._fills: bool | None = None
        self._scales, self._units = np.ones(system.width), np.ones(system.size)

    def from_point(self, z: Floats) -> Iterate:
        """The best point on the way from `z`."""
        system, effort = self._system, self._effort
        best, v = Iterate(z, math.inf), system.values(z)
        recent: list[Floats] = []
        mark, marked, failures = (math.inf, math.inf), 0, 0
        for count in range(_ITERATIONS):
            slopes = system.slopes(z)
            # An infinite slope at the edge of a domain is no reason to stop.
            slopes.data = np.nan_to_num(slopes.data, posinf=1e8, neginf=-1e8)
            if (error := error_of(system, z, v, slopes)) < best.error:
                best = Iterate(z, error)
            if count % _RESCALE_EVERY == 0:
                self._rescale(z, v, slopes)
            if count == 0:
                self._mu = self._style.smoothing * _typical(values_of(self._residuals(v)))
            if error < 0.7 * mark[0] or (system.is_affine and 1e-12 < self._mu < 0.5 * mark[1]):
                mark, marked = (min(error, mark[0]), self._mu), count
            is_lost = count - marked > _PATIENCE or failures > 3 or np.abs(z).max() > _RUNAWAY
            if error <= self._tolerance or is_lost or effort.limit_reached:
                break
            effort.iterations += 1
            effort.task.progress(f"{effort.stage}iteration {count + 1}, residual {error:.1e}")
            recent = [*recent, v][-self._style.memory :]
            length, z, v = self._step(z, v, slopes, max(map(self._merit, recent)))
            failures = 0 if length else failures + 1
            self._mu *= 0.1 if length == 0 else self._reduction(length, v)
        return best

    def _reduction(self, length: float, v: Floats) -> float:
        """The smoothing falls quickly only while the iterates keep up with it."""
        residual, leash = values_of(self._residuals(v)), self._style.leash
        if self._system.is_affine and np.abs(residual).max() > leash * self._mu:
            return 0.95
        if length < 1:
            return 1 - length / 2
        return 0.1 if _typical(residual) < self._mu else 0.5

    def _rescale(self, z: Floats, v: Floats, slopes: sp.csr_array) -> None:
        """Gives each value slopes near 1, with each multiplier in the units of what it balances."""
        system, magnitudes, own = self._system, abs(slopes), self._system.own
        least = np.abs(v) / (10 * max(1, np.abs(z[:own]).max()))
        if system.size > own:
            forces = magnitudes[system.forces]
            sizes = np.maximum(forces[:, :own].sum(axis=1), least[system.forces])
            normals = forces[:, own:].T
            units = (normals @ sizes) / (normals.power(2) @ np.ones(own))
            self._units[own:] = np.where((units > 0) & np.isfinite(units), units, 1)
        norms = _row_norms(system, magnitudes @ sp.diags_array(self._units), least)
        self._scales = 1 / np.where(norms > 0, norms, 1)

    def _residuals(self, v: Floats) -> list[Residual]:
        system, style, scaled = self._system, self._style, self._scales * v
        limits = system.limits if style.heeds_limits or not system.groups else []
        residuals = [group.residual(scaled, self._mu, style.pairing) for group in system.groups]
        return residuals + [group.residual(scaled, 0, minimum) for group in limits]

    def _merit(self, v: Floats) -> float:
        is_defined = np.isfinite(v).all()
        return float(np.linalg.norm(values_of(self._residuals(v)))) if is_defined else math.inf

    def _step(
        self, z: Floats, v: Floats, slopes: sp.csr_array, ceiling: float
    ) -> tuple[float, Floats, Floats]:
        """The share of a step that was taken, which is 0 if none helps, and where it led."""
        residuals = self._residuals(v)
        outer = slopes_of(residuals, len(v)) @ sp.diags_array(self._scales)
        matrix, residual = outer @ slopes @ sp.diags_array(self._units), values_of(residuals)
        merit = np.linalg.norm(residual)
        self._fills = would_fill(matrix) if self._fills is None else self._fills
        for direction in directions(matrix, residual, _typical(residual), self._fills):
            gain = merit - np.linalg.norm(residual + matrix @ direction)
            for length in _LENGTHS if gain > 0 else ():
                if self._effort.pressed.is_set() or self._effort.task.seconds_left == 0:
                    return 0, z, v
                for trial in self._trials(z, z + length * self._units * direction):
                    values = self._system.values(trial)
                    if (reached := self._merit(values)) < ceiling - 1e-4 * length * gain:
                        return length, trial, values
                # Shorter steps are worth a try only while these overshoot by far.
                if length < 2 * _SHORT and reached < 2 * merit:
                    break
        return 0, z, v

    def _trials(self, z: Floats, target: Floats) -> Iterator[Floats]:
        """First a point that stops short of the bounds, beyond which there may be no value."""
        system, x = self._system, z[: self._system.own]
        if not system.is_affine:
            least = system.lower + 0.01 * np.nan_to_num(np.maximum(x - system.lower, 0))
            most = system.upper - 0.01 * np.nan_to_num(np.maximum(system.upper - x, 0))
            inside = np.append(np.clip(target[: len(x)], least, most), target[len(x) :])
            if not np.array_equal(inside, target):
                yield inside
        yield target


def _typical(residual: Floats) -> float:
    return float(np.linalg.norm(residual)) / math.sqrt(max(len(residual), 1))
