"""The method `sweep`: Pontryagin's conditions by forward and backward passes.

With H = L + λ·f, the states run forward and λ' = −∂H/∂x backward from λ(T) = ∂S/∂x. Then

    u ← clip(u + θ (argmin H − u))

where θ is the Barzilai–Borwein step, halved until the objective is below the worst of its last
ten values. The sweeps end when ∫ H(u) − min H is a small share of the objective.
"""

from __future__ import annotations

import itertools
import time
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from nsco_casadi.algebra import call
from nsco_casadi.control_law import Choice, choose
from nsco_casadi.passes import SIMPSON, STAGES, Passes, stage_times
from nscolang.control.initial_value import initial_value
from nscolang.control.shooting import by_state
from nscolang.control.solves import DEFAULT_TOLERANCE
from nscolang.diagnostics import error
from nscolang.ir.curves import Curves
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Unknown
from nscolang.method import Answer, Status, Task
from nscolang.rewrites.time import first_mesh, first_start
from nscolang.rewrites.time.mesh import Mesh
from nscolang.rewrites.time.survey import survey

_MOST_STEPS = 20_000
_MOST_MESHES = 16
_PATIENCE = 300
"""So many sweeps in a row that fail to halve the defect mean that the mesh allows no better."""
_ON_A_GIVEN_GRID = 1e-2


@dataclass(frozen=True)
class _Run:
    """Controls by step, stage and element, with the states that follow."""

    mesh: Mesh
    u: Floats
    cubics: Floats
    objective: float
    size: float
    """How large the objective's parts are."""


def run(task: Task) -> Answer:
    began = time.monotonic()
    with np.errstate(all="ignore"):
        sweeper = _Sweeper(task)
        answer = sweeper.answer()
    answer.iterations, answer.solver_seconds = sweeper.sweeps, time.monotonic() - began
    return answer


