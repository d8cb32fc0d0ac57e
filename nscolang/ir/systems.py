"""Characteristic polynomials and Lyapunov's equation, written with the nodes that all methods take.

A polynomial is the list of its coefficients after the leading 1, highest power first.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from nscolang.ir import build
from nscolang.ir.nodes import ONE, ZERO, Call, Const, MatMul, MatrixCall, Node, Stack, Transpose
from nscolang.ir.problem import Comparison
from nscolang.ir.spectra import LISTS
from nscolang.ir.traversal import walk


@dataclass(frozen=True, eq=False)
class Placement(Comparison):
    """The body, the characteristic polynomial of `matrix`, equals that of the wanted poles."""

    matrix: Node = field(kw_only=True)

    def map(self, change: Callable[[Node], Node]) -> Self:
        return replace(super().map(change), matrix=change(self.matrix))


def matrix_of(node: Node, names: Iterable[str] = LISTS[:1]) -> Node | None:
    """`M`, if the node is `eigenvalues(M)`."""
    return node.args[0] if isinstance(node, MatrixCall) and node.name in names else None


def eigenvalue_rows(matrix: Node) -> Node:
    """A row `[re, im]` for each eigenvalue."""
    parts = [MatrixCall(name, matrix) for name in LISTS[1:]]
    return Transpose(Stack(parts, (2, matrix.shape[0])))


def characteristic(matrix: Node) -> list[Node]:
    """By the recurrence of Faddeev and LeVerrier, which divides by no element."""
    order, product = matrix.shape[0], matrix
    coefficients = [-build.trace(matrix)]
    for k in range(2, order + 1):
        product = MatMul(matrix, product + coefficients[-1] * build.identity(order))
        coefficients.append(build.trace(product) / -k)
    return coefficients


def with_roots(roots: Node) -> list[Node]:
    """The roots are a vector, or rows `[re, im]` among which each has its conjugate."""
    real: list[Node] = [ONE]
    imaginary: list[Node] = [ZERO]
    for k in range(1, roots.shape[0] + 1):
        if len(roots.shape) == 1:
            real = [a - build.item(roots, k) * b for a, b in zip([*real, ZERO], [ZERO, *real])]
            continue
        x, y = build.item(roots, k, 1), build.item(roots, k, 2)
        lower = list(zip([ZERO, *real], [ZERO, *imaginary]))
        real = [a - (x * u - y * v) for a, (u, v) in zip([*real, ZERO], lower)]
        imaginary = [a - (x * v + y * u) for a, (u, v) in zip([*imaginary, ZERO], lower)]
    return real[1:]


def stability_margins(matrix: Node) -> Node:
    """A vector that is at least 0 exactly where no eigenvalue has a positive real part.

    A polynomial with no negative coefficient has no positive root. That of the matrix settles its
    real eigenvalues, and that of their sums in pairs settles the complex ones.
    """
    pairs = list(itertools.combinations(range(1, matrix.shape[0] + 1), 2))

    def element(p: int, q: int, r: int, s: int) -> Node:
        terms = ((q == s, 1, p, r), (p == r, 1, q, s), (q == r, -1, p, s), (p == s, -1, q, r))
        used = (sign * build.item(matrix, i, j) for is_used, sign, i, j in terms if is_used)
        return Call("add", ZERO, ZERO, *used)

    sums = Stack([element(*row, *column) for row in pairs for column in pairs], (len(pairs),) * 2)
    return build.concatenate(characteristic(matrix) + (characteristic(sums) if pairs else []))


def _lyapunov_operator(matrix: Node) -> Node:
    turned, identity = Transpose(matrix), build.identity(matrix.shape[0])
    return build.kronecker(turned, identity) + build.kronecker(identity, turned)


def _solutions(matrix: Node, sides: list[Node], sign: int) -> list[Node]:
    """For each Q, the symmetric part of its P, or with sign -1 the skew part.

    Each part has one triangle of unknowns, so the two cost a quarter of one whole elimination.
    """
    order, operator = matrix.shape[0], _lyapunov_operator(matrix)
    pairs = [(i, j) for i in range(order) for j in range(i + (sign < 0), order)]
    above = Stack([Const(i * order + j + 1) for i, j in pairs], (len(pairs),))
    below = Stack([Const(j * order + i + 1) for i, j in pairs], (len(pairs),))

    def folded(vector: Node, k: Node) -> Node:
        first, second = (build.item(vector, build.item(at, k)) for at in (above, below))
        return first + sign * second

    system = build.tabulate(
        above.shape * 2, lambda r, c: folded(build.item(operator, build.item(above, r)), c), matrix
    )
    flat = Stack(sides, (len(sides), matrix.size))
    right = build.tabulate(
        (len(pairs), len(sides)), lambda r, c: folded(build.item(flat, c), r), flat
    )
    found = Transpose(MatrixCall("linsolve", system, right / -2))
    places = {pair: k for k, pair in enumerate(pairs, 2)}
    layout = Stack([Const(places.get(at, 1)) for at in np.ndindex(matrix.shape)], matrix.shape)

    def whole(column: int) -> Node:
        padded = build.concatenate([ZERO, build.item(found, column)])
        half = build.tabulate(
            matrix.shape, lambda i, j: build.item(padded, build.item(layout, i, j)), padded
        )
        return half + sign * Transpose(half)

    return [whole(column + 1) for column in range(len(sides))]


def lyapunov(matrix: Node, weight: Node) -> Node:
    """The `P` with `M.T P + P M + Q = 0`, undefined unless `M` is stable."""
    identity = build.identity(matrix.shape[0])
    solution, witness = _solutions(matrix, [weight, identity], 1)
    if not matrix.varies:
        # The test must then be fixed too, or a model that is linear in Q would not seem so.
        (witness,) = _solutions(matrix, [identity], 1)
    if matrix.size > 1:
        solution += _solutions(matrix, [weight], -1)[0]
    # The solution for Q = I is definite just if M is stable. So this factor rounds to 1 there and
    # is undefined elsewhere, without the jump that a condition would show to the planner.
    return solution * (1 + 1e-30 * MatrixCall("logdet", witness))


def stable_matrices(expressions: Iterable[Node]) -> list[Node]:
    """The first argument of each `lyapunov` in the expressions."""
    nodes = dict.fromkeys(walk(expressions))
    if not any(isinstance(node, MatrixCall) and node.name == "logdet" for node in nodes):
        return []
    turned = [node.args[0] for node in nodes if isinstance(node, Transpose)]
    return [m for m in turned if m.shape == m.shape[:1] * 2 and _lyapunov_operator(m) in nodes]
