"""What to do with a model: its objective, `solve with`, `report` and `expect`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from nscolang.diagnostics import error
from nscolang.ir.nodes import Const, Node, OverTime, Reduce
from nscolang.ir.problem import Objective
from nscolang.program import Choice, Expectation, Output
from nscolang.semantics.axes import outline
from nscolang.semantics.claims import quantified
from nscolang.semantics.conditions import compared_sides
from nscolang.semantics.constraints import require_condition, require_no_result
from nscolang.semantics.epochs import as_series, over_epochs
from nscolang.semantics.frame import Frame, numeric
from nscolang.semantics.generators import enter
from nscolang.semantics.model import Symbol
from nscolang.semantics.poles import require_certain
from nscolang.semantics.space import everywhere
from nscolang.semantics.time import whole_horizon
from nscolang.semantics.trial import require_finite_costs, try_out
from nscolang.semantics.uncertainty import summaries
from nscolang.semantics.values import Kind, Value
from nscolang.syntax.tree import Form

_DEFAULT_TOLERANCE = Const(1e-6)


def declare_objective(frame: Frame, statement: Form) -> None:
    model, (form,) = frame.model, statement.parts
    if model.objective and model.objective.span:
        message = f"the model has an objective already, on line {model.objective.span.line}"
        raise error(message, statement.span, "weigh the two in one sum, or make one a constraint")
    value = frame.number(form)
    if value.shape:
        hint = "reduce it with `sum`, `norm` or `max`"
        raise error(f"the objective must be a scalar, not {value.describe()}", form.span, hint)
    if form.kind == "comparison":
        raise error("the objective is a comparison", form.span, "give constraints their own line")
    if model.space and value.node.free:
        names = " and ".join(sorted(f"`{index.name}`" for index in value.node.free))
        raise error(f"the objective depends on {names}", form.span, "write `integral(…)`")
    if model.horizon and value.node.free:
        time = model.horizon.index.name
        total = f"sum(… for {time} in a..b)" if model.horizon.discrete else "integral(…)"
        hint = f"write `{total}`, or take a point such as `x(T)`"
        raise error("the objective depends on the current time", form.span, hint)
    require_no_result(model, [value.node], form.span, "the objective")
    try_out(model, [value.node])
    require_finite_costs(model, value.node, form.span)
    model.objective = Objective(value.node, 1 if statement.kind == "minimize" else -1, form.span)


def declare_choice(frame: Frame, statement: Form) -> None:
    method, *options = statement.parts
    if earlier := frame.model.choice.span:
        raise error(f"`solve with` is given already, on line {earlier.line}", statement.span)
    values, spans = {}, {}
    for option in options:
        key, form = option.parts
        if key.word in values:
            raise error(f"the option `{key.word}` is given twice", key.span)
        values[key.word], spans[key.word] = _option(frame, form), option.span
    name = None if method.word == "auto" else method.word
    frame.model.choice = Choice(name, values, method.span, spans)


def _option(frame: Frame, form: Form) -> Any:
    if form.kind == "number" and form.word.isdigit() and len(form.word) < 30:
        return int(form.word)
    if form.kind == "name" and not form.is_name("true", "false", "inf", "pi"):
        meaning = frame.find(form.word)
        if not (isinstance(meaning, Value) and meaning.node.fixed):
            return form.word
    value = frame.value(form)
    if value.shape:
        raise error(f"an option takes one value, not {value.describe()}", form.span)
    (setting,) = frame.model.decode(frame.known(value.node, form.span, "an option"))
    return bool(setting) if value.kind is Kind.TRUTH else setting


def declare_report(frame: Frame, statement: Form) -> None:
    model, (declared, form) = frame.model, statement.parts
    name = declared.parts[0]
    if earlier := model.reports.get(name.word):
        message = f"`{name.word}` is already reported, on line {earlier.span.line}"
        raise error(message, name.span, "choose another name")
    if any(output.name == name.word for output in model.values):
        model.require_new(name)
    value = numeric(outline(replace(frame, at_answer=True), declared).evaluate(form), form.span)
    value = replace(value, node=as_series(model, value.node))
    require_certain(frame, value.node, form.span)
    try_out(model, [value.node])
    model.reports[name.word] = Symbol(value, name.span, len(model.symbols))
    model.outputs.append(_output(name.word, value, name))


def _output(name: str, value: Value, form: Form) -> Output:
    return Output(name, value.node, value.axis_names, value.kind is Kind.TRUTH, form.span)


def declare_expectation(frame: Frame, statement: Form) -> None:
    frame, form = replace(frame, at_answer=True, local=summaries(frame.model)), statement.parts[0]
    model, clauses = frame.model, statement.find("clauses")
    require_condition(enter(frame, clauses, over=form).frame, form, "`expect` needs a condition")
    condition = quantified(frame, "all", form, clauses, _tolerance(frame, statement))
    if model.space:
        condition = everywhere(model, condition)
    elif model.horizon and condition.free:
        always = whole_horizon(model.horizon)
        if model.horizon.discrete:
            condition = Reduce("all", condition, [always])
        else:
            condition = OverTime("min", condition, always)
    if model.epochs:
        condition = over_epochs(model, "all", condition)
    require_certain(frame, condition, form.span)
    try_out(model, [condition])
    shown = () if clauses else tuple({side.name: side for side in _shown(frame, form)}.values())
    model.expectations.append(Expectation(condition, shown, statement.span))


def _tolerance(frame: Frame, statement: Form) -> Node:
    if (within := statement.find("tolerance")) is None:
        return _DEFAULT_TOLERANCE
    (form,) = within.parts
    tolerance = frame.scalar(form, "a tolerance")
    if tolerance.fixed and frame.known(tolerance, form.span, "the tolerance") < 0:
        raise error("a tolerance cannot be negative", form.span)
    return tolerance


def _shown(frame: Frame, form: Form) -> Iterator[Output]:
    """The terms that a failed expectation prints: all but those written as plain numbers."""
    if form.kind in ("conjunction", "disjunction", "negation"):
        for part in form.parts:
            yield from _shown(frame, part)
        return
    if form.kind == "comparison":
        terms = list(zip(form.parts[::2], compared_sides(frame, form)))
    else:
        part = form.parts[0] if form.kind in ("membership", "exclusion") else form
        terms = [(part, frame.loose(part))]
    for part, value in terms:
        is_written = isinstance(value.node, Const) or all(f.kind != "name" for f in part.walk())
        epoch = {frame.model.epochs.index} if frame.model.epochs else set()
        value = replace(value, node=as_series(frame.model, value.node))
        if not (is_written or value.node.free - epoch or value.kind is Kind.LABEL):
            yield _output(part.span.text, value, part)
