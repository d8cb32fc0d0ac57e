"""A condition taken as a whole, as a constraint or an expectation states it."""

from __future__ import annotations

import functools

from nscolang.diagnostics import error
from nscolang.ir import logic
from nscolang.ir.nodes import Node, Shape
from nscolang.semantics.conditions import truth
from nscolang.semantics.frame import Frame
from nscolang.semantics.generators import enter, reduced
from nscolang.semantics.values import Value
from nscolang.syntax.tree import Form


def claim(frame: Frame, form: Form, tolerance: Node | None = None) -> Node:
    """One truth value: a relation between arrays holds if it does for every element."""
    return _claim(frame, form, tolerance)[0]


def _claim(frame: Frame, form: Form, tolerance: Node | None) -> tuple[Node, Shape]:
    """Also the shape of the arrays that it relates."""
    if form.kind in ("conjunction", "disjunction"):
        parts, shapes = zip(*[_claim(frame, part, tolerance) for part in form.parts])
        arrays = [shape for shape in shapes if shape not in ((), (1,))]
        if form.kind == "disjunction" and tolerance is None and len(set(arrays)) < len(arrays):
            hint = "write `all(a or b)` for a choice in each element, or `all(a) or all(b)`"
            raise error("`or` between two arrays of conditions has two readings", form.span, hint)
        join = logic.both if form.kind == "conjunction" else logic.either
        return functools.reduce(join, parts), max(shapes, key=len)
    if form.kind == "negation":
        node, shape = _claim(frame, form.parts[0], tolerance)
        return logic.negation(node), shape
    is_quantifier = form.is_call("any", "all") and frame.find(form.parts[0].word) is None
    if is_quantifier and len(form.parts) == 2 and form.parts[1].kind == "generator":
        body, clauses = form.parts[1].parts
        return quantified(frame, form.parts[0].word, body, clauses, tolerance), ()
    value = truth(frame.loose(form), form.span)
    node = value.node if tolerance is None else logic.within(value.node, tolerance)
    return reduced("all", Value(node, run=value.run)), value.shape


def quantified(
    frame: Frame, name: str, body: Form, clauses: Form | None, tolerance: Node | None = None
) -> Node:
    """`any` or `all` of a claim, over the passes of some clauses."""
    passes = enter(frame, clauses, over=body)
    return passes.reduce(name, claim(passes.frame, body, tolerance))
