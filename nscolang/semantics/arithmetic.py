"""Operators on values: shapes, labelled axes, and the few forms that are read specially."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from nscolang.diagnostics import Span, error
from nscolang.ir import build
from nscolang.ir.functions import ELEMENTWISE
from nscolang.ir.nodes import ONE, Call, Const, MatMul, Node, Reduce, Transpose
from nscolang.semantics.frame import Frame, numeric, regular
from nscolang.semantics.values import Axes, IndexSet, Kind, Value
from nscolang.syntax.tree import Form

EULER = Const(math.e)


def folded(name: str, *args: Node) -> Node:
    """A call, worked out at once if all its arguments are written numbers."""
    if all(isinstance(arg, Const) for arg in args):
        with np.errstate(all="ignore"):
            number = float(ELEMENTWISE[name].value(*(np.float64(arg.head) for arg in args)))
        if not math.isnan(number):
            return Const(number)
    return Call(name, *args)


def combine(frame: Frame, node: Node, span: Span, word: str, *operands: Value) -> Value:
    """The value of an operation that works element by element, if its operands fit together."""
    arrays = [operand for operand in operands if operand.shape or operand.run]
    if not arrays:
        return Value(node)
    first, sets = arrays[0], arrays[0].axes
    for other in arrays[1:]:
        if (other.shape, other.run) != (first.shape, first.run):
            message = f"`{word}` between {first.describe()} and {other.describe()}"
            raise error(message, span, _mismatch_hint(first, other))
        sets = tuple(shared_axis(frame, a, b, span) for a, b in zip(sets, other.axes))
    return Value(node, sets=sets, run=first.run)


def _mismatch_hint(left: Value, right: Value) -> str:
    if left.run or right.run:
        return "write it with a generator, as in `sum(a[j] * x[j] for j in 1..i)`"
    if left.node.size == right.node.size:
        return "give them one shape with `reshape` or `.T`"
    return "the shapes must be equal, or one side a scalar"


def shared_axis(
    frame: Frame, left: IndexSet | None, right: IndexSet | None, span: Span
) -> IndexSet | None:
    if left and right and left is not right and left.kind is right.kind is Kind.LABEL:
        ours, theirs = left.members or (), right.members or ()
        if ours != theirs and set(ours) == set(theirs):
            message = "these axes hold the same labels in different orders, and are paired by place"
            frame.model.warn(message, span, "pair them by label with a generator")
    return left or right


def elementwise(frame: Frame, name: str, span: Span, word: str, *operands: Value) -> Value:
    node = folded(name, *(operand.node for operand in operands))
    return combine(frame, node, span, word, *operands)


def operand(frame: Frame, form: Form) -> Value:
    return numeric(frame.loose(form), form.span)


def negated(value: Value) -> Value:
    return replace(value, node=-value.node, kind=Kind.NUMBER)


def signed(frame: Frame, form: Form) -> Value:
    sign, inner = form.parts
    value = operand(frame, inner)
    return negated(value) if sign.kind == "minus" else replace(value, kind=Kind.NUMBER)


def summed(frame: Frame, form: Form) -> Value:
    terms = [operand(frame, form.parts[0])]
    widest = terms[0]
    for sign, part in zip(form.parts[1::2], form.parts[2::2]):
        term = operand(frame, part)
        if term.shape or term.run:
            widest = combine(frame, term.node, sign.span, sign.span.text, widest, term)
        terms.append(negated(term) if sign.kind == "minus" else term)
    node = folded("add", *(term.node for term in terms))
    return Value(node, sets=widest.sets, run=widest.run)


def product(frame: Frame, form: Form) -> Value:
    left = operand(frame, form.parts[0])
    for operator, part in zip(form.parts[1::2], form.parts[2::2]):
        right = operand(frame, part)
        kind, span = operator.kind, operator.span
        if kind == "at" or (kind == "dot" and _is_vector(left) and _is_vector(right)):
            left = _matrix_product(frame, left, right, span)
        elif kind == "divide":
            left = elementwise(frame, "div", span, "/", left, right)
        else:
            if kind != "each" and left.shape and right.shape and _has_matrix(left, right):
                a, b = form.parts[0].span, part.span
                a_text, b_text = Span(a.source, a.start, span.start).text, b.text
                a_text, b_text = (a_text, b_text) if len(a_text + b_text) < 30 else "AB"
                hint = f"write `{a_text} @ {b_text}` for the matrix product"
                hint += ", or `.*` for element by element"
                message = f"`{span.text}` between {left.describe()} and {right.describe()}"
                raise error(message, span, hint)
            node = _entropy_term(left.node, right.node) or folded("mul", left.node, right.node)
            left = combine(frame, node, span, span.text, left, right)
    return left


def _is_vector(value: Value) -> bool:
    return len(value.shape) == 1 or bool(value.run)


def _has_matrix(*values: Value) -> bool:
    return any(len(value.shape) > 1 for value in values)


def _entropy_term(left: Node, right: Node) -> Node | None:
    """`c * p * log(p)` or `c * p * log(p / q)` with `xlogy`, which is 0 where `p` is."""
    for factors, logarithm in ((left, right), (right, left)):
        if not (isinstance(logarithm, Call) and logarithm.name == "log"):
            continue
        (inner,) = logarithm.args
        is_ratio = isinstance(inner, Call) and inner.name == "div"
        for p in (inner, inner.args[0]) if is_ratio else (inner,):
            if found := _with_factor(factors, p, Call("xlogy", p, inner)):
                return found
    return None


def _with_factor(node: Node, old: Node, new: Node) -> Node | None:
    """The product with one of its factors replaced, if it has that factor."""
    if node is old:
        return new
    if isinstance(node, Call) and node.name in ("neg", "mul", "div"):
        for k, arg in enumerate(node.args[: 2 if node.name == "mul" else 1]):
            if found := _with_factor(arg, old, new):
                return Call(node.name, *node.args[:k], found, *node.args[k + 1 :])
    return None


def _matrix_product(frame: Frame, left: Value, right: Value, span: Span) -> Value:
    message = f"`{span.text}` between {left.describe()} and {right.describe()}"
    if not all(value.shape or value.run for value in (left, right)):
        raise error(message, span, "write `*` to multiply by a scalar")
    if left.run or right.run:
        terms = elementwise(frame, "mul", span, span.text, left, right)
        return Value(Reduce("sum", terms.node, terms.run))
    if max(len(left.shape), len(right.shape)) > 2:
        raise error(message, span, "`@` takes vectors and matrices; use `sum` with a generator")
    if left.shape[-1] != right.shape[0]:
        hint = f"the inner sizes, {left.shape[-1]} and {right.shape[0]}, must be equal"
        turned = left.shape[0] == right.shape[0] or left.shape[-1] == right.shape[-1]
        raise error(message, span, hint + ("; is a `.T` missing?" if turned else ""))
    shared_axis(frame, left.axes[-1], right.axes[0], span)
    if not _has_matrix(left, right) and (entropy := _entropy_term(left.node, right.node)):
        return Value(build.reduce_elements("sum", entropy))
    sets: Axes = left.axes[:-1] + right.axes[1:]
    return Value(MatMul(left.node, right.node), sets=sets)


def power(frame: Frame, form: Form) -> Value:
    base, exponent = operand(frame, form.parts[0]), operand(frame, form.parts[1])
    if base.node is EULER:
        return elementwise(frame, "exp", form.span, "^", exponent)
    if form.parts[0].is_name("e") and not isinstance(exponent.node, Const):
        message = "`e` is a name of this model here, not Euler's number"
        frame.model.warn(message, form.parts[0].span, "write `exp(x)` for the exponential")
    if len(base.shape) == 2 and base.shape[0] == base.shape[1] and exponent.node is Const(-1):
        hint = "write `inv(A)` for the inverse, or `1 / A` for the reciprocals"
        frame.model.warn("`^` works element by element on a matrix", form.span, hint)
    if exponent.node is ONE:
        return replace(base, kind=Kind.NUMBER)
    result = elementwise(frame, "pow", form.span, "^", base, exponent)
    if isinstance(result.node, Const) and math.isinf(result.node.value):
        a, b = base.node.head, exponent.node.head
        if a != 0 and math.isfinite(a) and math.isfinite(b):
            raise error("this number is too large", form.span, "the largest is about 1.8e308")
    return result


def transposed(frame: Frame, form: Form) -> Value:
    value = regular(frame.loose(form.parts[0]), form.span)
    if len(value.shape) > 2:
        raise error(f"`.T` takes a matrix, not {value.describe()}", form.span)
    if len(value.shape) < 2:
        return value
    node = value.node.args[0] if isinstance(value.node, Transpose) else Transpose(value.node)
    return Value(node, value.kind, value.axes[::-1])
