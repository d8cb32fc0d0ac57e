"""What both methods keep while they solve one branch after another."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from nscolang.ir.problem import Problem
from nscolang.method import Answer, Status, Task
from nscolang.mpec.branches import Branches
from nscolang.verify.static import check_point


class Search:
    def __init__(self, task: Task) -> None:
        self.task, self.branches = task, Branches(task.problem)
        self.solves, self._seconds, self._interrupted = 0, 0.0, False

    @property
    def is_over(self) -> bool:
        return self._interrupted or not self.task.seconds_left

    def solve(self, problem: Problem, method: str | None = None, **options: Any) -> Answer:
        tolerance = self.task.options["tolerance"]
        answer = self.task.delegate(problem, method, tolerance=tolerance, **options)
        self.solves += 1
        self._seconds += answer.solver_seconds
        self._interrupted |= answer.interrupted
        return answer

    def meets_pairs(self, answer: Answer) -> bool:
        if answer.point is None or not answer.status.is_answer:
            return False
        return check_point(self.task.facts, answer.point).passed

    def cost(self, answer: Answer | None) -> float:
        goal = self.task.problem.objective
        if answer is None or not answer.status.is_answer:
            return math.inf
        return goal.sign * answer.objective if goal and answer.objective is not None else 0.0

    def beats(self, cost: float, holder: Answer | None) -> bool:
        """Whether a cost is lower than the holder's by more than a solver's last digits."""
        level = self.cost(holder)
        return cost < (level - 1e-7 * abs(level) - 1e-12 if level < math.inf else level)

    def claim(self, answer: Answer, status: Status, message: str | None = None) -> Answer:
        own = set(self.task.problem.constraints)
        duals = {constraint: dual for constraint, dual in answer.duals.items() if constraint in own}
        return replace(
            answer,
            status=status,
            message=message,
            duals={} if status is Status.FEASIBLE else duals,
            stats={},
            history=[],
            iterations=self.solves,
            solver_seconds=self._seconds,
            interrupted=self._interrupted,
        )
