"""`var`, `state`, `control` and `history`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from nscolang.diagnostics import describe_shape, error
from nscolang.ir import build
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Node, Sample, Unknown
from nscolang.ir.problem import Comparison, Trajectory, Variable
from nscolang.ir.traversal import find
from nscolang.program import Output
from nscolang.semantics import constraints
from nscolang.semantics.axes import Outline, outline
from nscolang.semantics.cones import names_cone
from nscolang.semantics.frame import Frame
from nscolang.semantics.model import Model
from nscolang.semantics.sets import settled
from nscolang.semantics.space import field_of
from nscolang.semantics.trial import try_out
from nscolang.semantics.values import IndexSet, Kind, Value
from nscolang.syntax.tree import Form


@dataclass
class _Traits:
    """What the modifiers say about one unknown."""

    layout: Outline
    value: Value
    lower: Floats
    upper: Floats
    integer: bool = False
    start: Node | None = None
    domains: list[Form] = field(default_factory=list)
    """Cones and sets that bounds do not describe."""


def groups(statement: Form) -> Iterator[tuple[Form, list[Form]]]:
    """Each declared name, with the next modifiers after it."""
    names: list[Form] = []
    modifiers: list[Form] = []
    for part in statement.parts:
        if part.kind == "declared" and modifiers:
            yield from ((name, modifiers) for name in names)
            names, modifiers = [], []
        (names if part.kind == "declared" else modifiers).append(part)
    yield from ((name, modifiers) for name in names)


def declare_unknown(frame: Frame, word: str, declared: Form, modifiers: list[Form]) -> None:
    model, name = frame.model, declared.parts[0]
    model.require_new(name)
    is_field = word != "var" and bool(model.space)
    horizon = None if word == "var" or is_field else model.require_horizon(f"a {word}", name.span)
    layout = outline(frame, declared)
    symmetric = any(modifier.kind == "symmetric" for modifier in modifiers)
    unknown = Unknown(name.word, _packed_shape(layout) if symmetric else layout.shape)
    model.count_unknowns(unknown.size, declared.span)
    node = Sample(unknown, horizon.index) if horizon else unknown
    node = field_of(model, unknown) if is_field else node
    value = Value(_unpacked(model, node, layout) if symmetric else node, sets=layout.sets)
    traits = _Traits(layout, value, np.full(layout.shape, -np.inf), np.full(layout.shape, np.inf))
    for modifier in modifiers:
        _apply(traits, modifier)
    lower, upper, start = traits.lower, traits.upper, traits.start
    if (lower > upper).any():
        message = f"the lower bound of `{name.word}` is above its upper bound"
        model.warn(message, name.span, "no point is feasible; the lower bound comes first")
    if symmetric:
        above = np.triu_indices(layout.shape[0])
        lower, upper = np.maximum(lower, lower.T)[above], np.minimum(upper, upper.T)[above]
        start = start and _packed(model, start, layout)
    if horizon or is_field:
        model.trajectories[name.word] = Trajectory(
            unknown, lower, upper, word == "state", traits.integer, start, span=name.span
        )
    else:
        guess = frame.known(start, name.span, f"the start of `{name.word}`") if start else None
        model.variables.append(Variable(unknown, lower, upper, traits.integer, guess, name.span))
    if traits.integer:
        model.integers.add(unknown)
    for domain in traits.domains:
        constraints.add(frame, constraints.confined(frame, value, domain), domain.span)
    model.note(unknown, name.span)
    model.declare(name, value)
    model.values.append(Output(name.word, value.node, value.axis_names, span=name.span))


def _packed_shape(layout: Outline) -> tuple[int]:
    shape = layout.shape
    if len(shape) != 2 or shape[0] != shape[1]:
        message = f"only a square matrix can be `symmetric`, not {describe_shape(shape)}"
        raise error(message, layout.name.span)
    return (shape[0] * (shape[0] + 1) // 2,)


def _unpacked(model: Model, packed: Node, layout: Outline) -> Node:
    """A symmetric matrix from its upper triangle, by rows."""
    places = np.zeros(layout.shape)
    places[np.triu_indices(len(places))] = np.arange(1, packed.size + 1)
    table = model.store("#unpack", np.maximum(places, places.T))
    return build.tabulate(
        layout.shape, lambda i, j: build.item(packed, build.item(table, i, j)), packed
    )


def _packed(model: Model, matrix: Node, layout: Outline) -> Node:
    table = model.store("#pack", np.transpose(np.triu_indices(layout.shape[0])) + 1.0)
    return build.tabulate(
        table.shape[:1],
        lambda k: build.item(matrix, build.item(table, k, 1), build.item(table, k, 2)),
        matrix,
    )


def _apply(traits: _Traits, modifier: Form) -> None:
    kind, parts = modifier.kind, modifier.parts
    if kind in ("integer", "binary"):
        traits.integer = True
    if kind == "binary":
        _tighten(traits, 0.0, 1.0)
    elif kind in ("lower", "upper"):
        _bound(traits, kind, parts[-1])
    elif kind == "domain":
        _domain(traits, parts[0])
    elif kind == "guess":
        _guess(traits, parts[0])


def _tighten(traits: _Traits, lower: Floats | float, upper: Floats | float) -> None:
    traits.lower = np.asarray(np.maximum(traits.lower, lower))
    traits.upper = np.asarray(np.minimum(traits.upper, upper))


def _bound(traits: _Traits, side: str, form: Form) -> None:
    frame, bound = Frame(traits.layout.frame.model), traits.layout.fit(form, "its bound").node
    if bound.fixed:
        numbers = frame.known(bound, form.span, "this bound")
        _tighten(traits, *((numbers, np.inf) if side == "lower" else (-np.inf, numbers)))
    else:
        ends = (bound, None) if side == "lower" else (None, bound)
        constraints.add(frame, [Comparison(traits.value.node, *ends)], form.span)


def _domain(traits: _Traits, form: Form) -> None:
    frame = traits.layout.frame
    if form.is_pair or form.kind == "range":
        traits.integer |= form.kind == "range"
        _bound(traits, "lower", form.parts[0])
        _bound(traits, "upper", form.parts[1])
        return
    if names_cone(frame, form):
        traits.domains.append(form)
        return
    domain = frame.meaning(form)
    if not isinstance(domain, IndexSet) or domain.kind is not Kind.NUMBER:
        hint = "write `in [lo, hi]`, `in lo..hi` or `in {1, 2, 5}`"
        raise error("an unknown ranges over an interval or a set of numbers", form.span, hint)
    numbers = np.asarray(settled(frame, domain, form.span).members, dtype=float)
    lowest, highest = numbers.min(initial=np.inf), numbers.max(initial=-np.inf)
    whole = bool((numbers == np.floor(numbers)).all())
    _tighten(traits, lowest, highest)
    traits.integer |= whole
    if len(numbers) and not (whole and highest - lowest + 1 == len(numbers)):
        traits.domains.append(form)


def _guess(traits: _Traits, form: Form) -> None:
    if traits.start is not None:
        raise error(f"`{traits.layout.name.word}` has a start already", form.span)
    traits.start = traits.layout.fit(form, "its start").node
    frame = traits.layout.frame
    if traits.start.varies:
        raise error("a start cannot depend on an unknown", form.span)
    if traits.start.free and traits.value.node.free:
        try_out(frame.model, [traits.start])
    elif not np.isfinite(frame.known(traits.start, form.span, "this start")).all():
        raise error("a start must be finite", form.span)


def declare_history(frame: Frame, statement: Form) -> None:
    model, (name, form) = frame.model, statement.parts
    value = frame.value(name)
    trajectory = model.trajectories.get(name.word)
    if trajectory is None:
        raise error(f"`{name.word}` is not a state or a control, so it has no history", name.span)
    if trajectory.history is not None:
        raise error(f"`{name.word}` has a history already", name.span)
    layout = Outline(name, value.shape, value.axes, (), frame)
    history = layout.fit(form, "its history").node
    if find(Sample, [history]):
        hint = "write it as an expression of time"
        raise error("a history cannot depend on a state or a control", form.span, hint)
    if value.shape != trajectory.node.shape:
        history = _packed(model, history, layout)
    try_out(model, [history])
    model.trajectories[name.word] = replace(trajectory, history=history)
