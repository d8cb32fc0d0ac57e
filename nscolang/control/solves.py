"""The static solves of one run over time, and the limits that they share."""

from __future__ import annotations

from typing import Any

import numpy as np

from nscolang.ir.problem import Problem
from nscolang.method import Answer, Status, Task

DEFAULT_TOLERANCE = 1e-6
PROOFS = (Status.INFEASIBLE, Status.UNBOUNDED)


def is_settled(answer: Answer) -> bool:
    """Whether a solver ran to its end, so that another start is not needed."""
    return answer.status not in (Status.FEASIBLE, Status.NOT_FOUND, Status.FAILED)


class Solves:
    def __init__(self, task: Task) -> None:
        self.task = task
        self.tolerance: float = task.options["tolerance"] or DEFAULT_TOLERANCE
        self._answers: list[Answer] = []
        self._rescuer: str | None = None

    @property
    def iterations(self) -> int:
        return sum(answer.iterations or 0 for answer in self._answers)

    @property
    def stop(self) -> str | None:
        """Why no further solve may begin, if none may."""
        if any(answer.interrupted for answer in self._answers):
            return "the run was interrupted"
        if self.task.seconds_left == 0:
            return "the time limit was reached"
        if self.iterations >= (self.task.options["iterations"] or np.inf):
            return "the limit on iterations was reached"
        return None

    def solve(self, problem: Problem, most: int | None = None, **options: Any) -> Answer:
        """The checked answer from the problem's own start, in at most so many iterations."""
        options |= {"starts": 1, "search": "local"}
        if limit := self.task.options["iterations"]:
            most = max(min(limit - self.iterations, most or limit), 1)
        if most:
            options["iterations"] = most
        if self.tolerance < DEFAULT_TOLERANCE:
            options["tolerance"] = max(1e-3 * self.tolerance, 1e-12)
        answer = self.task.delegate(problem, self._rescuer, **options)
        self._answers.append(answer)
        if most and (answer.iterations or 0) >= most and not (is_settled(answer) or self.stop):
            # The limit was not the user's, so naming it would mislead.
            fault = answer.verdict and answer.verdict.fault
            nearest = f"; at the nearest point, {fault}" if fault else ""
            answer.message = f"the descent did not converge{nearest}"
        # A method that had to stand in on one mesh would have to on the next.
        if is_settled(answer) and answer.method and "also_tried" in answer.stats:
            self._rescuer = answer.method.name
        elif self._rescuer and not is_settled(answer):
            self._rescuer = None
            return answer if self.stop else self.solve(problem, most, **options)
        return answer

    def reported(self, inner: Answer, **stats: int) -> Answer:
        """The inner status, with the effort of all the solves."""
        named = {"inner_method": inner.method.name} if inner.method else {}
        return Answer(
            inner.status,
            message=inner.message,
            iterations=self.iterations,
            solver_seconds=sum(answer.solver_seconds for answer in self._answers),
            stats=named | {"solves": len(self._answers)} | stats,
            interrupted=any(answer.interrupted for answer in self._answers),
            backend=inner.method.backend if inner.method else None,
        )
