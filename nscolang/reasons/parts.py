"""A problem as parts that can be left out, whole or element by element."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from nscolang.analysis.facts import Facts
from nscolang.ir import build
from nscolang.ir.algebra import NUMPY
from nscolang.ir.functions import Ints
from nscolang.ir.lowering import Dataset, Lowering
from nscolang.ir.nodes import ZERO, Call, Index, Loop, Node, OverTime, Position, Reduce, Sample
from nscolang.ir.problem import Comparison, Constraint, Objective, Problem, Trajectory, Variable
from nscolang.ir.scopes import Scope
from nscolang.reasons.probes import stored

SIDES = ("lower", "upper")

U = TypeVar("U", Variable, Trajectory)


@dataclass(frozen=True, eq=False)
class Part:
    """A constraint, one side of an unknown's bounds, or the objective's need to have a value."""

    owner: Constraint | Variable | Trajectory | Objective
    kind: str
    size: int = 1
    """How many elements it has. A part that is taken only whole has one."""


Selection = Mapping[Part, Ints]
"""The elements that are kept of each part. A part with none is absent."""


def scope_of(constraint: Constraint, data: Dataset) -> Scope:
    return Lowering(data, NUMPY, {}).scope_of(constraint.loops)


def constraint_parts(facts: Facts) -> Iterator[Part]:
    problem = facts.problem
    for whole in problem.constraints:
        for constraint in _one_sided(whole):
            if problem.horizon:
                yield Part(constraint, "constraint")
                continue
            # One element of a nonlinear array would still bring the domains of all the others.
            width = constraint.size if facts.is_linear(constraint) else 1
            if size := scope_of(constraint, problem.data).size * width:
                yield Part(constraint, "constraint", size)


def _one_sided(constraint: Constraint) -> list[Constraint]:
    if (
        not isinstance(constraint, Comparison)
        or constraint.is_equation
        or len(constraint.sides) < 3
    ):
        return [constraint]
    return [replace(constraint, upper=None), replace(constraint, lower=None)]


def bound_parts(problem: Problem) -> dict[Part, Ints]:
    """The finite bounds."""
    parts = {}
    unknowns: tuple[Variable | Trajectory, ...] = (*problem.variables, *problem.trajectories)
    for unknown in unknowns:
        for side in SIDES:
            if len(finite := np.flatnonzero(np.isfinite(getattr(unknown, side)))):
                parts[Part(unknown, side, unknown.node.size)] = finite
    return parts


def restricted(problem: Problem, kept: Selection) -> Problem:
    """The problem with nothing but the kept elements."""
    data = Dataset(problem.data.values)
    constraints = tuple(
        part.owner if len(rows) == part.size else _narrowed(part.owner, part.size, rows, data)
        for part, rows in kept.items()
        if isinstance(part.owner, Constraint)
    )
    aimless = None
    if problem.horizon:
        # With nothing to calm it, a path swings between the nodes and fails the check.
        aimless = Objective(ZERO if Facts(problem).has_integers else total_square(problem), 1)
    return replace(
        problem,
        variables=tuple(_loosened(variable, kept) for variable in problem.variables),
        trajectories=tuple(_loosened(trajectory, kept) for trajectory in problem.trajectories),
        constraints=constraints,
        objective=next((p.owner for p in kept if isinstance(p.owner, Objective)), aimless),
        data=data,
        equilibrium=None,
        pairs=(),
    )


def total_square(problem: Problem) -> Node:
    """Every unknown's square, summed over elements and times."""

    def squares(nodes: list[Node]) -> Node:
        return build.reduce_elements("sum", build.concatenate([ZERO, *nodes]) ** 2)

    static, horizon = squares([variable.node for variable in problem.variables]), problem.horizon
    if horizon is None:
        return static
    running = squares([Sample(path.node, horizon.index) for path in problem.trajectories])
    span = Loop(horizon.index, horizon.first, horizon.last)
    if horizon.discrete:
        return static + Reduce("sum", running, [span])
    return static + OverTime("integral", running, span)


def _loosened(unknown: U, kept: Selection) -> U:
    shape = unknown.node.shape
    ends = {"lower": np.full(shape, -np.inf), "upper": np.full(shape, np.inf)}
    for part, rows in kept.items():
        if part.owner is unknown:
            ends[part.kind].flat[rows] = np.ravel(getattr(unknown, part.kind))[rows]
    return replace(unknown, lower=ends["lower"], upper=ends["upper"])


def _narrowed(constraint: Constraint, size: int, rows: Ints, data: Dataset) -> Constraint:
    """The constraint with a filter on its last loop that lets only these rows through."""
    if size > scope_of(constraint, data).size:
        own = [Loop(Index(f"#element{axis}"), 1, n) for axis, n in enumerate(constraint.shape)]
        indices = [loop.index for loop in own]
        constraint = constraint.map(lambda s: build.item(s, *indices) if s.shape else s)
        constraint = replace(constraint, loops=(*constraint.loops, *own))
    scope = scope_of(constraint, data)
    key: Node = ZERO
    keys = np.zeros(len(rows))
    for loop in constraint.loops:
        column = scope.column(loop.index)
        radix = float(np.ptp(column)) + 1
        key, keys = key * radix + loop.index, keys * radix + column[rows]
    *outer, last = constraint.loops
    is_kept = Call("lt", ZERO, Position(stored(data, keys), key))
    return replace(constraint, loops=(*outer, build.filtered(last, is_kept)))
