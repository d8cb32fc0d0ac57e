"""The iteration that the conjugate gradients share: a line search, then a new direction."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from nsco_casadi.algebra import CasadiAlgebra, as_written, call
from nsco_casadi.conjugate import directions, wolfe
from nsco_casadi.descent import Effort
from nsco_casadi.nlp import Nlp
from nsco_casadi.presolve import Presolved
from nsco_casadi.scaling import least_units
from nsco_casadi.solvers import catching_interrupt
from nsco_casadi.starts import Starts
from nscolang.ir.functions import Floats
from nscolang.ir.lowering import Lowering
from nscolang.ir.problem import Problem
from nscolang.method import Answer, Status, Task

Rule = Callable[[directions.Step], Floats]

_TOLERANCE = 1e-8
_MOST_ITERATIONS = 100_000
_ASTRONOMIC = 1e20


class Objective:
    """The model's objective as a minimum, with its gradient."""

    def __init__(self, problem: Problem) -> None:
        assert problem.objective is not None
        x = ca.MX.sym("x", problem.layout.size)
        point = {node: x[where] for node, where in problem.layout.slices.items()}
        with as_written():
            value = Lowering(problem.data, CasadiAlgebra(), point).lower(problem.objective.node)
        f = ca.densify(problem.objective.sign * ca.MX(ca.vcat([value])))
        self._function = ca.Function("objective", [x], [f, ca.densify(ca.gradient(f, x))])
        self.evaluations = 0

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        self.evaluations += 1
        value, gradient = call(self._function, x)
        return float(value[0]), gradient


class Iterate(NamedTuple):
    x: Floats
    value: float
    gradient: Floats
    direction: Floats


def iterates(objective: Objective, x: Floats, rule: Rule) -> Iterator[Iterate]:
    """Points that fall in value, until not even the steepest descent finds a lower one."""
    value, g = objective(x)
    d, is_steepest = -g, True
    fall = -(g @ g) * 0.1 * max(np.abs(x).max(), 1) / np.abs(g).max()

    def along(length: float) -> wolfe.Trial:
        there, gradient = objective(x + length * d)
        return wolfe.Trial(length, there, float(gradient @ d), gradient)

    while True:
        yield Iterate(x, value, g, d)
        slope = float(g @ d)
        # The first trial promises the same fall as the last step did.
        origin = wolfe.Trial(0.0, value, slope, g)
        found = wolfe.search(along, origin, float(fall / slope)) if slope < 0 else None
        if found is None:
            if is_steepest:
                return
            d, is_steepest = -g, True
            continue
        step = directions.Step(g, found.gradient, d, found.length * d, found.gradient - g)
        x, value, g, fall = x + step.s, found.value, found.gradient, found.length * slope
        d, is_steepest = rule(step), False


def _start(task: Task, objective: Objective) -> Floats:
    """The model's start if it has a value and a slope there, and otherwise IPOPT's."""
    given = task.problem.layout.start
    value, gradient = objective(given)
    if np.isfinite(given).all() and math.isfinite(value + gradient.sum()) and gradient.any():
        return given
    presolved = Presolved(Nlp(task.problem, task.memory))
    starts = Starts(presolved, least_units(presolved), task.options["seed"])
    x = starts.inside(starts.first())
    return (x if objective(x[: len(given)])[1].any() else starts.beside(x))[: len(given)]


@np.errstate(all="ignore")
def _run(task: Task, rule: Rule) -> Answer:
    objective, began = Objective(task.problem), time.perf_counter()
    with catching_interrupt() as pressed:
        effort = Effort(task, pressed)
        last, obstacle = _descend(effort, objective, rule)
    if not math.isfinite(last.value):
        return Answer(Status.NOT_FOUND, message="no start was found where the model has a value")
    status = Status.OPTIMAL if not obstacle and task.facts.is_convex else Status.LOCALLY_OPTIMAL
    return Answer(
        Status.FEASIBLE if obstacle else status,
        last.x,
        message=obstacle,
        iterations=effort.iterations,
        evaluations=objective.evaluations,
        solver_seconds=time.perf_counter() - began,
        stats={"gradient": float(np.abs(last.gradient).max())},
        interrupted=pressed.is_set(),
    )


def _descend(effort: Effort, objective: Objective, rule: Rule) -> tuple[Iterate, str | None]:
    """The last point, and what kept it from converging."""
    task, options = effort.task, effort.task.options
    for effort.iterations, point in enumerate(iterates(objective, _start(task, objective), rule)):
        steepest = np.abs(point.gradient).max()
        if effort.iterations == 0:
            enough = (options["tolerance"] or _TOLERANCE) * min(steepest, 1)
        task.progress(f"iteration {effort.iterations}, gradient {steepest:.1e}")
        if np.abs(point.x).max() > _ASTRONOMIC:
            name = task.problem.layout.name_of(int(np.abs(point.x).argmax()))
            return point, f"`{name}` runs away: the model may be unbounded"
        if steepest <= enough:
            break
        if objective.evaluations >= (options["evaluations"] or math.inf):
            return point, "the limit on evaluations stopped the run"
        if effort.limit_reached or effort.iterations >= (options["iterations"] or _MOST_ITERATIONS):
            return point, effort.limit_reached or "the limit on iterations stopped the run"
    return point, None


def eprp(task: Task) -> Answer:
    return _run(task, partial(directions.eprp, t=task.options["t"]))


ttprp = partial(_run, rule=directions.ttprp)
tteprp = partial(_run, rule=directions.tteprp)
pshs = partial(_run, rule=directions.pshs)
