"""The brackets of a declaration: `[m, n]`, `[Plants]`, `[i in 1..n]`."""

from __future__ import annotations

from dataclasses import dataclass

from nscolang.diagnostics import describe_shape, error
from nscolang.ir import build
from nscolang.ir.nodes import ONE, Const, Loop, Shape, Table
from nscolang.semantics.arithmetic import shared_axis
from nscolang.semantics.frame import Frame, numeric, require_room
from nscolang.semantics.generators import walk_through
from nscolang.semantics.sets import settled
from nscolang.semantics.values import Axes, IndexSet, Value
from nscolang.syntax.tree import Form


@dataclass(frozen=True)
class Outline:
    """A declared name with its shape."""

    name: Form
    shape: Shape
    sets: Axes
    loops: tuple[Loop, ...]
    """Over the axes up to the last that names an index."""
    frame: Frame
    """Where those indices are known."""

    def evaluate(self, form: Form) -> Value:
        """An expression as the whole array: a formula for each element, or a scalar for all."""
        value, rest = self.frame.value(form), self.shape[len(self.loops) :]
        for ours, theirs in zip(self.sets[::-1], value.axes[::-1]):
            shared_axis(self.frame, ours, theirs, form.span)
        if self.loops and value.shape == self.shape and not self._uses_index(value):
            return Value(value.node, value.kind, self.sets)
        if rest and value.shape not in ((), rest):
            name, wanted = self.name.word, describe_shape(self.shape)
            raise error(
                f"`{name}` is declared as {wanted}, but this is {value.describe()}", form.span
            )
        node = build.filled(rest, value.node)
        if self.loops:
            node = Table(node, self.loops, self.shape[: len(self.loops)])
        self.frame.require_room_for(node, form.span)
        inner = (None,) * len(self.loops) + (value.axes or (None,) * len(rest))
        sets = self.sets + inner[len(self.sets) :]
        return Value(node, value.kind, sets)

    def _uses_index(self, value: Value) -> bool:
        return any(loop.index in value.node.free for loop in self.loops)

    def fit(self, form: Form, role: str) -> Value:
        """As `evaluate`, for numbers that must have exactly this shape."""
        value = numeric(self.evaluate(form), form.span)
        if value.shape != self.shape:
            wanted = describe_shape(self.shape)
            message = f"`{self.name.word}` is {wanted}, but {role} is {value.describe()}"
            raise error(message, form.span)
        return value


def split_axis(form: Form) -> tuple[str | None, Form]:
    """The index that an axis names, if any, and what it runs over."""
    if form.kind == "membership" and form.parts[0].kind == "name":
        return form.parts[0].word, form.parts[1]
    return None, form


def axis_set(frame: Frame, form: Form) -> IndexSet:
    """The set of an axis. A size `n` stands for `1..n`."""
    index, source = split_axis(form)
    meaning = frame.meaning(source)
    if isinstance(meaning, IndexSet):
        return settled(frame, meaning, source.span)
    value = frame.as_value(meaning, source)
    if index and len(value.shape) == 1:
        return settled(frame, IndexSet.of_keys(value.node, value.kind), source.span)
    if index or value.shape:
        hint = "write a size `n`, a set `S`, or `i in 1..n`"
        raise error(f"an axis cannot run over {value.describe()}", source.span, hint)
    size = frame.size(numeric(value, source.span).node, source.span)
    return settled(frame, IndexSet(ONE, Const(size)), source.span)


def labelling(axis: IndexSet) -> IndexSet | None:
    """The set, unless it is just the places from 1."""
    return axis if axis.name or axis.keys is not None or axis.first is not ONE else None


def outline(frame: Frame, declared: Form, is_stored: bool = False) -> Outline:
    """Data that `is_stored` already needs no room, and may be a huge sparse matrix."""
    name, *forms = declared.parts
    indices = [split_axis(form)[0] for form in forms]
    looped = max((k + 1 for k, index in enumerate(indices) if index), default=0)
    inner, axes = frame, []
    for k, (form, index) in enumerate(zip(forms, indices)):
        axes.append(axis_set(inner, form))
        if k < looped:
            loops, element = walk_through(inner, axes[-1], form, index or "")
            inner = inner.inside(*loops).with_names({index: element} if index else {})
    shape = tuple(axis.size for axis in axes)
    if not is_stored:
        require_room(shape, declared.span)
    return Outline(name, shape, tuple(map(labelling, axes)), inner.loops, inner)
