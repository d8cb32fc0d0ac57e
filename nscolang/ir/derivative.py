"""Derivatives as expressions, by forward differentiation. Their size follows the original's."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from nscolang.ir import build, nodes
from nscolang.ir.functions import ELEMENTWISE, REDUCTIONS, Namespace
from nscolang.ir.nodes import ONE, ZERO, Call, Index, Node, Reduce, Unknown, as_node
from nscolang.ir.traversal import find, fresh_index, substitute

_EXPRESSIONS = Namespace(Call)

Seed = Callable[[Node], Node | None]
"""The rate of change of an unknown, an index or a sample; None where it is zero."""


class NotDifferentiable(Exception):
    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.node = node


def gradient(function: Node, unknown: Unknown) -> Node:
    """The derivatives by each element of the unknown, in the trailing axes."""
    if not unknown.shape:
        return rate(function, lambda leaf: ONE if leaf is unknown else None)
    (loop,) = build.loops_over((unknown.size,), function, *find(Index, [function]))
    unit = build.tabulate((unknown.size,), lambda i: Call("eq", i, loop.index), loop.index)
    direction = build.reshape(unit, unknown.shape)
    column = rate(function, lambda leaf: direction if leaf is unknown else None)
    columns: Node = nodes.Table(build.reshape(column, (function.size,)), [loop], (unknown.size,))
    if function.size > 1:
        columns = nodes.Transpose(columns)
    return build.reshape(columns, function.shape + unknown.shape)


def time_derivative(node: Node, time: Index) -> Node:
    def seed(leaf: Node) -> Node | None:
        if not isinstance(leaf, nodes.Sample):
            return ONE if leaf is time else None
        if time not in leaf.free:
            return None
        higher = nodes.Sample(leaf.trajectory, leaf.when, leaf.order + 1)
        return _product(rate(leaf.when, seed), higher)

    return rate(node, seed)


def rate(node: Node, seed: Seed) -> Node:
    """How fast the expression changes when its leaves change as `seed` says."""
    return _or_zeros(_Tangents(seed)[node], node)


def _or_zeros(tangent: Node | None, like: Node) -> Node:
    return build.filled(like.shape, ZERO if tangent is None else tangent)


def _product(slope: Node, tangent: Node) -> Node:
    if ONE in (slope, tangent):
        return tangent if slope is ONE else slope
    return slope * tangent


def _sum(terms: Iterable[Node]) -> Node:
    first, *rest = terms
    return Call("add", first, *rest) if rest else first


class _Tangents(dict[Node, Node | None]):
    def __init__(self, seed: Seed) -> None:
        super().__init__()
        self._seed = seed

    def __missing__(self, node: Node) -> Node | None:
        tangent = self._find(node)
        self[node] = None if tangent is None else build.filled(node.shape, tangent)
        return self[node]

    def _find(self, node: Node) -> Node | None:
        if isinstance(node, nodes.Named | nodes.Sample | nodes.Field):
            return self._seed(node)
        if isinstance(node, nodes.Position | nodes.Loop):
            return None
        if isinstance(node, nodes.OverTime):
            return self._over_time(node)
        tangents = [self[arg] for arg in node.args]
        if all(tangent is None for tangent in tangents):
            return None
        if isinstance(node, nodes.Extern):
            raise NotDifferentiable(node)
        if isinstance(node, Call):
            return _call(node, tangents)
        if isinstance(node, nodes.Stack):
            return node.with_args(map(_or_zeros, tangents, node.args))
        if isinstance(node, nodes.MatMul):
            left, right = node.args
            pairs = [(tangents[0], right), (left, tangents[1])]
            return _sum(nodes.MatMul(a, b) for a, b in pairs if a is not None and b is not None)
        if isinstance(node, nodes.MatrixCall):
            return _matrix_call(node, *map(_or_zeros, tangents, node.args))
        if isinstance(node, nodes.Interpolate) and tangents[2] is not None:
            raise NotDifferentiable(node)
        if (first := tangents[0]) is None:
            return None
        if isinstance(node, Reduce) and node.name != "sum":
            return _reduction(node, first)
        return node.with_args([first, *node.args[1:]])

    def _over_time(self, node: nodes.OverTime) -> Node | None:
        (span,) = node.loops
        if not (node.free or any(self[u] is not None for u in find(Unknown, [node]))):
            return None
        ends_move = any(self[end] is not None for end in span.args[:2])
        if ends_move or node.name != "integral" or self[span.index] is not None:
            raise NotDifferentiable(node)
        body = self[node.body]
        return None if body is None else node.with_args([body, span])


def _call(node: Call, tangents: list[Node | None]) -> Node | None:
    if node.name == "where":
        return Call("where", node.args[0], *(ZERO if t is None else t for t in tangents[1:]))
    slopes = ELEMENTWISE[node.name].slopes
    if slopes is None:
        return None
    if node.name == "pow" and tangents[1] is None and isinstance(node.args[1], nodes.Const):
        base, power = node.args[0], node.args[1].value
        if power == 0:
            return None
        # Whole exponents stay numbers, so that a polynomial's derivative is seen to be one.
        partials = (ONE if power == 1 else power * (base if power == 2 else base ** (power - 1)),)
    else:
        partials = slopes(_EXPRESSIONS, *node.args)  # type: ignore[assignment]
    return _sum(
        _product(as_node(slope), tangent)
        for slope, tangent in zip(partials, tangents)
        if tangent is not None
    )


def slope_by(node: Call, place: int) -> Node | None:
    """The derivative of a function by one of its arguments; None where it is always zero."""
    return _call(node, [ONE if at == place else None for at in range(len(node.args))])


def _reduction(node: Reduce, tangent: Node) -> Node | None:
    term, loops = node.body, node.loops
    if node.name in ("any", "all"):
        return None
    if any(loop.index in node.free for loop in loops):
        return _reduction(*_with_fresh_indices(node, tangent))
    if slope := REDUCTIONS[node.name].slope:
        return Reduce("sum", slope(_EXPRESSIONS, term, node) * tangent, loops)
    if node.name in ("min", "max"):
        reached = Call("eq", term, node)
        return Reduce("sum", reached * tangent, loops) / Reduce("sum", reached, loops)
    is_zero = Call("eq", term, 0)
    factor = Call("where", is_zero, 1, term)
    is_alone = Call("eq", Reduce("sum", is_zero, loops), is_zero)
    return Reduce("sum", is_alone * Reduce("prod", factor, loops) / factor * tangent, loops)


def _with_fresh_indices(node: Reduce, tangent: Node) -> tuple[Reduce, Node]:
    """The same reduction with no index that hides a free one, so that it can nest in itself."""
    renamed: dict[Index, Node] = {}
    taken = [loop.index for loop in node.loops]
    loops = []
    for loop in node.loops:
        ends = [substitute(end, renamed) for end in loop.args[:2]]
        taken.append(fresh_index(node, *node.args, tangent, taken=taken))
        renamed[loop.index] = taken[-1]
        loops.append(nodes.Loop(taken[-1], ends[0], ends[1], substitute(loop.condition, renamed)))
    return Reduce(node.name, substitute(node.body, renamed), loops), substitute(tangent, renamed)


def _matrix_call(node: nodes.MatrixCall, *tangents: Node) -> Node:
    matrix = node.args[0]
    if node.name == "compliance":
        raise NotDifferentiable(node)
    if node.name == "linsolve":
        return nodes.MatrixCall("linsolve", matrix, tangents[1] - nodes.MatMul(tangents[0], node))
    if node.name not in ("det", "logdet"):
        raise NotDifferentiable(node)
    relative = build.trace(nodes.MatrixCall("linsolve", matrix, tangents[0]))
    return relative if node.name == "logdet" else node * relative
