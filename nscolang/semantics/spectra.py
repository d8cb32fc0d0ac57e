"""`eigenvalue` and `conformable`."""

from __future__ import annotations

from dataclasses import replace

from nscolang.diagnostics import Diagnostic, ModelError, error
from nscolang.ir.nodes import Unknown
from nscolang.ir.problem import Problem
from nscolang.ir.spectrum import Spectrum, approached
from nscolang.ir.traversal import substitute
from nscolang.program import Output
from nscolang.semantics import space
from nscolang.semantics.frame import Frame
from nscolang.semantics.values import Value
from nscolang.syntax.tree import Form

_MOST_MODES = 500


def declare_eigenvalue(frame: Frame, statement: Form) -> None:
    model, (names, *counts) = frame.model, statement.parts
    if model.spectrum is not None or len(names.parts) > 1:
        raise error("a model has one `eigenvalue`", statement.span, "remove the second")
    count, role = 1, "the number of eigenvalues"
    for form in counts:
        count = frame.whole(frame.scalar(form, role), form.span, role)
        if not 1 <= count <= _MOST_MODES:
            raise error(f"{role} must be from 1 to {_MOST_MODES}, not {count}", form.span)
    (name,) = names.parts
    unknown = Unknown(name.word)
    model.declare(name, Value(unknown))
    model.spectrum = Spectrum(unknown, count, statement.span)
    model.values.append(Output(name.word, unknown, (), span=name.span))


def conformable(frame: Frame, call: Form) -> Value:
    function, along, order_form, *sides = call.parts[1:]
    axis, role = space.axis_named(frame, along, "`conformable`"), "the order"
    order = float(frame.known(frame.scalar(order_form, role), order_form.span, role))
    if not 0 < order <= 1:
        hint = "for an order between 1 and 2, write `conformable(y', x, order - 1)`"
        raise error(
            f"the order must be above 0 and at most 1, not {order:g}", order_form.span, hint
        )
    if sides and (sides[0].kind != "string" or sides[0].word not in ("left", "right")):
        raise error('the side is `"left"` or `"right"`', sides[0].span)
    is_right = bool(sides) and sides[0].word == "right"
    slope, place = space.along(frame.number(function), axis, call.span), approached(axis.index)
    distance = axis.last - place if is_right else place - axis.first
    node = slope.node if order == 1 else distance ** (1 - order) * slope.node
    return replace(slope, node=-node if is_right else node)


def at_place(frame: Frame, call: Form) -> Value:
    """As for any field, but `(p * y')(0)` keeps what its limit needs."""
    value = space.at_place(frame, call)
    if not (value.node.varies and len(space.axes_of(frame.model)) == 1):
        return value
    place = frame.scalar(call.parts[1], "a place")
    if not place.fixed:
        return value
    whole = frame.value(call.parts[0]).node
    return replace(value, node=substitute(whole, {frame.model.space[0].index: approached(place)}))


def faults(problem: Problem) -> tuple[Diagnostic, ...]:
    from nscolang.spectra.form import SturmLiouville

    try:
        SturmLiouville(problem)
    except ModelError as fault:
        return tuple(fault.diagnostics)
    return ()
