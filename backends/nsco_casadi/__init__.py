"""Smooth nonlinear programming on CasADi: IPOPT, and Bonmin where there are integers."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nsco_casadi import table
from nscolang.ir.functions import Smoothness
from nscolang.ir.nodes import Call, MatrixCall, Reduce
from nscolang.ir.problem import Condition
from nscolang.ir.traversal import walk
from nscolang.method import ITERATIONS, SEARCH, SEED, TIME_LIMIT, TOLERANCE, Method, Option

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts

STARTS = Option("starts", int, None, "starting points; by default as many as are cheap", 1, 10**6)
WARM = Option("warm", bool, False, "the `start` is near the answer, so stay by it")


def _without_form(facts: Facts) -> list[str]:
    return [
        f"CasADi has no form of {facts.quote(node)}"
        for node in walk(facts.problem.expressions())
        if node.varies
        and isinstance(node, Call | Reduce | MatrixCall)
        and node.name not in table.NAMES
    ]


def _jumps(facts: Facts) -> bool:
    has_logic = any(isinstance(c, Condition) for c in facts.problem.constraints)
    return has_logic or facts.smoothness is Smoothness.JUMPS


def _ipopt_refusals(facts: Facts) -> list[str]:
    return ["it takes no integer unknowns"] * facts.has_integers + _without_form(facts)


def _ipopt_rank(facts: Facts) -> float:
    return 60 if facts.is_convex else 20 if _jumps(facts) else 30


IPOPT = Method(
    name="ipopt",
    backend="casadi",
    summary="interior-point method on exact derivatives, from one or several starts",
    takes="continuous models, best where they are smooth",
    runner="nsco_casadi.ipopt:run",
    refusals=_ipopt_refusals,
    rank=_ipopt_rank,
    options=(STARTS, WARM, SEARCH, SEED, TIME_LIMIT, TOLERANCE, ITERATIONS),
    search="local",
)


def _has_convex_branches(facts: Facts) -> bool:
    conic = facts.conic
    return conic is not None and bool(conic.integer.any()) and "psd" not in conic.cones


def _bonmin_refusals(facts: Facts) -> list[str]:
    if _has_convex_branches(facts):
        return []
    if _jumps(facts):
        cause = facts.why_not_convex if facts.conic is None else "a cone is semidefinite"
        return [f"it takes logic and jumps only where all else is convex, and {cause}"]
    return ["the model has no integer unknowns"] * (not facts.has_integers) + _without_form(facts)


BONMIN = Method(
    name="bonmin",
    backend="casadi",
    summary="branch and bound on nonlinear relaxations",
    takes="models with integers and continuous functions, or with logic if all else is convex",
    runner="nsco_casadi.bonmin:run",
    refusals=_bonmin_refusals,
    rank=lambda facts: 50 if _has_convex_branches(facts) else 30,
    options=(SEED, TIME_LIMIT, TOLERANCE, ITERATIONS),
    search="local",
)

METHODS = (IPOPT, BONMIN)
