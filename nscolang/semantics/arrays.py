"""The built-in functions that make and reshape arrays, and those of linear algebra."""

from __future__ import annotations

import math

from nscolang.diagnostics import describe_shape, error
from nscolang.ir import build
from nscolang.ir.adjoint import quick_gradient
from nscolang.ir.derivative import NotDifferentiable
from nscolang.ir.nodes import (
    ONE,
    ZERO,
    Call,
    Const,
    Gather,
    MatrixCall,
    Node,
    Reduce,
    Shape,
    Stack,
    Unknown,
)
from nscolang.semantics.frame import Frame
from nscolang.semantics.sets import settled
from nscolang.semantics.values import Axes, IndexSet, Value
from nscolang.syntax.tree import Form


def _with_axes(frame: Frame, call: Form, at: int, *counts: int) -> Value:
    """An argument that must have one of the given numbers of axes."""
    value = frame.number(call.parts[at])
    if len(value.shape) not in counts:
        wanted = " or ".join(("a scalar", "a vector", "a matrix")[count] for count in counts)
        message = f"`{call.parts[0].word}` takes {wanted}, not {value.describe()}"
        raise error(message, call.parts[at].span)
    return value


def square(frame: Frame, call: Form) -> Value:
    value = frame.number(call.parts[1])
    if len(value.shape) != 2 or value.shape[0] != value.shape[1] or not value.node.size:
        message = f"`{call.parts[0].word}` takes a square matrix, not {value.describe()}"
        raise error(message, call.parts[1].span)
    return value


def _size_forms(forms: tuple[Form, ...]) -> tuple[Form, ...]:
    return forms[0].parts if len(forms) == 1 and forms[0].kind == "array" else forms


def shape_of(frame: Frame, forms: tuple[Form, ...]) -> tuple[Shape, Axes]:
    sizes: list[int] = []
    sets: list[IndexSet | None] = []
    for form in _size_forms(forms):
        meaning = frame.meaning(form)
        axis = settled(frame, meaning, form.span) if isinstance(meaning, IndexSet) else None
        sizes.append(axis.size if axis else frame.size(frame.scalar(form, "a size"), form.span))
        sets.append(axis)
    return tuple(sizes), tuple(sets)


def constant(frame: Frame, call: Form) -> Value:
    shape, sets = shape_of(frame, call.parts[1:])
    return Value(build.filled(shape, ONE if call.is_call("ones") else ZERO), sets=sets)


def eye(frame: Frame, call: Form) -> Value:
    shape, sets = shape_of(frame, call.parts[1:])
    if len(shape) not in (1, 2):
        raise error("`eye` takes one size or two", call.span)
    node = build.tabulate((shape[0], shape[-1]), lambda i, j: Call("eq", i, j))
    return Value(node, sets=(sets[0], sets[-1]))


def reshape(frame: Frame, call: Form) -> Value:
    array, forms = frame.value(call.parts[1]), _size_forms(call.parts[2:])
    open_axes = [k for k, form in enumerate(forms) if form.span.text == "-1"][:1]
    shape, sets = shape_of(frame, tuple(form for k, form in enumerate(forms) if k not in open_axes))
    for k in open_axes:
        shape, sets = (*shape[:k], array.node.size // max(math.prod(shape), 1), *shape[k:]), ()
    if math.prod(shape) != array.node.size:
        message = f"{array.describe()} cannot become {describe_shape(shape)}"
        raise error(message, call.span, f"the sizes must multiply to {array.node.size}")
    return Value(build.reshape(array.node, shape), array.kind, sets)


def concat(frame: Frame, call: Form) -> Value:
    parts = [_with_axes(frame, call, at, 0, 1) for at in range(1, len(call.parts))]
    return Value(build.concatenate(part.node for part in parts))


def length(frame: Frame, call: Form) -> Value:
    form = call.parts[1]
    array = frame.loose(form)
    if array.run:
        return Value(Reduce("sum", ONE, array.run))
    if not array.shape:
        raise error("a scalar has no length", form.span)
    return Value(Const(array.shape[0]))


def trace(frame: Frame, call: Form) -> Value:
    return Value(build.trace(_with_axes(frame, call, 1, 2).node))


def diag(frame: Frame, call: Form) -> Value:
    array = _with_axes(frame, call, 1, 1, 2)
    if len(array.shape) == 1:
        return Value(build.diagonal_matrix(array.node), sets=array.axes * 2)
    sets = array.sets[:1] if array.shape[0] <= array.shape[1] else ()
    return Value(build.diagonal_of(array.node), sets=sets)


def determinant(frame: Frame, call: Form) -> Value:
    return Value(MatrixCall(call.parts[0].word, square(frame, call).node))


def inverse(frame: Frame, call: Form) -> Value:
    matrix = square(frame, call)
    node = MatrixCall("linsolve", matrix.node, build.identity(matrix.shape[0]))
    return Value(node, sets=matrix.axes[::-1])


def linsolve(frame: Frame, call: Form) -> Value:
    matrix, side = square(frame, call), _with_axes(frame, call, 2, 1, 2)
    if side.shape[0] != matrix.shape[0]:
        message = f"`linsolve` of {matrix.describe()} and {side.describe()}"
        raise error(message, call.span, f"the right side needs {matrix.shape[0]} rows")
    node = MatrixCall("linsolve", matrix.node, side.node)
    return Value(node, sets=matrix.axes[1:] + side.axes[1:])


def kron(frame: Frame, call: Form) -> Value:
    left, right = [_with_axes(frame, call, at, 1, 2).node for at in (1, 2)]
    return Value(build.kronecker(left, right))


def grad(frame: Frame, call: Form) -> Value:
    function, by = frame.number(call.parts[1]), frame.number(call.parts[2])

    def slopes(place: Node) -> Node:
        if isinstance(place, Unknown) and place in [v.node for v in frame.model.variables]:
            return quick_gradient(function.node, place, frame.model.data)
        if not function.shape and isinstance(place, Stack):
            return place.with_args([slopes(part) for part in place.args])
        if not function.shape and isinstance(place, Gather) and isinstance(place.array, Unknown):
            return build.item(slopes(place.array), *place.indices)
        hint = "give a `var`; for a scalar function, also an element or a list such as `[x, y]`"
        raise error("`grad` differentiates by an unknown", call.parts[2].span, hint)

    try:
        return Value(slopes(by.node), sets=function.axes + by.axes)
    except NotDifferentiable as fault:
        span = frame.model.spans.get(fault.node, call.parts[1].span)
        raise error("`grad` cannot differentiate this", span) from None
