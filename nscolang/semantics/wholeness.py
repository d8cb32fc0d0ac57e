"""Whether an expression is a whole number wherever it has a value."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from nscolang.ir import nodes
from nscolang.ir.functions import ELEMENTWISE, REDUCTIONS, Whole
from nscolang.ir.nodes import Node
from nscolang.semantics.model import Model


def is_whole(model: Model, root: Node) -> bool:
    seen: set[Node] = set()
    pending = [root]
    while pending:
        node = pending.pop()
        if node not in seen:
            seen.add(node)
            parts = _must_be_whole(model, node)
            if parts is None:
                return False
            pending.extend(parts)
    return True


def _must_be_whole(model: Model, node: Node) -> tuple[Node, ...] | None:
    """The parts that make the node whole if they are; None if none do."""
    match node:
        case nodes.Const():
            return () if node.value == np.floor(node.value) else None
        case nodes.Data():
            value = model.data.values[node]
            numbers = value.data if sp.issparse(value) else value
            return () if (numbers == np.floor(numbers)).all() else None
        case nodes.Unknown():
            return () if node in model.integers else None
        case nodes.Index():
            return None if node in model.instants else ()
        case nodes.Sample():
            return None if node.order else (node.trajectory,)
        case nodes.Call(name="where"):
            return node.args[1:]
        case nodes.Call(name="pow"):
            return node.args if _is_never_negative(model, node.args[1]) else None
        case nodes.Call():
            return _by_rule(ELEMENTWISE[node.name].whole, node.args)
        case nodes.Reduce():
            return _by_rule(REDUCTIONS[node.name].whole, (node.body,))
        case nodes.Position():
            return ()
        case nodes.Gather() | nodes.Table():
            return node.args[:1]
        case nodes.Stack() | nodes.Transpose() | nodes.MatMul() | nodes.MatrixCall(name="det"):
            return node.args
    return None


def _by_rule(rule: Whole, args: tuple[Node, ...]) -> tuple[Node, ...] | None:
    return {Whole.NEVER: None, Whole.IF_ARGUMENTS_ARE: args, Whole.ALWAYS: ()}[rule]


def _is_never_negative(model: Model, node: Node) -> bool:
    is_plain = isinstance(node, nodes.Const | nodes.Data)
    return is_plain and bool((model.data.evaluate(node) >= 0).all())