class _Sweeper:
    def __init__(self, task: Task) -> None:
        self._task, self._found = task, survey(task.problem)
        self._model = initial_value(task.problem)
        self._passes = Passes(self._model)
        self._tolerance = task.options["tolerance"] or DEFAULT_TOLERANCE
        self._length = self._found.last - self._found.first
        self._guess = first_start(self._found)[0]
        self._start = self._first_states()
        self._first_size, self.sweeps = 0.0, 0

    def _first_states(self) -> Floats:
        at, levels = np.array([self._found.first]), self._model.form.levels
        x = np.array([self._guess.sample(t.node, at, order)[0, e] for t, order, e in levels])
        for _ in range(50):
            misses, slopes = map(np.nan_to_num, call(self._passes.start, x))
            try:
                step = np.linalg.solve(slopes.reshape(len(x), -1).T, misses)
            except np.linalg.LinAlgError:
                break
            x -= step
            if (np.abs(step) <= 1e-12 * np.abs(x).max()).all():
                return x
        raise error("method `sweep` needs initial values that fix every state, and these do not")

    @property
    def _limit(self) -> str | None:
        if self._task.seconds_left == 0:
            return "the time limit was reached"
        is_spent = self.sweeps >= (self._task.options["iterations"] or np.inf)
        return "the limit on iterations was reached" if is_spent else None

    def _runs_away(self, run: _Run) -> bool:
        return run.objective < -1e12 * max(self._first_size, 1)

    def _spans(self, mesh: Mesh) -> Floats:
        return np.c_[self._found.first + self._length * mesh.edges[:-1], self._length * mesh.widths]

    def _times(self, mesh: Mesh) -> Floats:
        return np.stack(stage_times(*self._spans(mesh).T), axis=1)

    def _forward(self, mesh: Mesh, u: Floats) -> _Run:
        u = np.clip(u, self._model.lower, self._model.upper)
        cubics = self._passes.forward(self._start, self._spans(mesh), u)
        end = cubics[-1].sum(axis=0)
        final = float(call(self._passes.final, end[:-1])[0][0])
        size = abs(final) + np.abs(cubics[:, 1:, -1].sum(axis=1)).sum()
        objective = final + end[-1] if np.isfinite(cubics).all() else np.nan
        return _Run(mesh, u, cubics, objective, size)

    def _from_curves(self, mesh: Mesh, curves: Curves) -> _Run:
        times, controls = self._times(mesh).ravel(), self._model.form.controls
        u = np.stack([curves.sample(t.node, times, order)[:, e] for t, order, e in controls], 1)
        return self._forward(mesh, u.reshape(mesh.size, 3, -1))

    def _backward(self, run: _Run) -> tuple[Floats, Choice]:
        x = np.vander(STAGES, 4, increasing=True) @ run.cubics[..., :-1]
        end = call(self._passes.final, x[-1, -1])[1]
        costates = self._passes.backward(end, self._spans(run.mesh), run.u, run.cubics)
        return costates, choose(self._passes, self._times(run.mesh), x, run.u, costates)

    def _settled(self, run: _Run, aim: float) -> tuple[_Run, float]:
        """Sweeps on one mesh. Gives the run that came nearest to the conditions, and its defect."""
        weights = self._length * np.outer(run.mesh.widths, SIMPSON)
        recent = deque([run.objective], 10)
        best, least, mark, since, theta = run, np.inf, np.inf, 0, 0.5
        before: tuple[_Run, Choice] | None = None
        while since < _PATIENCE:
            choice = self._backward(run)[1]
            size = max(run.size, 1e-6 * self._first_size) or 1.0
            defect = float((weights * choice.gain).sum()) / size
            if not np.isfinite(defect):
                break
            if defect < least or run.objective < best.objective - self._tolerance * size:
                best, least = run, defect
            mark, since = (defect, 0) if defect < mark / 2 else (mark, since + 1)
            if defect <= aim or self._limit or self._runs_away(run):
                break
            if before:
                theta = _relaxation(run, choice, *before, weights[..., None], theta)
            self.sweeps += 1
            before, bar = (run, choice), max(recent) + 1e-2 * self._tolerance * size
            for _ in range(60):
                trial = self._forward(run.mesh, run.u + theta * (choice.target - run.u))
                fall = (weights[..., None] * choice.slope * (run.u - trial.u)).sum()
                if trial.objective <= bar - 1e-4 * max(fall, 0):
                    break
                theta /= 2
            else:
                break
            run = trial
            recent.append(run.objective)
        return best, least

    def _errors(self, run: _Run) -> Floats:
        """For each step, the relative error of the states and the cost."""
        drift = self._passes.drift(self._spans(run.mesh), run.u, run.cubics)
        scales = np.abs(run.cubics.sum(axis=1)).max(axis=0)
        scales[:-1] = np.maximum(scales[:-1], np.abs(self._start))
        scales[:-1] = np.maximum(scales[:-1], 1e-3 * min(scales[:-1].max(), 1) or 1)
        scales[-1] = max(run.size, 1e-6 * self._first_size) or 1
        drift = np.nan_to_num(drift / scales, nan=1, posinf=1, neginf=1)
        ends = np.abs(drift[:, -1])
        # Errors too small to see on any one step may add up; each takes its share of the sum.
        totals = np.abs(np.cumsum(drift[:, -1], axis=0)).max(axis=0)
        shares = totals * ends / np.maximum(ends.max(axis=0), 1e-300)
        return np.maximum(np.abs(drift).max(axis=1), shares).max(axis=1)

    def _first_run(self, grid: int | None) -> _Run:
        """A mesh on which RK4 is not even stable would send the first sweeps astray."""
        mesh = first_mesh(self._found, grid)
        while True:
            run = self._first_finite(mesh)
            is_stable = np.isfinite(run.objective) and self._errors(run).max() < 1e-2
            if is_stable or grid or self._limit or 2 * mesh.size > _MOST_STEPS:
                self._first_size = run.size
                return run
            mesh = mesh.split(np.full(mesh.size, 2))

    def _first_finite(self, mesh: Mesh) -> _Run:
        """The guess; or, if the states then leave the model's domain, controls moved from it."""
        guessed = self._from_curves(mesh, self._guess)
        reach = np.abs(guessed.u) + 1
        low = np.maximum(self._model.lower, guessed.u - reach)
        high = np.minimum(self._model.upper, guessed.u + reach)
        others = (self._forward(mesh, low + s * (high - low)) for s in (0.1, 0.9, 0.01, 0.99))
        runs = itertools.chain([guessed], others)
        return next((run for run in runs if np.isfinite(run.objective)), guessed)

    def answer(self) -> Answer:
        grid, tolerance = self._task.options["grid"], self._tolerance
        run = self._first_run(grid)
        if not np.isfinite(run.objective):
            broken = ~np.isfinite(run.cubics).all(axis=(1, 2))
            when = self._times(run.mesh)[np.argmax(broken), 0] if broken.any() else self._found.last
            message = f"under the first controls, RK4 finds no finite value by time {when:.4g}"
            return Answer(Status.NOT_FOUND, message=f"{message}; give the controls a `start`")
        defects = []
        while True:
            self._task.progress(f"sweeping on {run.mesh.size} steps")
            run, defect = self._settled(run, 1e-4 * tolerance)
            if self._runs_away(run):
                return Answer(
                    Status.NOT_FOUND, message="the objective runs away: it may be unbounded"
                )
            errors = self._errors(run)
            defects.append(defect)
            parts = np.ceil(np.clip((errors / (0.1 * tolerance)) ** 0.3, 1, 8)).astype(np.intp)
            if errors.max() <= tolerance / 3:
                is_stuck = len(defects) > 2 and defect > defects[-3] / 4
                parts[:] = 1 if defect <= tolerance or is_stuck else 2
            finer = run.mesh.split(parts)
            is_last = grid or self._limit or len(defects) == _MOST_MESHES
            if is_last or not run.mesh.size < finer.size <= _MOST_STEPS:
                return self._report(run, defect, float(errors.max()))
            if not np.isfinite((better := self._from_curves(finer, self._curves(run))).objective):
                return self._report(run, defect, float(errors.max()))
            run = better

    def _curves(self, run: _Run) -> Curves:
        form, spans = self._model.form, self._spans(run.mesh)
        parabolas = self._passes.parabolas(run.u)
        columns = {
            place: np.moveaxis(table, 1, 0)[..., number]
            for places, table in ((form.levels, run.cubics), (form.controls, parabolas))
            for number, place in enumerate(places)
        }
        pieces: dict[Unknown, list[Floats]] = {}
        for trajectory in self._task.problem.trajectories:
            node = trajectory.node
            table, pieces[node] = np.zeros((4, len(spans), node.size)), []
            for order in range(self._found.orders[node].max(initial=0) + 1):
                table = polynomial.polyder(np.r_[table, 0 * table[:1]]) / spans[:, 1:]
                for at in range(node.size):
                    if (own := columns.get((trajectory, order, at))) is not None:
                        table[:, :, at] = np.pad(own, ((0, 4 - len(own)), (0, 0)))
                pieces[node].append(table)
        grid = np.r_[spans[:, 0], self._found.last]
        return Curves(grid, grid, pieces)

    def _report(self, run: _Run, defect: float, error: float) -> Answer:
        goal, options, curves = self._task.problem.objective, self._task.options, self._curves(run)
        assert goal is not None
        curves.tolerance = options["tolerance"] or (
            _ON_A_GIVEN_GRID if options["grid"] else self._tolerance
        )
        stats = {"intervals": run.mesh.size, "error_estimate": error, "defect": defect}
        answer = Answer(Status.FEASIBLE, np.empty(0), goal.sign * run.objective, stats=stats)
        answer.curves, (costates, choice) = curves, self._backward(run)
        if error > self._tolerance:
            answer.message = f"the error on {run.mesh.size} steps is about {error:.1g}"
        if error > 10 * max(curves.tolerance, _ON_A_GIVEN_GRID):
            return Answer(
                Status.NOT_FOUND, message=f"RK4 cannot follow the states: {answer.message}"
            )
        if not defect <= max(self._tolerance, min(error, curves.tolerance)):
            cause = self._limit or "the sweeps stopped gaining"
            answer.message = f"{cause}, with the control law off by {defect:.1g} of the objective"
        elif choice.is_peak:
            answer.message = "the controls are at a stationary point of H that is not its optimum"
        elif error > curves.tolerance and not options["grid"]:
            answer.message = f"{answer.message}: {self._limit or 'finer steps did not reduce it'}"
        else:
            answer.status = Status.LOCALLY_OPTIMAL
            table = goal.sign * np.r_[costates[:, 0], costates[-1:, -1]]
            curves.costates = by_state(self._model.form.levels, table)
        return answer


def _relaxation(
    run: _Run, choice: Choice, old: _Run, old_choice: Choice, weights: Floats, theta: float
) -> float:
    """The share of the way to the target that the last step suggests would cancel the slope."""
    step = run.u - old.u
    change = choice.slope - old_choice.slope
    pull = (old_choice.target - old.u) - (choice.target - run.u)
    is_moved = step != 0
    above, below = (weights * step * change).sum(), (weights * pull * change)[is_moved].sum()
    return min(above / below, 1e3) if above > 0 and below > 0 else min(2 * theta, 1.0)
