"""Uncertain constraints as flat rows, and a model at one value of its data."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from nscolang.analysis.structure import Degrees
from nscolang.ir import build
from nscolang.ir.algebra import NUMPY
from nscolang.ir.functions import Floats
from nscolang.ir.lowering import Lowering
from nscolang.ir.nodes import ZERO, Data, Loop, Node, Table, Unknown
from nscolang.ir.problem import Comparison, Constraint, Layout, Point, Problem
from nscolang.ir.traversal import rewriter

_serial = itertools.count()


class NotAffine(Exception):
    """The uncertain data enters in a way that has no worst case in closed form."""


class DataDegrees(Degrees):
    """Each expression's degree in the uncertain data, with the unknowns held fixed."""

    def __init__(self, problem: Problem) -> None:
        self._data = {datum.node for datum in problem.uncertain}

    def _find(self, node: Node) -> float:
        if isinstance(node, Unknown):
            return node in self._data
        return super()._find(node) if any(self[arg] for arg in node.args) else 0

    def of(self, constraint: Constraint) -> float:
        return max(self[side] for side in constraint.sides)


def store(problem: Problem, numbers: Any) -> Data:
    node = Data(f"#robust{next(_serial)}", tuple(map(int, numbers.shape)))
    problem.data.values[node] = numbers
    return node


def scenario(problem: Problem, data: Floats) -> Callable[[Node], Node]:
    """A function that puts these flat values in the place of the uncertain data."""
    return fixing(problem, Layout(problem.uncertain).unpack(data))


def fixing(problem: Problem, values: Point) -> Callable[[Node], Node]:
    known: dict[Node, Node] = {node: store(problem, value) for node, value in values.items()}
    return rewriter(lambda node: known.get(node, node))


def typical(problem: Problem) -> Floats:
    """Data off the centre, where a symmetric interval would hide its terms."""
    box = Layout(problem.uncertain)
    return box.lower + np.random.default_rng(0).uniform(0.6, 0.9, box.size) * (
        box.upper - box.lower
    )


def flat(problem: Problem, node: Node, loops: Iterable[Loop] = (), size: int = 0) -> Node:
    """One vector of the node's elements for each pass of the loops. A scalar repeats to `size`."""
    node, loops = build.filled((size or 1,), node), tuple(loops)
    passes = Lowering(problem.data, NUMPY, {}).scope_of(loops).size
    table = Table(node, loops, (passes,)) if loops else node
    return build.reshape(table, (table.size,))


def one_sided(problem: Problem, constraint: Comparison) -> list[tuple[int, Node, Node]]:
    """For each side `sign, body, limit`, flat, where `sign * (body - limit) <= 0`.

    The limit is fixed: a side that varies moves into the body.
    """
    found = []
    for sign, side in ((1, constraint.upper), (-1, constraint.lower)):
        if side is not None:
            body, limit = constraint.body, side
            if side.varies:
                body, limit = body - side, ZERO
            body, limit = (
                flat(problem, n, constraint.loops, constraint.size) for n in (body, limit)
            )
            found.append((sign, body, limit))
    return found


def bounded(sign: int, body: Node, limit: Node, source: Constraint) -> Comparison:
    ends = (None, limit) if sign > 0 else (limit, None)
    return Comparison(body, *ends, name=source.name, span=source.span)
