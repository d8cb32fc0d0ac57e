"""A trial evaluation, so that an index out of range is an error in the model and not in a run."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from nscolang.ir.functions import Floats
from nscolang.ir.nodes import (
    Call,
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
from nscolang.ir.traversal import rewriter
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
