"""The `epoch` statement, and the series that reports and expectations read.

At the answer an unknown has a value for each epoch. There it becomes a row of a table, picked by
the epoch's index, so that a reduction over the epochs is a loop like any other.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from nscolang.diagnostics import Diagnostic, error
from nscolang.ir.epochs import as_rows
from nscolang.ir.nodes import Const, Index, Node, Reduce
from nscolang.ir.problem import Epochs
from nscolang.ir.traversal import substitute
from nscolang.limits import MAX_UNKNOWNS
from nscolang.program import OBJECTIVE, RUNNING_BEST
from nscolang.semantics.frame import Frame
from nscolang.semantics.model import Model, Symbol
from nscolang.semantics.values import IndexSet, Value
from nscolang.syntax.tree import Form

_MOST_EVALUATIONS = 2**53


def declare_epochs(frame: Frame, statement: Form) -> None:
    model, (names, domain, period) = frame.model, statement.parts
    if model.epochs is not None or len(names.parts) > 1:
        raise error("a model has one `epoch` index", statement.span, "remove the second")
    steps = frame.meaning(domain)
    if not isinstance(steps, IndexSet) or steps.keys is not None:
        raise error("epochs run over a range", domain.span, "write `epoch k in 1..K every n`")
    first, last = (frame.whole(end, domain.span, "an epoch") for end in (steps.first, steps.last))
    if first > last:
        raise error("this range holds no epoch", domain.span)
    if last - first >= MAX_UNKNOWNS:
        raise error(f"this range holds more than {MAX_UNKNOWNS:,} epochs", domain.span)
    role = "the number of evaluations in an epoch"
    every = frame.whole(frame.scalar(period, role), period.span, role)
    if every < 1:
        raise error(f"{role} must be at least 1, and this is {every}", period.span)
    if every * (last - first + 1) > _MOST_EVALUATIONS:
        raise error("the epochs have too many evaluations to count", period.span)
    (name,) = names.parts
    index = Index(name.word)
    model.declare(name, Value(index))
    model.epochs = Epochs(index, first, last, every, statement.span)
    result = Symbol(Value(RUNNING_BEST), statement.span, len(model.symbols))
    model.symbols.setdefault(RUNNING_BEST.name[1:], result)


def as_series(model: Model, node: Node) -> Node:
    """An expression at the answer: each result in it is that of the current epoch."""
    if (epochs := model.epochs) is None:
        return node
    results = {OBJECTIVE, RUNNING_BEST, *(variable.node for variable in model.variables)}
    return as_rows(epochs, node, results)


def is_series(frame: Frame, value: Value) -> bool:
    """Whether this is a result, or rests on one, with an entry for each epoch."""
    epochs = frame.model.epochs
    if epochs is None or not frame.at_answer:
        return False
    return epochs.index in as_series(frame.model, value.node).free


def over_epochs(model: Model, name: str, node: Node) -> Node:
    """A reduction of a series."""
    assert model.epochs is not None
    if name == "mean":
        return over_epochs(model, "sum", node) / model.epochs.size
    return Reduce(name, as_series(model, node), [model.epochs.loop])


def at_epoch(frame: Frame, value: Value, form: Form) -> Value:
    """`error(5)`: a series, read at one epoch."""
    epochs = frame.model.epochs
    assert epochs is not None
    when = frame.scalar(form, "an epoch")
    if when.varies:
        raise error("an epoch cannot depend on an unknown", form.span)
    if when.fixed:
        number = frame.whole(when, form.span, "this epoch")
        if not epochs.first <= number <= epochs.last:
            raise error(f"epoch {number} is outside {epochs.first}..{epochs.last}", form.span)
        when = Const(number)
    node = substitute(as_series(frame.model, value.node), {epochs.index: when})
    return replace(value, node=node)


def faults(model: Model) -> Iterator[Diagnostic]:
    if model.epochs is None:
        return
    span = model.epochs.span
    others = {
        "a time axis": model.horizon,
        "`count`": model.count,
        "`equilibrium`": model.blocks,
        "`complements`": model.pairs,
    }
    if clashes := [what for what, is_used in others.items() if is_used]:
        yield Diagnostic(f"a model cannot have both `epoch` and {clashes[0]}", span)
    elif (count := model.epochs.size * model.unknown_count) > MAX_UNKNOWNS:
        message = f"the epochs make {count:,} unknowns, and the limit is {MAX_UNKNOWNS:,}"
        yield Diagnostic(message, span)
    elif model.objective is None:
        yield Diagnostic(
            "`epoch` needs an objective to follow", span, "add `minimize` or `maximize`"
        )
    elif not any(variable.node.size for variable in model.variables):
        yield Diagnostic("`epoch` needs an unknown to search for", span, "declare one with `var`")
