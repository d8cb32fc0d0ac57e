"""Lengths and their squares, each in the form that has slopes at zero."""

from __future__ import annotations

from nscolang.ir import build
from nscolang.ir.nodes import Call, Const, Gather, Node, Reduce, Stack


def with_norms(node: Node) -> Node:
    """A rule for `rewriter`: `sqrt(a^2 + b^2)` is a norm, and `norm(v)^2` a sum of squares."""
    base = _squared(node)
    if isinstance(base, Reduce) and base.name == "norm":
        return Reduce("sum", base.body**2, base.loops)
    if isinstance(base, Call) and base.name == "abs":
        return base.args[0] ** 2
    if isinstance(node, Call) and node.name == "sqrt" and node.varies:
        return _length(node.args[0]) or node
    return node


def _squared(node: Node) -> Node | None:
    is_square = isinstance(node, Call) and node.name == "pow" and node.args[1] is Const(2)
    return node.args[0] if is_square else None


def _length(total: Node) -> Node | None:
    """The norm whose square is `total`, if that is plainly a sum of squares."""
    if isinstance(total, Reduce) and total.name == "sum":
        body = total.body
        if isinstance(body, Gather) and (base := _squared(body.array)):
            return Reduce("norm", Gather(base, *body.indices), total.loops)
        base = _squared(body)
        return base and Reduce("norm", base, total.loops)
    terms = total.args if isinstance(total, Call) and total.name == "add" else (total,)
    bases = [build.filled(total.shape, base) for term in terms if (base := _squared(term))]
    if len(bases) < len(terms):
        return None
    (loop,) = build.loops_over((len(bases),), total)
    return Reduce("norm", build.item(Stack(bases, (len(bases), *total.shape)), loop.index), [loop])
