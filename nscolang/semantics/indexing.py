"""`x[i]`, `A[:, j]`, `x[2..n]` and `cost["Seattle"]`."""

from __future__ import annotations

from nscolang.diagnostics import Span, did_you_mean, error
from nscolang.ir import build
from nscolang.ir.nodes import Const, Loop, Node
from nscolang.semantics.frame import Frame
from nscolang.semantics.generators import walk_through
from nscolang.semantics.values import Axes, IndexSet, Kind, Value
from nscolang.semantics.wholeness import is_whole
from nscolang.syntax.tree import Form


def indexed(frame: Frame, form: Form) -> Value:
    head, *subscripts = form.parts
    array = frame.value(head)
    if len(subscripts) > len(array.shape):
        count = "an index" if len(subscripts) == 1 else f"{len(subscripts)} indices"
        message = f"`{head.span.text}` is {array.describe()}, and cannot take {count}"
        raise error(message, form.span, _misindexed_hint(frame, array, head))
    while subscripts and subscripts[-1].kind == "whole":
        subscripts.pop()
    inner, positions = frame, []
    loops: tuple[Loop, ...] = ()
    sets: Axes = ()
    for subscript, axis, length in zip(subscripts, array.axes, array.shape):
        position, run, kept = _subscript(inner, subscript, axis, length)
        if position.varies and not length:
            message = f"`{head.span.text}` is empty, so an unknown can pick nothing from it"
            raise error(message, form.span)
        positions.append(position)
        if run:
            inner, loops, sets = inner.inside(*run), loops + run, (*sets, kept)
    node = build.item(array.node, *positions)
    element = Value(node, array.kind, array.sets[len(positions) :])
    if not loops:
        return element
    frame.model.note(node, form.span)
    return frame.collect(element, loops, sets, form.span)


def _misindexed_hint(frame: Frame, array: Value, head: Form) -> str | None:
    horizon = frame.model.horizon
    if horizon and horizon.index in array.node.free:
        return f"a time goes in round brackets: `{head.span.text}({horizon.index.name})`"
    if head.kind == "name" and not array.shape:
        return f"to make it a vector, declare it as `{head.word}[n]`"
    return None


def _subscript(
    frame: Frame, form: Form, axis: IndexSet | None, length: int
) -> tuple[Node, tuple[Loop, ...], IndexSet | None]:
    """The position on the axis; and for a slice, its loops and the set of the new axis."""
    if form.kind == "whole":
        loop = frame.loop("", 1, length)
        return loop.index, (loop,), axis
    meaning = frame.meaning(form)
    if isinstance(meaning, Value) and not meaning.shape and not meaning.run:
        return _position(frame, meaning, axis, form.span), (), None
    loops, key = walk_through(frame, meaning, form, "")
    if key.shape:
        raise error("an index must be a scalar, a range, a set or a vector", form.span)
    kept = meaning if isinstance(meaning, IndexSet) and meaning.name else None
    return _position(frame, key, axis, form.span), loops, kept


def _position(frame: Frame, key: Value, axis: IndexSet | None, span: Span) -> Node:
    node = key.node
    if key.kind in (Kind.TRUTH, Kind.STATUS):
        hint = "to pick elements by a condition, write `[x[i] for i in S if c]`"
        raise error(f"{key.kind.value} cannot be an index", span, hint)
    if key.kind is Kind.LABEL and (axis is None or axis.keys is None):
        hint = "declare the array over the set, as in `param cost[S]`"
        raise error("this is a label, but the axis has no labels", span, hint)
    is_open = node.varies or node.free & frame.model.instants
    if is_open and key.kind is Kind.NUMBER and not is_whole(frame.model, node):
        hint = "an unknown in an index must be `integer`; or round it with `floor`"
        raise error("this index may not be a whole number", span, hint)
    if axis is None or (axis.is_all_text and key.kind is Kind.NUMBER):
        return node
    if isinstance(node, Const) and key.kind is Kind.LABEL:
        members = axis.members or ()
        (label,) = frame.model.decode(frame.model.data.evaluate(node))
        if label not in members:
            message = f"`{label}` is not in " + (f"`{axis.name}`" if axis.name else "the axis")
            raise error(message, span, did_you_mean(str(label), map(str, members)))
    return axis.position(node)
