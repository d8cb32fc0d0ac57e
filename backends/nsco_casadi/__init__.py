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
    options=(STARTS, SEARCH, SEED, TIME_LIMIT, TOLERANCE, ITERATIONS),
    search="local",
)


def _bonmin_refusals(facts: Facts) -> list[str]:
    if not facts.has_integers:
        return ["the model has no integer unknowns"]
    reasons = ["it takes no logical constraints or functions that jump"] * _jumps(facts)
    return reasons + _without_form(facts)


BONMIN = Method(
    name="bonmin",
    backend="casadi",
    summary="branch and bound on nonlinear relaxations",
    takes="models with integer unknowns whose functions are continuous",
    runner="nsco_casadi.bonmin:run",
    refusals=_bonmin_refusals,
    rank=lambda facts: 50 if facts.is_convex else 30,
    options=(SEED, TIME_LIMIT, TOLERANCE, ITERATIONS),
    search="local",
)

METHODS = (IPOPT, BONMIN)
