"""Partial derivatives of one scalar by all its samples and unknowns, in a form fit to read.

They are taken in reverse, which keeps `A.T @ v` whole and shares the rest as the model does.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from nscolang.control.tidying import Tidier
from nscolang.ir import build, nodes
from nscolang.ir.algebra import NUMPY
from nscolang.ir.derivative import gradient, rate
from nscolang.ir.lowering import Dataset, Lowering
from nscolang.ir.nodes import ONE, ZERO, Call, Const, Gather, MatMul, Node, Sample, Unknown
from nscolang.ir.printing import whole_array
from nscolang.ir.traversal import find, rewriter, substitute, walk

FEW = 64
"""A generator or an array with no more elements than this is written out."""


def partials(scalar: Node, data: Dataset, tidy: Tidier) -> dict[Node, Node]:
    """The derivative by each sample and static unknown, in its shape. Zero for any other."""
    pending: dict[Node, list[Node]] = defaultdict(list, {scalar: [ONE]})
    found: dict[Node, list[Node]] = defaultdict(list)
    while pending:
        node = max(pending, key=lambda node: node.depth)
        weight = tidy(build.filled(node.shape, Call("add", *pending.pop(node))))
        if isinstance(node, Sample | Unknown):
            found[node].append(weight)
        elif node.head == "div" and node in tidy.kept:
            # A named quotient stays whole in its own derivative.
            for part, share in zip(node.args, (weight, -weight * node)):
                pending[part].append(_gathered(share / node.args[1], part))
        elif node.varies:
            for part, share in _shares(node, weight, data):
                pending[part].append(share)
    slopes = {leaf: tidy(Call("add", *weights)) for leaf, weights in found.items()}
    return defaultdict(lambda: ZERO, slopes)


def inner_product(left: Node, right: Node) -> Node:
    if len(left.shape) == len(right.shape) == 1:
        return MatMul(left, right)
    product = left * right
    return build.reduce_elements("sum", product) if product.shape else product


def _shares(node: Node, weight: Node, data: Dataset) -> Iterator[tuple[Node, Node]]:
    """Parts of the node, each with what the scalar gains through the node as it grows."""
    if isinstance(node, Call):
        yield from _call(node, weight)
    elif isinstance(node, MatMul):
        yield from _matrix_product(node.args[0], node.args[1], weight)
    elif node.head == "linsolve":
        matrix, side = node.args
        share = nodes.MatrixCall("linsolve", nodes.Transpose(matrix), weight)
        yield side, share
        yield from (pair for pair in _matrix_product(matrix, node, -share) if pair[0] is matrix)
    elif isinstance(node, nodes.Transpose):
        yield node.args[0], nodes.Transpose(weight)
    elif isinstance(node, nodes.Stack):
        flat, first = build.reshape(weight, (node.size,)), 1
        for part in node.args:
            own = build.segment(flat, first, part.size) if part.shape else build.item(flat, first)
            yield part, build.reshape(weight if len(node.args) == 1 else own, part.shape)
            first += part.size
    elif isinstance(node, Gather) and node.array.size <= FEW and _is_fixed(node):
        at = [int(data.evaluate(index)) - 1 for index in node.indices]
        blocks = node.array.shape[: len(at)]
        items = [build.filled(node.shape, ZERO)] * int(np.prod(blocks))
        items[int(np.ravel_multi_index(at, blocks))] = weight
        yield node.array, nodes.Stack(items, node.array.shape)
    elif isinstance(node, nodes.Reduce) and node.name == "sum" and (array := whole_array(node)):
        yield array, weight
    elif isinstance(node, nodes.Reduce) and node.name == "norm" and (array := whole_array(node)):
        yield array, weight * array / node
    elif (written := _written_out(node, data)) is not None:
        yield written, weight
    else:
        yield from _forward(node, weight)


def _is_fixed(node: Gather) -> bool:
    return all(index.fixed for index in node.indices)


def _call(node: Call, weight: Node) -> Iterator[tuple[Node, Node]]:
    for place, arg in enumerate(node.args):
        if not arg.varies or (node.name == "where" and place == 0):
            continue
        if node.name == "where":
            branches = (weight, ZERO) if place == 1 else (ZERO, weight)
            share = Call("where", node.args[0], *branches)
        else:
            share = weight if node.name == "add" else weight * _slope(node, place)
        yield arg, _gathered(share, arg)


def _gathered(share: Node, arg: Node) -> Node:
    """A scalar that was spread over an array gains from every element."""
    return build.reduce_elements("sum", share) if share.shape and not arg.shape else share


def _slope(call: Call, place: int) -> Node:
    """The derivative of a function by one of its arguments."""
    marks = [a if isinstance(a, Const) else Unknown(f"#arg {n}") for n, a in enumerate(call.args)]
    slope = rate(Call(call.name, *marks), lambda leaf: ONE if leaf is marks[place] else None)
    values = dict(zip(marks, call.args))

    def restored(node: Node) -> Node:
        if isinstance(node, Call):
            return Call(node.name, *map(restored, node.args))
        return values.get(node, node)

    return restored(slope)


def _matrix_product(left: Node, right: Node, weight: Node) -> Iterator[tuple[Node, Node]]:
    shares = build.product_shares(left, right, weight)
    return ((side, share) for side, share in zip((left, right), shares) if side.varies)


def passes(loops: tuple[nodes.Loop, ...], data: Dataset) -> list[dict[nodes.Index, Node]] | None:
    """The indices on each pass of the loops, if the data gives them and they are few."""
    if nodes.free_under(loops, frozenset()):
        return None
    scope = Lowering(data, NUMPY, {}).scope_of(loops)
    if not 0 < scope.size <= FEW:
        return None
    columns = {loop.index: scope.column(loop.index) for loop in loops}
    return [{i: Const(column[row]) for i, column in columns.items()} for row in range(scope.size)]


def _written_out(node: Node, data: Dataset) -> Node | None:
    is_sum = isinstance(node, nodes.Reduce) and node.name == "sum"
    if not isinstance(node, nodes.Generator) or not (is_sum or isinstance(node, nodes.Table)):
        return None
    if (each := passes(node.loops, data)) is None:
        return None
    items = [substitute(node.body, values) for values in each]
    return Call("add", *items) if is_sum else nodes.Stack(items, node.shape)


def _forward(node: Node, weight: Node) -> Iterator[tuple[Node, Node]]:
    samples = find(Sample, [node])
    trajectories = {sample.trajectory for sample in samples}
    statics = [n for n in walk([node]) if isinstance(n, Unknown) and n not in trajectories]
    for leaf in [*samples, *statics]:
        mark = Unknown("#leaf", leaf.shape)
        slopes = gradient(replaced(node, {leaf: mark}), mark)
        slopes = replaced(slopes, {mark: leaf})
        if node.shape:
            rows = build.reshape(slopes, (node.size, leaf.size))
            yield leaf, build.reshape(MatMul(build.reshape(weight, (node.size,)), rows), leaf.shape)
        else:
            yield leaf, weight * slopes


def replaced(node: Node, values: dict[Node, Node]) -> Node:
    """The expression with others, of the same shapes, in place of some of its leaves."""
    return rewriter(lambda part: values.get(part, part))(node)
