"""A direction, in few unknowns, along which an unbounded objective improves without end."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from nscolang.analysis.facts import Facts
from nscolang.ir import build
from nscolang.ir.functions import Floats
from nscolang.ir.lowering import Dataset
from nscolang.ir.nodes import ONE, ZERO, Call, MatMul, Node, Unknown
from nscolang.ir.problem import (
    Comparison,
    Constraint,
    Membership,
    Objective,
    Problem,
    Trajectory,
    Variable,
)
from nscolang.method import Answer
from nscolang.program import Program
from nscolang.reasons.parts import Part, total_square
from nscolang.reasons.probes import Prober, stored
from nscolang.reasons.wording import item_of, reason
from nscolang.rewrites.conic import Cones, ConicProgram

_NOISE = {True: 1e-12, False: 1e-5}
"""The share of the largest step that is rounding: at a vertex, and from an interior point."""

_TETHERS = (1e-2, 1e-4)
_GROWTH = 10
"""What a value must grow by, when the tether is 100 times as weak, to count as running away."""

Moves = list[tuple[Variable | Trajectory, Floats]]
"""For each unknown, rows of its elements' steps: one, or one for each time. 0 is no move."""


def find_runaway(program: Program, facts: Facts, prober: Prober) -> dict[str, Any] | None:
    moves = _ray(facts, prober) or _untethered(facts.problem, prober)
    items = [
        item_of(program, Part(unknown, kind, unknown.node.size), rows)
        for unknown, steps in moves
        for kind, sign in (("rises", 1), ("falls", -1))
        if len(rows := np.flatnonzero((sign * steps > 0).any(axis=0)))
    ]
    return reason("the objective improves without end as these move", items) if items else None


def _ray(facts: Facts, prober: Prober) -> Moves:
    conic, problem = facts.conic or facts.linear, facts.problem
    if conic is None or not conic.cost.any():
        return []
    answer = prober.solve(_directions(conic))
    if not answer.status.is_answer or answer.point is None:
        return []
    steps = answer.point[: facts.size]
    noise = _NOISE[conic.cones.keys() <= {"zero", "nonneg"}] * np.abs(steps).max()
    steps = np.where(np.abs(steps) > noise, steps, 0)
    return [(v, steps[None, problem.layout.slices[v.node]]) for v in problem.variables]


def _untethered(problem: Problem, prober: Prober) -> Moves:
    """The values that grow as a penalty on every unknown's square is weakened.

    It serves over time, and where the rays lie on a cone's edge, which a solver cannot hold to.
    """
    first, second = (prober.solve(_tethered(problem, weight)) for weight in _TETHERS)
    if not (first.status.is_answer and second.status.is_answer):
        return []

    def values(answer: Answer, unknown: Variable | Trajectory) -> Floats:
        if isinstance(unknown, Trajectory):
            assert answer.curves is not None and second.curves is not None
            return answer.curves.sample(unknown.node, second.curves.grid)
        assert answer.point is not None
        return answer.point[None, problem.layout.slices[unknown.node]]

    moves: Moves = []
    unknowns: tuple[Variable | Trajectory, ...] = (*problem.variables, *problem.trajectories)
    for unknown in unknowns:
        near, far = values(first, unknown), values(second, unknown)
        least = max(1.0, 1e-2 * np.abs(far).max(initial=0))
        moves.append((unknown, far * (np.abs(far) > np.maximum(_GROWTH * np.abs(near), least))))
    return moves


def _tethered(problem: Problem, weight: float) -> Problem:
    goal = problem.objective
    assert goal is not None
    node = goal.node + goal.sign * weight * total_square(problem)
    return replace(problem, objective=replace(goal, node=node))


def _directions(conic: ConicProgram) -> Problem:
    """The shortest direction, by the sum of its steps, that stays feasible and gains one unit."""
    data, step = Dataset(), Unknown("step", conic.cost.shape)

    def times(matrix: Any) -> Node:
        return MatMul(stored(data, sp.csr_array(matrix)), step)

    gain = MatMul(stored(data, -conic.cost / np.abs(conic.cost).max()), step)
    constraints: list[Constraint] = [Comparison(gain, ONE, None)]
    if conic.hessian.nnz:
        constraints.append(Comparison(times(conic.hessian), ZERO, ZERO))
    for kind, cones in conic.cones.items():
        constraints += _inside(kind, cones, times)
    lower, upper = (np.where(np.isfinite(end), 0, end) for end in (conic.lower, conic.upper))
    length = build.reduce_elements("sum", Call("abs", step))
    return Problem((Variable(step, lower, upper),), Objective(length, 1), tuple(constraints), data)


def _inside(kind: str, cones: Cones, times: Callable[[Any], Node]) -> Iterator[Constraint]:
    matrix = cones.matrix
    if kind in ("zero", "nonneg"):
        yield Comparison(times(matrix), ZERO, ZERO if kind == "zero" else None)
    elif kind == "pow":
        # No constraint states this cone. `abs(w) <= min(x, y)` lies inside it.
        x, y, w = (matrix[cones.firsts + k] for k in range(3))
        yield Comparison(times(sp.vstack([x - w, x + w, y - w, y + w])), ZERO, None)
    elif kind == "psd":
        for first, size in zip(cones.firsts.tolist(), cones.sizes.tolist()):
            order = math.isqrt(size)
            square = build.reshape(times(matrix[first : first + size]), (order, order))
            yield Membership(square, "psd", (order,))
    else:
        cone = "expcone" if kind == "exp" else kind
        yield Membership(times(matrix), cone, tuple(cones.sizes.tolist()))
