"""`eigenvalues` and `lyapunov`, and what it means to compare eigenvalues."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from nscolang.analysis.structure import Degrees
from nscolang.diagnostics import Span, error
from nscolang.ir import build, spectra, systems
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import ONE, ZERO, Call, Gather, MatrixCall, Node, Reduce, Transpose, Unknown
from nscolang.ir.problem import Comparison, Constraint, Membership
from nscolang.ir.systems import Placement, matrix_of
from nscolang.ir.traversal import find
from nscolang.semantics.arrays import square
from nscolang.semantics.frame import Frame, regular
from nscolang.semantics.values import Kind, Value
from nscolang.syntax.tree import Form

_LARGEST_LYAPUNOV = 50
_LARGEST_PLACED = 20
_LARGEST_BOUNDED = 5

Apply = Callable[[Frame, Form], Value]


def eigenvalues(frame: Frame, call: Form) -> Value:
    return Value(MatrixCall("eigenvalues", square(frame, call).node))


def part(frame: Frame, call: Form) -> Value:
    """`real` or `imag`."""
    word = call.parts[0].word
    if (matrix := matrix_of(frame.number(call.parts[1]).node)) is None:
        hint = f"write `{word}(eigenvalues(M))`; every other number is real"
        raise error(f"`{word}` takes the eigenvalues of a matrix", call.parts[1].span, hint)
    return Value(MatrixCall("real_parts" if word == "real" else "imaginary_parts", matrix))


def taking_complex(apply: Apply) -> Apply:
    """Lets `abs` give the moduli of eigenvalues, and `max` and `min` go by their real parts."""

    def extended(frame: Frame, call: Form) -> Value:
        value = apply(frame, call)
        node = value.node
        if isinstance(node, Call) and node.name == "abs" and (matrix := matrix_of(node.args[0])):
            re, im = (MatrixCall(name, matrix) for name in spectra.LISTS[1:])
            return Value(Call("sqrt", re**2 + im**2))
        if isinstance(node, Reduce) and isinstance(body := node.body, Gather):
            body = body.with_args([_ordered(body.array), *body.indices])
            return replace(value, node=node.with_args([body, *node.loops]))
        return value

    return extended


def _ordered(node: Node) -> Node:
    matrix = matrix_of(node)
    return node if matrix is None else MatrixCall("real_parts", matrix)


def lyapunov(frame: Frame, call: Form) -> Value:
    matrix, weight = square(frame, call), frame.number(call.parts[2])
    if weight.shape != matrix.shape:
        message = f"`lyapunov` of {matrix.describe()} and {weight.describe()}"
        raise error(message, call.span, "the two must have the same shape")
    if matrix.shape[0] > _LARGEST_LYAPUNOV:
        raise error(f"`lyapunov` takes at most {_LARGEST_LYAPUNOV} rows", call.parts[1].span)
    node = systems.lyapunov(matrix.node, weight.node)
    return Value(node, sets=matrix.axes[1:] * 2)


def compared(frame: Frame, operator: Form, left: Value, right: Value) -> Value | None:
    """`==` or `!=` of eigenvalues as sets with multiplicity; None for any other comparison."""
    if (pair := _equated(frame, operator, left, right)) is None:
        return None
    matrix, poles = pair
    if other := matrix_of(poles):
        poles = systems.eigenvalue_rows(other)
    elif len(poles.shape) == 1:
        poles = Transpose(build.reshape(build.concatenate([poles, poles * 0]), (2, poles.size)))
    return Value(Call(operator.kind, MatrixCall("pole_gap", matrix, poles), ZERO), Kind.TRUTH)


def ordered(value: Value) -> Value:
    """Eigenvalues are ordered by their real parts."""
    return replace(value, node=_ordered(value.node))


def _equated(frame: Frame, operator: Form, left: Value, right: Value) -> tuple[Node, Node] | None:
    """The matrix, and the poles that it is compared with."""
    if matrix_of(left.node) is None:
        left, right = right, left
    matrix, span = matrix_of(left.node), operator.span
    if matrix is None or operator.kind not in ("eq", "ne") or not right.kind.is_numeric:
        return None
    order = matrix.shape[0]
    poles = build.filled((order,), regular(right, span).node)
    if poles.shape not in ((order,), (order, 2)):
        hint = f"give {order} real poles, or {order} rows `[re, im]` with each conjugate listed"
        raise error(f"{order} eigenvalues cannot equal {right.describe()}", span, hint)
    return matrix, poles


def constraint(frame: Frame, operator: Form, left: Value, right: Value) -> Constraint | None:
    """An equation or bound on eigenvalues that depend on the unknowns, in a form methods take."""
    if left.run or right.run or not (left.node.varies or right.node.varies):
        return None
    if operator.kind == "eq":
        pair = _equated(frame, operator, left, right)
        return None if pair is None else _placement(frame, *pair, operator.span)
    if operator.kind not in ("le", "ge"):
        return None
    low, high = (left.node, right.node) if operator.kind == "le" else (right.node, left.node)
    for side, bound, name in ((low, high, "max"), (high, low, "min")):
        if (matrix := _all_of(side, name)) and matrix.varies and not bound.shape:
            shifted = matrix - bound * build.identity(matrix.shape[0])
            return _left_of_axis(frame, shifted if name == "max" else -shifted, operator.span)
    return None


def _placement(frame: Frame, matrix: Node, poles: Node, span: Span) -> Constraint:
    if matrix.shape[0] > _LARGEST_PLACED:
        hint = "rounding swamps a characteristic polynomial of a higher degree"
        raise error(f"at most {_LARGEST_PLACED} poles can be placed", span, hint)
    if len(poles.shape) == 2:
        samples = _samples(frame, poles)
        if samples is None or not all(map(_is_conjugate, samples @ np.array([1, 1j]))):
            hint = "beside each row `[re, im]`, list `[re, -im]`"
            raise error("the complex poles of a real matrix come in conjugate pairs", span, hint)
    other = matrix_of(poles)
    if other and not matrix.varies:
        matrix, other = other, matrix
    wanted = build.concatenate(
        systems.characteristic(other) if other else systems.with_roots(poles)
    )
    body = build.concatenate(systems.characteristic(matrix))
    return Placement(body, wanted, wanted, loops=frame.loops, matrix=matrix)


def _is_conjugate(poles: Floats) -> bool:
    ratios = np.poly(poles / (np.abs(poles).max() or 1))
    return not np.abs(np.imag(ratios)).max() > 1e-10 * np.abs(ratios).max()


def _all_of(node: Node, extreme: str) -> Node | None:
    """The matrix, if bounding the node bounds the real parts of all its eigenvalues."""
    if isinstance(node, Reduce) and node.name == extreme and isinstance(node.body, Gather):
        array, loop = node.body.array, node.loops[0]
        is_whole = loop.first is ONE and loop.last.head == array.size and loop.condition is ONE
        if is_whole and node.body.indices == (loop.index,) and len(node.loops) == 1:
            node = array
    return matrix_of(node, spectra.LISTS[:2])


def _left_of_axis(frame: Frame, matrix: Node, span: Span) -> Constraint:
    order = matrix.shape[0]
    # A polynomial that vanishes at random points vanishes everywhere.
    samples = _samples(frame, matrix) if Degrees()[matrix] < np.inf else None
    if samples is not None and np.allclose(samples, samples.swapaxes(1, 2), 1e-12, 0):
        return Membership(-matrix, "psd", (order,), loops=frame.loops)
    if order > _LARGEST_BOUNDED:
        message = f"a bound on eigenvalues takes a symmetric matrix, or {_LARGEST_BOUNDED} rows"
        hint = "write `(S + S.T) / 2` if it is meant to be symmetric, or place the poles with `==`"
        raise error(f"{message} at most", span, hint)
    return Comparison(systems.stability_margins(matrix), ZERO, None, loops=frame.loops)


def _samples(frame: Frame, node: Node) -> Floats | None:
    """The node at some random points, for each pass of the loops; None if it depends on time."""
    if node.free - {loop.index for loop in frame.loops} or frame.model.horizon and node.free:
        return None
    random, unknowns = np.random.default_rng(0), find(Unknown, [node])
    if any(unknown not in [v.node for v in frame.model.variables] for unknown in unknowns):
        return None
    points = [{unknown: random.random(unknown.shape) for unknown in unknowns} for _ in range(3)]
    values = [frame.model.lowering(point).lower(node, frame.loops) for point in points]
    return np.reshape(values, (-1, *node.shape))


def unsolvable(nodes: Iterable[Node]) -> list[MatrixCall]:
    """The eigenvalues among the nodes that only a known point gives."""
    return [call for call in find(MatrixCall, nodes) if call.varies and call.name in spectra.NAMES]


def require_certain(frame: Frame, node: Node, span: Span) -> None:
    intervals = {variable.node for variable in frame.model.uncertain}
    if intervals and not intervals.isdisjoint(find(Unknown, unsolvable([node]))):
        hint = "a constraint can bound them for every case: `eigenvalues(M) <= t`"
        raise error("eigenvalues of uncertain data have no guaranteed range", span, hint)


def require_solvable(nodes: Iterable[Node], span: Span, role: str) -> None:
    if unsolvable(nodes):
        message = f"{role} cannot use eigenvalues in this way: they have no slope where two meet"
        hint = (
            "a whole constraint can be `eigenvalues(M) == poles`, `eigenvalues(M) <= t` or `>= t`;"
            " to optimise the largest, declare `var t` and minimise it"
        )
        raise error(message, span, hint)
