"""An expression of intervals, rewritten as an ordinary one of their ends.

A vector of two elements is an interval, with its lower end first, and a scalar is a number.
"""

from __future__ import annotations

import functools
import itertools
import math

from nscolang.ir.build import item
from nscolang.ir.functions import ELEMENTWISE
from nscolang.ir.nodes import Call, Gather, Generator, MatMul, MatrixCall, Node, Stack, Table
from nscolang.ir.traversal import rewriter

PAIR = (2,)

_TURNS = {"sin": (math.pi / 2, -math.pi / 2), "cos": (0.0, math.pi)}
_ENDWISE = ("add", "sum", "integral", "min", "max", "logsumexp")


class NoIntervalForm(Exception):
    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.node = node


def by_ends(node: Node) -> Node:
    return Stack(_ends(rewriter(_rule)(node)), PAIR)


def _ends(x: Node) -> tuple[Node, Node]:
    if isinstance(x, Stack) and [part.shape for part in x.args] == [(), ()]:
        return x.args[0], x.args[1]
    return (item(x, 1), item(x, 2)) if x.shape else (x, x)


def _hull(values: list[Node]) -> Node:
    values = list(dict.fromkeys(values))
    ends = (functools.reduce(functools.partial(Call, name), values) for name in ("min", "max"))
    return Stack(ends, PAIR)


def _rule(node: Node) -> Node:
    if isinstance(node, MatMul | MatrixCall) and node.varies:
        raise NoIntervalForm(node)
    if node.shape != PAIR or isinstance(node, Stack | Table | Gather):
        return node
    if isinstance(node, Call):
        return _call(node)
    if isinstance(node, Generator) and node.head not in _ENDWISE:
        raise NoIntervalForm(node)
    return node


def _call(node: Call) -> Node:
    name, ends = node.name, [_ends(arg) for arg in node.args]
    if name in _ENDWISE or ELEMENTWISE[name].rises or (name == "where" and not node.args[0].shape):
        return node
    values: list[Node] = [Call(name, *corner) for corner in itertools.product(*ends)]
    lower, upper = ends[0]
    if name in ("abs", "cosh", "pow"):
        nearest_zero = Call("min", Call("max", lower, 0), upper)
        values += [Call(name, nearest_zero, *rest) for rest in itertools.product(*ends[1:])]
    elif name in _TURNS:
        for turn in _TURNS[name]:
            first = turn + math.tau * Call("ceil", (lower - turn) / math.tau)
            values.append(Call(name, Call("min", first, upper)))
    elif name == "div":
        return Call("where", Call("lt", 0, ends[1][0] * ends[1][1]), _hull(values), math.nan)
    elif name not in ("neg", "mul", "acos"):
        raise NoIntervalForm(node)
    return _hull(values)
