"""The side solves that look for a reason. One that fails decides nothing."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from nscolang.analysis.facts import Facts
from nscolang.diagnostics import ModelError
from nscolang.ir.lowering import Dataset, EvaluationError
from nscolang.ir.nodes import Data
from nscolang.ir.problem import Problem
from nscolang.method import Answer, Status
from nscolang.planning import Request, plan
from nscolang.registry import method_named
from nscolang.solving import Solver


def stored(data: Dataset, value: Any) -> Data:
    """A node for an array, which is added to the data."""
    node = Data(f"#reason{len(data.values)}", value.shape)
    data.values[node] = value
    return node


@dataclass
class Prober:
    solver: Solver
    original: Answer
    options: Mapping[str, Any]

    @property
    def is_spent(self) -> bool:
        return self.original.interrupted or time.monotonic() >= self.solver.deadline

    def solve(self, problem: Problem, name: str | None = None) -> Answer:
        """By one method, since a fallback would cost much and prove nothing."""
        if self.is_spent:
            return Answer(Status.NOT_FOUND)
        try:
            facts, method = Facts(problem), self.original.method
            if name:
                method = method_named(name)
            elif facts.conic or not method:
                method = next(plan(facts, Request()), None) if facts.size else None
            answer = self.solver.solve(facts, Request(method, self.options))
        except (ModelError, EvaluationError):
            return Answer(Status.FAILED)
        except KeyboardInterrupt:
            answer = Answer(Status.NOT_FOUND, interrupted=True)
        self.original.interrupted |= answer.interrupted
        return answer

    def is_feasible(self, problem: Problem) -> bool | None:
        status = self.solve(problem).status
        if status.is_answer or status is Status.UNBOUNDED:
            return True
        return False if status is Status.INFEASIBLE else None
