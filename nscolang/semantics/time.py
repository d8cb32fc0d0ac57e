"""The time axis, and what reads a trajectory: points, derivatives and integrals."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nscolang.diagnostics import error
from nscolang.ir.derivative import NotDifferentiable, time_derivative
from nscolang.ir.nodes import Const, Index, Loop, Node, OverTime, Sample
from nscolang.ir.problem import Horizon
from nscolang.ir.traversal import find, rewriter, substitute
from nscolang.semantics import space
from nscolang.semantics.constraints import require_no_result
from nscolang.semantics.discounting import END
from nscolang.semantics.epochs import at_epoch, is_series
from nscolang.semantics.frame import Frame
from nscolang.semantics.generators import enter
from nscolang.semantics.sets import settled
from nscolang.semantics.values import IndexSet, Value
from nscolang.syntax.tree import Form


def declare_time(frame: Frame, statement: Form) -> None:
    model, (names, domain) = frame.model, statement.parts
    if model.horizon is not None or len(names.parts) > 1:
        raise error("a model has one time axis", statement.span, "remove the second")
    if model.space and model.trajectories:
        raise error("an axis comes before the states and controls", statement.span, "move it up")
    (name,) = names.parts
    first, last = _ends(frame, domain) if domain.is_pair else _steps(frame, domain)
    index = Index(name.word)
    model.declare(name, Value(index))
    model.horizon = Horizon(index, first, last, not domain.is_pair, statement.span)
    if domain.is_pair:
        model.instants.add(index)


def _ends(frame: Frame, interval: Form) -> tuple[Node, Node]:
    ends = [frame.scalar(end, "an end of the horizon") for end in interval.parts]
    require_no_result(frame.model, ends, interval.span, "the horizon")
    times = [
        float(frame.known(node, form.span, "an end of the horizon"))
        for node, form in zip(ends, interval.parts)
        if not node.varies
    ]
    if len(times) == 2 and abs(times[0]) < times[1] == float("inf"):
        frame.model.data.values[END] = np.array(times[0] + 1)
        return ends[0], END
    if float("inf") in map(abs, times):
        raise error("the horizon must be finite", interval.span)
    if len(times) == 2 and times[0] >= times[1]:
        message = f"the horizon runs from {times[0]:g} to {times[1]:g}"
        raise error(message, interval.span, "it must end after it starts")
    return ends[0], ends[1]


def _steps(frame: Frame, form: Form) -> tuple[Node, Node]:
    domain = frame.meaning(form)
    if not isinstance(domain, IndexSet) or domain.keys is not None:
        hint = "write `[0, T]` for continuous time, or `0..N` for steps"
        raise error("time runs over an interval or a range", form.span, hint)
    steps = settled(frame, domain, form.span)
    if not steps.size:
        raise error("this range holds no step", form.span)
    return steps.first, steps.last


def at_time(frame: Frame, call: Form) -> Value:
    """`x(0)`, `x(t - 1)`: any expression of time, read at another time."""
    if frame.model.space:
        return space.at_place(frame, call)
    head, *arguments = call.parts
    value = replace(frame, now=None).value(head)
    if len(arguments) == 1 and is_series(frame, value):
        return at_epoch(frame, value, arguments[0])
    horizon, text = frame.model.horizon, head.span.text
    if horizon is None or horizon.index not in value.node.free:
        hint = f"write `{text}[i]` for an element" if value.shape else f"write `{text} * (…)`"
        raise error(f"`{text}` is {value.describe()}, not a function", head.span, hint)
    if len(arguments) != 1:
        hint = f"write `{text}[i]({horizon.index.name})` for one element"
        raise error(f"`{text}` takes one time, not {len(arguments)}", call.span, hint)
    when = frame.scalar(arguments[0], "a time")
    if horizon.discrete and isinstance(when, Const):
        frame.whole(when, arguments[0].span, "this step")
    return replace(value, node=substitute(value.node, {horizon.index: when}))


def derivative(frame: Frame, form: Form) -> Value:
    if frame.model.space:
        return space.prime(frame, form)
    inner, prime = form.parts
    value, horizon, text = frame.number(inner), frame.model.horizon, inner.span.text
    is_timed = horizon and horizon.index in value.node.free
    if value.shape and not is_timed and not find(Sample, [value.node]):
        message = f"`'` is the derivative by time, and `{text}` does not depend on time"
        raise error(message, prime.span, f"write `{text}.T` for the transpose")
    horizon = frame.model.require_horizon("a derivative", prime.span)
    time = horizon.index
    if horizon.discrete:
        hint = f"write `{text}({time.name} + 1) - {text}({time.name})`"
        raise error("discrete time has no derivatives", prime.span, hint)
    if time not in value.node.free:
        hint = "declare it as a `state`; for a derivative at a point write `x'(0)`"
        raise error(f"`{text}` does not depend on time", prime.span, hint)
    node = value.node
    try:
        for _ in range(2 if prime.span.text == "″" else 1):
            node = time_derivative(node, time)
    except NotDifferentiable:
        raise error(f"`{text}` has no derivative by time", form.span) from None
    return Value(node, sets=value.sets)


def integral(frame: Frame, call: Form) -> Value:
    if frame.model.space:
        return _integral_in_space(frame, call.parts[1])
    horizon, argument = frame.model.require_horizon("`integral`", call.span), call.parts[1]
    time = horizon.index.name
    if horizon.discrete:
        hint = f"write `sum(… for {time} in {horizon.first.head:g}..{horizon.last.head:g})`"
        raise error("discrete time has no integrals", call.parts[0].span, hint)
    if argument.kind != "generator":
        body = frame.number(argument)
        return Value(OverTime("integral", body.node, whole_horizon(horizon)), sets=body.sets)
    form, clauses = argument.parts
    passes = enter(frame, clauses, over=clauses)
    if passes.interval is None:
        hint = f"write `for {time} in [a, b]`"
        raise error("`integral` runs over a stretch of time", clauses.span, hint)
    body = passes.frame.number(form)
    total = passes.reduce("integral", body.node)
    if horizon.last is END:
        total = rewriter(_to_the_end)(total)
    return Value(total, sets=body.sets)


def _integral_in_space(frame: Frame, argument: Form) -> Value:
    if argument.kind != "generator":
        return space.integral(frame, argument)
    form, clauses = argument.parts
    passes = enter(frame, clauses, over=clauses)
    if passes.interval is None:
        hint = f"write `for {frame.model.space[0].name} in [a, b]`"
        raise error("`integral` runs over a stretch of an axis", clauses.span, hint)
    body = passes.frame.number(form)
    return Value(passes.reduce("integral", body.node), sets=body.sets)


def _to_the_end(node: Node) -> Node:
    if isinstance(node, Loop) and node.last is Const(np.inf):
        return Loop(node.index, node.first, END, node.condition)
    return node


def whole_horizon(horizon: Horizon) -> Loop:
    return Loop(horizon.index, horizon.first, horizon.last)
