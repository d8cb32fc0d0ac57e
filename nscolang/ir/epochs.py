"""Static views of a problem that changes with the epoch."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from nscolang.ir.nodes import Const, Gather, Loop, Node, Unknown
from nscolang.ir.problem import Constraint, Epochs, Problem, Variable
from nscolang.ir.traversal import rewriter, substitute


def in_epoch(problem: Problem, epoch: int) -> Problem:
    """The problem as it stands in one epoch."""
    return _put(problem, Const(epoch))


def with_epoch_input(problem: Problem) -> Problem:
    """The problem with the epoch as one more integer unknown, the last of the layout.

    It is for compiling the model once. No loop may depend on the epoch.
    """
    epochs = problem.epochs
    assert epochs is not None
    node = Unknown(epochs.name)
    ends = np.array(float(epochs.first)), np.array(float(epochs.last))
    extra = Variable(node, *ends, integer=True, span=epochs.span)
    return replace(_put(problem, node), variables=(*problem.variables, extra))


def as_rows(epochs: Epochs, node: Node, results: Collection[Node]) -> Node:
    """The expression with each of `results` read from its table, in the current epoch's row."""
    row = epochs.index if epochs.first == 1 else epochs.index + (1 - epochs.first)
    return rewriter(lambda n: Gather(epochs.table(n), row) if n in results else n)(node)


def _put(problem: Problem, epoch: Node) -> Problem:
    assert problem.epochs is not None and problem.objective is not None
    values = {problem.epochs.index: epoch}

    def put(node: Node) -> Node:
        return substitute(node, values)

    def settled(constraint: Constraint) -> Constraint:
        loops = tuple(Loop(loop.index, *map(put, loop.args)) for loop in constraint.loops)
        return replace(constraint.map(put), loops=loops)

    return replace(
        problem,
        objective=replace(problem.objective, node=put(problem.objective.node)),
        constraints=tuple(map(settled, problem.constraints)),
        epochs=None,
    )
