"""Shooting from both ends by Gauss collocation. Counting zeros tells each eigenvalue's number."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from nsco_scipy.spectra.mesh import INTEGRATE, Mesh, Mesher
from nscolang.ir.functions import Floats
from nscolang.spectra.modes import POINTS, WEIGHTS


@dataclass(frozen=True)
class _Sweep:
    """A solution at the edges: pairs `y, z` of unit size, and the logarithms of their sizes."""

    pairs: Floats
    logs: Floats

    def angle(self, edge: int, scale: float) -> float:
        """Prüfer's angle, which passes a multiple of pi at each zero."""
        y, z = self.pairs[: edge + 1].T
        zeros = np.count_nonzero(np.diff(y < 0))
        return math.pi * zeros + math.atan2(abs(y[-1]), scale * (-z[-1] if y[-1] < 0 else z[-1]))


class Shot:
    """The two solutions that meet one condition each, for a trial eigenvalue."""

    def __init__(self, mesh: Mesh, eigenvalue: float) -> None:
        self._mesh, self._load = mesh, mesh.q - eigenvalue * mesh.w
        r, load = mesh.halves * mesh.r, mesh.halves * self._load
        climb, bend = INTEGRATE * r[:, None], INTEGRATE * load[:, None]
        free = np.stack([np.ones_like(r), climb.sum(2)], 2)
        self._y = np.linalg.solve(np.eye(POINTS) - climb @ bend, free)
        self._z = bend @ self._y + [0, 1]
        rises = [WEIGHTS @ (r[..., None] * self._z), WEIGHTS @ (load[..., None] * self._y)]
        steps = (np.eye(2) + np.stack(rises, 1)).reshape(-1, 4)
        self._left = _sweep(steps, mesh.starts[0])
        # With `z` negated, a step's inverse is the step with its diagonal exchanged.
        self._right = _sweep(steps[::-1, [3, 1, 2, 0]], mesh.starts[1] * [1, -1])

    def turns(self) -> float:
        """Passes `k` at the eigenvalue whose eigenfunction has `k` zeros inside."""
        mesh = self._mesh
        r = mesh.r[:, 0]
        rates = -r * self._load[:, 0]
        edge = int(np.argmax(np.where(np.abs(mesh.edges[:-1]) < 4, rates, -np.inf)))
        scale = r[edge] / math.sqrt(1 + abs(rates[edge]))
        both = self._left.angle(edge, scale) + self._right.angle(len(r) - edge, scale)
        return both / math.pi - 1

    def eigenfunction(self) -> tuple[Floats, Floats]:
        """Values and slopes. The two solutions are joined where neither has decayed."""
        left, right = self._left, _Sweep(self._right.pairs[::-1] * [1, -1], self._right.logs[::-1])
        with np.errstate(divide="ignore"):
            heights = left.logs + right.logs + np.log(np.abs(left.pairs * right.pairs)[:, 0])
            join = int(np.argmax(heights[:-1] + np.log(self._mesh.w[:, 0])))
        pairs = [
            sweep.pairs[part] * np.exp(sweep.logs[part, None] - sweep.logs[join]) / size
            for sweep, part, size in (
                (left, slice(join), abs(left.pairs[join, 0])),
                (right, slice(join, -1), right.pairs[join, 0] * np.sign(left.pairs[join, 0])),
            )
        ]
        starts = np.concatenate(pairs)[..., None]
        return (self._y @ starts)[..., 0], self._mesh.r * (self._z @ starts)[..., 0]


def _sweep(steps: Floats, start: Floats) -> _Sweep:
    y, z = start.tolist()
    rows = [(y, z, 1.0)]
    for a, b, c, d in steps.tolist():
        y, z = a * y + b * z, c * y + d * z
        size = abs(y) + abs(z)
        y, z = y / size, z / size
        rows.append((y, z, size))
    table = np.array(rows)
    return _Sweep(table[:, :2], np.cumsum(np.log(table[:, 2])))


def floor(mesher: Mesher) -> float:
    """A number below every eigenvalue, and not far below the bottom of the potential."""
    mesh = mesher.mesh
    bulk = (np.abs(mesh.edges[:-1, None]) < 2) & (mesh.w > 1e-3 * mesh.w.max())
    trial = float(np.min(mesh.q[bulk] / mesh.w[bulk])) if bulk.any() else 0.0
    step = mesh.unit / 3
    while Shot(mesher.resolving(trial - step), trial - step).turns() >= -1e-9:
        step *= 2
    return trial - step


def lowest(mesher: Mesher, count: int, tick: Callable[[], None]) -> tuple[Floats, float]:
    """The eigenvalues, and how far halving the panels moves them. `tick` may raise to stop."""
    seen: dict[float, float] = {}

    def turns(eigenvalue: float) -> float:
        tick()
        if eigenvalue not in seen:
            seen[eigenvalue] = Shot(mesher.resolving(eigenvalue), eigenvalue).turns()
        return seen[eigenvalue]

    unit = above = mesher.mesh.unit
    bottom = floor(mesher)
    turns(bottom)
    while turns(bottom + above) <= count - 1:
        above *= 2

    def root(zeros: int, low: float, high: float) -> float:
        return brentq(lambda e: turns(e) - zeros, low, high, xtol=1e-14 * unit, maxiter=300)

    found = []
    for zeros in range(count):
        low = max(e for e, turned in seen.items() if turned < zeros)
        high = min(e for e, turned in seen.items() if turned >= zeros and e > low)
        found.append(root(zeros, low, high))
    mesher.halved()
    seen.clear()
    finer = []
    for zeros, rough in enumerate(found):
        reach = 1e-10 * max(unit, abs(rough))
        while not turns(rough - reach) < zeros < turns(rough + reach):
            reach *= 30
        finer.append(root(zeros, rough - reach, rough + reach))
    return np.array(finer), float(np.abs(np.subtract(finer, found)).max())
