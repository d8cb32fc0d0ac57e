"""Comparisons that no point meets, though a solver cannot tell.

An undefined side gives it nothing to work on, and `exp(x) <= 0` holds within any tolerance.
"""

from __future__ import annotations

import numpy as np

from nscolang.ir.algebra import NUMPY
from nscolang.ir.lowering import Lowering
from nscolang.ir.nodes import Call, Const, Node
from nscolang.ir.problem import Comparison, Problem
from nscolang.ir.traversal import find


def plain_contradiction(problem: Problem) -> str | None:
    """Why one of the constraints can never hold, where its form and the data show that."""
    if problem.horizon or problem.space or problem.epochs or problem.uncertain or problem.count:
        return None
    for row in () if problem.is_sampled else problem.constraints:
        if not isinstance(row, Comparison) or any(loop.varies for loop in row.loops):
            continue
        for side in (side for side in row.sides if not side.varies):
            is_capped = side is row.upper and _is_positive(row.body)
            is_capped |= side is row.body and row.lower is not None and _is_positive(row.lower)
            is_suspect = np.isnan(side.head) if isinstance(side, Const) else find(Call, [side])
            if not (is_capped or is_suspect):
                continue
            values = Lowering(problem.data, NUMPY, {}).lower(side, row.loops)
            if np.isnan(values).any():
                return f"the data leaves a side of {row.describe()} undefined"
            if is_capped and (values <= 0).any():
                return f"{row.describe()} asks that something always positive be at most 0"
    return None


def _is_positive(node: Node) -> bool:
    if isinstance(node, Const):
        return node.head > 0
    if not isinstance(node, Call):
        return False
    if node.name in ("add", "mul", "div"):
        return all(map(_is_positive, node.args))
    return node.name == "exp" or (node.name == "pow" and _is_positive(node.args[0]))
