"""A model over space as one static problem, and its answer as fields again."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nscolang.fields.grid import Grid
from nscolang.fields.relations import Face, Relation, conditions_on
from nscolang.fields.stencils import regridded, resampled
from nscolang.ir.derivative import rate
from nscolang.ir.fields import Fields
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import ONE, Const, Field, Reduce, Unknown
from nscolang.ir.problem import Comparison, Constraint, Objective, Problem, Trajectory, Variable
from nscolang.ir.space import expanded
from nscolang.ir.traversal import find
from nscolang.method import Answer


def variable_of(grid: Grid, field: Trajectory, coarse: Fields | None = None) -> Variable:
    array, start = grid.array(field.node), None
    if coarse:
        start = regridded(coarse.values[field.node], grid.cells).reshape(array.shape)
    elif field.start is not None:
        guess = grid.evaluate(field.start, {}, range(len(grid.axes)))
        start = guess.reshape(array.shape[0], *field.start.shape)
    lower, upper = (np.broadcast_to(bound, array.shape) for bound in (field.lower, field.upper))
    return Variable(array, lower, upper, field.integer, start, field.span)


class Transcription:
    def __init__(self, grid: Grid, relations: list[Relation], coarse: Fields | None = None) -> None:
        self.grid, self._relations, model = grid, relations, grid.problem
        self._rows = [grid.placed(r, grid.positions(r)) for r in relations]
        ties = [grid.placed(tie, grid.positions(tie)) for tie in self._ties()]
        goal = model.objective
        self.problem = Problem(
            (*model.variables, *(variable_of(grid, f, coarse) for f in model.trajectories)),
            goal and Objective(grid.lowered(goal.node), goal.sign, goal.span),
            (*self._rows, *ties),
            grid.data,
            spans=model.spans,
            is_sampled=True,
        )

    def _faces(self, relation: Relation, order: int) -> list[Face]:
        """The faces on which a second-order relation has a condition of this order."""
        return [
            (k, end)
            for k, own in relation.orders.items()
            if own == 2 and k != self.grid.time and relation.governs
            for end in (0, 1)
            if any(
                condition.order_across(k) == order
                for part in relation.leading(k)
                for condition in conditions_on(self._relations, part, (k, end))
            )
        ]

    def _ties(self) -> Iterator[Relation]:
        """On a face with a flux condition, a distributed control repeats its inner neighbour.

        That neighbour acts on a cell and a half. Paying for only one would cost an order.
        """
        axes = self.grid.axes
        here = [axis.index for axis in axes]
        for control in (f.node for f in self.grid.problem.trajectories if not f.is_state):
            users = [
                r
                for r in self._relations
                if (r.is_equation or r.governs) and control in find(Unknown, r.constraint.sides)
            ]
            if not all(r.governs for r in users):
                continue
            faces = sorted({face for r in users for face in self._faces(r, 1)})
            for k, end in faces:
                outer = (axes[k].first, axes[k].last)[end]
                inner = outer + (1 - 2 * end) * self.grid.steps[k]
                a, b = (
                    Field(control, [*here[:k], Const(p), *here[k + 1 :]]) for p in (outer, inner)
                )
                orders = {j: 0 for j in range(len(axes)) if j != k}
                ceded = frozenset(face for face in faces if face[0] < k)
                yield Relation(Comparison(a, b, b), (), orders, ceded=ceded)

    def answer(self, static: Answer) -> Answer:
        """The static answer in the model's own terms."""
        model, grid = self.grid.problem, self.grid
        claim = replace(static, point=None, duals={}, traces=[], history=[], verdict=None)
        if static.point is None or not static.status.is_answer:
            return claim
        point = self.problem.layout.unpack(static.point)
        values = {
            f.node: point[grid.array(f.node)].reshape(grid.shape + f.node.shape)
            for f in model.trajectories
        }
        duals: dict[Constraint, Floats] = {}
        costates: dict[Unknown, Floats] = {}
        for relation, rows in zip(self._relations, self._rows):
            if rows in static.duals and model.objective:
                density = duals[relation.constraint] = self._density(relation, static.duals[rows])
                self._add_costate(costates, relation, density, point)
        fields = Fields(grid.cells, values, costates)
        return replace(claim, point=model.layout.pack(point), duals=duals, fields=fields)

    def _density(self, relation: Relation, duals: Floats) -> Floats:
        """The multipliers per unit of volume, at the nodes."""
        positions = self.grid.positions(relation)
        density = np.reshape(duals, (*map(len, positions.values()), -1))
        fluxes, fixed = self._faces(relation, 1), self._faces(relation, 0)
        for j, (k, at) in enumerate(positions.items()):
            cells = self.grid.cells[k]
            widths = np.where((at == 0) | (at == cells), 0.5, 1.0)
            widths[[-end for end in (0, 1) if (k, end) in fluxes]] = 1.5
            density = density / (
                self.grid.steps[k] * widths.reshape(-1, *[1] * (density.ndim - j - 1))
            )
            density = resampled(density, at, np.arange(cells + 1.0), j)
            np.moveaxis(density, j, 0)[[-end for end in (0, 1) if (k, end) in fixed]] = 0
        return density

    def _add_costate(
        self, costates: dict[Unknown, Floats], relation: Relation, density: Floats, point: dict
    ) -> None:
        """The multiplier of a state's equation, signed as for `z' == f` or `-laplacian(z) == f`."""
        grid, constraint = self.grid, relation.constraint
        if not relation.governs or len(relation.orders) < len(grid.axes) or not relation.uses:
            return
        assert isinstance(constraint, Comparison)
        time = grid.time if grid.time is not None and relation.orders[grid.time] else None
        k = max(relation.orders, key=relation.orders.__getitem__) if time is None else time
        lead, (state, indices) = max(relation.uses, key=lambda use: use[0].orders[k])
        adjoint = np.array(costates.get(state, np.zeros(grid.shape + state.shape)))
        element = adjoint
        for index in indices:
            element = np.moveaxis(element, len(grid.axes), 0)[int(index.head) - 1]
        if element.size != density.size or not lead.orders[k]:
            return
        gap = expanded(constraint.body - constraint.sides[1])
        slope = rate(gap, lambda leaf: ONE if leaf is lead else None)
        slope = Reduce("sum", slope, constraint.loops) if constraint.loops else slope
        sign = -1.0 if np.nansum(grid.evaluate(slope, point)) < 0 else 1.0
        sign *= -1 if time is None and lead.orders[k] == 2 else 1
        element += sign * density.reshape(element.shape)
        costates[state] = adjoint
