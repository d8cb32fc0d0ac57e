"""Linear, quadratic, conic and mixed-integer linear programs, by CVXPY and its solvers."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nsco_cvxpy import variational
from nscolang.method import ITERATIONS, SEED, TIME_LIMIT, TOLERANCE, Method, Option

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts

WARM = Option("warm", bool, False, "the `start` is near the answer, so take units from it")


def _highs_refusals(facts: Facts) -> list[str]:
    if facts.linear is not None:
        return []
    if facts.conic is None:
        return [str(facts.why_not_convex)]
    return [f"the model is not linear: its class is {facts.problem_class}"]


def _highs_rank(facts: Facts) -> float:
    """Splitting into cases weakens the bounds of a model that is convex but for its integers."""
    is_split = facts.has_integers and facts.is_convex and facts.linear is not facts.conic
    return 45 if is_split else 100


def _clarabel_refusals(facts: Facts) -> list[str]:
    if facts.has_integers:
        return ["the model has integer unknowns"]
    return [facts.why_not_convex] if facts.why_not_convex else []


METHODS = (
    Method(
        name="highs",
        backend="cvxpy",
        summary="the simplex method, and branch and cut, of HiGHS",
        takes="linear programs, with integers or with logic that bounds make linear",
        runner="nsco_cvxpy.driver:run_highs",
        refusals=_highs_refusals,
        rank=_highs_rank,
        options=(SEED, TIME_LIMIT, TOLERANCE, ITERATIONS),
    ),
    Method(
        name="clarabel",
        backend="cvxpy",
        summary="the interior-point method of Clarabel",
        takes="convex programs with second-order, exponential, power and semidefinite cones",
        runner="nsco_cvxpy.driver:run_clarabel",
        refusals=_clarabel_refusals,
        rank=lambda facts: 90,
        options=(WARM, TIME_LIMIT, TOLERANCE, ITERATIONS),
    ),
    *variational.METHODS,
)
