"""The method `stable_start`: `lyapunov` has no value or slope until its matrix is stable."""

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

_STARTS = {None: 3, "local": 1, "global": 20}
_ROUNDS = 300
_POPULATION = 60


def run(task: Task) -> Answer:
    matrices, layout = to_stabilise(task.problem), task.problem.layout
    guess, random = _guess(task, matrices), np.random.default_rng(task.options["seed"])
    options = {name: task.options[name] for name in ("tolerance", "iterations")}
    most = _STARTS[task.options["search"]] if task.problem.objective else 1
    answers: list[Answer] = []
    # IPOPT's own further starts would be unstable, so each is made here.
    for count in range(task.options["starts"] or most):
        scatter = bool(count) * np.maximum(np.abs(guess), 1) * random.normal(size=layout.size)
        start = _searched(
            task, matrices, np.clip(guess + scatter, layout.lower, layout.upper), random
        )
        if start is not None:
            problem = started_at(task.problem, start)
            answers.append(task.delegate(problem, "ipopt", starts=1, **options))
        if not task.seconds_left or any(answer.interrupted for answer in answers):
            break
    if not answers:
        message = "no point was found at which the matrix of `lyapunov` is stable; give a `start`"
        return Answer(Status.NOT_FOUND, message=message)
    return replace(best_of(answers, task.problem), stats={"starts": len(answers)})


def best_of(answers: list[Answer], problem: Problem) -> Answer:
    """The best, with the time that all took. One that has converged wins a near tie."""
    sign = problem.objective.sign if problem.objective else 0

    def merit(answer: Answer) -> tuple[bool, float]:
        value = sign * (answer.objective or 0)
        doubt = 1e-6 * abs(value) * (answer.status is Status.FEASIBLE)
        return not answer.status.is_answer, value + doubt

    seconds = sum(answer.solver_seconds for answer in answers)
    interrupted = any(answer.interrupted for answer in answers)
    return replace(min(answers, key=merit), solver_seconds=seconds, interrupted=interrupted)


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


def _searched(
    task: Task, matrices: list[Node], guess: Floats, random: np.random.Generator
) -> Floats | None:
    """A stable point, by a random search that widens and narrows round the best so far."""
    layout = task.problem.layout
    inputs = list(layout.slices)
    functions = [
        Evaluator(task.problem.data, inputs, build.reshape(m, (m.size,))) for m in matrices
    ]

    def abscissas(points: Floats) -> Floats:
        worst = np.full(len(points), -np.inf)
        for matrix, function in zip(matrices, functions):
            values = function.many(*(points[:, where] for where in layout.slices.values()))
            values = values.reshape(-1, *matrix.shape)
            finite = np.asarray(np.isfinite(values).all(axis=(1, 2)))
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
