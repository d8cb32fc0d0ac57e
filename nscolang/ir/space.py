"""The axes of a model over space, and derivatives along them."""

from __future__ import annotations

from dataclasses import dataclass

from nscolang.diagnostics import Span
from nscolang.ir.derivative import rate
from nscolang.ir.nodes import ONE, Call, Field, Index, Loop, Node, OverTime, Partial
from nscolang.ir.traversal import rewriter, substitute


@dataclass(frozen=True)
class Axis:
    index: Index
    first: float
    last: float
    is_time: bool = False
    span: Span | None = None

    @property
    def name(self) -> str:
        return self.index.name

    @property
    def loop(self) -> Loop:
        return Loop(self.index, self.first, self.last)


def over_axes(name: str, body: Node, axes: tuple[Axis, ...]) -> Node:
    """The `integral`, `max` or `min` over whole axes."""
    for axis in reversed(axes):
        body = OverTime(name, body, axis.loop)
    return body


def differentiated(node: Node, index: Index) -> Node:
    """The derivative along an axis by the chain rule, so that only fields carry derivatives."""

    def seed(leaf: Node) -> Node | None:
        if not isinstance(leaf, Field):
            return ONE if leaf is index else None
        terms = []
        for k, place in enumerate(leaf.places):
            if index in place.free:
                orders = tuple(order + (j == k) for j, order in enumerate(leaf.orders))
                higher = Field(leaf.unknown, leaf.places, orders)
                terms.append(higher if place is index else rate(place, seed) * higher)
        return Call("add", *terms) if len(terms) > 1 else next(iter(terms), None)

    return rate(expanded(node), seed)


def expanded(node: Node) -> Node:
    """The expression with each `Partial` worked out. A jump in a coefficient is lost."""

    def rule(node: Node) -> Node:
        if not isinstance(node, Partial):
            return node
        return substitute(differentiated(node.body, node.index), {node.index: node.place})

    return rewriter(rule)(node)
