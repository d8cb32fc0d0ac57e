"""The local polish that ends a global search."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nscolang.ir.functions import Floats
from nscolang.ir.problem import Problem
from nscolang.method import Answer, Status, Task

_METHOD = "ipopt"
_TIE = 1e-7
"""Objectives this close, relatively, are equal: an interior method stops just short of a bound."""


def polished(task: Task, found: Answer, cost_scale: float) -> Answer:
    """The answer after a polish of its point, if that is no worse; `stats["polish"]` tells."""
    layout = task.problem.layout
    if found.point is None or found.status is Status.SOLVED or layout.integer.all():
        return found
    starts = {"best point": found.point}
    if not np.isnan(layout.start).all():
        # It comes last, and so wins ties.
        starts["start"] = np.where(np.isnan(layout.start), found.point, layout.start)
    best = found
    for origin, start in starts.items():
        if not task.seconds_left or best.interrupted:
            break
        try:
            local = task.delegate(_from_point(task.problem, start), _METHOD, starts=1)
        except KeyboardInterrupt:
            return replace(best, interrupted=True)
        is_kept = _is_no_worse(task.problem, local, best, cost_scale)
        if is_kept or origin == "best point":
            report = {"method": _METHOD, "from": origin, "status": str(local.status)}
            found.stats["polish"] = report | {"kept": is_kept, "before": found.objective}
        best = _adopted(task.problem, best, local) if is_kept else best
        best.solver_seconds += local.solver_seconds
        best.interrupted = local.interrupted
    return best


def _from_point(problem: Problem, point: Floats) -> Problem:
    """The problem with this start, and with its integers fixed there."""
    variables = []
    for variable, value in zip(problem.variables, problem.layout.unpack(point).values()):
        if variable.integer:
            value = np.clip(np.rint(value), np.ceil(variable.lower), np.floor(variable.upper))
            variable = replace(variable, lower=value, upper=value, integer=False)
        variables.append(replace(variable, start=value))
    return replace(problem, variables=tuple(variables))


def _is_no_worse(problem: Problem, local: Answer, best: Answer, cost_scale: float) -> bool:
    if not local.status.is_answer:
        return False
    if not best.status.is_answer:
        return True
    if problem.objective is None or local.objective is None or best.objective is None:
        return False
    loss = problem.objective.sign * (local.objective - best.objective)
    if local.status is Status.FEASIBLE:
        return bool(loss < 0)
    return bool(loss <= _TIE * (abs(best.objective) + min(cost_scale, 1)))


def _adopted(problem: Problem, found: Answer, local: Answer) -> Answer:
    is_stationary = local.status is not Status.FEASIBLE and not problem.layout.integer.any()
    answer = replace(found, point=local.point, objective=local.objective, message=None, duals={})
    if problem.objective is None:
        return replace(answer, status=Status.SOLVED)
    if is_stationary:
        return replace(answer, status=Status.LOCALLY_OPTIMAL, duals=local.duals)
    return replace(answer, status=Status.FEASIBLE)
