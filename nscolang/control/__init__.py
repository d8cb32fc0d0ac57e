"""Optimal control by collocation. The static problem on each mesh goes to another method."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nscolang.method import GRID, ITERATIONS, SEED, TIME_LIMIT, TOLERANCE, Method

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts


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
    options=(GRID, TOLERANCE, TIME_LIMIT, ITERATIONS, SEED),
    over_time=True,
)

METHODS = (COLLOCATION,)
