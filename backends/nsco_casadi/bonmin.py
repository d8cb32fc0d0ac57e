"""The method `bonmin`: branch and bound on the continuous relaxation, which IPOPT solves.

The search proves an optimum only where that relaxation is convex. The continuous unknowns are
then solved for once more with the integers fixed, since Bonmin's are whole only to a tolerance.
"""

from __future__ import annotations

import io
import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from nsco_casadi import solvers
from nsco_casadi.nlp import Nlp
from nsco_casadi.presolve import Presolved
from nsco_casadi.scaling import Scales, least_units, scales_at
from nsco_casadi.starts import Starts
from nscolang.analysis.facts import Facts
from nscolang.ir.functions import Floats
from nscolang.ir.problem import Problem
from nscolang.method import Answer, Status, Task
from nscolang.rewrites.conic import smooth_problem

_MOST_NODES = 100_000
_RUNAWAY = 1e15
_FINEST_FRACTION = 1e-14
_NO_VALUE = 1e49
"""Bonmin reports an objective beyond this when it has no point."""

_ENDINGS = {
    "INFEASIBLE": "Bonmin found no feasible point",
    "CONTINUOUS_UNBOUNDED": "the model may be unbounded: without integrality it seems to be",
    "GAPS": "some branches could not be solved, and were left out",
    "LIMIT_EXCEEDED": "a limit stopped the search",
    "USER_INTERRUPT": "the run was interrupted",
}


@dataclass(frozen=True)
class _Tree:
    """The end of one search."""

    ending: str
    point: Floats | None = None
    objective: float = math.inf

    @property
    def is_complete(self) -> bool:
        """Whether every branch was solved or ruled out."""
        return self.ending in ("SUCCESS", "INFEASIBLE")


class _Log(io.StringIO):
    """Takes Bonmin's log, the only place where it tells of a branch that it failed to solve."""

    def __init__(self, task: Task) -> None:
        super().__init__()
        self._task = task
        self._relaxations = 0
        self.shows_failure = False

    def write(self, text: str) -> int:
        self.shows_failure |= "FAILED" in text
        if "NLP0014I" in text:
            self._relaxations += 1
            self._task.progress(f"relaxation {self._relaxations}")
        return sys.stderr.write(text) if self._task.verbose else len(text)


class _Form(NamedTuple):
    """A problem with the model's optimum, whose first unknowns are the model's."""

    problem: Problem
    is_convex: bool


def run(task: Task) -> Answer:
    seconds, answers = 0.0, []
    for form in _forms(task.facts):
        began = time.perf_counter()
        with np.errstate(all="ignore"):
            answer, is_final = _solve(task, form)
        seconds += time.perf_counter() - began
        answers.append(answer)
        if is_final:
            break
    found = [a for a in answers if a.status.is_answer or a.status is Status.INFEASIBLE]
    answer = (found or answers)[-1]
    point = None if answer.point is None else answer.point[: task.facts.size]
    return replace(answer, point=point, solver_seconds=seconds)


def _forms(facts: Facts) -> Iterator[_Form]:
    """The model as it is; and its conic form, which has logic as binaries and no kinks."""
    conic = facts.conic
    # A semidefinite cone is written as a product of factors, which is not convex.
    is_smoothable = conic is not None and "psd" not in conic.cones
    if facts.is_convex or not is_smoothable:
        yield _Form(facts.problem, is_smoothable)
    if conic and (smooth := smooth_problem(conic)):
        yield _Form(smooth, True)


def _solve(task: Task, form: _Form) -> tuple[Answer, bool]:
    """The answer, and whether another form could do no better."""
    starts = 1 if form.is_convex else None
    relaxed = task.delegate(_relaxed(form.problem), "ipopt", starts=starts)
    if relaxed.status is Status.INFEASIBLE:
        return Answer(Status.INFEASIBLE, message=relaxed.message), True
    if relaxed.interrupted:
        tree = _Tree("USER_INTERRUPT")
    else:
        is_settled = relaxed.status.is_answer and relaxed.status is not Status.FEASIBLE
        tree = _search(task, form, relaxed.point if is_settled else None)
    answer = _concluded(task, form, tree, relaxed.point)
    answer.interrupted = tree.ending == "USER_INTERRUPT"
    return answer, tree.is_complete or tree.ending in ("LIMIT_EXCEEDED", "USER_INTERRUPT")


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


