"""The goal `count`, and the statements that use its `counts`.

The shape of `counts` is known only at the answer. So the reports and expectations that use it are
put off, and the model is read a second time, with `counts` as data.
"""

from __future__ import annotations

from collections.abc import Iterator

from nscolang.diagnostics import Diagnostic, ModelError, error
from nscolang.ir.nodes import ZERO, Unknown
from nscolang.ir.problem import Count
from nscolang.ir.traversal import find
from nscolang.program import COUNTS, Expectation, Output
from nscolang.semantics import goals
from nscolang.semantics.constraints import require_no_result
from nscolang.semantics.frame import Frame
from nscolang.semantics.model import Model, Symbol
from nscolang.semantics.trial import try_out
from nscolang.semantics.values import Value
from nscolang.syntax.tree import Form


def declare_count(frame: Frame, statement: Form) -> None:
    model, by = frame.model, None
    if model.count and model.count.span:
        message = f"the model has a `count` already, on line {model.count.span.line}"
        raise error(message, statement.span)
    if earlier := model.symbols.get(COUNTS) or model.reports.get(COUNTS):
        message = f"`{COUNTS}` names the result of `count`, and is taken on line"
        raise error(f"{message} {earlier.span.line}", statement.span, "choose another name there")
    for form in statement.parts:
        by = frame.scalar(form, "what `count` goes by")
        require_no_result(model, [by], form.span, "`count`")
        try_out(model, [by])
    model.count = Count(by, statement.span)
    if model.counts is None:
        model.awaited.add(COUNTS)
    else:
        value = Value(model.store(COUNTS, model.counts))
        model.symbols[COUNTS] = Symbol(value, statement.span, len(model.symbols))


def put_off(model: Model, statement: Form) -> bool:
    """Whether the statement must wait for `counts`. Until then an expectation is not met."""
    names = (form for form in statement.walk() if form.kind == "name")
    name = next((form for form in names if form.word in model.awaited), None)
    if name is None:
        return False
    if statement.kind == "report":
        model.awaited.add(statement.parts[0].parts[0].word)
    elif statement.kind == "expect":
        model.expectations.append(Expectation(ZERO, (), statement.span))
    else:
        message = f"`{name.word}` is known only when the count is done"
        raise error(message, name.span, "only `report` and `expect` can use it")
    return True


def declare_expectation(frame: Frame, statement: Form) -> None:
    """An expectation that `counts` has the wrong shape for is not met, and is no error."""
    try:
        goals.declare_expectation(frame, statement)
    except ModelError:
        if frame.model.counts is None:
            raise
        frame.model.expectations.append(Expectation(ZERO, outputs(frame.model), statement.span))


def outputs(model: Model) -> tuple[Output, ...]:
    """The values of a count's result, which has no point."""
    meaning = model.symbols[COUNTS].meaning if model.counts is not None else None
    if not isinstance(meaning, Value):
        return ()
    return (Output(COUNTS, meaning.node, meaning.axis_names),)


def faults(model: Model) -> Iterator[Diagnostic]:
    if model.count is None:
        return
    if model.objective:
        message = "a model cannot have both a `count` and an objective"
        yield Diagnostic(message, model.count.span, "`count by` the objective shows its best value")
    if model.horizon:
        yield Diagnostic("`count` cannot take a model with a time axis", model.count.span)
    for variable in model.variables:
        if not variable.integer:
            message = f"`count` needs integer unknowns, and `{variable.node.name}` is continuous"
            yield Diagnostic(message, variable.span, "declare it `integer`, or `in lo..hi`")
    uses = [(o.node, o.span) for o in model.outputs]
    for node, span in uses + [(e.condition, e.span) for e in model.expectations]:
        if names := [u.name for u in find(Unknown, [node]) if not u.name.startswith("#")]:
            message = f"a count has no one point, so `{names[0]}` has no value here"
            yield Diagnostic(message, span, f"use `{COUNTS}`")
