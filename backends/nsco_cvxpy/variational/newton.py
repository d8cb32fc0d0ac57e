"""Newton's method for a variational inequality, inside a hybrid proximal extragradient method.

Each step solves the inequality of `F`'s tangent plus `damping * (z - anchor)`. A step that halves
the residual is taken whole. Otherwise, if the tangent was accurate, the anchor takes an
extragradient step, which for a monotone `F` brings it nearer to every solution.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from nsco_cvxpy.variational.conditions import Conditions, refined
from nsco_cvxpy.variational.region import FINE, ROUGH, Pair, largest
from nsco_cvxpy.variational.setting import NO_START, Setting
from nscolang.analysis.monotone import is_semidefinite, largest_entry
from nscolang.ir.functions import Floats
from nscolang.method import Answer, Task
from nscolang.verify.jets import Jet

_AIM, _ENOUGH = 1e-12, 1e-8
"""Relative errors: at which to stop, and to accept once the steps gain no more."""
_ITERATIONS, _PATIENCE = 200, 40
_FAR = 1e12


def run(task: Task) -> Answer:
    with np.errstate(all="ignore"):
        return _Newton(Setting(task)).answer()


class _Newton:
    def __init__(self, setting: Setting) -> None:
        self.setting, self.task, self.region = setting, setting.task, setting.region
        self.best: Conditions | None = None
        self.damping, self.least_residual = 0.0, math.inf

    def answer(self) -> Answer:
        setting, options, known = self.setting, self.task.options, self.setting.inequality.known
        is_one_step = bool(known.is_monotone and known.is_affine)
        z = np.zeros(self.region.size) if is_one_step else setting.start()
        if z is None or (jet := setting.jet(z)) is None:
            return setting.missed(NO_START)
        self.z, self.anchor, self.jet = z, z, jet
        if not is_one_step:
            self.least_residual = float(np.linalg.norm(jet.value))
        aim, idle, mark, count = options["tolerance"] or _AIM, 0, math.inf, 0
        while count < (options["iterations"] or _ITERATIONS):
            # The program of a gradient needs solving only until its tight constraints show.
            self._step(is_rough=count == 0 and is_one_step and bool(known.is_gradient))
            count += 1
            error = self.best.error if self.best else math.inf
            idle, mark = (0, error) if error < mark / 2 else (idle + 1, mark)
            is_stuck = idle >= (2 if error <= _ENOUGH else _PATIENCE)
            if error <= aim or is_stuck or largest(self.z) > _FAR or not self.task.seconds_left:
                break
        if self.best and error <= max(aim, _ENOUGH) and largest(self.best.pair.z) <= _FAR:
            return setting.solved(self.best.pair, count)
        message = "the steps did not settle; there may be no equilibrium"
        if count == options["iterations"]:
            message = "the limit on iterations stopped the method"
        return setting.missed(message, self.z, count)

    def _step(self, is_rough: bool) -> None:
        setting, (value, slope) = self.setting, self.jet
        damping = self._convex_damping(slope)
        constant = value - slope @ self.z - damping * (setting.metric @ self.anchor)
        aim = ROUGH if is_rough else FINE
        pair = self.region.solve(slope + damping * setting.metric, constant, aim)
        if pair is None:
            return self._damp(damping)
        z = self.region.clip(pair.z)
        if (jet := setting.jet(z)) is None:
            inside = self.z + 0.9 * (z - self.z)
            if (jet := setting.jet(inside)) is not None:
                self.z, self.jet = inside, jet
            return self._damp(damping)
        self._record(Pair(z, pair.y), jet)
        residual = setting.metric @ (jet.value + self.region.matrix.T @ pair.y)
        size, pull = np.linalg.norm(residual), damping * (setting.metric @ (z - self.anchor))
        if size <= self.least_residual / 2:
            self.least_residual, self.anchor, self.damping = float(size), z, damping / 10
        elif np.linalg.norm(residual + pull) < 0.9 * np.linalg.norm(pull):
            self.anchor, self.damping = self.anchor - residual / damping, damping / 3
        else:
            self._damp(damping)
            if size > 2 * np.linalg.norm(value) and self._is_longer(z):
                return None
        self.z, self.jet = z, jet
        return None

    def _is_longer(self, z: Floats) -> bool:
        """Whether a point is further from the anchor than where the tangent was taken."""
        return bool(np.linalg.norm(z - self.anchor) > np.linalg.norm(self.z - self.anchor))

    def _record(self, pair: Pair, jet: Jet) -> None:
        found = refined(Conditions(self.region, pair, jet), self.setting.jet, self.task)
        if self.best is None or found.error < self.best.error:
            self.best = found

    def _damp(self, damping: float) -> None:
        self.damping = 4 * damping or largest(self.jet.value) / max(largest(self.z), 1) or 1.0

    def _convex_damping(self, slope: sp.csr_array) -> float:
        """At least what makes the tangent monotone, and so the subproblem convex."""
        damping, metric = self.damping, self.setting.metric
        if not self.setting.inequality.known.is_monotone:
            while not is_semidefinite(slope + damping * metric) and damping < math.inf:
                damping = max(3 * damping, 1e-4 * largest_entry(slope))
        return damping
