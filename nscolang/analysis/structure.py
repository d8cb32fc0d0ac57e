"""What an expression's form shows without its data."""

from __future__ import annotations

import math
from collections.abc import Iterable

from nscolang.ir import nodes
from nscolang.ir.functions import ELEMENTWISE, REDUCTIONS, Smoothness
from nscolang.ir.nodes import Node
from nscolang.ir.traversal import walk


class Degrees(dict[Node, float]):
    """Each expression's degree as a polynomial in the unknowns; infinite if it is none."""

    def __missing__(self, node: Node) -> float:
        self[node] = self._find(node) if node.varies else 0
        return self[node]

    def _find(self, node: Node) -> float:
        if isinstance(node, nodes.Unknown):
            return 1
        degrees = [self[arg] for arg in node.args]
        name = node.head if isinstance(node.head, str) else None
        if name == "mul" or isinstance(node, nodes.MatMul):
            return sum(degrees)
        if name == "pow" and isinstance(exponent := node.args[1], nodes.Const):
            is_natural = exponent.value >= 1 and exponent.value.is_integer()
            return degrees[0] * exponent.value if is_natural else math.inf
        if name == "where":
            return math.inf if degrees[0] else max(degrees)
        if name == "linsolve":
            return math.inf if degrees[0] else degrees[1]
        if isinstance(node, nodes.Field | nodes.Partial):
            return degrees[0]
        if name == "div" or isinstance(node, nodes.Gather | nodes.Sample | nodes.Interpolate):
            return math.inf if any(degrees[1:]) else degrees[0]
        if name in ("add", "neg", "sum", "integral") or isinstance(
            node, nodes.Stack | nodes.Table | nodes.Transpose
        ):
            return max(degrees)
        return math.inf


def smoothness_of(node: Node) -> Smoothness:
    """The smoothness of the node's own operation, as a function of the unknowns."""
    if not node.varies:
        return Smoothness.SMOOTH
    if isinstance(node, nodes.Call):
        if node.name == "where" and not node.args[0].varies:
            return Smoothness.SMOOTH
        return ELEMENTWISE[node.name].smoothness
    if isinstance(node, nodes.Reduce | nodes.OverTime) and node.name in REDUCTIONS:
        return REDUCTIONS[node.name].smoothness
    is_lookup = isinstance(node, nodes.Gather | nodes.Position)
    if isinstance(node, nodes.Extern) or (is_lookup and any(i.varies for i in node.args[1:])):
        return Smoothness.JUMPS
    return Smoothness.SMOOTH


def roughest(expressions: Iterable[Node]) -> Node | None:
    """The least smooth operation in the expressions, or None if all are smooth."""
    order = list(Smoothness)
    rough = [node for node in walk(expressions) if smoothness_of(node) is not Smoothness.SMOOTH]
    return max(rough, key=lambda node: order.index(smoothness_of(node)), default=None)
