"""The method `ipopt`: local descents from one or several starts, and the best of them."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np

from nsco_casadi.descent import Descent, Effort, Outcome
from nsco_casadi.nlp import Nlp
from nsco_casadi.presolve import Presolved
from nsco_casadi.solvers import catching_interrupt
from nsco_casadi.starts import Starts
from nscolang.ir.functions import Floats
from nscolang.method import Answer, Status, Task

_PLANS = {None: (1, 16, 5e5), "global": (4, 100, 1e7), "local": (1, 1, 0)}
"""For each `search`: the fewest starts, the most, and the work after which no more begin."""
_ITERATIONS_OF_A_TRY = 500
_A_WARM_TRY = 80
_REFINEMENTS = 40
_ASTRONOMIC = 1e20
_SMALL = 1000

_ENDINGS = {
    "Infeasible_Problem_Detected": "IPOPT came to a point where no step lessens the violation",
    "Invalid_Number_Detected": "the model or its slopes had no value where IPOPT needed them",
    "User_Requested_Stop": "IPOPT did not converge in its iterations",
    "Solve_Succeeded": "IPOPT stopped at a point that breaks a constraint",
}


def run(task: Task) -> Answer:
    with catching_interrupt() as pressed, np.errstate(all="ignore"):
        presolved = Presolved(Nlp(task.problem, task.memory))
        if presolved.contradiction:
            return Answer(Status.INFEASIBLE, message=presolved.contradiction)
        return _Search(presolved, Effort(task, pressed)).answer()


class _Search:
    def __init__(self, presolved: Presolved, effort: Effort) -> None:
        self._effort, self._task = effort, effort.task
        self._descent = Descent(presolved, effort)
        self._starts = Starts(presolved, self._descent.least_units, self._task.options["seed"])
        self._tried = 1
        self._runaway: Outcome | None = None

    def answer(self) -> Answer:
        best = self._from_other_starts(self._from_first_start())
        effort, problem = self._effort, self._task.problem
        status, message = self._claim(best)
        answer = Answer(status, best.x[: problem.layout.size], message=message)
        if status.is_answer and problem.objective:
            answer.objective = problem.objective.sign * best.objective
            if best.has_converged:
                rates = best.presolved.rates(best.x, best.multipliers)
                answer.duals = best.presolved.nlp.duals(rates)
        answer.iterations, answer.solver_seconds = effort.iterations, effort.seconds
        answer.stats, answer.interrupted = {"starts": self._tried}, effort.pressed.is_set()
        return answer

    def _from_first_start(self) -> Outcome:
        start = self._starts.first()
        inside = self._starts.inside(start)
        if (
            not self._task.problem.objective
            and (given := self._descent.judge(start)).violation == 0
        ):
            return given
        if self._task.options["warm"]:
            style = "near" if self._descent.nlp.graph.extras else "near_and_smooth"
            near = self._descent.descend(self._starts.inside(start, 1e-4), style, _A_WARM_TRY)
            if near.has_converged:
                return self._settled(self._descent, near)
        best = self._settled(self._descent, self._descent.descend(inside))
        if self._is_done(best):
            return best
        given = self._descent.judge(start)
        if _beats(given, best) and not self._effort.limit_reached:
            near = self._descent.judge(self._starts.inside(start, 1e-9))
            best = _better(best, self._settled(self._descent, self._descent.resume(near)))
        best = _better(best, given)
        if not (best.has_converged or best.runs_away or self._effort.limit_reached):
            best = self._rescued(best, inside)
        if self._may_be_saddle(best, inside):
            outcome = self._descent.descend(self._starts.beside(best.x), most=_ITERATIONS_OF_A_TRY)
            best = self._considered(best, outcome)
        return best

    def _rescued(self, best: Outcome, start: Floats) -> Outcome:
        """Tries again with the edges of domains as rows, and then from where the run ended."""
        descent = self._descent
        if descent.nlp.graph.domains:
            fenced = Nlp(self._task.problem, self._task.memory, fenced=True)
            descent = Descent(Presolved(fenced), self._effort)
        for x in (start, self._starts.inside(best.x, 1e-4)):
            if not (best.has_converged or self._effort.limit_reached):
                outcome = descent.descend(x, "rescue", _ITERATIONS_OF_A_TRY)
                best = _better(best, self._settled(descent, outcome))
        return best

    def _may_be_saddle(self, outcome: Outcome, start: Floats) -> bool:
        """Whether the start was stationary, or by symmetry stationary along some unknown."""
        presolved = self._descent.presolved
        is_free = presolved.lower < presolved.upper
        units = np.maximum(np.abs(start), self._descent.least_units)
        is_still = (np.abs(outcome.x - start) <= 1e-7 * units)[is_free]
        is_suspect = is_still.any() if len(is_still) <= _SMALL else is_still.all()
        return bool(is_suspect) and not (self._is_done(outcome) or self._effort.limit_reached)

    def _is_done(self, best: Outcome) -> bool:
        if not self._task.problem.objective:
            return best.is_feasible
        return best.has_converged and self._task.facts.is_convex

    def _from_other_starts(self, best: Outcome) -> Outcome:
        options, effort = self._task.options, self._effort
        fewest, most, work = _PLANS[options["search"]]
        if options["starts"]:
            fewest = most = options["starts"]
        budget = work / self._descent.iteration_cost

        def goes_on(_: object = None) -> bool:
            is_affordable = self._tried < fewest or effort.iterations + 20 < budget
            is_wanted = self._tried < most and is_affordable and not effort.limit_reached
            return is_wanted and not self._is_done(best)

        starts = self._starts.others(self._task.facts.box) if goes_on() else ()
        for start in itertools.takewhile(goes_on, starts):
            left = math.inf if self._tried < fewest else budget - effort.iterations
            self._tried += 1
            effort.stage = f"start {self._tried}, "
            outcome = self._descent.descend(start, most=min(left, _ITERATIONS_OF_A_TRY))
            best = self._considered(best, outcome)
        return best

    def _considered(self, best: Outcome, rival: Outcome) -> Outcome:
        if _beats(rival, best):
            rival = self._settled(self._descent, rival)
        for outcome in (best, rival):
            if outcome.runs_away and outcome.is_feasible:
                self._runaway = outcome
        return _better(best, rival)

    def _settled(self, descent: Descent, outcome: Outcome) -> Outcome:
        """Goes on while the point is accurate only in the scales of where the run began."""
        for _ in range(_REFINEMENTS):
            is_hopeful = outcome.violation < 1e-3 or outcome.ending == "Solve_Succeeded"
            if outcome.runs_away or self._effort.limit_reached or not is_hopeful:
                break
            has_new_units = descent.shrink_units(outcome) or descent.fit_small_units(outcome)
            if not has_new_units and outcome.error <= 100 * descent.tolerance:
                break
            before, outcome = outcome, descent.resume(outcome, most=100)
            if (np.abs(outcome.x) > np.maximum(10 * np.abs(before.x), _ASTRONOMIC)).any():
                outcome = replace(outcome, ending="Diverging_Iterates")
            elif _beats(before, outcome):
                outcome = before
                break
            elif not _has_progressed(before, outcome):
                break
        return descent.snapped(outcome) if outcome.has_converged else outcome

    def _claim(self, best: Outcome) -> tuple[Status, str | None]:
        if best.is_feasible and not self._task.problem.objective:
            return Status.SOLVED, None
        if best.has_converged and self._task.facts.is_convex:
            return Status.OPTIMAL, None
        if best.has_converged:
            if self._runaway is None:
                return Status.LOCALLY_OPTIMAL, None
            remark = self._describe_runaway(self._runaway)
            return Status.LOCALLY_OPTIMAL, f"from another start, {remark}"
        if best.runs_away:
            status = Status.FEASIBLE if best.is_feasible else Status.FAILED
            return status, self._describe_runaway(best)
        ending = _ENDINGS.get(best.ending, "IPOPT could make no more progress")
        status = Status.FEASIBLE if best.is_feasible else Status.NOT_FOUND
        return status, self._effort.limit_reached or ending

    def _describe_runaway(self, outcome: Outcome) -> str:
        layout = self._task.problem.layout
        at = int(np.argmax(np.abs(outcome.x[: layout.size])))
        return (
            f"`{layout.name_of(at)}` runs away to {outcome.x[at]:.3g}: "
            "the model may be unbounded, or lack a bound"
        )


def _beats(rival: Outcome, holder: Outcome) -> bool:
    """Whether the rival is clearly better. The earlier outcome wins a tie."""
    if rival.is_feasible != holder.is_feasible:
        return rival.is_feasible
    if not rival.is_feasible:
        return math.isfinite(rival.objective) and rival.violation < holder.violation
    if (rival.has_converged and holder.runs_away) or (holder.has_converged and rival.runs_away):
        return rival.has_converged
    gain = holder.objective - rival.objective
    size = max(abs(holder.objective), abs(rival.objective), min(rival.size, holder.size))
    if rival.has_converged == holder.has_converged:
        return gain > 1e-8 * size
    return gain > (-1e-6 if rival.has_converged else 1e-6) * size


def _has_progressed(before: Outcome, after: Outcome) -> bool:
    is_lower = after.has_converged and _beats(after, before)
    return is_lower or after.error < before.error / 10 or after.size < before.size / 100


def _better(holder: Outcome, rival: Outcome) -> Outcome:
    return rival if _beats(rival, holder) else holder
