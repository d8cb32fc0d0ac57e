"""The method `stable_start`: `lyapunov` has no value, and so no slope, until its matrix is stable."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nscolang.diagnostics import error
from nscolang.feedback.plants import listed, plant_of, to_stabilise
from nscolang.ir import build
from nscolang.ir.evaluator import Evaluator
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Node
from nscolang.ir.problem import Problem
from nscolang.method import Answer, Status, Task

_ROUNDS = 300
_POPULATION = 60


def run(task: Task) -> Answer:
    matrices = to_stabilise(task.problem)
    start = _searched(task, matrices, _guess(task, matrices))
    if start is None:
        message = "no point was found at which the matrix of `lyapunov` is stable; give a `start`"
        return Answer(Status.NOT_FOUND, message=message)
    options = {name: task.options[name] for name in ("starts", "search", "tolerance", "iterations")}
    return task.delegate(started_at(task.problem, start), "ipopt", **options)


def started_at(problem: Problem, point: Floats) -> Problem:
    starts = problem.layout.unpack(point)
    variables = tuple(replace(v, start=starts[v.node]) for v in problem.variables)
    return replace(problem, variables=variables)


def _guess(task: Task, matrices: list[Node]) -> Floats:
    """The model's start, with Riccati's gain for each full state feedback that has none."""
    layout = task.problem.layout
    guess = np.where(np.isnan(layout.start), 0.5, layout.start)
    for matrix in matrices:
        if (plant := plant_of(task.facts, matrix)) is None:
            continue
        gain, where = plant.riccati_gain(), layout.slices[plant.gain]
        if gain is not None and np.isnan(layout.start[where]).all():
            guess[where] = plant.flat(gain)
        if gain is None and len(stuck := [p for p in plant.fixed_modes() if p.real >= 0]):
            word = "observable" if plant.is_observer else "controllable"
            message = f"the plant is not {word}: no `{plant.gain.name}` moves the poles at"
            message += f" {listed(stuck)}, so `lyapunov` is nowhere defined"
            raise error(message, task.problem.spans.get(matrix))
    return np.clip(guess, layout.lower, layout.upper)


def _searched(task: Task, matrices: list[Node], guess: Floats) -> Floats | None:
    """A stable point, by a random search that widens and narrows round the best so far."""
    layout, random = task.problem.layout, np.random.default_rng(task.options["seed"])
    inputs = list(layout.slices)
    functions = [
        Evaluator(task.problem.data, inputs, build.reshape(m, (m.size,))) for m in matrices
    ]

    def abscissas(points: Floats) -> Floats:
        worst = np.full(len(points), -np.inf)
        for matrix, function in zip(matrices, functions):
            values = function.many(*(points[:, where] for where in layout.slices.values()))
            values, finite = values.reshape(-1, *matrix.shape), np.isfinite(values).all(axis=1)
            poles = np.linalg.eigvals(np.where(finite[:, None, None], values, 1.0))
            # A pole on the axis but for rounding is not stable.
            rightmost = poles.real.max(axis=1) + 1e-6 * np.abs(poles).max(axis=1)
            worst = np.maximum(worst, np.where(finite, rightmost, np.inf))
        return worst

    best, level = guess, abscissas(guess[None])[0]
    for _ in range(_ROUNDS):
        if level < 0 or not task.seconds_left:
            break
        widths = 10 ** random.uniform(-2.5, 0.7, (_POPULATION, 1)) * np.maximum(np.abs(best), 1)
        moved = best + widths * random.normal(size=(_POPULATION, layout.size))
        points = np.clip(moved, layout.lower, layout.upper)
        levels = abscissas(points)
        if levels.min() < level:
            best, level = points[levels.argmin()], levels.min()
    return best if level < 0 else None