def _search(task: Task, form: _Form, start: Floats | None) -> _Tree:
    presolved = Presolved(Nlp(form.problem, task.memory, fenced=True))
    if presolved.contradiction:
        return _Tree("INFEASIBLE")
    program, least = solvers.program_of(presolved), least_units(presolved)
    starts = Starts(presolved, least, task.options["seed"])
    x = starts.first() if start is None else presolved.nlp.completed(start)
    x = starts.inside(x, 1e-4)
    scales = scales_at(presolved, x, least, reach=1)
    # Bonmin's tolerances are absolute: a row scaled down for a large coefficient would leak.
    units = np.where(presolved.nlp.is_integer, 1, np.minimum(scales.units, 1))
    scales = Scales(units, scales.objective, np.minimum(scales.rows, 1))
    options = solvers.QUIET | program.derivatives | {"calc_multipliers": False}
    options["discrete"] = np.pad(presolved.nlp.is_integer, (0, program.spare)).tolist()
    fraction = _harmless_fraction(presolved, x, scales)
    options["bonmin"] = _settings(task, form) | {
        "integer_tolerance": max(fraction, _FINEST_FRACTION)
    }
    options["iteration_callback"] = program.watcher
    with solvers.catching_interrupt() as pressed, redirect_stdout(_Log(task)) as log:
        program.watcher.should_stop = _stopper(task, pressed)
        solver = ca.nlpsol("bonmin", "bonmin", program.expressions, options)
        try:
            result = solver(**program.arguments(presolved, x, scales))
        except RuntimeError:
            return _Tree("ERROR")
    ending, objective = solver.stats()["return_status"], float(result["f"])
    if pressed.is_set():
        ending = "USER_INTERRUPT"
    elif task.seconds_left == 0:
        ending = "LIMIT_EXCEEDED"
    elif (log.shows_failure or fraction < _FINEST_FRACTION) and _Tree(ending).is_complete:
        ending = "GAPS"
    if not abs(objective) < _NO_VALUE:
        return _Tree(ending)
    point = solvers.unscaled(presolved, result["x"], scales)[: form.problem.layout.size]
    if ending == "SUCCESS" and np.abs(point).max() > _RUNAWAY:
        ending = "CONTINUOUS_UNBOUNDED"
    return _Tree(ending, point, objective / scales.factors[0])


def _harmless_fraction(presolved: Presolved, x: Floats, scales: Scales) -> float:
    """How far from whole an integer may be before a row such as `x <= 1e9 * on` leaks."""
    slopes = presolved.nlp.slopes(x).jacobian[presolved.kept][:, presolved.nlp.is_integer]
    linear = presolved.nlp.graph.is_linear[presolved.kept][slopes.indices]
    steepest = np.abs(slopes.data * scales.factors[1:][slopes.indices])[linear].max(initial=1)
    return min(1e-7, 1e-4 / steepest)


def _stopper(task: Task, pressed: threading.Event) -> Callable[[], bool]:
    """Once it says to stop, each open branch fails at once and Bonmin returns its best point."""
    handler = signal.getsignal(signal.SIGINT)

    def should_stop() -> bool:
        # Bonmin takes over Ctrl-C, and after one it would stop every later search of the process.
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)
        return pressed.is_set() or task.seconds_left == 0

    return should_stop


def _settings(task: Task, form: _Form) -> dict[str, Any]:
    settings = {
        # The outer approximations end the whole process when a subproblem fails.
        "algorithm": "B-BB",
        "nlp_failure_behavior": "fathom",
        "nlp_log_level": 1,
        "time_limit": min(max(task.seconds_left, 1e-3), 1e9),
        "node_limit": task.options["iterations"] or _MOST_NODES,
        "allowable_fraction_gap": task.options["tolerance"] or 0.0,
        "cutoff_decr": 1e-9,
        "bb_log_level": int(task.verbose),
        "print_level": 0,
        "sb": "yes",
        "option_file_name": "",
    }
    if task.problem.objective is None:
        settings["solution_limit"] = 1
    if not form.is_convex:
        # A branch's local optimum is no bound, so look again before dropping the branch.
        settings |= {"num_resolve_at_root": 4, "num_resolve_at_infeasibles": 1}
    return settings


def _concluded(task: Task, form: _Form, tree: _Tree, relaxed: Floats | None) -> Answer:
    problem, layout = form.problem, form.problem.layout
    is_proof = tree.is_complete and form.is_convex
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
    answer.message = message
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
