"""A problem as a search sees it: a box, and a kernel for the cost and the residuals."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from nsco_numba.kernels.kernel import Kernel, build_kernel
from nscolang.analysis.facts import Facts
from nscolang.ir.functions import Floats
from nscolang.ir.logic import shortfall
from nscolang.ir.lowering import Lowering
from nscolang.ir.nodes import ZERO, Call, Node
from nscolang.ir.problem import Comparison, Constraint, Membership, Problem
from nscolang.ir.traversal import find


@dataclass(frozen=True)
class Landscape:
    kernel: Kernel
    """Row 0 is the cost, to be minimised. Each other row is at most 0 at a feasible point."""
    is_equation: Any
    """For each row, whether it can be met only on a surface."""
    lower: Floats
    upper: Floats
    """The ends are whole numbers for an integer."""


def survey(facts: Facts, compiled: Problem | None = None) -> Landscape:
    """`compiled` is the problem with inputs that seldom change added after its unknowns."""
    problem = compiled or facts.problem
    goal = problem.objective
    cost = ZERO if goal is None else goal.node if goal.sign > 0 else -goal.node
    is_equation = [False]

    def rows(lowering: Lowering[Any]) -> Iterator[Any]:
        yield lowering.lower(cost)
        for constraint in problem.constraints:
            for residuals in residuals_of(constraint, lowering):
                is_equation.extend([_has_equation(constraint)] * len(residuals))
                yield residuals

    steady = problem.layout.size - facts.size
    kernel = build_kernel(problem.data, list(problem.layout.slices), rows, steady)
    return Landscape(kernel, np.array(is_equation), *whole_box(facts.problem, *facts.box))


def residuals_of(constraint: Constraint, lowering: Lowering[Any]) -> list[Any]:
    body, loops = constraint.body, constraint.loops
    if isinstance(constraint, Comparison):
        return [lowering.lower(excess, loops) for excess in _excesses(constraint)]
    if not isinstance(constraint, Membership):
        return [lowering.lower(shortfall(body), loops)]
    if constraint.cone != "psd":
        return [lowering.lower(constraint.shortfalls(), loops)]
    matrices = lowering.lower(body, loops)
    return [lowering.algebra.matrix("psd", [matrices], len(matrices) // body.size, body.shape[0])]


def _excesses(comparison: Comparison) -> list[Node]:
    body, lower, upper = comparison.body, comparison.lower, comparison.upper
    if lower is not None and comparison.is_equation:
        return [Call("abs", body - lower)]
    return [a - b for a, b in ((lower, body), (body, upper)) if a is not None and b is not None]


def _has_equation(constraint: Constraint) -> bool:
    if isinstance(constraint, Comparison):
        return constraint.is_equation
    return any(call.name == "eq" and call.varies for call in find(Call, [constraint.body]))


def whole_box(problem: Problem, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Where the constraints leave no room, keep to the declared bounds: a miss is then found."""
    layout = problem.layout
    least = np.where(layout.integer, np.ceil(layout.lower), layout.lower)
    most = np.where(layout.integer, np.floor(layout.upper), layout.upper)
    lower = np.where(layout.integer, np.ceil(lower - 1e-9), lower)
    upper = np.where(layout.integer, np.floor(upper + 1e-9), upper)
    lower, upper = np.minimum(lower, upper), np.maximum(lower, upper)
    return np.maximum(np.minimum(lower, most), least), np.minimum(np.maximum(upper, least), most)
