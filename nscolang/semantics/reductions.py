"""`sum`, `min`, `norm` and their kin, over a generator or over an array's elements."""

from __future__ import annotations

import functools
import math

from nscolang.diagnostics import error
from nscolang.ir import build
from nscolang.ir.nodes import ONE, Call, Node, Reduce
from nscolang.semantics.arithmetic import elementwise, operand
from nscolang.semantics.claims import quantified
from nscolang.semantics.conditions import truth
from nscolang.semantics.epochs import is_series, over_epochs
from nscolang.semantics.frame import Frame
from nscolang.semantics.generators import enter, reduced
from nscolang.semantics.values import Kind, Value
from nscolang.syntax.tree import Form


def _generator(call: Form) -> Form | None:
    """The argument if it is a bare generator. One in square brackets is an array like any other."""
    argument = call.parts[1]
    is_bare = argument.kind == "generator" and argument.span.end == argument.parts[1].span.end
    return argument if is_bare else None


def reduction(frame: Frame, call: Form) -> Value:
    name = call.parts[0].word
    if (generator := _generator(call)) is None:
        array = operand(frame, call.parts[1])
        if not (array.shape or array.run) and is_series(frame, array):
            return Value(over_epochs(frame.model, name, array.node))
        if not (array.shape or array.run):
            _warn_if_meant_along_axes(frame, call, array.node)
        return _of_array(name, array)
    form, clauses = generator.parts
    passes = enter(frame, clauses, over=form if name in ("min", "max") else None)
    body = passes.frame.number(form)
    if name != "mean":
        return Value(passes.reduce(name, body.node), sets=body.sets)
    return Value(passes.reduce("sum", body.node) / passes.reduce("sum", ONE), sets=body.sets)


def _warn_if_meant_along_axes(frame: Frame, call: Form, scalar: Node) -> None:
    model, name, text = frame.model, call.parts[0].word, call.parts[1].span.text
    horizon, word = model.horizon, name if name in ("min", "max") else "integral"
    ranges = {axis.index: f"[{axis.first:g}, {axis.last:g}]" for axis in model.space}
    if horizon:
        first, last = (
            f"{float(model.data.evaluate(end)):g}" if end.fixed else "…"
            for end in (horizon.first, horizon.last)
        )
        ranges[horizon.index] = f"{first}..{last}" if horizon.discrete else f"[{first}, {last}]"
        word = name if horizon.discrete else word
    if along := [index for index in ranges if index in scalar.free]:
        form = text
        for index in along:
            form = f"{word}({form} for {index.name} in {ranges[index]})"
        axes = " and ".join(f"`{index.name}`" for index in along)
        message = f"this `{name}` does nothing: `{text}` is one number at each {axes}"
        rest = ", and divide by the extent" if name == "mean" != word else ""
        model.warn(message, call.span, f"to go over {axes}, write `{form}`{rest}")


def _of_array(name: str, array: Value) -> Value:
    if not array.shape and not array.run:
        return Value(array.node)
    if name != "mean":
        return Value(reduced(name, array))
    count = Reduce("sum", ONE, array.run) if array.run else array.node.size
    return Value(reduced("sum", array) / count)


def extreme(frame: Frame, call: Form) -> Value:
    """`min` or `max`: of one argument a reduction, of several element by element."""
    head, *arguments = call.parts
    if len(arguments) == 1:
        return reduction(frame, call)
    return functools.reduce(
        lambda a, b: elementwise(frame, head.word, call.span, head.word, a, b),
        [operand(frame, argument) for argument in arguments],
    )


def quantifier(frame: Frame, call: Form) -> Value:
    head, argument = call.parts
    if generator := _generator(call):
        body, clauses = generator.parts
        return Value(quantified(frame, head.word, body, clauses), Kind.TRUTH)
    array = truth(frame.loose(argument), argument.span)
    if not (array.shape or array.run) and is_series(frame, array):
        return Value(over_epochs(frame.model, head.word, array.node), Kind.TRUTH)
    return Value(reduced(head.word, array), Kind.TRUTH)


def norm(frame: Frame, call: Form) -> Value:
    array = operand(frame, call.parts[1])
    sizes = Value(Call("abs", array.node), run=array.run)
    if len(call.parts) == 2:
        return _of_array("norm", array) if array.shape or array.run else sizes
    if len(array.shape) > 1:
        hint = "`norm(M)` is the Frobenius norm; `reshape` makes a vector"
        raise error(f"`norm(x, p)` takes a vector, not {array.describe()}", call.span, hint)
    form = call.parts[2]
    order: Node = frame.scalar(form, "the order of a norm")
    p = float(frame.known(order, form.span, "the order of a norm"))
    if p <= 0:
        raise error(f"the order of a norm must be positive, and this is {p:g}", form.span)
    if p in (1, math.inf) or not (array.shape or array.run):
        return _of_array("sum" if p == 1 else "max", sizes)
    if p == 2:
        return _of_array("norm", array)
    total = reduced("sum", Value(sizes.node**p, run=array.run))
    return Value(total ** (1 / p))


def entropy(frame: Frame, call: Form) -> Value:
    p = operand(frame, call.parts[1])
    return Value(-_of_array("sum", Value(Call("xlogy", p.node, p.node), run=p.run)).node)


def all_different(frame: Frame, call: Form) -> Value:
    array = frame.value(call.parts[1]).node
    return Value(build.all_different(build.reshape(array, (array.size,))), Kind.TRUTH)
