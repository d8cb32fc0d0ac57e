"""Ranges and sets of labels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from nscolang.diagnostics import Span, error
from nscolang.ir.nodes import ONE, Const
from nscolang.program import Label
from nscolang.semantics.frame import Frame, require_room
from nscolang.semantics.values import IndexSet, Kind, Value
from nscolang.syntax.tree import Form


def integer_range(frame: Frame, form: Form) -> IndexSet:
    first, last = [frame.scalar(end, "a range's end") for end in form.parts]
    for node, end in zip((first, last), form.parts):
        if node.varies:
            hint = "run over a fixed range and filter it: `for i in 1..n if i <= k`"
            raise error("a range's end cannot depend on an unknown", end.span, hint)
        if node.free & frame.model.instants:
            raise error("a range's end cannot depend on continuous time", end.span)
    return IndexSet(first, last)


def as_set(value: Value, span: Span) -> IndexSet:
    if len(value.shape) != 1:
        hint = 'write `{"a", "b"}` or `1..n`'
        if len(value.shape) == 2:
            hint = "keep pairs as the rows of a `param`, and walk them with `for (a, b) in M`"
        raise error(f"expected a set, but this is {value.describe()}", span, hint)
    if value.node.varies:
        raise error("the members of a set cannot depend on an unknown", span)
    return IndexSet.of_keys(value.node, value.kind)


def settled(frame: Frame, domain: IndexSet, span: Span, name: str | None = None) -> IndexSet:
    """The set with its members worked out, so that it can be an axis."""
    if domain.members is not None:
        return replace(domain, name=name) if name else domain
    if domain.keys is not None:
        numbers = frame.known(domain.keys, span, "a member of this set")
        return from_members(frame, list(dict.fromkeys(frame.model.decode(numbers))), name)
    first, last = [frame.whole(end, span, "a range's end") for end in (domain.first, domain.last)]
    require_room((max(last - first + 1, 0),), span)
    return IndexSet(Const(first), Const(last), members=range(first, last + 1), name=name)


def from_members(frame: Frame, members: Sequence[Label], name: str | None) -> IndexSet:
    model = frame.model
    keys = model.store(name or f"#set{len(model.data.values)}", model.encode(members))
    kind = Kind.LABEL if any(isinstance(member, str) for member in members) else Kind.NUMBER
    return IndexSet(ONE, Const(len(members)), keys, kind, tuple(members), name)
