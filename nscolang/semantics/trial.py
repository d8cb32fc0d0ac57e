"""A trial evaluation, so that an index out of range is an error in the model and not in a run."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from nscolang.analysis.structure import Degrees
from nscolang.diagnostics import Span, error
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import (
    Call,
    Data,
    Expected,
    Field,
    Generator,
    Index,
    Loop,
    Node,
    OverTime,
    Partial,
    Sample,
    Unknown,
)
from nscolang.ir.traversal import find, rewriter
from nscolang.semantics.model import Model


class _AnyPoint(dict[Unknown, Floats]):
    def __missing__(self, node: Unknown) -> Floats:
        return np.ones(node.shape)


def try_out(model: Model, nodes: Iterable[Node], loops: Sequence[Loop] = ()) -> bool:
    """Raises the `EvaluationError` that the data would cause, wherever the unknowns are.

    Returns whether the nodes that the data alone decides all have a value.
    """
    lowering = model.lowering(_AnyPoint())
    timeless = _without_time(model) if model.horizon or model.space else lambda node: node
    passes = [timeless(loop) for loop in loops]
    nodes = list(nodes)
    if model.epochs and any(model.epochs.index in node.free for node in (*nodes, *loops)):
        passes.insert(0, model.epochs.loop)
    is_defined = True
    if not any(loop.varies for loop in passes):
        for node in map(timeless, nodes):
            values = lowering.lower(node, passes)  # type: ignore[arg-type]
            is_defined &= node.varies or not np.isnan(values).any()
    return is_defined


def require_finite_costs(model: Model, objective: Node, span: Span) -> None:
    """A polynomial that is not finite at one point has a coefficient that is not."""
    if model.horizon or model.space or objective.free or not objective.varies:
        return
    for node in find(Data, [objective]):
        values = model.data.values.get(node)
        if not (isinstance(values, np.ndarray) and np.isinf(values).any()):
            continue
        is_polynomial = np.isfinite(Degrees()[objective])
        if not is_polynomial or np.isfinite(model.lowering(_AnyPoint()).lower(objective)).all():
            return
        place = ", ".join(str(i + 1) for i in np.argwhere(np.isinf(np.atleast_1d(values)))[0])
        name = f"`{node.name}[{place}]`" if values.ndim else f"`{node.name}`"
        what = "a number in the data" if node.name.startswith("#") else name
        hint = "to forbid a choice, fix its unknown at 0 and leave its term out with `if`"
        raise error(f"{what} is infinite, so the objective has no finite value", span, hint)


def _without_time(model: Model) -> Callable[[Node], Node]:
    """Treats time as one more unknown: only a method knows at which times a term exists."""
    times = model.instants | ({model.horizon.index} if model.horizon else set())

    def rule(node: Node) -> Node:
        if isinstance(node, Index) and node in times:
            return Unknown("#time")
        if isinstance(node, Sample):
            return Call("add", node.trajectory, node.when)
        if isinstance(node, Field):
            return Call("add", *node.args)
        if isinstance(node, OverTime | Expected | Partial):
            return node.args[0]
        if isinstance(node, Generator) and any(loop.varies for loop in node.loops):
            return Unknown("#time", node.shape)
        return node

    return rewriter(rule)
