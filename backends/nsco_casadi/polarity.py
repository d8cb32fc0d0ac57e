"""Which way a problem pushes each of its expressions.

An expression has polarity 1 if a larger value of it never helps, so that any upper estimate may
stand in for it; -1 if a lower estimate may; and 0 if it must be exact.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import scipy.sparse as sp

from nscolang.ir import nodes
from nscolang.ir.functions import ELEMENTWISE, INF, Floats
from nscolang.ir.nodes import Node
from nscolang.ir.problem import Comparison, Problem
from nscolang.ir.traversal import walk

_REARRANGEMENTS = (nodes.Stack, nodes.Table, nodes.Transpose, nodes.Gather, nodes.Interpolate)


def polarities(problem: Problem) -> dict[Node, int]:
    found: dict[Node, int] = {}

    def push(node: Node, polarity: int) -> None:
        found[node] = polarity if found.get(node, polarity) == polarity else 0

    for node, polarity in _roots(problem):
        push(node, polarity)
    signs = _Signs(problem)
    for node in sorted(walk(list(found)), key=lambda node: -node.depth):
        if node.varies:
            for arg, slope in zip(node.args, _slopes(node, signs)):
                push(arg, found[node] * slope)
    return found


def _roots(problem: Problem) -> Iterator[tuple[Node, int]]:
    if problem.objective:
        yield problem.objective.node, problem.objective.sign
    for constraint in problem.constraints:
        if not isinstance(constraint, Comparison):
            yield constraint.body, 0
            continue
        for side, direction in ((constraint.lower, -1), (constraint.upper, 1)):
            if side is not None:
                yield constraint.body, direction
                yield side, -direction


def _slopes(node: Node, signs: _Signs) -> list[int]:
    """For each argument: 1 if the node rises with it, -1 if it falls, 0 if that is not known."""
    args, name = node.args, node.head
    others = [0] * (len(args) - 1)
    if isinstance(node, nodes.Interpolate):
        return [0, *others]
    if isinstance(node, _REARRANGEMENTS):
        return [1] * len(args) if isinstance(node, nodes.Stack) else [1, *others]
    if isinstance(node, nodes.MatMul) or name == "mul":
        return [signs[args[1]], signs[args[0]]]
    if isinstance(node, nodes.Reduce):
        rises = name in ("sum", "min", "max", "logsumexp")
        return [signs[args[0]] if name == "norm" else int(rises), *others]
    if not isinstance(node, nodes.Call):
        return [0] * len(args)
    if name in ("add", "neg"):
        return [1 if name == "add" else -1] * len(args)
    if name == "div":
        return [signs[args[1]], 0]
    if name == "where":
        return [0, 0, 0] if args[0].varies else [0, 1, 1]
    if name == "abs":
        return [signs[args[0]]]
    if name == "pow":
        return [int(not args[1].varies and signs[args[0]] == signs[args[1]] == 1), 0]
    function = ELEMENTWISE[name]
    # An estimate must not bring into the domain a point that is outside it.
    is_defined = function.domain[0] == -INF or (function.domain == (0, INF) and signs[args[0]] == 1)
    return [int(function.rises is True and is_defined)] * len(args)


class _Signs(dict[Node, int]):
    """1 for an expression that is never negative, -1 for one never positive, and otherwise 0.

    The rules also hold when a part is replaced by an estimate.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__({v.node: _sign_of(v.lower, v.upper) for v in problem.variables})
        self._data = problem.data

    def __missing__(self, node: Node) -> int:
        self[node] = self._find(node)
        return self[node]

    def _find(self, node: Node) -> int:
        args, name = node.args, node.head
        if isinstance(node, nodes.Const):
            return 1 if node.value >= 0 else -1
        if isinstance(node, nodes.Data):
            value = self._data.values[node]
            value = value.data if sp.issparse(value) else value
            return _sign_of(value, value)
        if isinstance(node, nodes.Index | nodes.Interpolate | nodes.MatrixCall):
            return 0
        if isinstance(node, nodes.Stack) or name == "add":
            return self._shared(args)
        if isinstance(node, _REARRANGEMENTS) or name == "sum":
            return self[args[0]]
        if isinstance(node, nodes.MatMul) or name in ("mul", "div"):
            return self[args[0]] * self[args[1]]
        if name == "neg":
            return -self[args[0]]
        if name == "pow":
            is_even = isinstance(args[1], nodes.Const) and args[1].value % 2 == 0
            return int(is_even or self[args[0]] == 1)
        if name in ("max", "min"):
            side = 1 if name == "max" else -1
            terms = args[:1] if isinstance(node, nodes.Reduce) else args
            return side * any(term is nodes.ZERO or self[term] == side for term in terms)
        return int(name in ("abs", "norm", "exp", "sqrt", "cosh"))

    def _shared(self, parts: Iterable[Node]) -> int:
        signs = {self[part] for part in parts}
        return signs.pop() if len(signs) == 1 else 0


def _sign_of(lower: Floats, upper: Floats) -> int:
    return 1 if np.all(lower >= 0) else -1 if np.all(upper <= 0) else 0
