"""Networks: differential equations, derived from a model, whose rest point is its answer."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from nscolang.ir.functions import Smoothness
from nscolang.ir.problem import Condition, Membership
from nscolang.method import ITERATIONS, SEED, TIME_LIMIT, TOLERANCE, Method, Option

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts
    from nscolang.ir.problem import Problem

_RATE = Option("rate", float, 1.0, "factor on the right side of the equations", 1e-12, 1e12)
_STARTS = Option("starts", int, 1, "starting points, each with its own trajectory", 1, 1000)


def without_pairs(problem: Problem) -> Problem | None:
    """The problem as an equilibrium or a program, if it has such a form."""
    from nscolang.rewrites.complementarity import as_equilibrium

    plain = as_equilibrium(problem) if problem.pairs else problem
    return None if plain is None or plain.pairs else plain


def _refusals(facts: Facts, own: Callable[[Facts, Problem], list[str]] | None) -> list[str]:
    problem = without_pairs(facts.problem)
    if problem is None:
        return ["it takes `complements` only with each unknown in one pair, and nothing beside"]
    if problem.objective is None and problem.equilibrium is None:
        return ["the model has no objective and no equilibrium"]
    if facts.has_integers:
        return ["it takes no integer unknowns"]
    if facts.smoothness is Smoothness.JUMPS:
        return [f"it needs a continuous model, and {facts.quote(facts.roughest)} jumps"]
    for c in problem.constraints:
        if isinstance(c, Condition):
            return [f"{c.describe()} is a logical condition"]
        if isinstance(c, Membership) and c.cone not in ("soc", "rsoc"):
            return [f"it takes second-order cones only, and {c.describe()} has `{c.cone}`"]
    return (own(facts, problem) if own else []) or _unless_monotone(problem)


def _unless_monotone(problem: Problem) -> list[str]:
    from nscolang.analysis.monotone import monotonicity

    if problem.equilibrium is not None and monotonicity(problem).is_monotone is False:
        return ["it needs a monotone map, and this one has a direction of decrease"]
    return []


def _unless_polyhedral(facts: Facts, problem: Problem) -> list[str]:
    curved = (c for c in problem.constraints if not facts.is_linear(c))
    return [f"it takes linear constraints only, and {c.describe()} is not" for c in curved][:1]


def _if_flat(facts: Facts, problem: Problem) -> list[str]:
    if problem.objective:
        is_constant = facts.degrees[problem.objective.node] <= 1
    else:
        is_constant = problem.equilibrium is not None and facts.degrees[problem.equilibrium] == 0
    if is_constant and all(map(facts.is_linear, problem.constraints)):
        return ["it needs strict convexity, and does not settle on a linear program"]
    return []


def _method(
    name: str, summary: str, takes: str, own: Callable[[Facts, Problem], list[str]] | None = None
) -> Method:
    return Method(
        name=name,
        backend="casadi",
        summary=summary,
        takes=takes,
        runner=f"nsco_casadi.networks.driver:{name}",
        refusals=lambda facts: _refusals(facts, own),
        options=(_RATE, _STARTS, SEED, TIME_LIMIT, TOLERANCE, ITERATIONS),
        search="local",
        honours=frozenset({"equilibrium", "complements"}),
    )


METHODS = (
    _method(
        "projection_network",
        "a flow towards the projection on the bounds, integrated to rest",
        "monotone equilibria and convex programs with linear constraints",
        _unless_polyhedral,
    ),
    _method(
        "lagrangian_network",
        "a flow on the Lagrangian with squared multipliers, integrated to rest",
        "strictly monotone equilibria and strictly convex programs, with second-order cones",
        _if_flat,
    ),
    _method(
        "augmented_network",
        "a flow on the augmented Lagrangian, integrated to rest",
        "monotone equilibria and convex programs, with second-order cones",
    ),
)
