"""The goal `fixpoint X = T(X)`, for a function of time whose values are intervals."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from nscolang.diagnostics import Diagnostic, error
from nscolang.intervals.ends import PAIR, NoIntervalForm, by_ends
from nscolang.ir.nodes import ZERO, Extern, Node, Sample, Unknown
from nscolang.ir.problem import Fixpoint, Trajectory
from nscolang.ir.traversal import find
from nscolang.program import Output
from nscolang.semantics.constraints import require_no_result
from nscolang.semantics.frame import Frame
from nscolang.semantics.model import Model
from nscolang.semantics.trial import try_out
from nscolang.semantics.values import Value
from nscolang.syntax.tree import Form


def declare_fixpoint(frame: Frame, statement: Form) -> None:
    model, (names, form, *guess) = frame.model, statement.parts
    name, horizon = names.parts[0], model.require_horizon("`fixpoint`", statement.span)
    if model.fixpoint or len(names.parts) > 1:
        raise error("a model has one `fixpoint`, of one function", names.span)
    if horizon.discrete or horizon.discount or not (horizon.first.fixed and horizon.last.fixed):
        raise error("`fixpoint` needs a fixed, finite interval of time", horizon.span)
    start = _interval(frame, guess[0].parts[0]) if guess else by_ends(ZERO)
    unknown = Unknown(name.word, PAIR)
    value = Value(Sample(unknown, horizon.index))
    model.declare(name, value)
    model.trajectories[name.word] = Trajectory(
        unknown, np.full(PAIR, -np.inf), np.full(PAIR, np.inf), True, start=start, span=name.span
    )
    model.values.append(Output(name.word, value.node, (None,), span=name.span))
    model.fixpoint = Fixpoint(_interval(frame, form), form.span)


def _interval(frame: Frame, form: Form) -> Node:
    model, value = frame.model, frame.number(form)
    if value.shape not in ((), PAIR):
        raise error(f"expected an interval `[lo, hi]`, not {value.describe()}", form.span)
    require_no_result(model, [value.node], form.span, "`fixpoint`")
    try_out(model, [value.node])
    if any(sample.order for sample in find(Sample, [value.node])) or find(Extern, [value.node]):
        message = "the map of a `fixpoint` cannot hold a derivative or an `extern` function"
        raise error(message, form.span, "write a differential equation with `integral`")
    try:
        return by_ends(value.node)
    except NoIntervalForm as fault:
        span = model.recent_spans.get(fault.node, form.span)
        name = fault.node.head or "@"
        hint = "write the two ends yourself; those of `X` are `X[1]` and `X[2]`"
        raise error(f"`{name}` is not defined for intervals", span, hint) from None


def faults(model: Model) -> Iterator[Diagnostic]:
    if model.fixpoint is None:
        return
    others = {
        "an objective": model.objective,
        "constraints": model.constraints,
        "other unknowns": model.variables or len(model.trajectories) > 1,
        "noise": model.noises,
        "a `history`": any(t.history is not None for t in model.trajectories.values()),
    }
    for what in (what for what, is_used in others.items() if is_used):
        yield Diagnostic(f"a model cannot have both a `fixpoint` and {what}", model.fixpoint.span)
