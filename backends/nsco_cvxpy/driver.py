"""From solver runs to a status that can be trusted.

A solver's word holds only in the units that it was given. An optimum is accepted if those suit
the solution found, and a claim that there is none must hold in other units as well.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from nsco_cvxpy import solvers
from nsco_cvxpy.scaling import balanced_units, scale, units_around, widest_units
from nsco_cvxpy.solvers import End, Outcome
from nscolang.ir.functions import Floats
from nscolang.ir.problem import Problem
from nscolang.method import Answer, Status, Task
from nscolang.rewrites.conic import ConicProgram

_REFITS = 3
_TOO_COARSE, _TOO_FINE = 1e3, 1e5
"""How far a unit may be above, and below, the size of what it measures."""


def run_highs(task: Task) -> Answer:
    return _Driver(task, solvers.highs, task.facts.linear).answer()


def run_clarabel(task: Task) -> Answer:
    return _Driver(task, solvers.clarabel, task.facts.conic).answer()


def _aimless(program: ConicProgram) -> ConicProgram:
    return replace(program, cost=0 * program.cost, hessian=sp.csr_array(program.hessian.shape))


def _sizes_of_start(problem: Problem) -> Floats:
    """Down the first axis, since one element may pass through zero by chance."""
    layout = problem.layout
    starts = layout.unpack(np.abs(np.nan_to_num(layout.start)))
    sizes = layout.pack(
        {n: np.full(n.shape, np.atleast_1d(s).max(axis=0, initial=0)) for n, s in starts.items()}
    )
    return np.maximum(sizes, 1e-3 * min(sizes.max(initial=0), 1))


class _Driver:
    def __init__(
        self,
        task: Task,
        solver: Callable[[ConicProgram, Task], Outcome],
        program: ConicProgram | None,
    ) -> None:
        assert program is not None
        self.task, self.solver, self.program = task, solver, program
        self.is_mixed = bool(self.program.integer.any())
        self.runs: list[Outcome] = []

    def answer(self) -> Answer:
        answer = self._decide()
        answer.iterations = sum(run.iterations for run in self.runs)
        answer.solver_seconds = sum(run.seconds for run in self.runs)
        return answer

    def _decide(self) -> Answer:
        ends, nearest = [], None
        for units in self._units():
            outcome = self._fitted(units)
            if outcome.end is End.LIMIT:
                return self._unproven(outcome, "a limit stopped the solver")
            if outcome.end is End.OPTIMAL and (End.INFEASIBLE not in ends or self._holds(outcome)):
                return self._optimum(outcome)
            if outcome.end in (End.INFEASIBLE, End.RAY):
                ends.append(self._confirmed(outcome.end, units))
            elif outcome.z is not None:
                nearest = outcome
        if End.LIMIT in ends:
            return Answer(Status.NOT_FOUND, message="a limit stopped the solver")
        if set(ends) == {End.INFEASIBLE}:
            return Answer(Status.INFEASIBLE)
        if set(ends) == {End.RAY}:
            return Answer(Status.UNBOUNDED)
        message = "the solver did not reach its tolerance; the optimum may not be attained"
        return (
            self._unproven(nearest, message) if nearest else Answer(Status.FAILED, message=message)
        )

    def _units(self) -> Iterator[Floats]:
        balanced = balanced_units(self.program)
        if self.is_mixed:
            # Big-M constants say nothing of a solution's size.
            yield np.where(balanced > 1e9, balanced, np.minimum(balanced, 1))
            return
        if self.task.problem.is_sampled:
            yield np.ones(len(balanced))
        if self.task.options.get("warm"):
            yield balanced_units(self.program, _sizes_of_start(self.task.problem))
        yield balanced
        if (balanced != 1).any() and not self.task.problem.is_sampled:
            yield np.ones(len(balanced))
        if (widest := widest_units(self.program, balanced)) is not balanced:
            yield widest
        if self.solver is not solvers.highs and (far := self._far_units(balanced)) is not None:
            yield far

    def _far_units(self, units: Floats) -> Floats | None:
        """Units from a point of the linear rows, if it lies where Clarabel would not look."""
        program = _aimless(self.program)
        rows = {kind: c for kind, c in program.cones.items() if kind in ("zero", "nonneg")}
        z = solvers.highs(replace(program, cones=rows), self.task).z
        return None if z is None else units_around(program, z, units)

    def _solve(
        self, program: ConicProgram, units: Floats, most_worth: float = math.inf
    ) -> tuple[Outcome, float]:
        """One run, with its results in the program's own units; and the objective's unit."""
        scaled = scale(program, units, most_worth, self.solver is solvers.highs)
        lower, upper = scaled.program.lower, scaled.program.upper
        if ((lower > upper) | (lower == math.inf) | (upper == -math.inf)).any():
            return Outcome(End.INFEASIBLE), 1
        outcome = self.solver(scaled.program, self.task)
        self.runs.append(outcome)
        if outcome.z is not None:
            outcome.z = outcome.z * scaled.units if np.isfinite(outcome.z).all() else None
        outcome.multipliers = scaled.multipliers(outcome.multipliers)
        outcome.gap *= scaled.worth
        return outcome, scaled.worth

    def _fitted(self, units: Floats) -> Outcome:
        """Solve, and again in the units of the solution while those used do not suit it."""
        outcome, worth = self._solve(self.program, units)
        for _ in range(_REFITS):
            if outcome.z is None or outcome.end is End.LIMIT or self.is_mixed:
                return outcome
            sizes, value = np.abs(outcome.z), max(abs(self.program.value(outcome.z)), 1)
            suits = worth <= _TOO_COARSE * value
            suits &= bool((units <= _TOO_COARSE * np.maximum(sizes, 1)).all())
            suits &= self.solver is solvers.highs or bool((sizes <= _TOO_FINE * units).all())
            if suits and outcome.end is End.OPTIMAL:
                return outcome
            units = np.maximum(sizes, np.minimum(units, 1))
            again, worth = self._solve(self.program, units, value)
            if again.z is None:
                return again if again.end is End.LIMIT else replace(outcome, end=End.TROUBLE)
            if outcome.end is again.end is End.OPTIMAL and self._agree(outcome, again):
                return again
            outcome = again
        return replace(outcome, end=End.TROUBLE)

    def _agree(self, first: Outcome, second: Outcome) -> bool:
        a, b = (self.program.value(o.z) for o in (first, second) if o.z is not None)
        return math.isclose(a, b, rel_tol=1e-6, abs_tol=1e-7)

    def _confirmed(self, end: End, units: Floats) -> End:
        """What a run with no objective makes of a claim that there is no optimum."""
        program = self.program
        if not (program.cost.any() or program.hessian.nnz):
            return End.INFEASIBLE if end is End.INFEASIBLE else End.TROUBLE
        found = self._solve(_aimless(program), units)[0].end
        if found is End.OPTIMAL:
            # HiGHS's presolve can call an unbounded program infeasible.
            return end if end is End.RAY else self._by_ray(units)
        return End.TROUBLE if found is End.RAY else found

    def _by_ray(self, units: Floats) -> End:
        """Whether a feasible program has a direction along which it improves without end."""
        program = self.program
        if self.solver is not solvers.highs:
            return End.TROUBLE
        directions = replace(
            program,
            constant=0.0,
            cones={kind: replace(c, offset=0 * c.offset) for kind, c in program.cones.items()},
            lower=np.where(np.isfinite(program.lower), 0, -units),
            upper=np.where(np.isfinite(program.upper), 0, units),
            integer=np.zeros_like(program.integer),
        )
        outcome, worth = self._solve(directions, units)
        falls = outcome.z is not None and directions.value(outcome.z) < -solvers.ACCURACY * worth
        return End.RAY if falls else End.TROUBLE

    def _holds(self, outcome: Outcome) -> bool:
        """Whether the linear rows hold at their own scale, however small that is."""
        assert outcome.z is not None
        z = np.clip(outcome.z, self.program.lower, self.program.upper)
        for kind in {"zero", "nonneg"} & self.program.cones.keys():
            cone = self.program.cones[kind]
            values = cone.matrix @ z + cone.offset
            excess = np.abs(values) if kind == "zero" else -values
            sizes = abs(cone.matrix) @ np.abs(z) + np.abs(cone.offset)
            if (excess > 1e-6 * sizes)[cone.offset != 0].any():
                return False
        return True

    def _optimum(self, outcome: Outcome) -> Answer:
        assert outcome.z is not None
        program, z = self.program, outcome.z
        bound = program.value(z) - outcome.gap
        if self.is_mixed:
            if (whole := self._on_integers(z)) is None:
                return self._unproven(outcome, "the solution is not feasible at whole numbers")
            z = whole
        if not program.problem.objective:
            return Answer(Status.SOLVED, program.point(z))
        gap = program.value(z) - bound
        tolerance = self.task.options["tolerance"] or 0
        if gap > 1e-6 * max(abs(bound), 1) or (
            tolerance > 1e-6 and not self.is_mixed and self.solver is solvers.clarabel
        ):
            return self._unproven(replace(outcome, z=z, gap=gap), "optimal only to the tolerance")
        duals = {} if self.is_mixed else program.duals(outcome.multipliers)
        return Answer(Status.OPTIMAL, program.point(z), program.objective(z), duals)

    def _on_integers(self, z: Floats) -> Floats | None:
        """Round the integers and solve for the rest, since a big-M magnifies what is rounded."""
        program = self.program
        rounded = np.where(program.integer, np.rint(z), z)
        if program.integer.all() or np.abs(rounded - z).max() <= 1e-14:
            return rounded
        lower, upper = (
            np.where(program.integer, rounded, b) for b in (program.lower, program.upper)
        )
        fixed = replace(program, lower=lower, upper=upper, integer=np.zeros_like(program.integer))
        outcome, _ = self._solve(fixed, next(self._units()))
        return rounded if outcome.end is End.LIMIT else outcome.z

    def _unproven(self, outcome: Outcome, message: str) -> Answer:
        """A point with no claim but that it may be feasible, which the check decides."""
        if outcome.z is None:
            return Answer(Status.NOT_FOUND, message=message)
        status = Status.FEASIBLE if self.program.problem.objective else Status.SOLVED
        if not self._holds(outcome):
            status = Status.NOT_FOUND
        stats = {"gap": outcome.gap} if self.is_mixed and math.isfinite(outcome.gap) else {}
        return Answer(status, self.program.point(outcome.z), message=message, stats=stats)
