"""The two robust methods, and what they say of an equation that the data breaks."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from nscolang.diagnostics import error
from nscolang.ir.problem import Comparison, Problem
from nscolang.method import Answer, Status, Task
from nscolang.robust.counterpart import Counterpart, counterpart, with_duals
from nscolang.robust.exchange import Exchange
from nscolang.robust.rows import DataDegrees


def run_counterpart(task: Task) -> Answer:
    parts = task.facts.counterpart
    answer = _solve(task, parts.problem, ("search", "evaluations", "tolerance", "iterations"))
    return _explained(task, with_duals(answer, parts.images))


def run_exchange(task: Task) -> Answer:
    parts = task.facts.counterpart
    if parts.is_whole:
        parts = counterpart(task.problem, rewrite=False)
    return _explained(task, _exchange(task, task.problem, parts))


def _exchange(task: Task, problem: Problem, parts: Counterpart) -> Answer:
    solve = partial(_solve, task, names=("search", "evaluations"))
    if parts.is_whole:
        return with_duals(solve(parts.problem), parts.images)
    return Exchange(task, problem, parts, solve).run()


def _solve(task: Task, problem: Problem, names: tuple[str, ...], **more: str) -> Answer:
    options = {name: task.options[name] for name in names if task.options[name] is not None}
    answer = task.delegate(problem, **options | more)
    if answer.method is None:
        return answer
    stats = answer.stats | {"inner_method": answer.method.name}
    return replace(answer, backend=answer.backend or answer.method.backend, stats=stats)


def _explained(task: Task, answer: Answer) -> Answer:
    """The answer, unless an equation alone is the reason that there is none."""
    if answer.status not in (Status.INFEASIBLE, Status.NOT_FOUND) or answer.interrupted:
        return answer
    problem, degrees = task.problem, DataDegrees(task.problem)
    equations = [
        c
        for c in problem.constraints
        if isinstance(c, Comparison) and c.is_equation and degrees.of(c)
    ]
    for equation in equations:
        alone = replace(problem, objective=None, constraints=(equation,))
        if _exchange(task, alone, counterpart(alone)).status is Status.INFEASIBLE:
            message = "this equation cannot hold for all values of its uncertain data"
            hint = "write an inequality, or a band such as `-0.1 <= left - right <= 0.1`"
            raise error(message, equation.span, hint)
    if not equations:
        return answer
    note = f"{equations[0].describe()} is an equation that must hold for all of its uncertain data"
    return replace(answer, message=f"{answer.message}; {note}" if answer.message else note)
