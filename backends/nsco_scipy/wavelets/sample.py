"""The goals as means over fixed paths, with exact slopes from the adjoint of the Euler steps.

The unknowns are the wavelet coefficients, by wavelet and control, and then the static unknowns.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from nsco_scipy.wavelets.basis import Wavelets
from nsco_scipy.wavelets.goals import Goal
from nsco_scipy.wavelets.statistic import Instant, Smooth, joined
from nscolang.control.partials import replaced
from nscolang.ir import build
from nscolang.ir.functions import Floats, Ints
from nscolang.ir.nodes import Node
from nscolang.noise.ito import Ito
from nscolang.noise.paths import normals


def matched_normals(seed: int, steps: int, paths: int, width: int) -> Floats:
    """Antithetic draws by step, noise and path, whose second moments are exact as well.

    They are matched over as many steps together as the number of paths allows.
    """
    half = (paths + 1) // 2
    draws = next(normals(seed, 2 * half, steps * width))[::2]
    for block in np.array_split(draws, -(-draws.shape[1] // max(half // 2, 1)), axis=1):
        if block.size:
            q, r = np.linalg.qr(block)
            block[:] = np.sqrt(half) * q * np.sign(np.diag(r))
    return np.concatenate([draws, -draws]).T.reshape(steps, width, 2 * half)


class _Block(NamedTuple):
    """One goal at one time."""

    goal: Goal
    now: float
    rows: slice
    totals: int
    """Where its integrals start among those of all the goals."""


class Run(NamedTuple):
    coefficients: Floats
    xup: Floats
    """States, controls and static unknowns, by time, element and path."""
    slots: list[Floats]
    values: Floats


class Sampled:
    def __init__(self, ito: Ito, goals: list[Goal], basis: Wavelets, draws: Floats) -> None:
        self.ito, self.basis, self._length = ito, basis, ito.last - ito.first
        self.times = np.linspace(ito.first, ito.last, len(draws) + 1)
        self._h = self._length / len(draws)
        self._white = draws / np.sqrt(self._h)
        self._waves = self.waves(self.times)
        n, m = ito.x.size, ito.u.size
        self._x, self._u, self._p = slice(n), slice(n, n + m), slice(n + m, None)
        self._blocks = self._lay_out(goals)
        self.is_equation = np.concatenate(
            [np.full(b.goal.statistic.size, b.goal.is_equation) for b in self._blocks]
        )
        integrals = [integral for goal in goals for integral in goal.statistic.integrals]
        covered = [
            np.diff(np.clip([[i.first], [i.last]], self.times[:-1], self.times[1:]), axis=0)
            for i in integrals
            for _ in range(i.body.size)
        ]
        self._widths = np.reshape(covered, (len(covered), len(draws))).T[..., None]
        """How much of each step lies in each integral."""
        self._step = self._stepper([integral.body for integral in integrals])
        self._start = None
        if n:
            whole, start = joined(ito, ito.start)
            self._start = Smooth(ito, (whole, ito.time), start)

    def waves(self, times: Floats) -> Floats:
        return self.basis.at((times - self.ito.first) / self._length)

    def split(self, unknowns: Floats) -> tuple[Floats, Floats]:
        count = self.basis.size * self.ito.u.size
        return unknowns[:count].reshape(self.basis.size, self.ito.u.size), unknowns[count:]

    def _lay_out(self, goals: list[Goal]) -> list[_Block]:
        """An equation at all times is imposed as often as a control has coefficients."""
        places = (np.arange(self.basis.size) + 0.5) / self.basis.size * len(self._white)
        blocks, row, totals = [], 0, 0
        for goal in goals:
            times = self.times
            if goal.is_running and goal.is_equation:
                times = times[np.unique(places.astype(np.intp)) + goal.reads_states]
            for now in times if goal.is_running else times[:1]:
                blocks.append(_Block(goal, now, slice(row, row + goal.statistic.size), totals))
                row += goal.statistic.size
            totals += sum(integral.body.size for integral in goal.statistic.integrals)
        return blocks

    def _stepper(self, bodies: list[Node]) -> Smooth:
        """The next states, and each integrand at the middle of the step, as the check reads it."""
        ito, h = self.ito, self._h
        landed, body = ito.x + h * ito.rates, build.concatenate(bodies)
        parts = [landed] * bool(landed.size)
        if bodies:
            parts.append(replaced(body, {ito.time: ito.time + h / 2, ito.x: (ito.x + landed) / 2}))
        whole, step = joined(ito, build.concatenate(parts or [ito.time]))
        return Smooth(ito, (whole, ito.time, ito.white), step)

    def _read(self, run: Run, instant: Instant, now: float) -> tuple[float, int, float, Floats]:
        """Its time, the step and the share of it that have gone by, and `xup` there."""
        time = float(self.ito.data.evaluate(instant.when)) if instant.when.fixed else now
        place = max((time - self.ito.first) / self._h, 0)
        step = min(int(place + 1e-9), len(self._white))
        share, xup = max(place - step, 0) * (step < len(self._white)), run.xup[step].copy()
        if share:
            xup[self._x] += share * (run.xup[step + 1, self._x] - xup[self._x])
        return time, step, share, xup

    def run(self, unknowns: Floats) -> Run:
        (coefficients, point), n = self.split(unknowns), self.ito.x.size
        paths, count = self._white.shape[2], self._widths.shape[1]
        xup = np.zeros((len(self.times), n + self.ito.u.size + len(point), paths))
        controls = np.clip(self._waves @ coefficients, self.ito.lower, self.ito.upper)
        xup[:, self._u] = controls[..., None]
        xup[:, self._p] = point[:, None]
        if self._start:
            xup[0, :n] = self._start.value(xup[0], self.ito.first)
        totals = np.zeros((count, paths))
        for step, white in enumerate(self._white):
            landed = self._step.value(xup[step], self.times[step], white.T)
            xup[step + 1, :n] = landed[:n]
            totals += _weighted(self._widths[step], landed[n : n + count])
        run = Run(coefficients, xup, [], np.empty(len(self.is_equation)))
        for (statistic, *_), now, rows, first in self._blocks:
            slots = np.zeros((statistic.width, paths))
            slots[: len(point)] = point[:, None]
            for instant in statistic.instants:
                time, _, _, there = self._read(run, instant, now)
                slots[instant.slots] = instant.function.value(there, time)
            for integral in statistic.integrals:
                slots[integral.slots] = totals[first : (first := first + integral.body.size)]
            run.values[rows] = statistic.finish(slots, now)
            run.slots.append(slots)
        return run

    def slopes(self, run: Run) -> Floats:
        """The Jacobian of `run.values` by the unknowns."""
        ito, height, paths = self.ito, len(run.values), run.xup.shape[2]
        by_wave = np.zeros((height, *run.coefficients.shape))
        by_point = np.zeros((height, ito.p.size))
        n, count = ito.x.size, self._widths.shape[1]
        adjoint = np.zeros((height, self._step.size, paths))
        by_total = np.zeros((height, count, paths))
        pushes: dict[int, list[tuple[slice, Floats]]] = defaultdict(list)

        def gather(rows: slice | Ints, slopes: Floats, waves: Floats) -> None:
            by_wave[rows] += waves[:, None] * slopes[:, None, self._u].sum(axis=3)
            by_point[rows] += slopes[:, self._p].sum(axis=2)

        for ((statistic, *_), now, rows, first), slots in zip(self._blocks, run.slots):
            weights = statistic.slopes(slots, now)
            by_point[rows] += weights[:, : ito.p.size].sum(axis=2)
            for instant in statistic.instants:
                time, step, share, there = self._read(run, instant, now)
                slopes = _chained(weights[:, instant.slots], instant.function.slopes(there, time))
                gather(rows, slopes, self._waves[step])
                if slopes[:, :n].any():
                    pushes[step].append((rows, (1 - share) * slopes[:, :n]))
                    pushes[step + 1].append((rows, share * slopes[:, :n]))
            for integral in statistic.integrals:
                own = slice(first, first := first + integral.body.size)
                by_total[rows, own] = weights[:, integral.slots]
        # Rows that read only the controls, or only earlier states, have nothing to carry back.
        is_live = np.array([row.any() for row in by_total])
        for step in reversed(range(len(self.times))):
            if step < len(self._white) and is_live.any():
                live = np.flatnonzero(is_live)
                adjoint[live, n : n + count] = self._widths[step] * by_total[live]
                jacobian = self._step.slopes(run.xup[step], self.times[step], self._white[step].T)
                jacobian[n : n + count][self._widths[step, :, 0] == 0] = 0
                slopes = _chained(adjoint[live], jacobian)
                gather(live, slopes, self._waves[step])
                adjoint[live, :n] = slopes[:, :n]
            for rows, push in pushes[step]:
                adjoint[rows, :n] += push
                is_live[rows] = True
        if self._start and ito.start.varies:
            starts = self._start.slopes(run.xup[0], ito.first)[:, self._p]
            by_point += _chained(adjoint[:, :n], starts).sum(axis=2)
        return np.hstack([by_wave.reshape(height, -1), by_point])


def _weighted(widths: Floats, values: Floats) -> Floats:
    """Outside its stretch of time, an integrand need not be defined."""
    return widths * values if widths.all() else np.where(widths != 0, widths * values, 0)


def _chained(weights: Floats, jacobian: Floats) -> Floats:
    return np.einsum("rip,ijp->rjp", weights, jacobian)
