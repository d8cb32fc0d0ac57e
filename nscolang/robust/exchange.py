"""The exchange method: solve for a few scenarios, then add those that are worst for the answer."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from nscolang.ir import build
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Node
from nscolang.ir.problem import Constraint, Layout, Problem
from nscolang.method import Answer, Status, Task
from nscolang.robust.counterpart import Counterpart, with_duals
from nscolang.robust.rows import scenario, typical
from nscolang.verify.robust import Exposure, Trial

_ROUNDS = 200
_TOLERANCE = 1e-9
_CUTS = 8
"""The most scenarios that one side of a constraint gets in a round."""
_REACHES = (1e3, 1e6, 1e9)
"""Bounds for the unknowns while the scenarios so far leave the objective without one."""


class Exchange:
    def __init__(
        self, task: Task, problem: Problem, parts: Counterpart, solve: Callable[..., Answer]
    ) -> None:
        self._task, self._problem, self._parts, self._solve = task, problem, parts, solve
        self._tolerance = task.options["tolerance"] or _TOLERANCE
        self._copies: dict[Constraint, dict[bytes, Constraint]] = {c: {} for c in parts.rest}
        self._costs: dict[bytes, Node] = {}
        self._start: Floats | None = None
        self._best: Answer | None = None
        self._is_local, self._seconds = False, 0.0
        box = Layout(problem.uncertain)
        for data in (typical(problem), box.lower, box.upper):
            self._add_cost(data)
            for constraint in parts.rest:
                self._add(constraint, data)

    def run(self) -> Answer:
        rounds, limit = 0, self._task.options["iterations"] or _ROUNDS
        while True:
            rounds += 1
            answer, goes_on = self._round()
            if not goes_on:
                break
            if answer.interrupted or not self._task.seconds_left or rounds == limit:
                cause = "the iterations ran out" if rounds == limit else "the run stopped"
                answer = self._cut_short(answer, cause)
                break
        scenarios = len(self._costs) + sum(map(len, self._copies.values()))
        stats = answer.stats | {"scenarios": scenarios}
        return replace(answer, iterations=rounds, solver_seconds=self._seconds, stats=stats)

    def _round(self) -> tuple[Answer, bool]:
        """An answer for the scenarios so far, and whether another round is needed."""
        # A global search is costly, so it runs only when a local one finds no more scenarios.
        if self._is_local:
            answer = self._solved(search="local")
            if answer.interrupted or self._cut(answer):
                return answer, True
        answer = self._solved()
        self._is_local = answer.status is Status.LOCALLY_OPTIMAL
        layout = self._problem.layout
        is_loose = answer.status in (Status.UNBOUNDED, Status.FAILED) and not answer.interrupted
        if is_loose and np.isinf(layout.upper - layout.lower).any():
            for reach in _REACHES:
                if self._cut(boxed := self._solved(reach)):
                    return boxed, True
            return self._without_bound(answer), False
        return (answer, True) if self._cut(answer) else (self._ended(answer), False)

    def _solved(self, reach: float = np.inf, **options: str) -> Answer:
        answer = self._solve(self._master(reach), **options)
        self._seconds += answer.solver_seconds
        return answer

    def _ended(self, answer: Answer) -> Answer:
        if not answer.status.is_answer and answer.status is not Status.INFEASIBLE and self._best:
            return self._cut_short(answer, "a solve failed")
        copies = {constraint: list(group.values()) for constraint, group in self._copies.items()}
        return with_duals(answer, self._parts.images | copies)

    def _without_bound(self, answer: Answer) -> Answer:
        if answer.status is not Status.UNBOUNDED:
            return answer
        message = f"the objective still improves where the unknowns reach {_REACHES[-1]:g}"
        return Answer(Status.NOT_FOUND, message=f"{message}; the model seems to be unbounded")

    def _cut_short(self, last: Answer, cause: str) -> Answer:
        message = f"{cause} before the worst case was settled"
        status = Status.FEASIBLE if self._best else Status.NOT_FOUND
        shown = self._best or last
        return replace(
            shown, status=status, duals={}, message=message, interrupted=last.interrupted
        )

    def _master(self, reach: float) -> Problem:
        certain, goal = self._parts.problem, self._parts.open_goal
        if goal:
            costs = build.concatenate(self._costs.values())
            goal = replace(
                goal, node=build.reduce_elements("max" if goal.sign > 0 else "min", costs)
            )
        starts = {} if self._start is None else certain.layout.unpack(self._start)
        variables = []
        for v in certain.variables:
            middle = np.clip(0, v.lower, v.upper)
            lower, upper = np.maximum(v.lower, middle - reach), np.minimum(v.upper, middle + reach)
            variables.append(
                replace(v, lower=lower, upper=upper, start=starts.get(v.node, v.start))
            )
        copies = (copy for group in self._copies.values() for copy in group.values())
        return replace(
            certain,
            variables=tuple(variables),
            objective=goal or certain.objective,
            constraints=(*certain.constraints, *copies),
        )

    @np.errstate(all="ignore")
    def _cut(self, answer: Answer) -> bool:
        """Add the scenarios that the answer fails in, and say whether there are any."""
        if not answer.status.is_answer or answer.point is None or answer.verdict is None:
            return False
        trial, self._start, added = Trial(self._problem, answer.point), answer.point, []
        # A violation no larger than the solver's own is not one that a scenario can mend.
        margin = max(self._tolerance, min(2 * answer.verdict.violation, 5e-7))
        for exposure in trial.exposures:
            is_open = exposure.constraint in self._copies
            if is_open and trial.weigh(exposure, exposure.excess.value).violation > margin:
                added += [self._add(exposure.constraint, d) for d in self._worst(trial, exposure)]
        if (goal := self._parts.open_goal) and trial.cost and answer.objective is not None:
            gap = trial.cost.value[0] - goal.sign * answer.objective
            if not gap <= self._tolerance * max(1e-3, abs(answer.objective)):
                added.append(self._add_cost(trial.cost.where(0)))
        if (verdict := trial.verdict()).passed:
            sign = self._problem.objective.sign if self._problem.objective else 0
            if (
                not self._best
                or sign * ((verdict.objective or 0) - (self._best.objective or 0)) < 0
            ):
                self._best = replace(answer, objective=verdict.objective)
        return any(added)

    def _worst(self, trial: Trial, exposure: Exposure) -> Iterator[Floats]:
        """The data that is worst for the violated rows. Rows with no datum in common share one."""
        excess = exposure.excess
        amounts = np.nan_to_num(excess.value, nan=np.inf)
        first, *rows = np.argsort(-amounts)[: np.count_nonzero(amounts > 0)]
        yield excess.where(first)
        uses = trial.adversary.slopes(exposure.body, typical(self._problem)).jacobian
        merged: list[tuple[Floats, set[int]]] = []
        for row in rows:
            own = uses[[row]].indices
            for data, taken in merged:
                if taken.isdisjoint(own):
                    data[own] = excess.where(row)[own]
                    taken.update(own)
                    break
            else:
                if len(merged) + 1 < _CUTS:
                    merged.append((excess.where(row).copy(), set(own)))
        yield from (data for data, _ in merged)

    def _add(self, constraint: Constraint, data: Floats) -> bool:
        if is_new := data.tobytes() not in self._copies[constraint]:
            self._copies[constraint][data.tobytes()] = constraint.map(scenario(self._problem, data))
        return is_new

    def _add_cost(self, data: Floats) -> bool:
        if (goal := self._parts.open_goal) is None or data.tobytes() in self._costs:
            return False
        self._costs[data.tobytes()] = scenario(self._problem, data)(goal.node)
        return True
