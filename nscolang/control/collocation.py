"""The method `collocation`: solve on a mesh, measure the error, refine, and solve again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from nscolang.control.costates import costates
from nscolang.control.opening import opening, resumed
from nscolang.control.recall import Recollection, recall, remember
from nscolang.control.refinement import Solved, measured, refined, unwrapped
from nscolang.control.solves import PROOFS, Solves, is_settled
from nscolang.ir.curves import Curves
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Unknown
from nscolang.method import Answer, Status, Task
from nscolang.rewrites.time import first_mesh, first_start, validate
from nscolang.rewrites.time.mesh import Mesh
from nscolang.rewrites.time.radau import Collocation, constant
from nscolang.rewrites.time.reconstruction import reconstruct
from nscolang.rewrites.time.steps import Steps
from nscolang.rewrites.time.survey import survey
from nscolang.rewrites.time.transcription import Transcription

_ON_A_GIVEN_GRID = 1e-2
"""The error that passes on a grid which the user chose, unless they gave a tolerance too."""
_CREDIBLE = 0.01
"""A solution with a greater error may owe its objective to the mesh."""


Costates = Callable[[Any, Answer, Curves], dict[Unknown, Floats]]


def run(
    task: Task, scheme: type[Collocation] = Collocation, costates: Costates = costates
) -> Answer:
    """Another scheme on the same meshes gives its class, and how to read its costates."""
    validate(task.problem)
    runner = _Runner(task, scheme, costates)
    return runner.in_steps() if runner.found.horizon.discrete else runner.on_meshes()


class _Runner:
    def __init__(self, task: Task, scheme: type[Collocation], costates: Costates) -> None:
        self._scheme, self._costates = scheme, costates
        self.task, self.found, self.solves = task, survey(task.problem), Solves(task)
        self.grid: int | None = task.options["grid"]
        self.last = recall(task, self.found)

    def in_steps(self) -> Answer:
        scheme = Steps(self.found, *(self.last.start if self.last else first_start(self.found)))
        inner = resumed(scheme, self.solves, None, self.last.was_proven) if self.last else None
        if inner is None or not (is_settled(inner) or self.solves.stop):
            inner = opening(scheme, self.solves, tries=self._tries)
        if not inner.status.is_answer:
            return self.solves.reported(inner)
        assert inner.point is not None
        answer = self._mapped_back(scheme, inner, scheme.curves(inner.point))
        remember(self.task, self.found, answer)
        return answer

    def on_meshes(self) -> Answer:
        mesh = first_mesh(self.found, self.grid)
        solved = (self.last and self._from_last(self.last, mesh)) or self._afresh(mesh)
        if isinstance(solved, Answer):
            return solved
        stop = None
        if self.grid is None:
            solved, stop = refined(solved, self.solves)
        curves, error, size = solved.estimate.curves, solved.estimate.error, solved.scheme.mesh.size
        asked = self.task.options["tolerance"]
        curves.tolerance = asked or (_ON_A_GIVEN_GRID if self.grid else self.solves.tolerance)
        curves.costates = self._costates(solved.scheme, solved.inner, curves)
        answer = self._mapped_back(solved.scheme, solved.inner, curves)
        answer.stats |= {"intervals": size, "error_estimate": error}
        remember(self.task, self.found, answer, solved.scheme.mesh)
        if error > self.solves.tolerance:
            shortfall = f"the error on {size} intervals is about {error:.1g}"
            if stop:
                shortfall = f"{shortfall}, above the tolerance: {stop}"
            if stop and (asked or self.solves.stop):
                answer.status = Status.FEASIBLE
            answer.message = "; ".join(filter(None, [answer.message, shortfall]))
        return answer

    @property
    def _tries(self) -> int | None:
        search = self.task.options["search"] or ("local" if self.grid else "")
        return {"local": 1, "global": 20}.get(search)

    def _from_last(self, last: Recollection, mesh: Mesh) -> Solved | None:
        scheme = self._scheme(self.found, last.mesh_within(mesh), *last.start)
        inner = resumed(scheme, self.solves, None, last.was_proven)
        if not (inner.status.is_answer and (is_settled(inner) or self.solves.stop)):
            return None
        solved = measured(scheme, inner, self.solves)
        return solved if solved.estimate.error <= _CREDIBLE else None

    def _afresh(self, mesh: Mesh) -> Solved | Answer:
        """A coarse mesh proves nothing, so an outcome without an answer must last on finer ones."""
        if self.grid and (solved := self._by_way_of_coarse(mesh)):
            return solved
        if not self.task.seconds_left:
            return self.solves.reported(Answer(Status.NOT_FOUND, message=self.solves.stop))
        while isinstance(outcome := self._opened(mesh, self._tries), Answer):
            most = 500 if outcome.status in PROOFS else 100
            if self.grid or mesh.size >= most or not outcome.method:
                return self.solves.reported(outcome, intervals=mesh.size)
            if stop := self.solves.stop:
                message = f"{stop} with no answer on {mesh.size} intervals"
                missed = replace(outcome, status=Status.NOT_FOUND, message=message)
                return self.solves.reported(missed, intervals=mesh.size)
            mesh = mesh.split(np.full(mesh.size, 4))
        return outcome

    def _by_way_of_coarse(self, mesh: Mesh) -> Solved | None:
        """A descent on a fine mesh is short if it starts at the solution of a coarse one."""
        coarse = first_mesh(self.found, None)
        if mesh.size < 4 * coarse.size:
            return None
        scheme = self._scheme(self.found, coarse, *first_start(self.found))
        solved = self._after(scheme, opening(scheme, self.solves, self._tries), mesh)
        return (
            solved if solved and (solved.estimate.error <= _CREDIBLE or self.solves.stop) else None
        )

    def _opened(self, mesh: Mesh, tries: int | None) -> Solved | Answer:
        scheme = self._scheme(self.found, mesh, *first_start(self.found))
        known: list[tuple[Answer, Solved]] = []

        def measure(inner: Answer) -> Solved:
            if all(inner is not answer for answer, _ in known):
                known.append((inner, measured(scheme, inner, self.solves)))
            return next(solved for answer, solved in known if answer is inner)

        def is_credible(inner: Answer) -> bool:
            is_found = inner.status.is_answer and is_settled(inner)
            return is_found and measure(inner).estimate.error <= _CREDIBLE

        inner = opening(scheme, self.solves, tries, is_credible)
        if inner.status is Status.LOCALLY_OPTIMAL and not (self.solves.stop or is_credible(inner)):
            rival = self._by_way_of_steps(mesh)
            if rival and rival.estimate.error <= _CREDIBLE:
                return rival
        return measure(inner) if inner.status.is_answer else inner

    def _by_way_of_steps(self, mesh: Mesh) -> Solved | None:
        """A control that is constant on each interval cannot play on the errors of the sums."""
        held = self._scheme(self.found, mesh, *first_start(self.found), constant(self.found, mesh))
        return self._after(held, opening(held, self.solves), mesh)

    def _after(self, earlier: Collocation, rough: Answer, mesh: Mesh) -> Solved | None:
        if rough.point is None or not rough.status.is_answer or self.solves.stop:
            return None
        vector = unwrapped(earlier, rough)
        curves = reconstruct(earlier, vector, np.zeros(earlier.mesh.size, bool))
        scheme = self._scheme(self.found, mesh, curves, self.task.problem.layout.unpack(vector))
        inner = resumed(scheme, self.solves, rough)
        return measured(scheme, inner, self.solves) if inner.status.is_answer else None

    def _mapped_back(self, scheme: Transcription, inner: Answer, curves: Curves) -> Answer:
        assert inner.point is not None
        return replace(
            self.solves.reported(inner),
            point=scheme.statics(inner.point),
            objective=inner.objective,
            duals=scheme.duals(inner.duals, float(np.ptp(curves.grid))),
            curves=curves,
        )
