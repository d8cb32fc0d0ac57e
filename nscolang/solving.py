"""Running the planned methods until one gives an answer that passes the check."""

from __future__ import annotations

import math
import threading
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from nscolang.analysis.emptiness import plain_contradiction
from nscolang.analysis.facts import Facts
from nscolang.diagnostics import ModelError, error
from nscolang.ir.lowering import EvaluationError
from nscolang.ir.problem import Problem
from nscolang.limits import MAX_ELEMENTS, MAX_UNKNOWNS
from nscolang.method import COMMON_OPTIONS, Answer, Method, Status, Task
from nscolang.planning import Request, plan
from nscolang.registry import method_named, options_of
from nscolang.stopping import Stop, deferring_interrupt, is_past, under
from nscolang.verify.check import checked
from nscolang.verify.static import check_point

_NOT_INHERITED = {option.name for option in COMMON_OPTIONS} - {"seed"}
_EQUILIBRIA = {"equilibrium", "complements"}


@dataclass(frozen=True)
class Solver:
    """What all the methods of one solve share."""

    deadline: float = math.inf
    verbose: bool = False
    progress: Callable[[str], None] = lambda text: None
    memory: dict[Any, Any] = field(default_factory=dict)
    pressed: threading.Event = field(default_factory=threading.Event)

    def solve(self, facts: Facts, request: Request) -> Answer:
        if (settled := presolve(facts)) is not None:
            return settled
        answers: list[Answer] = []
        try:
            with under(Stop(self.deadline, self.pressed)):
                self._try_in_turn(facts, request, answers)
        except KeyboardInterrupt:
            if not answers:
                raise
            answers[-1].interrupted = True
        return _best(answers, facts.problem)

    def _try_in_turn(self, facts: Facts, request: Request, answers: list[Answer]) -> None:
        for method in plan(facts, request):
            is_first_miss = all(earlier.status is not Status.NOT_FOUND for earlier in answers)
            with deferring_interrupt(self.pressed):
                answers.append(answer := self._run(method, facts, request))
            if is_past(self.deadline) or facts.problem.data.externs.fault:
                return
            is_open = answer.status is Status.NOT_FOUND and is_first_miss and request.method is None
            if is_open or (len(answers) == 1 and _is_missed_equilibrium(answer, facts.problem)):
                answers[-1] = self._disproof(facts) or answer
            if _is_final(answers[-1]):
                return

    def _run(self, method: Method, facts: Facts, request: Request) -> Answer:
        options = {
            name: option.default if request.options.get(name) is None else request.options[name]
            for name, option in options_of(method).items()
        }
        _require_room(method, facts.problem, options, request)
        delegate = partial(self._delegate, method, request)
        shared = self.deadline, self.verbose, self.progress, self.memory, self.pressed
        task = Task(facts, options, delegate, *shared)
        self.progress(method.name)
        try:
            claim = method.run(task)
        except (ModelError, EvaluationError):
            raise
        except MemoryError:
            claim = Answer(Status.FAILED, message="there is not enough memory for this method")
        except Exception as fault:
            if self.verbose:
                traceback.print_exc()
            cause = " ".join(str(fault).split())[:300]
            claim = Answer(Status.FAILED, message=f"{type(fault).__name__}: {cause}")
        claim, externs = replace(claim, method=method), facts.problem.data.externs
        if claim.interrupted or externs.interrupted:
            self.pressed.set()
        elif self.pressed.is_set() and claim.status in (Status.FEASIBLE, Status.NOT_FOUND):
            # The method saw only that its time was up.
            claim.message = "the run was interrupted"
        # No answer goes out unchecked, so neither the limit nor the first Ctrl-C stops this.
        with under(Stop()):
            answer = checked(facts, claim)
        is_unfinished = claim.status is Status.FEASIBLE and is_past(self.deadline)
        if is_unfinished and answer.status is Status.FAILED and answer.verdict:
            why = claim.message or "the time limit was reached"
            message = f"{why}; at the last point, {answer.verdict.fault}"
            answer = replace(answer, status=Status.NOT_FOUND, message=message)
        claim.interrupted = answer.interrupted = self.pressed.is_set()
        # Without its functions, the check cannot judge the claim.
        return claim if externs.fault else answer

    def _delegate(
        self,
        caller: Method,
        outer: Request,
        problem: Problem,
        method: str | None = None,
        **options: Any,
    ) -> Answer:
        taken = _NOT_INHERITED | {option.name for option in caller.options} - {"seed"}
        inherited = {key: value for key, value in outer.options.items() if key not in taken}
        named = outer.inner if method is None else method_named(method)
        request = Request(named, options | inherited, span=outer.span)
        try:
            return self.solve(Facts(problem), request)
        except ModelError as refused:
            if method is None and outer.inner is not None:
                raise
            return Answer(Status.FAILED, message=refused.diagnostics[0].message)

    def _disproof(self, facts: Facts) -> Answer | None:
        """A proof of infeasibility from the convex constraints alone, if they give one."""
        from nscolang.rewrites.conic import relaxation

        is_plain = not (facts.problem.horizon or facts.problem.count or facts.problem.epochs)
        is_plain = is_plain and not facts.problem.space
        relaxed = relaxation(facts) if is_plain and not facts.problem.uncertain else None
        if relaxed is None or not (loose := Facts(relaxed)).is_convex:
            return None
        try:
            answer = self._run(next(plan(loose, Request())), loose, Request())
        except ModelError:
            return None
        if answer.status is not Status.INFEASIBLE:
            return None
        return replace(answer, message="its convex constraints alone cannot all hold")


