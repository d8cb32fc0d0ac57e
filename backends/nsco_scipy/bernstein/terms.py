"""Expressions multiplied out into products of unknown factors, with known coefficients."""

from __future__ import annotations

from functools import reduce
from typing import Any

from nsco_scipy.bernstein.galerkin import Unsuited
from nscolang.ir.nodes import ONE, ZERO, Call, Const, Node, OverTime
from nscolang.ir.traversal import find

Terms = dict[tuple[Node, ...], Node]
"""For each product of at most two factors, its coefficient. Any other function is one factor."""


def multiplied_out(node: Node, what: str) -> Terms:
    """An integral counts as a factor, whether or not it is known."""
    done: dict[Node, Terms] = {}

    def visit(node: Node) -> Terms:
        if node not in done:
            done[node] = split(node)
        return done[node]

    def split(node: Node) -> Terms:
        if _is_known(node):
            return {} if node is ZERO else {(): node}
        call: tuple[Any, ...] = (node.name, *node.args) if isinstance(node, Call) else ()
        match call:
            case ("add", *parts):
                return reduce(added, map(visit, parts))
            case ("neg", part):
                return {key: -factor for key, factor in visit(part).items()}
            case ("mul", left, right):
                return product(visit(left), visit(right))
            case ("div", top, bottom) if _is_known(bottom):
                return {key: factor / bottom for key, factor in visit(top).items()}
            case ("pow", base, Const(value=1 | 2 as power)):
                return reduce(product, [visit(base)] * int(power))
            case ("abs", part) if len(inner := visit(part)) == 1:
                ((key, factor),) = inner.items()
                return {tuple(Call("abs", each) for each in key): Call("abs", factor)}
            case ("where", test, yes, no) if _is_known(test):
                yes, no = visit(yes), visit(no)
                return {k: Call("where", test, yes.get(k, ZERO), no.get(k, ZERO)) for k in yes | no}
        return {(node,): ONE}

    def product(left: Terms, right: Terms) -> Terms:
        if max(map(len, left), default=0) + max(map(len, right), default=0) > 2:
            raise Unsuited(f"{what} has a product of more than two unknowns")
        pairs = [
            {tuple(sorted(a + b, key=id)): u * v} for a, u in left.items() for b, v in right.items()
        ]
        return reduce(added, pairs, {})

    return visit(node)


def added(left: Terms, right: Terms) -> Terms:
    return left | {key: left[key] + value if key in left else value for key, value in right.items()}


def _is_known(node: Node) -> bool:
    return not (node.varies or find(OverTime, [node]))
