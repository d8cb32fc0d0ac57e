"""An eigenvalue model's expressions at its answer: the space axis first, and then the modes."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from nscolang.ir.algebra import NUMPY
from nscolang.ir.functions import Floats
from nscolang.ir.lowering import Dataset, Lowering
from nscolang.ir.nodes import (
    Call,
    Data,
    Field,
    Gather,
    Interpolate,
    Loop,
    Node,
    OverTime,
    Reduce,
)
from nscolang.ir.space import expanded
from nscolang.ir.spectrum import is_approached
from nscolang.ir.traversal import fresh_index, rewriter, substitute
from nscolang.method import Answer
from nscolang.program import DualOutput, Output, Program
from nscolang.reading import Reading
from nscolang.spectra.modes import Modes

_BASIS = Data("#eigenfunctions")
_SHOWN = 400
_SEARCHED = 8000


class SpectrumReading(Reading):
    def __init__(self, program: Program, answer: Answer) -> None:
        super().__init__(program, answer)
        assert self.problem.spectrum is not None
        self.spectrum, (self.axis,) = self.problem.spectrum, self.problem.space
        self.modes = answer.modes if answer.status.is_answer else None
        cells = _SHOWN * (1 + self.spectrum.count // 25)
        self._grid = np.linspace(self.axis.first, self.axis.last, cells + 1)

    def grids(self) -> dict[str, Any]:
        return {self.axis.name: self._grid} if self.modes else {}

    def dimensions(self, output: Output | DualOutput) -> list[str | None]:
        modes = [None] * (self.spectrum.by_mode(output.node) is not output.node)
        return [*(self.grids() if output.node.free else ()), *modes, *output.axes]

    def value(self, node: Node, times: Floats | None = None) -> Floats:
        node = self.spectrum.by_mode(node)
        if self.modes is None:
            return super().value(node)
        sampler = _Sampler(self.modes, self.problem.data)
        point = self._point | {
            self.spectrum.of_all(self.spectrum.eigenvalue): self.modes.eigenvalues
        }
        node = rewriter(sampler.rule)(expanded(node))
        lowering = Lowering(sampler.data, NUMPY, point)
        if not node.free:
            return lowering.lower(node).reshape(node.shape)
        places = sampler.store(self._grid if times is None else times)
        loop = Loop(fresh_index(node), 1, places.size)
        rows = substitute(node, {self.axis.index: Gather(places, loop.index)})
        return lowering.lower(rows, [loop]).reshape(places.size, *node.shape)


class _Sampler:
    """Turns fields into the eigenfunctions, and integrals and extremes into finite ones."""

    def __init__(self, modes: Modes, data: Dataset) -> None:
        self._modes, line = modes, modes.line
        self.data = Dataset({**data.values, _BASIS: self})
        self._identity = self.store(np.eye(len(modes.eigenvalues)))
        first, last = line.place(modes.edges[[0, -1]])
        self._inside = (
            max(first, np.nextafter(line.first, np.inf)),
            min(last, np.nextafter(line.last, -np.inf)),
        )

    def store(self, numbers: Floats) -> Data:
        node = Data(f"#samples {len(self.data.values)}", numbers.shape)
        self.data.values[node] = numbers
        return node

    def weights(self, places: Floats, order: int) -> sp.csr_array:
        line = self._modes.line
        is_on = np.abs(places - np.clip(places, line.first, line.last)) <= 1e-12 * line.length
        limits = self._inside if order else (line.first, line.last)
        t = line.stretched(np.clip(np.nan_to_num(places), *limits))
        return sp.csr_array(
            np.where(is_on[:, None] & (order < 3), self._modes.at(t, order), np.nan)
        )

    def rule(self, node: Node) -> Node:
        if isinstance(node, Field):
            return Interpolate(self._identity, _BASIS, node.places[0], node.orders[0])
        if is_approached(node) and not node.varies:
            return Call("min", Call("max", node, self._inside[0]), self._inside[1])
        return self._over_axis(node) if isinstance(node, OverTime) else node

    def _over_axis(self, node: OverTime) -> Node:
        line, (span,) = self._modes.line, node.loops
        t, weights = self._modes.quadrature()
        places = line.place(t)
        is_inside = (places > line.first) & (places < line.last)
        shares = (places[is_inside] - line.first) / line.length
        if node.name != "integral":
            shares = np.union1d(shares, np.linspace(0, 1, _SEARCHED + 1))
        loop, length = Loop(fresh_index(node, node.body), 1, len(shares)), span.last - span.first
        place = span.first + length * Gather(self.store(shares), loop.index)
        body = substitute(node.body, {span.index: place})
        if node.name != "integral":
            return Reduce(node.name, body, [loop])
        weight = Gather(self.store(weights[is_inside] / line.length), loop.index)
        return Reduce("sum", body * (weight * length), [loop])
