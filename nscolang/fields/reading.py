"""The model's expressions at an answer over space. The axes that matter come first."""

from __future__ import annotations

from typing import Any

import numpy as np

from nscolang.fields.grid import Grid
from nscolang.fields.stencils import nodes_of
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Field, Node, OverTime
from nscolang.ir.traversal import find
from nscolang.method import Answer
from nscolang.program import DualOutput, Output, Program
from nscolang.reading import Reading


class FieldReading(Reading):
    def __init__(self, program: Program, answer: Answer) -> None:
        self.fields = answer.fields if answer.status.is_answer else None
        super().__init__(program, answer)
        if self.fields is None:
            return
        self._grid = grid = Grid(self.problem, self.fields.cells, self.fields.bases)
        self._point |= grid.point(self.fields)
        for dual in program.duals.values():
            if free := dual.constraint.free:
                values = self.dual(dual)
                lengths = [n if a.index in free else 1 for a, n in zip(grid.axes, grid.shape)]
                spread = np.nan if values is None else values.reshape(*lengths, *dual.node.shape)
                self._point[grid.array(dual.node)] = np.full(grid.shape + dual.node.shape, spread)

    def is_over_time(self, free: frozenset[Any]) -> bool:
        return bool(free)

    def grids(self) -> dict[str, Any]:
        cells = self.fields.cells if self.fields else ()
        return {axis.name: nodes_of(axis, n) for axis, n in zip(self.problem.space, cells)}

    def dimensions(self, output: Output | DualOutput) -> list[str | None]:
        free = output.constraint.free if isinstance(output, DualOutput) else output.node.free
        return [*(axis.name for axis in self.problem.space if axis.index in free), *output.axes]

    def costates(self) -> dict[str, Floats]:
        found = self.fields.costates if self.fields else {}
        return {node.name: values + 0.0 for node, values in found.items()}

    def dual(self, dual: DualOutput) -> Floats | None:
        values = self.answer.duals.get(dual.constraint)
        if values is None or self.fields is None:
            return None
        pairs = zip(self.problem.space, self.fields.cells)
        lengths = tuple(n + 1 for axis, n in pairs if axis.index in dual.constraint.free)
        return np.reshape(values, lengths + dual.node.shape) + 0.0

    def value(self, node: Node, times: Floats | None = None) -> Floats:
        if self.fields is None:
            is_open = find(Field, [node]) or find(OverTime, [node])
            return np.full(node.shape, np.nan) if is_open else super().value(node)
        here = [axis.index for axis in self.problem.space]
        for unknown, values in self.fields.values.items():
            if node is Field(unknown, here):
                return values
        return self._grid.evaluate(node, self._point)
