"""A kernel for the cost, the signed residuals and their symbolic first derivatives."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from nsco_numba.kernels.kernel import Kernel, build_kernel
from nsco_numba.kernels.operations import OPERATIONS
from nscolang.analysis.facts import Facts
from nscolang.ir.derivative import NotDifferentiable, gradient
from nscolang.ir.lowering import Lowering
from nscolang.ir.nodes import ZERO, Call, Loop, Node
from nscolang.ir.problem import Comparison, Problem
from nscolang.ir.traversal import find

_MOST_UNKNOWNS = 200


def obstacles(facts: Facts) -> Iterator[str]:
    """Why `slopes_kernel` cannot be built."""
    problem = facts.problem
    if facts.size > _MOST_UNKNOWNS:
        yield f"its Jacobian is dense, so it takes at most {_MOST_UNKNOWNS} unknowns"
        return
    for constraint in problem.constraints:
        if not isinstance(constraint, Comparison):
            yield f"it needs derivatives, and {constraint.describe()} is not `<=`, `>=` or `==`"
    try:
        slopes = [gradient(f, u) for f, _ in functions_of(problem) for u in problem.layout.slices]
    except NotDifferentiable as error:
        yield f"it needs derivatives, and {facts.quote(error.node)} has none"
        return
    for name in sorted({c.name for c in find(Call, slopes) if c.varies} - OPERATIONS.keys()):
        yield f"its kernels cannot compute `{name}`, which the derivatives need"


def slopes_kernel(problem: Problem) -> Kernel:
    """For each row of the problem's `Landscape`: its value, then its slope by each unknown."""
    unknowns = list(problem.layout.slices)

    def rows(lowering: Lowering[Any]) -> Iterator[Any]:
        graph = lowering.algebra
        for function, loops in functions_of(problem):
            values = lowering.lower(function, loops)
            if count := len(values):
                parts = [values, *(lowering.lower(gradient(function, u), loops) for u in unknowns)]
                ends = np.cumsum([len(part) for part in parts])
                blocks = np.split(np.arange(ends[-1]), ends[:-1])
                order = np.hstack([block.reshape(count, -1) for block in blocks]).ravel()
                yield graph.take(graph.join(parts), order)

    return build_kernel(problem.data, unknowns, rows)


def functions_of(problem: Problem) -> Iterator[tuple[Node, tuple[Loop, ...]]]:
    """The cost, then each c of a comparison `c <= 0` or `c == 0`, with its loops."""
    goal = problem.objective
    yield ZERO if goal is None else goal.node if goal.sign > 0 else -goal.node, ()
    for constraint in problem.constraints:
        if isinstance(constraint, Comparison):
            sides = (constraint.lower, constraint.body), (constraint.body, constraint.upper)
            for a, b in sides[constraint.is_equation :]:
                if a is not None and b is not None:
                    yield a - b, constraint.loops
