"""The method `bonmin`: branch and bound on the continuous relaxation, which IPOPT solves.

The search proves an optimum only where that relaxation is convex. The continuous unknowns are
then solved for once more with the integers fixed, since Bonmin's are whole only to a tolerance.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from nsco_casadi import solvers
from nsco_casadi.nlp import Nlp
from nsco_casadi.presolve import Presolved
from nsco_casadi.scaling import Scales, least_units, scales_at
from nsco_casadi.starts import Starts
from nscolang.ir.functions import Floats
from nscolang.ir.problem import Membership, Problem
from nscolang.method import Answer, Status, Task

_MOST_NODES = 100_000
_NO_VALUE = 1e49
"""Bonmin reports an objective beyond this when it has no point."""

_ENDINGS = {
    "INFEASIBLE": "Bonmin found no feasible point",
    "CONTINUOUS_UNBOUNDED": "the model may be unbounded: without integrality it seems to be",
    "LIMIT_EXCEEDED": "a limit stopped the search",
    "USER_INTERRUPT": "the run was interrupted",
}


@dataclass(frozen=True)
class _Tree:
    """The end of one search."""

    ending: str
    point: Floats | None = None
    objective: float = math.inf
    is_complete: bool = False
    """Whether every branch was solved or ruled out."""


def run(task: Task) -> Answer:
    problem = task.problem
    relaxed = task.delegate(_relaxed(problem), "ipopt", starts=None if task.facts.size < 50 else 1)
    if relaxed.status is Status.INFEASIBLE or relaxed.interrupted:
        status = Status.NOT_FOUND if relaxed.interrupted else Status.INFEASIBLE
        return Answer(status, message=relaxed.message, interrupted=relaxed.interrupted)
    began = time.perf_counter()
    with np.errstate(all="ignore"):
        tree = _search(task, relaxed.point if relaxed.status.is_answer else None)
    seconds = time.perf_counter() - began
    answer = _concluded(task, tree, relaxed.point)
    answer.solver_seconds += relaxed.solver_seconds + seconds
    answer.interrupted |= tree.ending == "USER_INTERRUPT"
    return answer


def _relaxed(problem: Problem, fixed: Floats | None = None) -> Problem:
    """The problem without integrality; with the integers held at `fixed`, if that is given."""
    values = {} if fixed is None else problem.layout.unpack(fixed)
    variables = []
    for v in problem.variables:
        value = values.get(v.node, v.start)
        if v.integer:
            ends = (np.ceil(v.lower), np.floor(v.upper)) if fixed is None else (value, value)
            v = replace(v, lower=np.array(ends[0]), upper=np.array(ends[1]), integer=False)
        variables.append(replace(v, start=value))
    return replace(problem, variables=tuple(variables))


def _search(task: Task, start: Floats | None) -> _Tree:
    presolved = Presolved(Nlp(task.problem, task.memory, fenced=True))
    if presolved.contradiction:
        return _Tree("INFEASIBLE", is_complete=True)
    program, least = solvers.program_of(presolved), least_units(presolved)
    starts = Starts(presolved, least, task.options["seed"])
    x = starts.first() if start is None else presolved.nlp.completed(start)
    x = starts.inside(x, 1e-4)
    scales = scales_at(presolved, x, least, reach=1)
    # Bonmin's tolerances are absolute, so nothing is scaled down: a large term would hide others.
    units = np.where(presolved.nlp.is_integer, 1, np.minimum(scales.units, 1))
    scales = Scales(units, min(scales.objective, 1), np.minimum(scales.rows, 1))
    is_integer = np.pad(presolved.nlp.is_integer, (0, program.spare)).tolist()
    for on_failure in ("stop", "fathom"):
        options = {"discrete": is_integer, "bonmin": _settings(task, on_failure)}
        options |= solvers.QUIET | program.derivatives | {"calc_multipliers": False}
        with solvers.catching_interrupt(), solvers.output_diverted(task.verbose):
            solver = ca.nlpsol("bonmin", "bonmin", program.expressions, options)
            try:
                result = solver(**program.arguments(presolved, x, scales))
            except RuntimeError:
                continue  # A branch could not be solved. Go on without such branches.
        ending, objective = solver.stats()["return_status"], float(result["f"])
        is_complete = on_failure == "stop" and ending in ("SUCCESS", "INFEASIBLE")
        if not abs(objective) < _NO_VALUE:
            return _Tree(ending, is_complete=is_complete)
        point = solvers.unscaled(presolved, result["x"], scales)[: task.facts.size]
        return _Tree(ending, point, objective / scales.factors[0], is_complete)
    return _Tree("ERROR")


def _settings(task: Task, on_failure: str) -> dict[str, Any]:
    settings = {
        # The outer approximations end the whole process when a subproblem fails.
        "algorithm": "B-BB",
        "nlp_failure_behavior": on_failure,
        "time_limit": min(max(task.seconds_left, 1e-3), 1e9),
        "node_limit": task.options["iterations"] or _MOST_NODES,
        "allowable_fraction_gap": task.options["tolerance"] or 0.0,
        "cutoff_decr": 1e-7,
        "integer_tolerance": 1e-7,
        "bb_log_level": int(task.verbose),
        "print_level": 0,
        "sb": "yes",
        "option_file_name": "",
    }
    if task.problem.objective is None:
        settings["solution_limit"] = 1
    if not task.facts.is_convex:
        # A branch's local optimum is no bound, so look again before dropping the branch.
        settings |= {"num_resolve_at_root": 4, "num_resolve_at_infeasibles": 1}
    return settings


def _concluded(task: Task, tree: _Tree, relaxed: Floats | None) -> Answer:
    problem, layout = task.problem, task.problem.layout
    # A semidefinite cone is written as a product of factors, which is not convex.
    has_factors = any(isinstance(c, Membership) and c.cone == "psd" for c in problem.constraints)
    is_proof = tree.is_complete and task.facts.is_convex and not has_factors
    message = None if tree.ending == "SUCCESS" else _ENDINGS.get(tree.ending, "Bonmin broke down")
    if is_proof and tree.point is None:
        return Answer(Status.INFEASIBLE)
    near = relaxed if tree.point is None else tree.point
    if near is None:
        return Answer(Status.NOT_FOUND, message=message)
    whole = np.clip(np.rint(near), np.ceil(layout.lower), np.floor(layout.upper))
    point = np.where(layout.integer, whole, near)
    polished = task.delegate(_relaxed(problem, point), "ipopt", starts=1)
    answer = Answer(Status.NOT_FOUND if tree.point is None else Status.FEASIBLE, point)
    answer.message, answer.solver_seconds = message, polished.solver_seconds
    if not polished.status.is_answer:
        return answer
    answer = replace(answer, status=Status.FEASIBLE, point=polished.point)
    if problem.objective is None or polished.objective is None:
        return replace(answer, status=Status.SOLVED, message=None)
    answer.objective = polished.objective
    loss = problem.objective.sign * polished.objective - tree.objective
    if is_proof and loss <= 1e-5 * max(1, abs(polished.objective)):
        answer.status = Status.OPTIMAL
    elif tree.is_complete and polished.status is not Status.FEASIBLE and not layout.integer.all():
        answer.status = Status.LOCALLY_OPTIMAL
    return answer
