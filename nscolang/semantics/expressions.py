"""The rule for each kind of expression."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from nscolang.diagnostics import error
from nscolang.ir.nodes import Const
from nscolang.limits import MAX_EXPANSIONS
from nscolang.semantics import arithmetic, conditions, generators, indexing, sets, spectra, time
from nscolang.semantics.frame import Frame, regular
from nscolang.semantics.values import Builtin, Function, Kind, Meaning, Value
from nscolang.syntax.tree import Form


def _number(frame: Frame, form: Form) -> Value:
    number = float(form.word)
    if math.isinf(number) and form.word != "inf":
        raise error("this number is too large", form.span, "write `inf` for no limit")
    return Value(Const(number))


def _string(frame: Frame, form: Form) -> Value:
    return Value(Const(frame.model.encode([form.word])[0]), Kind.LABEL)


def _call(frame: Frame, form: Form) -> Meaning:
    head, count = form.parts[0], len(form.parts) - 1
    callee = frame.lookup(head) if head.kind == "name" else None
    if isinstance(callee, Builtin):
        if not callee.least <= count <= callee.most:
            hint = f"write `{callee.usage}`"
            if head.word == "log":
                hint = "`log` is natural; write `log(x) / log(b)` for another base"
            raise error(_miscounted(head.word, count), form.span, hint)
        return callee.apply(frame, form)
    if isinstance(callee, Function):
        if count != len(callee.parameters):
            hint = f"write `{head.word}({', '.join(callee.parameters)})`"
            raise error(_miscounted(head.word, count), form.span, hint)
        return _inlined(frame, callee, form)
    if callee and isinstance(frame.model.builtins.get(head.word), Builtin):
        horizon = frame.model.horizon or frame.model.space
        if not (isinstance(callee, Value) and horizon and callee.node.free):
            message = f"`{head.word}` is a name of this model, and hides the built-in function"
            raise error(message, head.span, "rename it")
    if frame.model.spectrum and frame.model.space:
        return spectra.at_place(frame, form)
    return time.at_time(frame, form)


def _miscounted(name: str, count: int) -> str:
    return f"`{name}` cannot take {count} argument{'' if count == 1 else 's'}"


def _inlined(frame: Frame, function: Function, call: Form) -> Meaning:
    """A `let` function's body with its arguments in place. Equal calls share one result."""
    arguments = []
    for form in call.parts[1:]:
        meaning = frame.meaning(form)
        arguments.append(regular(meaning, form.span) if isinstance(meaning, Value) else meaning)
    inlined = frame.model.inlined
    key = (function, tuple(arguments), frame.loops, frame.depth, frame.now, frame.at_answer)
    if key not in inlined:
        if len(inlined) >= MAX_EXPANSIONS:
            message = f"the functions of this model expand to more than {MAX_EXPANSIONS:,} calls"
            raise error(message, call.span, "use arrays and generators")
        local = dict(zip(function.parameters, arguments))
        has_modes = frame.at_answer and frame.model.spectrum is not None
        inner = replace(frame, local=local, visible=function.visible, at_answer=has_modes)
        inlined[key] = inner.meaning(function.body)
    return inlined[key]


RULES: dict[str, Callable[[Frame, Form], Meaning]] = {
    "name": Frame.lookup,
    "number": _number,
    "string": _string,
    "call": _call,
    "signed": arithmetic.signed,
    "sum": arithmetic.summed,
    "product": arithmetic.product,
    "power": arithmetic.power,
    "transpose": arithmetic.transposed,
    "comparison": conditions.comparison,
    "membership": conditions.membership,
    "exclusion": conditions.exclusion,
    "conjunction": conditions.connective,
    "disjunction": conditions.connective,
    "negation": conditions.negation,
    "conditional": conditions.conditional,
    "range": sets.integer_range,
    "array": generators.array,
    "generator": generators.comprehension,
    "members": generators.braces,
    "index": indexing.indexed,
    "derivative": time.derivative,
}
