"""Runs the walk, and judges the points that it leaves with the model's own kernel."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from nsco_numba.exhaustive import size_of_space
from nsco_numba.exhaustive.census import Census
from nsco_numba.exhaustive.tree import Space
from nsco_numba.exhaustive.walk import advance
from nsco_numba.kernels.kernel import build_kernel
from nsco_numba.landscape import residuals_of, whole_box
from nscolang.diagnostics import error
from nscolang.ir.functions import Floats
from nscolang.ir.lowering import Lowering
from nscolang.ir.nodes import ZERO
from nscolang.method import Answer, Status, Task
from nscolang.verify.static import check_point

# Work is counted in operands read, so that what is refused does not depend on the machine.
_SLICE, _FIRST_ESTIMATE, _MOST_WORK = 5 * 10**6, 2 * 10**8, 10**11
_EXTERN_WORK = 2000
_TIE = 1e-13
"""A branch must promise to gain this share of the best cost."""


def run(task: Task) -> Answer:
    search = _Search(task)
    started, is_complete, interrupted = time.monotonic(), False, False
    try:
        is_complete = search.walk()
    except KeyboardInterrupt:
        interrupted = True
    answer = search.proof() if is_complete else search.best_so_far()
    answer.evaluations, answer.interrupted = search.evaluations, interrupted
    answer.solver_seconds = time.monotonic() - started
    return answer


class _Search:
    def __init__(self, task: Task) -> None:
        self._task, self._problem = task, task.problem
        problem = task.problem
        box = np.column_stack(whole_box(problem, *task.facts.box))
        self._space = Space(problem, self._rows, box)
        self._kernel = build_kernel(problem.data, list(problem.layout.slices), self._rows)
        self._doubt = np.clip(1e-8 * self._space.sizes(), 1e-6, 0.5)
        """A residual between 0 and this may be rounding: the check decides."""
        self._space.tree.limits[self._space.rows[1:]] = self._doubt
        self._verdicts: dict[bytes, bool] = {}
        self._census = Census()
        self._best: tuple[float, Floats | None] = math.inf, None
        self._history: list[tuple[int, float]] = []
        self.evaluations = 0

    def _rows(self, lowering: Lowering[Any]) -> Iterator[Any]:
        goal, count = self._problem.objective, self._problem.count
        if goal:
            yield lowering.lower(goal.node if goal.sign > 0 else -goal.node)
        else:
            yield lowering.lower(count.by if count and count.by is not None else ZERO)
        for constraint in self._problem.constraints:
            yield from residuals_of(constraint, lowering)

    def walk(self) -> bool:
        """Whether the search came to its end in time."""
        task, problem = self._task, self._problem
        has_extern = "extern" in problem.features
        leaf_cost = _EXTERN_WORK if has_extern else len(self._space.tree.operands) // 8
        leaves = np.zeros((task.facts.size, 8 if has_extern else 4096 if problem.count else 256))
        depth, work, next_estimate = -1 if self._space.is_ruled_out else 0, 0, _FIRST_ESTIMATE
        while depth >= 0:
            depth, found, done = advance(self._space.tree, depth, _SLICE, leaves)
            if found:
                self._judge(leaves[:, :found])
            if problem.data.externs.fault or problem.data.externs.interrupted:
                return False
            if self._best[1] is not None and problem.objective is None:
                return True
            if depth >= 0 and not task.seconds_left:
                return False
            work += done + found * leaf_cost
            if depth >= 0 and work >= next_estimate:
                next_estimate *= 4
                self._require_an_end(work, leaf_cost)
            task.progress(f"{self.evaluations:,} points reached")
        return True

    def _require_an_end(self, work: int, leaf_cost: int) -> None:
        count = self._problem.count
        if self._task.deadline < math.inf and not count:
            return
        if max(work, self._space.estimated_work(leaf_cost)) > _MOST_WORK:
            size = size_of_space(self._task.facts)
            message = f"the space is too large for `exhaustive`: {size}, and too few are ruled out"
            other = "give a `time_limit` for the best point by then, or use another method"
            hint = "narrow the bounds, or count a smaller case" if count else other
            raise error(message, count.span if count else None, hint)

    def _judge(self, points: Floats) -> None:
        results = self._kernel(points)
        self.evaluations += points.shape[1]
        costs, residuals = results[0], results[1:]
        is_open = np.isfinite(costs) & (costs < self._best[0])
        is_open &= (residuals <= self._doubt[:, None]).all(axis=0)
        for lane in np.flatnonzero(is_open & (residuals > 0).any(axis=0)):
            is_open[lane] = self._passes(points[:, lane], residuals[:, lane])
        if self._problem.count:
            self._census.add(costs[is_open], points[:, is_open])
        elif is_open.any():
            lane = np.argmin(np.where(is_open, costs, np.inf))
            cost = float(costs[lane])
            self._best = cost, points[:, lane].copy()
            self._history.append((self.evaluations, cost))
            limit = np.nextafter(cost - min(_TIE * abs(cost), 0.5), -np.inf)
            self._space.tree.limits[self._space.rows[0]] = limit

    def _passes(self, point: Floats, residuals: Floats) -> bool:
        """Rounding leaves few distinct residuals, so the check is asked once about each."""
        key = (np.maximum(residuals, 0) + 0.0).tobytes()
        if key not in self._verdicts:
            self._verdicts[key] = check_point(self._task.facts, point.copy()).passed
        return self._verdicts[key]

    def proof(self) -> Answer:
        if self._problem.count:
            counts, witnesses = self._census.table()
            return Answer(Status.SOLVED, counts=counts, witnesses=witnesses)
        if self._best[1] is None:
            return Answer(Status.INFEASIBLE, message="every point is ruled out")
        return self._found(Status.OPTIMAL)

    def best_so_far(self) -> Answer:
        if self._problem.count:
            return Answer(Status.NOT_FOUND, message="the search stopped before the count was whole")
        if self._best[1] is None:
            return Answer(Status.NOT_FOUND, message="the search stopped before a feasible point")
        answer = self._found(Status.FEASIBLE)
        answer.message = "the search stopped early, so there may be a better point"
        return answer

    def _found(self, status: Status) -> Answer:
        cost, point = self._best
        if (goal := self._problem.objective) is None:
            return Answer(Status.SOLVED, point)
        history = [(used, goal.sign * cost) for used, cost in self._history]
        return Answer(status, point, goal.sign * cost, history=history)
