"""Variational inequalities over convex sets."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nscolang.method import ITERATIONS, TIME_LIMIT, TOLERANCE, Method

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts

_FEATURES = frozenset({"equilibrium", "complements"})


def _refusals(facts: Facts) -> list[str]:
    from nsco_cvxpy.variational.inequality import inequality_of

    if (inequality := inequality_of(facts)) is None:
        if facts.problem_class == "mcp":
            return ["its pairs do not each have their own unknowns as one side"]
        return [f"the model is not an equilibrium: its class is {facts.problem_class}"]
    if facts.has_integers:
        return ["the model has integer unknowns"]
    reason = inequality.region.why_not_convex
    return [f"its set is not shown to be convex: {reason}"] if reason else []


def _rank(facts: Facts) -> float:
    """A convex QP leads at any size. Other large problems go to `semismooth_newton` first."""
    if not facts.problem.features & _FEATURES or facts.problem.features - _FEATURES:
        return 0
    from nsco_cvxpy.variational.inequality import inequality_of

    if (inequality := inequality_of(facts)) is None or inequality.known.is_monotone is False:
        return 50
    is_quadratic = inequality.known.is_affine and inequality.known.is_gradient
    return 90 if is_quadratic else 80


METHODS = (
    Method(
        name="conic_newton",
        backend="cvxpy",
        summary="Newton steps on conic subproblems, with a proximal safeguard",
        takes="equilibria over convex sets, and complementarity problems of that form",
        runner="nsco_cvxpy.variational.newton:run",
        refusals=_refusals,
        rank=_rank,
        options=(TIME_LIMIT, TOLERANCE, ITERATIONS),
        honours=_FEATURES,
    ),
    Method(
        name="extragradient",
        backend="cvxpy",
        summary="two projections a step, with a step length that adapts",
        takes="monotone equilibria over convex sets, and complementarity problems of that form",
        runner="nsco_cvxpy.variational.extragradient:run",
        refusals=_refusals,
        options=(TIME_LIMIT, TOLERANCE, ITERATIONS),
        honours=_FEATURES,
    ),
)
