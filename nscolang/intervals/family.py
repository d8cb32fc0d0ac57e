"""The pairs `(A, B)` that two expressions give over a box."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from nscolang.intervals.boxes import Box, BoxFunction, Point
from nscolang.intervals.exact import RationalAlgebra, rationals
from nscolang.ir.functions import Floats
from nscolang.ir.lowering import Dataset
from nscolang.ir.nodes import MatMul, Node, Stack, Transpose


class Family:
    def __init__(self, data: Dataset, a: Node, b: Node, box: Box, point: Point) -> None:
        self.order, self.inputs = b.shape
        blocks = [b]
        while len(blocks) < self.order:
            blocks.append(MatMul(a, blocks[-1]))
        # Both start with the same entries, so that their coordinates are in the same order.
        entries = Stack([a, b], (a.size + b.size,))
        self.entries = BoxFunction(data, entries, box, point)
        kalman = _side_by_side(blocks)
        both = Stack([entries, kalman], (entries.size + kalman.size,))
        self.with_kalman = BoxFunction(data, both, box, point)
        """The entries, and then those of `[B, AB, A²B, …]`."""
        self.whole = self.entries.whole

    def split(self, entries: Any) -> tuple[Any, Any]:
        a, b = np.split(np.asarray(entries), [self.order**2])
        return a.reshape(self.order, -1), b.reshape(self.order, -1)

    def at(self, member: Floats) -> tuple[Floats, Floats]:
        return self.split(self.entries.at(member))

    def exactly_at(self, member: Sequence[Fraction]) -> tuple[Any, Any]:
        return self.split(rationals(self.entries.lowered(RationalAlgebra(), rationals, member)))

    def kalman_at(self, member: Floats) -> Floats:
        return self.with_kalman.at(member)[self.entries.size :].reshape(self.order, -1)


def _side_by_side(blocks: Sequence[Node]) -> Node:
    height, width = blocks[0].shape
    return Transpose(Stack(map(Transpose, blocks), (width * len(blocks), height)))
