"""The gradient of a scalar by a long unknown, by reverse differentiation.

Forward differentiation costs the function once for each element of the unknown; this costs it
once. What has no reverse rule here is handed to forward differentiation.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from nscolang.ir import build
from nscolang.ir.algebra import NUMPY
from nscolang.ir.derivative import gradient, slope_by
from nscolang.ir.lowering import Dataset, EvaluationError, Lowering
from nscolang.ir.nodes import (
    ONE,
    ZERO,
    Call,
    Data,
    Gather,
    Loop,
    MatMul,
    Node,
    Reduce,
    Stack,
    Table,
    Transpose,
    Unknown,
)
from nscolang.ir.traversal import walk

FEW_ELEMENTS = 100
"""Up to this size the forward form is kept, which is quick enough and reads better."""

Loops = tuple[Loop, ...]
Share = tuple[Node, Loops, Node]
"""A node, the loops round it, and on each of their passes the function's derivative by it."""


class _NoRule(Exception):
    pass


def quick_gradient(function: Node, unknown: Unknown, data: Dataset) -> Node:
    """As `gradient`. It may add matrices to the data."""
    if not (function.shape or function.free) and unknown.size > FEW_ELEMENTS:
        try:
            return _Adjoints(unknown, data).of(function)
        except (_NoRule, EvaluationError):
            pass
    return gradient(function, unknown)


class _Adjoints:
    def __init__(self, unknown: Unknown, data: Dataset) -> None:
        self._unknown, self._data = unknown, data

    def of(self, function: Node) -> Node:
        moving: dict[Node, dict[Loops, list[Node]]] = {}
        for node in sorted(walk([function]), key=lambda node: node.depth):
            if node is self._unknown or any(arg in moving for arg in node.args):
                moving[node] = {}
        if function not in moving:
            raise _NoRule
        moving[function][()] = [ONE]
        for node in reversed(moving):
            for loops, weight in _totals(node, moving[node]):
                if node is self._unknown:
                    return weight
                for arg, around, share in self._shares(node, loops, weight, moving.__contains__):
                    moving[arg].setdefault(around, []).append(share)
        return build.filled(self._unknown.shape, ZERO)

    def _shares(
        self, node: Node, loops: Loops, weight: Node, moves: Callable[[Node], bool]
    ) -> Iterator[Share]:
        match node:
            case Call():
                for place, arg in enumerate(node.args):
                    if moves(arg):
                        yield from _through_call(node, place, loops, weight)
            case Reduce(name="sum"):
                yield node.body, _nested(loops, node.loops), weight
            case Gather() if not node.array.free and not any(i.varies for i in node.indices):
                yield node.array, (), self._scattered(node, loops, weight)
            case Table() if _is_plain(node):
                indices = [loop.index for loop in node.loops]
                yield node.body, _nested(loops, node.loops), Gather(weight, *indices)
            case Stack():
                flat, first = build.reshape(weight, (node.size,)), 1
                for arg in node.args:
                    if moves(arg):
                        part = (
                            flat if arg.size == node.size else build.segment(flat, first, arg.size)
                        )
                        yield arg, loops, build.reshape(part, arg.shape)
                    first += arg.size
            case Transpose():
                yield node.args[0], loops, Transpose(weight)
            case MatMul():
                left, right = node.args
                for arg, share in zip(node.args, build.product_shares(left, right, weight)):
                    if moves(arg):
                        yield arg, loops, share
            case _:
                raise _NoRule

    def _scattered(self, node: Gather, loops: Loops, weight: Node) -> Node:
        """Each pass adds its weight to the elements that it read."""
        array = node.array
        places = self._stored(np.arange(float(array.size)).reshape(array.shape))
        read = Lowering(self._data, NUMPY, {}).lower(Gather(places, *node.indices), loops)
        if not len(read):
            return build.filled(array.shape, ZERO)
        entries = np.ones(len(read)), (read.astype(np.intp), np.arange(len(read)))
        placing = self._stored(sp.csr_array(entries, shape=(array.size, len(read))))
        weights = Table(weight, loops, (len(read) // node.size,)) if loops else weight
        return build.reshape(MatMul(placing, build.reshape(weights, (len(read),))), array.shape)

    def _stored(self, numbers: Any) -> Data:
        node = Data(f"#adjoint {len(self._data.values)}", tuple(map(int, numbers.shape)))
        self._data.values[node] = numbers
        return node


def _totals(node: Node, shares: dict[Loops, list[Node]]) -> list[tuple[Loops, Node]]:
    """A node that is the same on every pass gains from them all at once."""
    totals = [(loops, _sum(weights)) for loops, weights in shares.items()]
    if node.free or not totals:
        return totals
    return [((), _sum([Reduce("sum", w, loops) if loops else w for loops, w in totals]))]


def _sum(terms: list[Node]) -> Node:
    return Call("add", *terms) if len(terms) > 1 else terms[0]


def _through_call(node: Call, place: int, loops: Loops, weight: Node) -> Iterator[Share]:
    if node.name == "where":
        # A branch may be undefined where it is not taken, and a zero weight would not hide that.
        raise _NoRule
    arg = node.args[place]
    if (slope := slope_by(node, place)) is not None:
        share = weight if slope is ONE else slope if weight is ONE else slope * weight
        is_spread = node.shape and not arg.shape
        yield arg, loops, build.reduce_elements("sum", share) if is_spread else share


def _nested(outer: Loops, inner: Loops) -> Loops:
    if {loop.index for loop in outer} & {loop.index for loop in inner}:
        raise _NoRule
    return outer + inner


def _is_plain(table: Table) -> bool:
    """Whether each loop's index is the place on one axis."""
    return len(table.loops) == len(table.shape) - len(table.body.shape) and all(
        loop is Loop(loop.index, 1, length) for loop, length in zip(table.loops, table.shape)
    )
