"""`uncertain`: data that is known only to lie in an interval."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from nscolang.diagnostics import Diagnostic, error
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Extern, Node, Unknown
from nscolang.ir.problem import Layout, Variable
from nscolang.ir.traversal import find
from nscolang.program import summary_of
from nscolang.semantics.axes import Outline, outline
from nscolang.semantics.frame import Frame
from nscolang.semantics.model import Model
from nscolang.semantics.values import Value
from nscolang.syntax.tree import Form


def declare_uncertain(frame: Frame, declared: Form, modifiers: list[Form]) -> None:
    model, name = frame.model, declared.parts[0]
    model.require_new(name)
    layout = outline(frame, declared)
    node = Unknown(name.word, layout.shape)
    model.count_unknowns(node.size, declared.span)
    lower, upper = (_end(layout, form) for form in _ends(name, modifiers))
    datum = Variable(node, lower, upper, span=name.span)
    if (is_reversed := lower > upper).any():
        at = int(np.argmax(is_reversed))
        ends = f"{lower.flat[at]:.9g} is above {upper.flat[at]:.9g}"
        message = f"the interval of `{Layout((datum,)).name_of(at)}` has its ends reversed: {ends}"
        raise error(message, modifiers[0].span, "the lower end comes first")
    model.uncertain.append(datum)
    model.declare(name, Value(datum.node, sets=layout.sets))


def _ends(name: Form, modifiers: list[Form]) -> tuple[Form, ...]:
    kinds = [modifier.kind for modifier in modifiers]
    if kinds == ["domain"] and modifiers[0].parts[0].is_pair:
        return modifiers[0].parts[0].parts
    if sorted(kinds) == ["lower", "upper"]:
        return tuple(modifiers[kinds.index(side)].parts[-1] for side in ("lower", "upper"))
    message = f"uncertain `{name.word}` takes one interval, and nothing else"
    span = modifiers[-1].span if modifiers else name.span
    raise error(message, span, "write `in [lo, hi]`; each end is a number or an array")


def _end(layout: Outline, form: Form) -> Floats:
    end = layout.fit(form, "an end of its interval").node
    if end.varies:
        message = "an end of an interval cannot depend on an unknown or on uncertain data"
        raise error(message, form.span, "scale a fixed interval instead: `lo + s * (hi - lo)`")
    numbers = Frame(layout.frame.model).known(end, form.span, "this end of the interval")
    if not np.isfinite(numbers).all():
        raise error(f"the interval of `{layout.name.word}` must have finite ends", form.span)
    return np.array(np.broadcast_to(numbers, layout.shape), dtype=float)


def summaries(model: Model) -> dict[str, Value]:
    """What the reports that rest on uncertain data mean in an expectation."""
    found = {}
    for report in model.outputs:
        value = model.reports[report.name].meaning
        if _is_uncertain(model, report.node) and isinstance(value, Value):
            sets = value.axes if report.is_truth else (*value.axes, None)
            found[report.name] = Value(summary_of(report), value.kind, sets=sets)
    return found


def _is_uncertain(model: Model, node: Node) -> bool:
    data = {datum.node for datum in model.uncertain}
    return bool(data) and not data.isdisjoint(find(Unknown, [node]))


def faults(model: Model) -> Iterator[Diagnostic]:
    if not model.uncertain:
        return
    span = model.uncertain[0].span
    if model.horizon:
        message = "a model with a time axis cannot have uncertain data"
        reason = "its states would differ with the data, and a result holds one path"
        yield Diagnostic(f"{message}: {reason}", span, "index the steps with `var x[N]` and `let`")
    others: dict[str, object] = {
        "count": model.count,
        "equilibrium": model.blocks,
        "complements": model.pairs,
    }
    others["epoch"] = model.epochs
    for word in (word for word, is_used in others.items() if is_used):
        yield Diagnostic(f"a model cannot have both `{word}` and uncertain data", span)
    for call in find(Extern, model.spans):
        if _is_uncertain(model, call):
            message = "an `extern` function cannot take uncertain data: its worst case has no bound"
            yield Diagnostic(message, model.spans.get(call, span))
