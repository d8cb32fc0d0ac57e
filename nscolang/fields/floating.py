"""Equations that fix a state only up to a constant, such as Poisson's with Neumann conditions.

The condition that fixes the constant is one too many for the grid, on which sources and fluxes
balance only to its own accuracy. So the equation gains an unknown uniform source, its imbalance,
which must vanish as the grid is refined.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from nscolang.fields.grid import Grid
from nscolang.fields.newton import NoSolution
from nscolang.fields.relations import Relation, overlap
from nscolang.fields.simulation import root_of
from nscolang.fields.transcription import Transcription
from nscolang.ir.derivative import rate
from nscolang.ir.fields import Fields
from nscolang.ir.nodes import ONE, Field, Node, Unknown
from nscolang.ir.problem import Constraint, Variable
from nscolang.ir.space import expanded
from nscolang.method import Answer, Status

_ROUNDING = 1e-7


def floating(grid: Grid, relations: list[Relation]) -> list[Constraint]:
    """The scalar equations of second order whose state has a condition of no axis."""
    gauged = [part for r in relations if r.is_equation and not r.orders for _, part in r.uses]
    return [
        r.constraint
        for r in relations
        if r.governs
        and list(r.orders.values()) == [2] * len(grid.axes)
        and not (r.constraint.shape or r.constraint.loops or grid.time is not None)
        and overlap(r.leading(0), gauged)
    ]


def balanced(
    relations: list[Relation], amounts: Mapping[Constraint, Node | float]
) -> list[Relation]:
    """The relations, each with its imbalance taken off."""
    return [
        replace(r, constraint=replace(own, body=own.body - amounts[own]))
        if (own := r.constraint) in amounts
        else r
        for r in relations
    ]


def solve_floating(grid: Grid, relations: list[Relation], coarse: Fields | None) -> Answer:
    amounts = {c: Unknown(f"#imbalance {k}") for k, c in enumerate(floating(grid, relations))}
    static = Transcription(grid, balanced(relations, amounts), coarse)
    extra = [Variable(node, np.array(-np.inf), np.array(np.inf)) for node in amounts.values()]
    widened = replace(static.problem, variables=(*static.problem.variables, *extra))
    root = root_of(widened)
    answer = static.answer(Answer(Status.SOLVED, root[: -len(extra)]))
    assert answer.fields
    imbalances = dict(zip(amounts, root[-len(extra) :].tolist()))
    return replace(answer, fields=replace(answer.fields, imbalances=imbalances))


def require_balance(grid: Grid, fine: Answer, coarse: Fields | None) -> None:
    """Raises `NoSolution` for an imbalance that the grid's own error does not explain."""
    assert fine.fields and fine.point is not None
    point = grid.problem.layout.unpack(fine.point) | grid.point(fine.fields)
    size = max(np.abs(values).max() for values in fine.fields.values.values())
    length, axes = max(axis.last - axis.first for axis in grid.axes), range(len(grid.axes))
    for equation, amount in fine.fields.imbalances.items():
        gap = expanded(equation.body - equation.sides[1])
        stiffness = np.abs(grid.evaluate(rate(gap, _curvature), point)).max()
        level = {array: np.full_like(values, values.mean()) for array, values in point.items()}
        source = np.nan_to_num(grid.evaluate(gap, level, axes))
        # A source that jumps between nodes has an error that two grids may happen to share.
        allowed = sum(np.abs(np.diff(source, 2, k)).mean() for k in axes)
        allowed += 2 * abs(amount - coarse.imbalances[equation]) if coarse else 0
        if not abs(amount) <= allowed + _ROUNDING * stiffness * size / length**2:
            raise NoSolution(
                f"{equation.describe()} and the conditions on its state contradict each other: "
                f"its sides would have to differ by {abs(amount):.3g} everywhere"
            )


def _curvature(leaf: Node) -> Node | None:
    return ONE if isinstance(leaf, Field) and max(leaf.orders) == 2 else None
