"""Space axes, and what reads a field: points, faces, derivatives and integrals."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from nscolang.diagnostics import Diagnostic, Span, error
from nscolang.ir.derivative import NotDifferentiable
from nscolang.ir.nodes import Call, Const, Field, Index, Node, Partial, Unknown
from nscolang.ir.problem import Constraint
from nscolang.ir.space import Axis, differentiated, over_axes
from nscolang.ir.traversal import substitute
from nscolang.semantics.frame import Frame
from nscolang.semantics.model import Model, Skipped
from nscolang.semantics.values import Value
from nscolang.syntax.tree import Form

Stated = Callable[[Frame, Form], list[Constraint]]

_OUTWARD = "#outward"
"""The local name of the outward direction, in a relation `on boundary`."""


def declare_space(frame: Frame, statement: Form) -> None:
    model, (names, domain) = frame.model, statement.parts
    if not domain.is_pair:
        raise error("space runs over an interval", domain.span, "write `space x in [0, 1]`")
    role = "an end of an axis"
    first, last = (
        float(frame.known(frame.scalar(end, role), end.span, role)) for end in domain.parts
    )
    if not (first < last and math.isfinite(last - first)):
        message = f"this axis runs from {first:g} to {last:g}"
        raise error(message, domain.span, "it must be finite, and end after it starts")
    if model.trajectories:
        raise error("an axis comes before the states and controls", statement.span, "move it up")
    for name in names.parts:
        if len(model.space) == 3:
            raise error("a model has at most three space axes", name.span)
        index = Index(name.word)
        model.declare(name, Value(index))
        model.instants.add(index)
        model.space.append(Axis(index, first, last, span=name.span))


def axes_of(model: Model) -> tuple[Axis, ...]:
    """The axes of space and time in order of declaration; none for a model without space."""
    axes, horizon = list(model.space), model.horizon
    if axes and horizon and horizon.first.fixed and horizon.last.fixed:
        first, last = (float(model.data.evaluate(end)) for end in (horizon.first, horizon.last))
        axes.append(Axis(horizon.index, first, last, True, horizon.span))
    return tuple(sorted(axes, key=lambda axis: model.symbols[axis.name].rank))


def field_of(model: Model, unknown: Unknown) -> Field:
    """The unknown at the current place and time."""
    horizon = model.horizon
    if horizon and (horizon.discrete or not (horizon.first.fixed and horizon.last.fixed)):
        raise error("with `space`, time runs over a fixed interval", horizon.span)
    return Field(unknown, [axis.index for axis in axes_of(model)])


def require_space(model: Model, what: str, span: Span) -> tuple[Axis, ...]:
    if model.space:
        return axes_of(model)
    if model.axis_failed:
        raise Skipped
    raise error(f"{what} needs a space axis", span, "declare one before it: `space x in [0, 1]`")


def at_place(frame: Frame, call: Form) -> Value:
    """`z(0, y)`: any expression of the axes, read at another place."""
    head, *arguments = call.parts
    value, axes, text = frame.value(head), axes_of(frame.model), head.span.text
    if not any(axis.index in value.node.free for axis in axes):
        hint = f"write `{text}[i]` for an element" if value.shape else f"write `{text} * (…)`"
        raise error(f"`{text}` is {value.describe()}, not a function", head.span, hint)
    own = [axis for axis in axes if axis.index in value.node.free]
    named = own if len(arguments) == len(own) else axes
    if len(arguments) != len(named):
        hint = f"write `{text}({', '.join(axis.name for axis in own)})`"
        raise error(f"`{text}` takes one place for each axis", call.span, hint)
    places = {axis.index: _place(frame, axis, form) for axis, form in zip(named, arguments)}
    return replace(value, node=substitute(value.node, places))


def _place(frame: Frame, axis: Axis, form: Form) -> Node:
    place = frame.scalar(form, "a place")
    if place.varies:
        raise error("a place cannot depend on an unknown", form.span)
    if not place.fixed:
        return place
    number, slack = float(frame.known(place, form.span, "a place")), axis.last - axis.first
    for end in (axis.first, axis.last):
        number = end if abs(number - end) <= 1e-12 * slack else number
    if not axis.first <= number <= axis.last:
        message = f"{axis.name} = {number:g} is outside [{axis.first:g}, {axis.last:g}]"
        order = ", ".join(axis.name for axis in axes_of(frame.model))
        raise error(message, form.span, f"the axes are in the order {order}")
    return Const(number)


def along(value: Value, axis: Axis, span: Span) -> Value:
    """The derivative. That of a compound of fields stays whole, for a method to conserve."""
    try:
        node = differentiated(value.node, axis.index)
    except NotDifferentiable:
        raise error(f"this has no derivative by `{axis.name}`", span) from None
    if value.node.varies and not (axis.is_time or isinstance(value.node, Field)):
        node = Partial(value.node, axis.index, axis.index)
    return Value(node, sets=value.sets)


def _dependent(frame: Frame, form: Form, axis: Axis) -> Value:
    value = frame.number(form)
    if axis.index not in value.node.free and (value.node.varies or value.shape):
        hint = f"for a derivative at a point, write the point last: `diff(z, {axis.name})(…)`"
        raise error(f"`{form.span.text}` does not depend on `{axis.name}`", form.span, hint)
    return value


def prime(frame: Frame, form: Form) -> Value:
    (inner, mark), axes = form.parts, axes_of(frame.model)
    chosen = [axis for axis in axes if axis.is_time] or axes
    if len(chosen) > 1:
        hint = f"write `diff({inner.span.text}, {axes[0].name})`"
        raise error("`'` does not say which space axis is meant", mark.span, hint)
    value = _dependent(frame, inner, chosen[0])
    for _ in range(2 if mark.span.text == "″" else 1):
        value = along(value, chosen[0], form.span)
    return value


def axis_named(frame: Frame, form: Form, what: str) -> Axis:
    axes, node = require_space(frame.model, what, form.span), frame.value(form).node
    for axis in axes:
        if node is axis.index:
            return axis
    hint = f"the axes are {', '.join(axis.name for axis in axes)}"
    raise error(f"`{form.span.text}` is not an axis", form.span, hint)


def diff(frame: Frame, call: Form) -> Value:
    axis = axis_named(frame, call.parts[2], "`diff`")
    return along(_dependent(frame, call.parts[1], axis), axis, call.span)


def laplacian(frame: Frame, call: Form) -> Value:
    require_space(frame.model, "`laplacian`", call.span)
    terms = [
        along(along(_dependent(frame, call.parts[1], axis), axis, call.span), axis, call.span)
        for axis in frame.model.space
    ]
    return replace(terms[0], node=Call("add", *(t.node for t in terms))) if terms[1:] else terms[0]


def normal(frame: Frame, call: Form) -> Value:
    """The derivative in the outward direction."""
    outward = frame.local.get(_OUTWARD)
    if not isinstance(outward, Value):
        hint = "for one face, write a derivative there, such as `diff(z, x)(1, y)`"
        raise error("`normal` belongs in a relation `on boundary`", call.span, hint)
    axis = next(axis for axis in frame.model.space if axis.index in outward.node.free)
    slope = along(_dependent(frame, call.parts[1], axis), axis, call.span)
    return slope if outward.node is axis.index else replace(slope, node=-slope.node)


def on_boundary(frame: Frame, form: Form, stated: Stated) -> Iterator[Constraint]:
    """The relation on each face of the box."""
    require_space(frame.model, "`on boundary`", form.span)
    for axis in frame.model.space:
        for end, outward in ((axis.first, -axis.index), (axis.last, axis.index)):
            for piece in stated(frame.with_names({_OUTWARD: Value(outward)}), form.parts[0]):
                yield piece.map(partial(substitute, values={axis.index: Const(end)}))


def integral(frame: Frame, form: Form) -> Value:
    """Over all the axes."""
    body = frame.number(form)
    return Value(over_axes("integral", body.node, axes_of(frame.model)), sets=body.sets)


def everywhere(model: Model, condition: Node) -> Node:
    axes = tuple(axis for axis in axes_of(model) if axis.index in condition.free)
    return over_axes("min", condition, axes)


def faults(model: Model) -> Iterator[Diagnostic]:
    if not model.space:
        return
    others = {
        "`noise`": model.noises,
        "`history`": any(field.history for field in model.trajectories.values()),
        "`uncertain`": model.uncertain,
        "`epoch`": model.epochs,
        "`count`": model.count,
        "`fixpoint`": model.fixpoint,
        "`equilibrium`": model.blocks,
        "`complements`": model.pairs,
    }
    for word in (word for word, is_used in others.items() if is_used):
        yield Diagnostic(f"`space` cannot be joined with {word}", model.space[0].span)
