"""`param`, `set` and `let`: names for data and for expressions."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from nscolang.data.arrays import arrange, members
from nscolang.diagnostics import Span, describe_shape, error
from nscolang.ir.nodes import Const, Data, Shape
from nscolang.ir.sparsity import sparse_matrix
from nscolang.semantics import files
from nscolang.semantics.axes import Outline, axis_set, labelling, outline
from nscolang.semantics.frame import Frame
from nscolang.semantics.model import Skipped
from nscolang.semantics.sets import as_set, from_members, settled
from nscolang.semantics.values import Function, IndexSet, Kind, Value
from nscolang.syntax.tree import Form

_USE_LET = "name it with `let` instead"


def declare_let(frame: Frame, statement: Form) -> None:
    declared, body = statement.parts
    name, *axes = declared.parts
    meaning = outline(frame, declared).evaluate(body) if axes else frame.meaning(body)
    if isinstance(meaning, Value) and meaning.run:
        raise error("the length of this vector changes with time", body.span)
    frame.model.declare(name, meaning)


def declare_function(frame: Frame, statement: Form) -> None:
    name, names, body = statement.parts
    parameters = tuple(parameter.word for parameter in names.parts)
    if len(set(parameters)) < len(parameters):
        raise error("two parameters have the same name", names.span)
    model = frame.model
    model.declare(name, Function(name.word, parameters, body, len(model.symbols)))


def declare_set(frame: Frame, definition: Form) -> None:
    model, (name, *axes), default = frame.model, definition.parts[0].parts, definition.parts[1:]
    model.require_new(name)
    if axes:
        raise error("a set has no axes", axes[0].span, f"write `set {name.word} = 1..n`")
    if name.word in model.given:
        with files.blaming(name.span, f"the data for `{name.word}` is wrong: "):
            domain = from_members(frame, members(model.given[name.word]), name.word)
    elif not default:
        _missing(frame, name, '{"a","b"}')
    elif files.is_table(frame, default[0]):
        with files.blaming(default[0].span):
            domain = from_members(frame, members(files.table(frame, default[0])), name.word)
    else:
        meaning, span = frame.meaning(default[0]), default[0].span
        if not isinstance(meaning, IndexSet):
            meaning = as_set(frame.as_value(meaning, default[0]), span)
        domain = settled(frame, meaning, span, name.word)
    model.declare(name, domain)
    model.sets[name.word] = domain


def _missing(frame: Frame, name: Form, example: str) -> NoReturn:
    if frame.model.missing_ok:
        raise Skipped
    hint = f"give it a default with `=`, or pass `--set {name.word}={example}` or `--data FILE`"
    raise error(f"`{name.word}` has no data", name.span, hint)


def declare_param(frame: Frame, definition: Form) -> None:
    model, (declared, *default) = frame.model, definition.parts
    name, *axes = declared.parts
    model.require_new(name)
    if name.word in model.given:
        with files.blaming(name.span, f"the data for `{name.word}` is wrong: "):
            value = _from_data(frame, declared, model.given[name.word], name.span)
        if default and default[0].kind == "number" and value.kind is Kind.LABEL:
            raise error(f"`{name.word}` is a number, but its data is text", name.span)
    elif not default:
        _missing(frame, name, "[…]" if axes else "VALUE")
    elif files.is_table(frame, default[0]):
        with files.blaming(default[0].span):
            value = _from_data(frame, declared, files.table(frame, default[0]), default[0].span)
    else:
        value = _from_default(frame, declared, default[0])
    model.declare(name, value)


def _is_unbound(frame: Frame, axis: Form) -> bool:
    return axis.kind == "name" and frame.find(axis.word) is None


def _from_default(frame: Frame, declared: Form, default: Form) -> Value:
    name, *axes = declared.parts
    if any(_is_unbound(frame, axis) for axis in axes) and not declared.find("membership"):
        _bind_sizes(frame, declared, frame.value(default).shape, default.span)
    value = outline(frame, declared, is_stored=True).evaluate(default)
    if isinstance(value.node, Data):
        return value
    numbers = sparse_matrix(frame.model.lowering({}), value.node)
    if numbers is None:
        numbers = frame.known(value.node, default.span, f"`{name.word}`", _USE_LET)
    return replace(value, node=frame.model.store(name.word, numbers))


def _from_data(frame: Frame, declared: Form, given: Any, span: Span) -> Value:
    name, *axes = declared.parts
    kind = Kind.LABEL if _is_text(given) else Kind.NUMBER
    if kind is Kind.LABEL:
        texts = np.asarray(given, dtype=object)
        numbers = frame.model.encode(texts.flat).reshape(texts.shape)
    else:
        sets = [None if _is_unbound(frame, a) else labelling(axis_set(frame, a)) for a in axes]
        labels = [axis.members if axis else None for axis in sets]
        numbers = arrange(given, labels if axes else None)
    if numbers.shape == (0,) and len(axes) > 1:
        sizes = [0 if _is_unbound(frame, a) else axis_set(frame, a).size for a in axes[1:]]
        numbers = numbers.reshape(0, *sizes)
    _bind_sizes(frame, declared, numbers.shape, span)
    layout = outline(frame, declared, is_stored=True)
    if axes and numbers.shape != layout.shape:
        raise error(_misfit(layout, numbers.shape), span, _misfit_hint(layout, numbers.shape))
    return Value(frame.model.store(name.word, numbers), kind, layout.sets)


def _is_text(given: Any) -> bool:
    """Whether it is a label, or a rectangular list of them. Numerals in quotes are a slip."""
    first = given
    while isinstance(first, list | tuple) and first:
        first = first[0]
    if not isinstance(first, str) or first.lstrip("+-").replace(".", "", 1).isdigit():
        return False
    return all(isinstance(x, str) for x in np.asarray(given, dtype=object).flat)


def _misfit(layout: Outline, shape: Shape) -> str:
    wanted, found = describe_shape(layout.shape), describe_shape(shape)
    return f"`{layout.name.word}` is declared as {wanted}, but its data is {found}"


def _misfit_hint(layout: Outline, shape: Shape) -> str | None:
    return "its rows and columns may be swapped" if shape[::-1] == layout.shape else None


def _bind_sizes(frame: Frame, declared: Form, shape: Shape, span: Span) -> None:
    """Give each size that is not declared yet its value from the data."""
    model, (name, *axes) = frame.model, declared.parts
    for k, axis in enumerate(axes):
        if not _is_unbound(frame, axis):
            continue
        if len(shape) != len(axes):
            count = "one axis" if len(axes) == 1 else f"{len(axes)} axes"
            message = f"`{name.word}` is declared with {count}, but is {describe_shape(shape)}"
            raise error(message, span, None if shape else f"declare `{axis.word}` before it")
        if not np.array_equal(model.given.get(axis.word, shape[k]), shape[k]):
            message = f"`{axis.word}` takes its value, {shape[k]}, from the shape of `{name.word}`"
            raise error(message, axis.span, f"give new data for `{name.word}`, not `{axis.word}`")
        model.declare(axis, Value(Const(shape[k])))
        model.bound_sizes[axis.word] = axis.span
