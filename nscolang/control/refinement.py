"""From a solution on one mesh to one that meets the tolerance."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from nscolang.analysis.facts import Facts
from nscolang.control.estimate import Estimate, estimate
from nscolang.control.opening import opening, resumed
from nscolang.control.solves import PROOFS, Solves, is_settled
from nscolang.ir.functions import Floats
from nscolang.ir.problem import Point
from nscolang.method import Answer, Status
from nscolang.rewrites.time.landmarks import with_echoes
from nscolang.rewrites.time.mesh import Mesh, distinct
from nscolang.rewrites.time.radau import CONSTANT, STRAIGHT, Collocation, Marks, constant
from nscolang.verify.static import check_point

_MOST_MESHES = 16
_MOST_INTERVALS = 5000
_PATIENCE = 4
"""How many meshes in a row may fail to halve the error."""
_SMALL = 1e-3
"""While the error is greater, the objective is too unsure to show what a held control loses."""


@dataclass(frozen=True)
class Solved:
    scheme: Collocation
    inner: Answer
    estimate: Estimate

    @property
    def statics(self) -> Point:
        assert self.inner.point is not None
        return self.scheme.found.problem.layout.unpack(self.inner.point)


def measured(scheme: Collocation, inner: Answer, solves: Solves) -> Solved:
    solves.task.progress(f"measuring the error on {scheme.mesh.size} intervals")
    inner = replace(inner, point=unwrapped(scheme, inner))
    return Solved(scheme, inner, estimate(scheme, inner, solves.tolerance))


def unwrapped(scheme: Collocation, inner: Answer) -> Floats:
    """The point without whole turns between nodes, in each control that proves to be an angle."""
    assert inner.point is not None
    problem, vector = scheme.problem, inner.point
    for chain in scheme.chains:
        where = problem.layout.slices[chain.levels[0]]
        values = vector[where].reshape(chain.levels[0].shape)
        for element in np.flatnonzero(np.abs(np.diff(values, axis=0)).max(axis=0) > 5):
            turned = vector.copy()
            column = turned[where].reshape(values.shape)[:, element]
            column[:] = np.unwrap(column)
            column -= 2 * np.pi * np.rint(np.median(column) / (2 * np.pi))
            if not chain.top and _is_as_good(scheme, turned, inner):
                vector = turned
    return vector


def _is_as_good(scheme: Collocation, vector: Floats, inner: Answer) -> bool:
    verdict = check_point(Facts(scheme.problem), vector)
    old, new = inner.objective or 0, verdict.objective or 0
    return verdict.passed and math.isclose(old, new, rel_tol=1e-12, abs_tol=1e-14)


def refined(solved: Solved, solves: Solves) -> tuple[Solved, str | None]:
    """The most accurate solution found, and why refinement stopped short if it did."""
    tolerance = solves.tolerance
    best, errors, has_settled = solved, [solved.estimate.error], False
    for _ in range(_MOST_MESHES):
        mesh = solved.scheme.mesh
        finer = mesh.split(solved.estimate.parts(tolerance, has_settled, _MOST_INTERVALS))
        if finer.size == mesh.size:
            return best, "the mesh is as fine as it may be"
        if solves.stop:
            return best, solves.stop
        is_slow = errors[-1] > max(min(errors[:-1], default=np.inf) / 2, tolerance)
        has_stalled = is_slow and (has_settled or errors[-1] < _SMALL)
        finer = _graded(finer, solved.estimate.errors)
        if is_slow or solved.estimate.error > _SMALL:
            finer = with_echoes(solved.scheme.found, finer, _MOST_INTERVALS // 3)
        if (better := _on_finer(finer, solved, solves, has_stalled)) is None:
            return best, solves.stop or f"no answer was found on {finer.size} intervals"
        has_settled = abs(_loss(better.inner, solved)) <= tolerance
        solved = better
        errors.append(solved.estimate.error)
        if errors[-1] <= max(best.estimate.error, tolerance):
            best = solved
        if len(errors) > _PATIENCE and min(errors[-_PATIENCE:]) > min(errors[:-_PATIENCE]) / 2:
            break
    return best, "finer meshes did not reduce it"


def _graded(mesh: Mesh, errors: Floats) -> Mesh:
    """The mesh with ever shorter intervals toward an end that holds a boundary layer."""
    shares, edges = 0.5 ** np.arange(1, 7), [mesh.edges]
    least = max(30 * _SMALL, 10 * float(np.median(errors)))
    if errors[0] > least:
        edges.append(mesh.widths[0] * shares)
    if errors[-1] > least:
        edges.append(1 - mesh.widths[-1] * shares)
    return Mesh(distinct(np.concatenate(edges)))


def _on_finer(mesh: Mesh, solved: Solved, solves: Solves, has_stalled: bool) -> Solved | None:
    """Controls are held to simple shapes where that removes an error and costs nothing."""
    found, start = solved.scheme.found, (solved.estimate.curves, solved.statics)
    kind = type(solved.scheme)
    parents = solved.scheme.mesh.interval_of(mesh.middles)
    for marks, margin in _holds(solved, has_stalled):
        scheme = kind(found, mesh, *start, {node: m[parents] for node, m in marks.items()})
        inner = resumed(scheme, solves, solved.inner)
        is_found = is_settled(inner) and inner.status.is_answer
        if is_found and _loss(inner, solved) <= max(margin, solves.tolerance):
            return measured(scheme, inner, solves)
        if solves.stop:
            return None
    scheme = kind(found, mesh, *start)
    inner = resumed(scheme, solves, solved.inner)
    if not (inner.status.is_answer or inner.status in PROOFS or solves.stop):
        inner = opening(scheme, solves)
    is_cut_short = solves.stop and inner.status is Status.FEASIBLE
    return measured(scheme, inner, solves) if inner.status.is_answer and not is_cut_short else None


def _holds(solved: Solved, has_stalled: bool) -> list[tuple[Marks, float]]:
    """Shapes to try, each with the relative loss in the objective that would condemn it."""
    old, estimate = solved.scheme.marks, solved.estimate
    marks = {
        node: np.maximum(
            old.get(node, 0),
            np.maximum(STRAIGHT * swings, CONSTANT * has_stalled * estimate.faults[node]),
        )
        for node, swings in estimate.chatter.items()
    }
    most = max((own.max() for own in marks.values()), default=0)
    holds = [(marks, estimate.error if most == STRAIGHT else 0)] if most else []
    # Where many controls are as good, a vertex of a linear program swings between them anywhere.
    is_vertex = solved.inner.method is not None and solved.inner.method.name == "highs"
    if (has_stalled or is_vertex) and any(own.any() for own in estimate.faults.values()):
        holds.insert(0, (constant(solved.scheme.found, solved.scheme.mesh), 0))
    return holds


def _loss(inner: Answer, before: Solved) -> float:
    """By what share an answer's objective is worse than the last."""
    goal, old = before.scheme.found.problem.objective, before.inner.objective or 0
    return goal.sign * ((inner.objective or 0) - old) / max(abs(old), 1e-3) if goal else 0
