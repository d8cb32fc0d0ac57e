"""The method `collocation`: solve on a mesh, measure the error, refine, and solve again."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from nscolang.control.costates import costates
from nscolang.control.estimate import Estimate, estimate
from nscolang.control.opening import opening
from nscolang.control.solves import PROOFS, Solves
from nscolang.ir.curves import Curves
from nscolang.method import Answer, Status, Task
from nscolang.rewrites.time import first_mesh, first_start, validate
from nscolang.rewrites.time.mesh import Mesh
from nscolang.rewrites.time.radau import Collocation, Marks
from nscolang.rewrites.time.steps import Steps
from nscolang.rewrites.time.survey import survey
from nscolang.rewrites.time.transcription import Transcription

_ON_A_GIVEN_GRID = 1e-2
"""The error that passes on a grid which the user chose, unless they gave a tolerance too."""
_MOST_MESHES = 14
_MOST_INTERVALS = 5000
_PATIENCE = 4
"""How many meshes in a row may fail to halve the error."""


def run(task: Task) -> Answer:
    validate(task.problem)
    runner = _Runner(task)
    return runner.in_steps() if runner.found.horizon.discrete else runner.on_meshes()


@dataclass(frozen=True)
class _Solved:
    scheme: Collocation
    inner: Answer
    estimate: Estimate


def _straight_after(solved: _Solved, finer: Mesh) -> Marks:
    """Controls stay straight wherever they have chattered."""
    old, new = solved.scheme.straight, solved.estimate.chatter
    parents = solved.scheme.mesh.interval_of(finer.middles)
    return {node: (old.get(node, False) | new.get(node, False))[parents] for node in old | new}


class _Runner:
    def __init__(self, task: Task) -> None:
        self.task, self.found = task, survey(task.problem)
        self.solves = Solves(task)
        self.tolerance = self.solves.tolerance

    def in_steps(self) -> Answer:
        scheme = Steps(self.found, *first_start(self.found))
        inner = opening(scheme, self.solves)
        if not inner.status.is_answer:
            return self.solves.reported(inner)
        assert inner.point is not None
        return self._mapped_back(scheme, inner, scheme.curves(inner.point))

    def on_meshes(self) -> Answer:
        grid = self.task.options["grid"]
        scheme, inner = self._first_solution(first_mesh(self.found, grid), grid is None)
        if not inner.status.is_answer:
            return self.solves.reported(inner, intervals=scheme.mesh.size)
        solved, stop = self._measured(scheme, inner), None
        if grid is None:
            solved, stop = self._refined(solved)
        curves, error, size = solved.estimate.curves, solved.estimate.error, solved.scheme.mesh.size
        curves.tolerance = self.task.options["tolerance"] or (
            _ON_A_GIVEN_GRID if grid else self.tolerance
        )
        curves.costates = costates(solved.scheme, solved.inner, curves)
        answer = self._mapped_back(solved.scheme, solved.inner, curves)
        answer.stats |= {"intervals": size, "error_estimate": error}
        if error > self.tolerance:
            shortfall = f"the error on {size} intervals is about {error:.1g}"
            if stop:
                answer.status, shortfall = (
                    Status.FEASIBLE,
                    f"{shortfall}, above the tolerance: {stop}",
                )
            answer.message = "; ".join(filter(None, [answer.message, shortfall]))
        return answer

    def _on_mesh(self, mesh: Mesh) -> tuple[Collocation, Answer]:
        scheme = Collocation(self.found, mesh, *first_start(self.found))
        return scheme, opening(scheme, self.solves)

    def _first_solution(self, mesh: Mesh, may_refine: bool) -> tuple[Collocation, Answer]:
        """A coarse mesh proves nothing, so an outcome without an answer must last on finer ones."""
        while True:
            scheme, inner = self._on_mesh(mesh)
            most = 500 if inner.status in PROOFS else 100
            if inner.status.is_answer or not may_refine or mesh.size >= most or not inner.method:
                return scheme, inner
            if stop := self.solves.stop:
                message = f"{stop} with no answer on {mesh.size} intervals"
                return scheme, replace(inner, status=Status.NOT_FOUND, message=message)
            mesh = mesh.split(np.full(mesh.size, 4))

    def _measured(self, scheme: Collocation, inner: Answer) -> _Solved:
        self.task.progress(f"measuring the error on {scheme.mesh.size} intervals")
        return _Solved(scheme, inner, estimate(scheme, inner, self.tolerance))

    def _refined(self, solved: _Solved) -> tuple[_Solved, str | None]:
        """The most accurate solution found, and why refinement stopped short if it did."""
        best, errors, has_settled = solved, [solved.estimate.error], False
        for _ in range(_MOST_MESHES):
            mesh = solved.scheme.mesh
            finer = mesh.split(solved.estimate.parts(self.tolerance, has_settled, _MOST_INTERVALS))
            if finer.size == mesh.size:
                return best, "the mesh is as fine as it may be"
            if stop := self.solves.stop:
                return best, stop
            if (better := self._solved_again(solved, finer)) is None:
                return best, self.solves.stop or f"no answer was found on {finer.size} intervals"
            old, new = solved.inner.objective or 0, better.inner.objective or 0
            has_settled = abs(new - old) <= self.tolerance * max(abs(new), 1e-3)
            solved = better
            errors.append(solved.estimate.error)
            if errors[-1] <= max(best.estimate.error, self.tolerance):
                best = solved
            if len(errors) > _PATIENCE and min(errors[-_PATIENCE:]) > min(errors[:-_PATIENCE]) / 2:
                break
        return best, "finer meshes did not reduce it"

    def _solved_again(self, solved: _Solved, mesh: Mesh) -> _Solved | None:
        assert solved.inner.point is not None
        start = solved.estimate.curves, self.task.problem.layout.unpack(solved.inner.point)
        scheme = Collocation(self.found, mesh, *start, _straight_after(solved, mesh))
        inner = self.solves.solve(scheme.problem)
        if scheme.straight and not (self.solves.stop or self._is_no_worse(inner, solved)):
            scheme = Collocation(self.found, mesh, *start)
            inner = self.solves.solve(scheme.problem)
        if not (inner.status.is_answer or inner.status in PROOFS or self.solves.stop):
            scheme, inner = self._on_mesh(mesh)
        is_cut_short = self.solves.stop and inner.status is Status.FEASIBLE
        return (
            self._measured(scheme, inner) if inner.status.is_answer and not is_cut_short else None
        )

    def _is_no_worse(self, inner: Answer, before: _Solved) -> bool:
        """Whether an answer's objective is as good as the last, to within the last one's error."""
        goal, old = self.task.problem.objective, before.inner.objective or 0
        loss = goal.sign * ((inner.objective or 0) - old) if goal else 0
        margin = max(before.estimate.error, self.tolerance) * abs(old)
        return inner.status.is_answer and loss <= margin

    def _mapped_back(self, scheme: Transcription, inner: Answer, curves: Curves) -> Answer:
        assert inner.point is not None
        return replace(
            self.solves.reported(inner),
            point=scheme.statics(inner.point),
            objective=inner.objective,
            duals=scheme.duals(inner.duals, float(np.ptp(curves.grid))),
            curves=curves,
        )
