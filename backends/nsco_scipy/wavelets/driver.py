"""The method `chebyshev_wavelet`: a first guess, a grid that is fine enough, and the answer."""

from __future__ import annotations

import time

import numpy as np

from nsco_scipy.wavelets.basis import Wavelets
from nsco_scipy.wavelets.fit import Fit, Stop, is_defined
from nsco_scipy.wavelets.goals import goals
from nsco_scipy.wavelets.sample import Sampled, matched_normals
from nscolang.diagnostics import error
from nscolang.ir.functions import Floats
from nscolang.method import Answer, Status, Task
from nscolang.noise.ito import ito
from nscolang.noise.paths import MOST_NUMBERS, Policy
from nscolang.rewrites.time.guess import first_guess

_FIRST_STEPS = 64
_MOST_STEPS = 1024
_MOST_REFITTED = 256
_STEP_ERROR = 2e-3
"""The share of the objective that the length of the steps may cost."""
_PATHS = 1000
_FRESH_PATHS = 4000


def run(task: Task) -> Answer:
    began = time.monotonic()
    with np.errstate(all="ignore"):
        answer = _Driver(task).answer()
    answer.solver_seconds = time.monotonic() - began
    return answer


class _Driver:
    def __init__(self, task: Task) -> None:
        self._task, self._ito, self._goals = task, ito(task.problem), goals(task.problem)
        self._basis = Wavelets(task.options["level"], task.options["terms"])
        is_tied = any(goal.reads_states for goal in self._goals[1:])
        self._paths = task.options["paths"] or (2 * _PATHS if is_tied else _PATHS)
        # More fresh paths would hold a constraint to a precision that the fit does not have.
        self._fresh = self._paths if is_tied else max(self._paths, _FRESH_PATHS)
        self._gradients = 0

    def answer(self) -> Answer:
        grid, basis = self._task.options["grid"], self._basis
        least = basis.pieces * basis.terms
        if grid and grid < least and self._ito.u.size:
            raise error(
                f"{grid} steps cannot fix the {least} coefficients of a control",
                hint="raise `grid`, or lower `level` or `terms`",
            )
        steps = grid or max(_FIRST_STEPS, 2 ** int(np.ceil(np.log2(2 * least))))
        while True:
            sampled = self._sampled(self._draws(steps))
            start = self._start(sampled)
            if (
                grid
                or 2 * steps > self._most_steps
                or (start is not None and self._step_error(start, steps) < 0.2)
            ):
                break
            steps *= 2
        if start is None:
            message = "under the first controls, the goals have no finite value on some paths"
            hint = "give the controls a `start`, or guard the model as in `sqrt(max(x, 0))`"
            return Answer(Status.NOT_FOUND, message=f"{message}; {hint}")
        fit = self._fitted(sampled, start)
        if grid or not fit.is_settled:
            return self._report(fit, sampled, steps, None)
        miss, fine = self._step_error(fit.unknowns, steps), steps
        most, constraints = self._most_steps, self._goals[1:]
        if constraints:
            is_wide = any(goal.is_running and goal.reads_states for goal in constraints)
            most = min(most, _MOST_REFITTED // (2 if is_wide else 1))
        while miss > _STEP_ERROR and 2 * fine <= most:
            miss, fine = miss / 2, 2 * fine
        if fine > steps:
            # An error in the controls costs only its square, unless a constraint feels it.
            sampled = self._sampled(self._draws(fine if constraints else 2 * steps))
            fit = self._fitted(sampled, fit.unknowns)
        return self._report(fit, sampled, fine, miss)

    @property
    def _width(self) -> int:
        return self._ito.x.size + self._ito.u.size + self._ito.p.size + self._ito.white.size

    @property
    def _most_steps(self) -> int:
        return min(_MOST_STEPS, int(MOST_NUMBERS / (2 * self._fresh * self._width)))

    def _draws(self, steps: int) -> Floats:
        if (numbers := steps * self._paths * self._width) > MOST_NUMBERS:
            message = f"{self._paths} paths of {steps} steps hold {numbers:.2g} numbers"
            raise error(
                f"{message}, and the limit is {MOST_NUMBERS:.0e}", hint="lower `paths` or `grid`"
            )
        return matched_normals(self._task.options["seed"], steps, self._paths, self._ito.white.size)

    def _sampled(self, draws: Floats) -> Sampled:
        return Sampled(self._ito, self._goals, self._basis, draws)

    def _step_error(self, unknowns: Floats, steps: int) -> float:
        """The objective's relative error, from the same noise on steps of half the length."""
        draws = matched_normals(
            self._task.options["seed"], 2 * steps, min(self._paths, _PATHS), self._ito.white.size
        )
        fine, coarse = (
            Sampled(self._ito, self._goals[:1], self._basis, own).run(unknowns).values[0]
            for own in (draws, (draws[::2] + draws[1::2]) / np.sqrt(2))
        )
        return float(np.nan_to_num(2 * abs(fine - coarse) / max(abs(fine), 1e-12), nan=np.inf))

    def _start(self, sampled: Sampled) -> Floats | None:
        """The guess; or, if some path then leaves the model's domain, controls moved from it."""
        model, basis = self._ito, self._basis
        curves = first_guess(model.found, model.found.point)
        times = model.first + (model.last - model.first) * basis.nodes
        guess = basis.hull @ np.linalg.solve(
            basis.at(basis.nodes), model.form.sampled(curves, model.form.controls, times)
        )
        low = np.maximum(model.lower, guess - np.abs(guess) - 1)
        high = np.minimum(model.upper, guess + np.abs(guess) + 1)
        point = model.problem.layout.pack(model.found.point)
        # A nudge keeps the start off a saddle, where a symmetric model would have it.
        others = (low + share * (high - low) for share in (0.1, 0.9, 0.01, 0.99))
        for hull in (guess + 1e-2 * (high - guess), *others):
            coefficients = np.linalg.solve(basis.hull, np.clip(hull, model.lower, model.upper))
            if is_defined(sampled.run(start := np.r_[coefficients.ravel(), point]).values):
                return start
        return None

    def _fitted(self, sampled: Sampled, start: Floats) -> Fit:
        self._task.progress(f"fitting on {self._paths} paths of {len(sampled.times) - 1} steps")
        fit = Fit(sampled, start, self._tick)
        fit.solve()
        return fit

    def _tick(self) -> None:
        if self._task.seconds_left == 0:
            raise Stop("the time limit was reached")
        if self._gradients >= (self._task.options["iterations"] or np.inf):
            raise Stop("the limit on iterations was reached")
        self._gradients += 1

    def _report(self, fit: Fit, sampled: Sampled, steps: int, miss: float | None) -> Answer:
        model, goal = self._ito, self._task.problem.objective
        assert goal is not None
        if fit.has_run_away:
            return Answer(Status.NOT_FOUND, message=fit.message, iterations=self._gradients)
        coefficients, point = sampled.split(fit.unknowns)
        policy = Policy(
            np.linspace(model.first, model.last, steps + 1),
            lambda now, x: sampled.waves(np.array([now]))[0] @ coefficients,
            paths=self._fresh,
            seed=self._task.options["seed"],
        )
        stats = {"fitted_paths": self._paths, "fitted_objective": float(goal.sign * fit.values[0])}
        status, message = Status.LOCALLY_OPTIMAL if fit.is_settled else Status.FEASIBLE, fit.message
        if miss is not None:
            stats["step_error"] = miss
        if miss is not None and miss > 5 * _STEP_ERROR:
            message = (
                message or f"{steps} steps leave a relative error of about {miss:.1g}; raise `grid`"
            )
        if not fit.is_feasible:
            status = Status.NOT_FOUND
        point = np.clip(point, model.problem.layout.lower, model.problem.layout.upper)
        return Answer(
            status, point, message=message, iterations=self._gradients, stats=stats, policy=policy
        )
