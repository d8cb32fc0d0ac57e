"""Array operations written with the few nodes that there are."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from nscolang.ir.nodes import (
    ONE,
    ZERO,
    Call,
    Gather,
    Index,
    Loop,
    MatMul,
    Node,
    Reduce,
    Shape,
    Stack,
    Table,
    Transpose,
    as_node,
)
from nscolang.ir.traversal import fresh_index


def loops_over(shape: Shape, *uses: Node) -> list[Loop]:
    """One loop an axis, with indices that the given nodes do not use."""
    indices: list[Index] = []
    for _ in shape:
        indices.append(fresh_index(*uses, taken=indices))
    return [Loop(index, 1, length) for index, length in zip(indices, shape)]


def tabulate(shape: Shape, element: Callable[..., Node], *uses: Node) -> Node:
    """`[element(i, j) for i in 1..m, j in 1..n]`, where `element` is built from `uses`."""
    loops = loops_over(shape, *uses)
    body = element(*(loop.index for loop in loops))
    return Table(body, loops, shape) if shape else body


def filtered(loop: Loop, condition: Node) -> Loop:
    """The loop with one more filter, which is evaluated only where the earlier ones pass."""
    if loop.condition is not ONE:
        condition = Call("where", loop.condition, condition, ZERO)
    return Loop(loop.index, loop.first, loop.last, condition)


def item(array: Node, *indices: Node | int) -> Node:
    if not indices:
        return array
    if isinstance(array, Gather):
        return Gather(array.array, *array.indices, *map(as_node, indices))
    return Gather(array, *map(as_node, indices))


def filled(shape: Shape, scalar: Node) -> Node:
    """A scalar repeated to a shape. An array passes through."""
    return scalar if scalar.shape else tabulate(shape, lambda *_: scalar, scalar)


def reshape(array: Node, shape: Shape) -> Node:
    return array if array.shape == shape else Stack([array], shape)


def concatenate(parts: Iterable[Node]) -> Node:
    parts = list(parts)
    return Stack(parts, (sum(part.size for part in parts),))


def segment(vector: Node, first: int, length: int) -> Node:
    return tabulate((length,), lambda i: item(vector, i + (first - 1)), vector)


def reduce_elements(name: str, array: Node) -> Node:
    """A reduction over all the elements of one array."""
    flat = reshape(array, (array.size,))
    loops = loops_over(flat.shape, array)
    return Reduce(name, item(flat, loops[0].index), loops)


def identity(order: int) -> Node:
    return tabulate((order, order), lambda i, j: Call("eq", i, j))


def trace(matrix: Node) -> Node:
    return reduce_elements("sum", diagonal_of(matrix))


def diagonal_of(matrix: Node) -> Node:
    return tabulate((min(matrix.shape),), lambda i: item(matrix, i, i), matrix)


def diagonal_matrix(vector: Node) -> Node:
    return tabulate(
        vector.shape * 2,
        lambda i, j: Call("where", Call("eq", i, j), item(vector, i), ZERO),
        vector,
    )


def kronecker(left: Node, right: Node) -> Node:
    """As NumPy's `kron`, for vectors and matrices."""
    (m, n), (p, q) = ((1, 1, *side.shape)[-2:] for side in (left, right))
    a, b = reshape(left, (m, n)), reshape(right, (p, q))
    product = tabulate((m, p, n, q), lambda i, k, j, h: item(a, i, j) * item(b, k, h), a, b)
    is_matrix = 2 in (len(left.shape), len(right.shape))
    return reshape(product, (m * p, n * q) if is_matrix else (n * q,))


def product_shares(left: Node, right: Node, weight: Node) -> tuple[Node, Node]:
    """The derivatives of a scalar by `left` and by `right`, from that by `left @ right`."""

    def outer(a: Node, b: Node) -> Node:
        return MatMul(reshape(a, (a.size, 1)), reshape(b, (1, b.size)))

    match len(left.shape), len(right.shape):
        case 1, 1:
            return weight * right, weight * left
        case 2, 1:
            return outer(weight, right), MatMul(Transpose(left), weight)
        case 1, 2:
            return MatMul(right, weight), outer(left, weight)
    return MatMul(weight, Transpose(right)), MatMul(Transpose(left), weight)


def all_different(vector: Node) -> Node:
    (outer,) = loops_over(vector.shape, vector)
    i, j = outer.index, fresh_index(vector, outer.index)
    differs = Call("ne", item(vector, i), item(vector, j))
    return Reduce("all", differs, [outer, Loop(j, i + 1, vector.size)])
