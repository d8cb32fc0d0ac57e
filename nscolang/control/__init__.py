"""Direct methods of optimal control. The static problem on each mesh goes to another method."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nscolang.method import GRID, ITERATIONS, SEARCH, SEED, TIME_LIMIT, TOLERANCE, Method

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts
    from nscolang.ir.problem import Problem


def _refusals(facts: Facts) -> list[str]:
    from nscolang.rewrites.time import unmeshable

    problem = facts.problem
    reasons = [f"{facts.quote(node)} {reason}" for node, reason in unmeshable(problem)]
    if problem.horizon and not problem.horizon.discrete:
        reasons += [
            f"`{trajectory.node.name}` takes whole values, which needs discrete time"
            for trajectory in problem.trajectories
            if trajectory.integer
        ]
    return reasons


COLLOCATION = Method(
    name="collocation",
    backend="control",
    summary="Radau collocation on a mesh refined to the tolerance; exact in discrete time",
    takes="models over continuous or discrete time",
    runner="nscolang.control.collocation:run",
    refusals=_refusals,
    rank=lambda facts: 50,
    options=(GRID, TOLERANCE, TIME_LIMIT, ITERATIONS, SEED, SEARCH),
    over_time=True,
)


def _shooting_refusals(facts: Facts) -> list[str]:
    from nscolang.control.shooting import ode
    from nscolang.rewrites.time.explicit import NotExplicit
    from nscolang.rewrites.time.survey import survey

    if facts.problem.horizon and facts.problem.horizon.discrete:
        return ["time is discrete, so there is nothing to integrate"]
    if reasons := _refusals(facts):
        return reasons
    try:
        ode(facts.problem)
    except NotExplicit as reason:
        return [str(reason)]
    orders = survey(facts.problem).orders
    return [
        f"the control `{control.node.name}` has a derivative; make that the control"
        for control in facts.problem.trajectories
        if not control.is_state and orders[control.node].any()
    ]


MULTIPLE_SHOOTING = Method(
    name="multiple_shooting",
    backend="control",
    summary="RK4 steps between the nodes of a mesh that is refined to the tolerance",
    takes="models over continuous time whose equations give the derivatives in closed form",
    runner="nscolang.control.shooting:run",
    refusals=_shooting_refusals,
    options=COLLOCATION.options,
    over_time=True,
)

METHODS = (COLLOCATION, MULTIPLE_SHOOTING)


def first_static_problem(method: Method, problem: Problem, grid: int | None) -> Problem | None:
    """What a method would first hand to another; None if it does all the work itself."""
    from nscolang.control.shooting import Shooting
    from nscolang.rewrites.time import discretise, first_mesh, first_start
    from nscolang.rewrites.time.survey import survey

    if method is MULTIPLE_SHOOTING:
        found = survey(problem)
        return Shooting(found, first_mesh(found, grid), *first_start(found)).problem
    return discretise(problem, grid) if method is COLLOCATION else None
