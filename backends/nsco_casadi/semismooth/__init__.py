"""Newton's method on the conditions of an equilibrium, of complementarity, or of equations."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nsco_casadi import STARTS, _jumps, _without_form
from nscolang.ir.algebra import NUMPY
from nscolang.ir.functions import Smoothness
from nscolang.ir.lowering import Lowering
from nscolang.ir.problem import Comparison, Condition, Membership, Problem
from nscolang.method import ITERATIONS, SEED, TIME_LIMIT, TOLERANCE, Method

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts

_LARGE = 200
_WIDE_CONE = 500
"""A cone gives a dense block of the Newton matrix."""


def _refusals(facts: Facts) -> list[str]:
    problem = facts.problem
    if problem.objective:
        return ["it takes no objective"]
    if facts.has_integers:
        return ["it takes no integer unknowns"]
    for constraint in problem.constraints:
        if isinstance(constraint, Condition):
            return [f"it takes no logic, as in {constraint.describe()}"]
        if isinstance(constraint, Membership) and constraint.cone not in ("soc", "rsoc"):
            return [f"it does not take `{constraint.cone}`, as in {constraint.describe()}"]
    return _without_form(facts)


def _is_square(problem: Problem) -> bool:
    if not all(isinstance(c, Comparison) and c.is_equation for c in problem.constraints):
        return False
    lowering = Lowering(problem.data, NUMPY, {})
    rows = sum(lowering.scope_of(c.loops).size * c.size for c in problem.constraints)
    return rows == problem.layout.size


def _rank(facts: Facts) -> float | None:
    problem = facts.problem
    if problem.objective or facts.has_integers:
        return None
    if problem.equilibrium is None and not problem.pairs:
        is_suited = _is_square(problem) and not (facts.has_linear_constraints_only or _jumps(facts))
        return 45 if is_suited else None
    widths = (max(c.blocks) for c in problem.constraints if isinstance(c, Membership))
    if max(widths, default=0) > _WIDE_CONE:
        return 45
    return 85 if facts.size >= _LARGE and facts.smoothness is Smoothness.SMOOTH else 70


METHODS = (
    Method(
        name="semismooth_newton",
        backend="casadi",
        summary="Newton's method on the KKT system, with smoothing and restarts",
        takes="equilibria, complementarity and equations, over smooth sets and second-order cones",
        runner="nsco_casadi.semismooth.driver:run",
        refusals=_refusals,
        rank=_rank,
        options=(STARTS, SEED, TIME_LIMIT, TOLERANCE, ITERATIONS),
        search="local",
        honours=frozenset({"equilibrium", "complements"}),
    ),
)
