"""The model's own expressions, read on the paths of an answer."""

from __future__ import annotations

from typing import Any

import numpy as np

from nscolang.ir.curves import Curves
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Expected, Node
from nscolang.ir.traversal import find
from nscolang.method import Answer
from nscolang.noise.measuring import Measurement
from nscolang.program import LYAPUNOV, Output, Program
from nscolang.reading import Reading

_PERCENTS = (5, 25, 50, 75, 95)


class NoiseReading(Reading):
    def __init__(self, program: Program, answer: Answer) -> None:
        super().__init__(program, answer)
        self.paths = answer.paths if answer.status.is_answer else None
        self.curves = Curves(self.paths.times, self.paths.times, {}) if self.paths else None
        self._point[LYAPUNOV] = np.array(np.nan)

    def value(self, node: Node, times: Floats | None = None) -> Floats:
        if self.paths is not None:
            return Measurement(self.paths, node, self._point, times).value()
        return np.full(node.shape, np.nan) if find(Expected, [node]) else super().value(node)

    def noise(self) -> dict[str, Any] | None:
        answer, program = self.answer, self.program
        if self.paths is None or answer.policy is None or answer.verdict is None:
            return None
        control = "feedback" if answer.policy.is_feedback else "open_loop"
        moving = [output for output in program.values if output.node.free]
        return {
            "paths": self.paths.x.shape[1],
            "control": control if self.paths.ito.u.size else None,
            "standard_errors": {
                "objective": answer.verdict.measures.get("standard_error"),
                "values": {output.name: self._error(output) for output in moving},
                "reports": {o.name: self._error(o) for o in program.reports if not o.is_truth},
            },
            "bands": {output.name: self._bands(output) for output in moving},
        }

    def _error(self, output: Output) -> Any:
        assert self.paths is not None
        errors = Measurement(self.paths, output.node, self._point).error()
        return errors if errors.ndim else errors.item()

    def _bands(self, output: Output) -> dict[str, Floats]:
        assert self.paths is not None
        columns = Measurement(self.paths, output.node, self._point, as_means=False).columns()
        bands = np.percentile(columns, _PERCENTS, axis=1)
        return {str(p): band.reshape(-1, *output.node.shape) for p, band in zip(_PERCENTS, bands)}