def presolve(facts: Facts) -> Answer | None:
    """The answer to a problem that needs no method: it has no choice, or plainly no point."""
    problem, layout = facts.problem, facts.problem.layout
    lower = np.where(layout.integer, np.ceil(layout.lower), layout.lower)
    if (is_empty := (lower > layout.upper) | (lower == np.inf) | (layout.upper == -np.inf)).any():
        if problem.count:
            return checked(facts, Answer(Status.SOLVED, counts=np.empty((0, 2))))
        name = layout.name_of(int(np.argmax(is_empty)))
        return Answer(Status.INFEASIBLE, message=f"the bounds of `{name}` leave it no value")
    if layout.size and (reason := plain_contradiction(problem)):
        return Answer(Status.INFEASIBLE, message=reason)
    is_fixed = problem.features & _EQUILIBRIA and (layout.lower == layout.upper).all()
    if (layout.size and not is_fixed) or problem.horizon or problem.space or problem.count:
        return None
    if problem.uncertain and (problem.objective or problem.constraints):
        return None
    point = layout.lower.copy()
    verdict = check_point(facts, point)
    if not verdict.passed:
        return Answer(Status.INFEASIBLE, message=verdict.fault)
    status = Status.OPTIMAL if problem.objective else Status.SOLVED
    answer = Answer(status, point, verdict.objective, verdict=verdict)
    return answer if problem.equilibrium is None else checked(facts, answer)


def _require_room(
    method: Method, problem: Problem, options: dict[str, Any], request: Request
) -> None:
    """Refuses options that would multiply the model past the limits."""
    honoured = {option.name: options[option.name] for option in method.options}
    grid, paths, members = (honoured.get(name) or 0 for name in ("grid", "paths", "population"))
    signals = sum(trajectory.node.size for trajectory in problem.trajectories)
    on_grid = (grid + 1) * signals
    for name, count, most in (
        ("grid", on_grid, MAX_UNKNOWNS),
        ("paths", paths * on_grid, MAX_ELEMENTS),
        ("population", members * problem.layout.size, MAX_ELEMENTS),
    ):
        if count > most:
            message = f"with this `{name}` the run holds at least {count:,} numbers"
            raise error(f"{message}, and the limit is {most:,}", request.span, f"lower `{name}`")


def _is_missed_equilibrium(answer: Answer, problem: Problem) -> bool:
    """Methods for these seldom tell an empty set from a hard problem, so it is asked apart."""
    is_miss = answer.status in (Status.NOT_FOUND, Status.FAILED) and not answer.interrupted
    return is_miss and bool(problem.features & _EQUILIBRIA)


def _is_final(answer: Answer) -> bool:
    if answer.interrupted or answer.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return True
    return answer.status.is_answer and not (answer.verdict and answer.verdict.doubt)


def _best(answers: list[Answer], problem: Problem) -> Answer:
    """The strongest answer, with the time that all took and what became of the others."""
    sign = problem.objective.sign if problem.objective else 0
    found = [answer for answer in answers if answer.status.is_answer]
    last = answers[-1]
    if found:
        best = min(found, key=lambda answer: sign * (answer.objective or 0))
        margin = 1e-6 * max(1, abs(best.objective or 0))
        if last.status.is_answer and abs((last.objective or 0) - (best.objective or 0)) <= margin:
            best = last
        best = last if last.status is Status.UNBOUNDED else best
    elif last.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        best = last
    else:
        best = min(answers, key=_distance)
    others = {
        a.method.name: a.message or str(a.status) for a in answers if a is not best and a.method
    }
    return replace(
        best,
        solver_seconds=sum(answer.solver_seconds for answer in answers),
        stats=best.stats | ({"also_tried": others} if others else {}),
        interrupted=last.interrupted,
    )


def _distance(miss: Answer) -> tuple[bool, float]:
    return miss.status is Status.FAILED, miss.verdict.violation if miss.verdict else math.inf
