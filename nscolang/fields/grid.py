"""Expressions over space as expressions of arrays at the nodes of one grid."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nscolang.fields.relations import Relation
from nscolang.fields.stencils import Stencils
from nscolang.ir.algebra import NUMPY
from nscolang.ir.build import item
from nscolang.ir.fields import Fields
from nscolang.ir.functions import Floats
from nscolang.ir.lowering import Dataset, Lowering
from nscolang.ir.nodes import (
    Call,
    Data,
    Field,
    Index,
    Interpolate,
    Loop,
    Node,
    OverTime,
    Partial,
    Reduce,
    Stack,
    Unknown,
)
from nscolang.ir.problem import Constraint, Point, Problem
from nscolang.ir.space import expanded
from nscolang.ir.traversal import find, rewriter, substitute

DAMPED_STEPS = 2
"""A simulation starts with backward Euler steps, or rough initial values would ring for long."""


class Grid:
    def __init__(
        self,
        problem: Problem,
        cells: tuple[int, ...],
        bases: Mapping[Unknown, tuple[Any, Floats]] | None = None,
    ) -> None:
        self.problem, self.axes, self.cells, self._bases = (
            problem,
            problem.space,
            cells,
            bases or {},
        )
        self.shape = tuple(count + 1 for count in cells)
        self.steps = [(axis.last - axis.first) / count for axis, count in zip(self.axes, cells)]
        self.time = next((k for k, axis in enumerate(self.axes) if axis.is_time), None)
        self.data = Dataset(problem.data.values)

    def array(self, unknown: Unknown) -> Unknown:
        """The field's values at the nodes, or the coefficients of its series."""
        count = len(self._bases[unknown][1]) if unknown in self._bases else math.prod(self.shape)
        return Unknown(unknown.name, (count, *unknown.shape))

    def point(self, fields: Fields) -> Point:
        series = {unknown: numbers for unknown, (_, numbers) in fields.bases.items()}
        return {self.array(u): values for u, values in (fields.values | series).items()}

    def lowered(self, node: Node, time_order: int = 0) -> Node:
        """With differences for derivatives and sums for integrals. Free axes stay free."""
        return rewriter(partial(self._rule, time_order))(expanded(node))

    def _rule(self, time_order: int, node: Node) -> Node:
        if isinstance(node, OverTime):
            return self._reduction(node)
        if not isinstance(node, Field):
            return node
        if node.unknown in self._bases:
            basis = Data(f"#series of {node.unknown.name}")
            self.data.values[basis] = self._bases[node.unknown][0]
        else:
            basis = Data(f"#stencils of order {time_order}")
            self.data.values[basis] = Stencils(self.axes, self.cells, time_order)
        places = Stack(node.places, (len(self.axes),))
        return Interpolate(self.array(node.unknown), basis, places, node.orders)

    def _reduction(self, node: OverTime) -> Node:
        (span,) = node.loops
        length, count, has_slope = span.last - span.first, max(self.cells), False
        for k, axis in enumerate(self.axes):
            if axis.index is span.index and length.fixed:
                count = max(round(abs(float(self.data.evaluate(length))) / self.steps[k]), 1)
            for read in find(Interpolate, [node.body]):
                is_along = span.index in read.args[2].args[k].free
                has_slope |= is_along and read.head[k] == 1
        index, step = Index(f"{span.index.name}#node"), length / count
        # At the nodes, central slopes would not see a zigzag, and a minimiser would use that.
        is_centred = has_slope and node.name == "integral"
        place = span.first + step * (index - 0.5 if is_centred else index)
        body = substitute(node.body, {span.index: place})
        loop = Loop(index, int(is_centred), count)
        if node.name != "integral":
            return Reduce(node.name, body, [loop])
        if is_centred:
            return Reduce("sum", step * body, [loop])
        ends = Call("eq", index, 0) + Call("eq", index, count)
        return Reduce("sum", step * (1 - ends / 2) * body, [loop])

    def positions(self, relation: Relation) -> dict[int, Floats]:
        """Where the relation holds along each of its axes, counted in cells."""
        found: dict[int, Floats] = {}
        for k, order in relation.orders.items():
            first, last = ((k, end) in relation.ceded for end in (0, 1))
            found[k] = np.arange(int(first), self.shape[k] - order - last, dtype=np.float64)
            found[k] += order / 2
            if k == self.time and order == 1 and self.problem.is_simulation:
                found[k][:DAMPED_STEPS] += 0.5
        return found

    def placed(self, relation: Relation, positions: Mapping[int, Floats]) -> Constraint:
        """The relation at each of the positions, with their loops outermost."""
        loops, places = self._loops(positions)
        time_order = relation.orders.get(-1 if self.time is None else self.time, 0)
        conserved = rewriter(partial(self._flux, relation))

        def change(side: Node) -> Node:
            differences = self.lowered(side if self._bases else conserved(side), time_order)
            return substitute(differences, places)

        constraint = relation.constraint
        return replace(constraint.map(change), loops=(*loops, *constraint.loops))

    def _flux(self, relation: Relation, node: Node) -> Node:
        """The difference across a cell, which stays right where a coefficient jumps."""
        for k, order in relation.orders.items():
            index, half = self.axes[k].index, self.steps[k] / 2
            if order and isinstance(node, Partial) and node.place is node.index is index:
                after, before = (substitute(node.body, {index: index + d}) for d in (half, -half))
                return (after - before) / (2 * half)
        return node

    def _loops(self, positions: Mapping[int, Floats]) -> tuple[list[Loop], dict[Index, Node]]:
        loops, places = [], {}
        for k, at in positions.items():
            axis = self.axes[k]
            table = Data(f"#places {len(self.data.values)}", at.shape)
            numbers = axis.first + (axis.last - axis.first) * (at / self.cells[k])
            self.data.values[table] = numbers
            loops.append(Loop(Index(f"node of {axis.name}#row"), 1, len(at)))
            places[axis.index] = item(table, loops[-1].index)
        return loops, places

    def evaluate(self, node: Node, point: Point, along: Iterable[int] | None = None) -> Floats:
        """The values at the nodes of the axes that it depends on, or of those given."""
        if along is None:
            along = [k for k, axis in enumerate(self.axes) if axis.index in node.free]
        positions = {k: np.arange(float(self.shape[k])) for k in along}
        loops, places = self._loops(positions)
        lowered = substitute(self.lowered(node), places)
        values = Lowering(self.data, NUMPY, point).lower(lowered, loops)
        return values.reshape(tuple(self.shape[k] for k in positions) + node.shape)
