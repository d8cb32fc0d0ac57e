"""The model's own expressions, read at an answer: values, reports, duals and expectations."""

from __future__ import annotations

import pkgutil
from dataclasses import replace
from typing import Any

import numpy as np

from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Node, Unknown
from nscolang.ir.systems import eigenvalue_rows, matrix_of
from nscolang.ir.traversal import find
from nscolang.method import Answer, Status
from nscolang.program import (
    COUNTS,
    LYAPUNOV,
    OBJECTIVE,
    STATUS,
    DualOutput,
    Expectation,
    Output,
    Program,
)

_READERS: dict[str, str] = {
    "eigenvalue": "nscolang.spectra.reading:SpectrumReading",
    "uncertain": "nscolang.robust.reading:RobustReading",
    "noise": "nscolang.noise.reading:NoiseReading",
    "epoch": "nscolang.epoch_reading:EpochReading",
    "space": "nscolang.fields.reading:FieldReading",
}
"""For a feature that changes what an expression's value is, `module:class` of its `Reading`."""


def read(program: Program, answer: Answer) -> Reading:
    for feature, reader in _READERS.items():
        if feature in program.problem.features:
            return pkgutil.resolve_name(reader)(program, answer)
    return Reading(program, answer)


class Reading:
    def __init__(self, program: Program, answer: Answer) -> None:
        self.program, self.answer, self.problem = program, answer, program.problem
        self.curves = answer.curves if answer.status.is_answer else None
        layout = self.problem.layout
        flat = answer.point if answer.status.is_answer or answer.is_salvaged else None
        self._point = layout.unpack(np.full(layout.size, np.nan) if flat is None else flat)
        self._point[OBJECTIVE] = np.array(np.nan if answer.objective is None else answer.objective)
        self._point[STATUS] = np.array(float(list(Status).index(answer.status)))
        self._over_time: dict[Unknown, Floats] = {}
        for dual in program.duals.values():
            values = self.dual(dual)
            if values is not None and self.is_over_time(dual.constraint.free):
                self._over_time[dual.node] = values
            else:
                self._point[dual.node] = np.full(
                    dual.node.shape, np.nan if values is None else values
                )

    def is_over_time(self, free: frozenset[Any]) -> bool:
        return self.problem.horizon is not None and self.problem.horizon.index in free

    @property
    def objective(self) -> Any:
        return None if self.answer.objective is None else self.answer.objective + 0.0

    def grids(self) -> dict[str, Any]:
        """The model's own axes by name, such as time."""
        horizon, curves = self.problem.horizon, self.curves
        if not (horizon and curves):
            return {}
        grid = curves.grid.astype(int) if horizon.discrete else curves.grid
        return {horizon.index.name.partition("#")[0]: grid}

    def dimensions(self, output: Output | DualOutput) -> list[str | None]:
        """The name of each axis of an output's value, where it has one."""
        output = self._as_shown(output) if isinstance(output, Output) else output
        free = output.constraint.free if isinstance(output, DualOutput) else output.node.free
        return [*(self.grids() if self.is_over_time(free) else ()), *output.axes]

    def costates(self) -> dict[str, Floats]:
        found = self.curves.costates if self.curves else {}
        return {node.name: values + 0.0 for node, values in found.items()}

    def noise(self) -> dict[str, Any] | None:
        """The scatter among the paths, for a model that has them."""
        return None

    def dual(self, dual: DualOutput) -> Floats | None:
        values = self.answer.duals.get(dual.constraint)
        if values is None:
            return None
        leading = (-1,) if self.is_over_time(dual.constraint.free) else ()
        return np.reshape(values, leading + dual.node.shape) + 0.0

    def value(self, node: Node, times: Floats | None = None) -> Floats:
        """An expression's value, NaN where it has none. Time, if it matters, comes first."""
        unknowns = find(Unknown, [node])
        if self.curves is None:
            if node.free or any(unknown not in self._point for unknown in unknowns):
                return np.full(node.shape, np.nan)
            return self.problem.data.evaluate(node, self._point)
        if LYAPUNOV in unknowns and LYAPUNOV not in self._point:
            from nscolang.control.lyapunov import lyapunov_exponent

            statics = self.problem.layout.pack(self._point)
            self._point[LYAPUNOV] = np.array(lyapunov_exponent(self.problem, self.curves, statics))
        if self._over_time.keys().isdisjoint(unknowns):
            return self.curves.evaluate(self.problem, node, self._point, times)
        # A dual over time is known on the grid alone, so its expression is read a time at a time.
        rows = []
        for row, time in enumerate(self.curves.grid):
            point = self._point | {dual: values[row] for dual, values in self._over_time.items()}
            rows.append(self.curves.evaluate(self.problem, node, point, np.array([time])))
        return np.reshape(rows, (len(rows), *node.shape))

    def output(self, output: Output) -> Any:
        """The value as a user holds it: a Python scalar, or an array of its own."""
        values = self.value(self._as_shown(output).node) + 0.0
        if np.isfinite(values).all():
            if output.is_truth:
                values = values.astype(bool)
            elif self._is_integer(output, values) and np.abs(values).max(initial=0) < 2**62:
                values = values.astype(np.int64)
        return values if np.ndim(values) else values.item()

    def _as_shown(self, output: Output) -> Output:
        """Eigenvalues become rows `[re, im]` if any is complex."""
        matrix = matrix_of(output.node)
        if matrix is None or not np.isnan(self.value(output.node)).any():
            return output
        return replace(output, node=eigenvalue_rows(matrix), axes=(None, None))

    def _is_integer(self, output: Output, values: Floats) -> bool:
        if self.problem.count and output.name == COUNTS:
            return not (values % 1).any()
        return any(v.node is output.node and v.integer for v in self.problem.variables)

    def holds(self, expectation: Expectation) -> bool:
        return bool((self.value(expectation.condition) == 1).all())
