"""The place where an expression stands: its local names, its loops and its time."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from nscolang.diagnostics import ModelError, Span, describe_shape, error
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import (
    ONE,
    Data,
    Extern,
    Index,
    Loop,
    Node,
    OverTime,
    Reduce,
    Shape,
    Table,
    Transpose,
)
from nscolang.ir.sparsity import sparse_matrix
from nscolang.ir.traversal import find, substitute
from nscolang.limits import MAX_AXES, MAX_DEPTH, MAX_ELEMENTS
from nscolang.semantics.model import Model, Skipped
from nscolang.semantics.names import unknown_name
from nscolang.semantics.values import Axes, IndexSet, Meaning, Value
from nscolang.syntax.parser import too_deep
from nscolang.syntax.tree import Form


@dataclass(frozen=True)
class Frame:
    model: Model
    local: Mapping[str, Meaning] = field(default_factory=dict)
    loops: tuple[Loop, ...] = ()
    """The enclosing loops over whole numbers."""
    depth: int = 0
    """Goes into the names of new indices, so that none captures another."""
    now: Node | None = None
    """The current time, where a generator has taken it over."""
    visible: float = math.inf
    """How many of the model's names can be seen."""
    at_answer: bool = False
    """Whether this is a report or an expectation, where a report's name comes first."""

    def find(self, word: str) -> Meaning | None:
        """What the user has given this name to."""
        if word in self.local:
            return self.local[word]
        report, symbol = self.model.reports.get(word), self.model.symbols.get(word)
        for found in (report, symbol) if self.at_answer else (symbol, report):
            if found and found.rank < self.visible:
                return self._by_mode(self.at_current_time(found.meaning))
        if word in self.model.failed:
            raise Skipped
        return None

    def lookup(self, name: Form) -> Meaning:
        if meaning := self.find(name.word) or self.model.builtins.get(name.word):
            return meaning
        raise ModelError(unknown_name(self.model, name, self.local))

    def _by_mode(self, meaning: Meaning) -> Meaning:
        """At the answer, what rests on the eigenvalue or its state has an axis for the modes."""
        if not (self.at_answer and self.model.spectrum and isinstance(meaning, Value)):
            return meaning
        node = self.model.spectrum.by_mode(meaning.node)
        if node is meaning.node:
            return meaning
        return replace(meaning, node=node, sets=(None, *meaning.axes))

    def at_current_time(self, meaning: Meaning) -> Meaning:
        if self.now is None or self.model.horizon is None or not isinstance(meaning, Value):
            return meaning
        return replace(meaning, node=substitute(meaning.node, {self.model.horizon.index: self.now}))

    def meaning(self, form: Form) -> Meaning:
        meaning = self.model.rules[form.kind](self, form)
        if isinstance(meaning, Value):
            if meaning.node.depth > MAX_DEPTH:
                raise too_deep(form.span)
            node = meaning.node
            if not isinstance(node.args[0] if isinstance(node, Transpose) else node, Data):
                self.require_room_for(node, form.span)
            self.model.note(meaning.node, form.span)
        return meaning

    def as_value(self, meaning: Meaning, form: Form) -> Value:
        """A value as it is, or a set as the vector of its members."""
        if isinstance(meaning, Value):
            return meaning
        if not isinstance(meaning, IndexSet):
            name = form.span.text
            hint = f"call it, as in `{name}(x)`, or declare `{name}` before this line"
            raise error(f"`{name}` is a function, not a value", form.span, hint)
        sets = (meaning,) if meaning.name else ()
        if meaning.keys is not None:
            return Value(meaning.keys, meaning.kind, sets)
        loop = self.loop("", meaning.first, meaning.last)
        return self.collect(Value(loop.index), (loop,), sets, form.span)

    def loose(self, form: Form) -> Value:
        """A value, which may be a vector of changing length."""
        return self.as_value(self.meaning(form), form)

    def value(self, form: Form) -> Value:
        return regular(self.loose(form), form.span)

    def number(self, form: Form) -> Value:
        return numeric(self.value(form), form.span)

    def scalar(self, form: Form, role: str) -> Node:
        value = self.number(form)
        if value.shape:
            raise error(f"{role} must be a scalar, not {value.describe()}", form.span)
        return value.node

    def known(self, node: Node, span: Span, role: str, hint: str | None = None) -> Floats:
        """The numbers of an expression that the data alone must give."""
        if not node.fixed or self._spans_time(node):
            cause = "an unknown" if node.varies else "an index or on time"
            if self.model.epochs and self.model.epochs.index in node.free:
                cause = "the epoch"
            cause = "an `extern` function" if find(Extern, [node]) else cause
            raise error(f"{role} cannot depend on {cause}", span, hint)
        numbers = self.model.data.evaluate(node)
        if np.isnan(numbers).any():
            place = ", ".join(str(i + 1) for i in np.argwhere(np.isnan(np.atleast_1d(numbers)))[0])
            where = f" at [{place}]" if node.shape else ""
            raise error(
                f"{role} is undefined{where}", span, "look for `0/0`, `log(-1)` or the like"
            )
        return numbers

    def _spans_time(self, *nodes: Node) -> bool:
        """Only a method can work out an integral or an extreme over time."""
        return bool(self.model.horizon or self.model.space) and bool(find(OverTime, nodes))

    def whole(self, node: Node, span: Span, role: str) -> int:
        number = float(self.known(node, span, role))
        if not math.isfinite(number) or abs(number - round(number)) > 1e-9:
            hint = "round it with `floor` or `ceil`"
            raise error(f"{role} is {number:g}, not a whole number", span, hint)
        return round(number)

    def require_room_for(self, node: Node, span: Span) -> None:
        """The zeros of a sparse matrix take no room."""
        if node.size <= MAX_ELEMENTS or sparse_matrix(self.model.lowering({}), node) is None:
            require_room(node.shape, span)

    def size(self, node: Node, span: Span) -> int:
        size = self.whole(node, span, "a size")
        if size < 0:
            raise error(f"a size cannot be negative, and this is {size}", span)
        require_room((size,), span)
        return size

    def index(self, name: str) -> Index:
        return Index(f"{name}#at{self.depth}")

    def loop(self, name: str, first: Node | float, last: Node | float) -> Loop:
        return Loop(self.index(name), first, last)

    def inside(self, *loops: Loop) -> Frame:
        return replace(self, loops=self.loops + loops, depth=self.depth + len(loops))

    def with_names(self, names: Mapping[str, Meaning]) -> Frame:
        return replace(self, local={**self.local, **names})

    def collect(self, body: Value, loops: tuple[Loop, ...], sets: Axes, span: Span) -> Value:
        """The array of the body's values for each pass of the loops."""
        lengths = self.lengths(loops)
        if lengths is None:
            ragged = Value(body.node, body.kind, run=loops)
            return regular(ragged, span) if body.shape else ragged
        if len(lengths) != len(sets) or any(loop.condition is not ONE for loop in loops):
            sets = (None,) * len(lengths)
        return Value(Table(body.node, loops, lengths), body.kind, sets + body.sets)

    def lengths(self, loops: tuple[Loop, ...]) -> Shape | None:
        """An axis a loop, or one for all if they are filtered or ragged; None if that changes."""
        if all(loop.condition is ONE for loop in loops):
            lengths = [
                self.inside(*loops[:k])._constant(loop.last - loop.first + 1)
                for k, loop in enumerate(loops)
            ]
            if None not in lengths:
                return tuple(length or 0 for length in lengths)
        count = self._constant(Reduce("sum", ONE, loops))
        return None if count is None else (count,)

    def _constant(self, count: Node) -> int | None:
        """The value of a count if it is the same in each pass of the enclosing loops."""
        loops, horizon = self.loops if count.free else (), self.model.horizon
        if self._spans_time(count, *loops):
            return None
        if loops or count.free:
            free = count.free.union(*(loop.free for loop in loops))
            if free & self.model.instants:
                return None
            if horizon and horizon.index in free:
                loops = (Loop(horizon.index, horizon.first, horizon.last), *loops)
            if self.model.epochs and self.model.epochs.index in free:
                loops = (self.model.epochs.loop, *loops)
        counts = np.maximum(self.model.lowering({}).lower(count, loops), 0)
        counts = np.unique(np.rint(np.nan_to_num(counts)))
        return None if len(counts) > 1 else int(counts.sum())


def regular(value: Value, span: Span) -> Value:
    if value.run:
        hint = "only arithmetic, comparisons, `@` and reductions such as `sum` take such a vector"
        raise error("the length of this vector changes with an index", span, hint)
    return value


def numeric(value: Value, span: Span) -> Value:
    if not value.kind.is_numeric:
        hint = "it can be compared with `==` and `!=`, and a label can be an index"
        raise error(f"expected a number, but this is {value.kind.value}", span, hint)
    return value


def require_room(shape: Shape, span: Span) -> None:
    if len(shape) > MAX_AXES:
        raise error(f"this has {len(shape)} axes, and the limit is {MAX_AXES}", span)
    if shape and max(math.prod(shape), *shape) > MAX_ELEMENTS:
        what = describe_shape(shape) if max(shape) < 10**18 else "this"
        raise error(f"{what} is too large: the limit is {MAX_ELEMENTS:,} elements", span)
