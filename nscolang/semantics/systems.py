"""`controllable(A, B)`, `observable(A, C)` and `cancellation_free(A, B, C)`."""

from __future__ import annotations

from collections.abc import Iterator

from nscolang.diagnostics import Diagnostic, error
from nscolang.ir import build
from nscolang.ir.functions import SYSTEM_QUESTIONS
from nscolang.ir.nodes import MatrixCall, Node
from nscolang.ir.problem import Problem
from nscolang.ir.traversal import find
from nscolang.semantics.frame import Frame
from nscolang.semantics.values import Kind, Value
from nscolang.syntax.tree import Form


def question(frame: Frame, call: Form) -> Value:
    name, first, *others = call.parts
    a = frame.number(first)
    order = a.shape[0] if a.shape else 1
    if a.shape not in ((), (order, order)) or not order:
        raise error(f"`{name.word}` takes a square matrix first, not {a.describe()}", first.span)
    axes = (1,) if name.word == "observable" else (0, 1)
    sides = [_side(frame, form, order, axis) for form, axis in zip(others, axes)]
    return Value(MatrixCall(name.word, build.reshape(a.node, (order, order)), *sides), Kind.TRUTH)


def _side(frame: Frame, form: Form, order: int, axis: int) -> Node:
    """`B` has the states down its axis 0, and `C` along its axis 1. A vector is one of either."""
    value = frame.number(form)
    shape = value.shape
    if len(shape) < 2:
        shape = (1, value.node.size) if axis else (value.node.size, 1)
    if len(shape) > 2 or shape[axis] != order or not value.node.size:
        role, line = ("output", "column") if axis else ("input", "row")
        message = f"the {role} matrix needs a {line} for each state ({order} here)"
        is_flipped = len(value.shape) == 2 and shape[1 - axis] == order
        hint = "transpose it with `.T`" if is_flipped else None
        raise error(f"{message}, and this is {value.describe()}", form.span, hint)
    return build.reshape(value.node, shape)


def faults(problem: Problem) -> Iterator[Diagnostic]:
    for node in find(MatrixCall, problem.expressions()):
        if node.name in SYSTEM_QUESTIONS and node.varies:
            message = f"`{node.name}` of unknowns or uncertain data cannot be solved for"
            yield Diagnostic(
                message, problem.spans.get(node), "ask it in a `report` or an `expect`"
            )
