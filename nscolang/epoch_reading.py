"""A tracker's answer, read as series with one entry an epoch."""

from __future__ import annotations

from typing import Any

import numpy as np

from nscolang.ir.algebra import NUMPY
from nscolang.ir.functions import Floats
from nscolang.ir.lowering import Lowering
from nscolang.ir.nodes import Node, Unknown
from nscolang.ir.problem import Epochs
from nscolang.method import Answer
from nscolang.program import OBJECTIVE, RUNNING_BEST, DualOutput, Output, Program
from nscolang.reading import Reading


class EpochReading(Reading):
    def __init__(self, program: Program, answer: Answer) -> None:
        super().__init__(program, answer)
        assert self.problem.epochs is not None
        self.epochs: Epochs = self.problem.epochs
        self.tracking = found = answer.tracking if answer.status.is_answer else None
        layout, unknown = self.problem.layout, np.full(self.epochs.size, np.nan)
        points = found.points if found else np.outer(unknown, np.ones(layout.size))
        series = {node: points[:, where] for node, where in layout.slices.items()}
        series[OBJECTIVE] = found.objectives if found else unknown
        series[RUNNING_BEST] = found.running_best if found else unknown
        self._series: dict[Unknown, Floats] = series
        self._point |= {self.epochs.table(node): values for node, values in series.items()}

    @property
    def objective(self) -> Any:
        return None if self.tracking is None else self.tracking.objectives + 0.0

    def grids(self) -> dict[str, Any]:
        epochs = self.epochs
        return {epochs.name: np.arange(epochs.first, epochs.last + 1)} if self.tracking else {}

    def dimensions(self, output: Output | DualOutput) -> list[str | None]:
        is_series = output.node in self._series or self.epochs.index in output.node.free
        return [*(self.grids() if is_series else ()), *output.axes]

    def value(self, node: Node, times: Floats | None = None) -> Floats:
        if isinstance(node, Unknown) and node in self._series:
            values = self._series[node]
        elif node.free:
            lowering = Lowering(self.problem.data, NUMPY, self._point)
            values = lowering.lower(node, [self.epochs.loop])
        else:
            return super().value(node)
        return values.reshape(self.epochs.size, *node.shape)
