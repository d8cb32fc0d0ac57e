"""`simp`: filter, analyse and update, until the objective settles."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from itertools import islice

import numpy as np

from nsco_scipy.simp.criteria import updated
from nsco_scipy.simp.filtering import Filter
from nsco_scipy.simp.limits import Limits, excesses
from nscolang.ir.functions import Floats
from nscolang.ir.problem import Problem
from nscolang.method import Answer, Status, Task
from nscolang.verify.jets import Linearisation

_MOVE = 0.2
_ITERATIONS = 500
_TOLERANCE = 1e-4
_WINDOW = 10
"""The iterations over which the objective's mean change is measured."""

_MARGIN = 1e-5
"""How far inside a nonlinear limit a step aims, since it knows the limit only to first order."""

_UNDEFINED = (
    "the model is undefined: a stiffness may be negative, or empty elements may cut a load off "
    "from the supports"
)


def run(task: Task) -> Answer:
    started, problem, limits = time.monotonic(), task.problem, Limits(task.facts)
    assert problem.objective is not None
    if limits.is_impossible:
        return Answer(Status.INFEASIBLE, message="no densities within their bounds meet the limits")
    shape, sign = problem.variables[0].node.shape, problem.objective.sign
    radius = task.options["radius"] or max(1.5, min(shape) / 20)
    iterates = _iterates(problem, limits, Filter(shape, radius, limits.lower, limits.upper))
    answer = Answer(Status.NOT_FOUND, stats={"radius": radius, "converged": False})
    costs: list[float] = []
    least, ending = math.inf, "stopped at the limit on iterations"
    try:
        for densities, cost, is_feasible in islice(
            iterates, task.options["iterations"] or _ITERATIONS
        ):
            if not math.isfinite(cost):
                if not costs:
                    return Answer(Status.FAILED, message=f"at the start, {_UNDEFINED}")
                ending = f"stopped where {_UNDEFINED}"
                break
            costs.append(cost)
            task.progress(f"simp: iteration {len(costs)}, objective {sign * cost:.6g}")
            if is_feasible and cost < least:
                least, answer.status = cost, Status.FEASIBLE
                answer.point, answer.objective = densities, sign * cost
                answer.history.append((len(costs), sign * cost))
            elif answer.status is Status.NOT_FOUND:
                answer.point = densities
            if _has_settled(costs, task.options["tolerance"] or _TOLERANCE):
                answer.stats["converged"] = answer.status.is_answer
                ending = f"settled under a filter of radius {radius:g}; no optimum is proven"
                break
            if not task.seconds_left:
                ending = "stopped at the time limit"
                break
    except KeyboardInterrupt:
        answer.interrupted, ending = True, "interrupted"
    answer.message = ending if answer.status.is_answer else "no design met the limits"
    answer.iterations = answer.evaluations = len(costs)
    answer.solver_seconds = time.monotonic() - started
    return answer


def _has_settled(costs: list[float], tolerance: float) -> bool:
    recent = costs[-_WINDOW - 1 :]
    return len(recent) > _WINDOW and np.abs(np.diff(recent)).mean() <= tolerance * abs(recent[-1])


def _iterates(
    problem: Problem, limits: Limits, smooth: Filter
) -> Iterator[tuple[Floats, float, bool]]:
    """Physical densities, their cost (NaN if anything is undefined), and if they are feasible."""
    goal, size = problem.objective, problem.layout.size
    assert goal is not None
    linear = smooth.by_design(limits.rows.toarray())
    design = _start(problem, limits, linear)
    move, last_step = np.full(size, _MOVE), np.zeros(size)
    while True:
        densities = smooth.densities(design)
        at = Linearisation(problem, densities)
        cost, curved = at.of(goal.node * goal.sign), excesses(limits.curved, at, size)
        values = np.concatenate(
            [cost.value, curved.value, limits.offsets + limits.rows @ densities]
        )
        slopes = smooth.by_design(np.vstack([cost.jacobian.toarray(), curved.jacobian.toarray()]))
        nonlinear, slopes = len(slopes), np.vstack([slopes, linear])
        scales = np.abs(slopes) @ design
        is_defined = np.isfinite(values).all() and np.isfinite(slopes).all()
        is_feasible = bool((values <= 1e-8 * scales)[1:].all())
        yield densities, float(values[0]) if is_defined else math.nan, is_feasible
        values[1:nonlinear] += _MARGIN * scales[1:nonlinear]
        step = updated(design, move, values, slopes, nonlinear) - design
        # An element that swings to and fro gets a shorter step.
        move = np.clip(move * np.where(step * last_step < 0, 0.6, 1.2), 1e-4, _MOVE)
        design, last_step = design + step, step


def _start(problem: Problem, limits: Limits, linear: Floats) -> Floats:
    """The model's own, or else the fullest even design that the linear limits allow."""
    rooms, needs = -limits.offsets - limits.rows @ limits.lower, linear.sum(axis=1)
    even = np.min(rooms[needs > 0] / needs[needs > 0], initial=1)
    widths = np.where(limits.upper > limits.lower, limits.upper - limits.lower, 1)
    given = (problem.layout.start - limits.lower) / widths
    return np.clip(np.where(np.isnan(given), even, given), 0.01, 1)
