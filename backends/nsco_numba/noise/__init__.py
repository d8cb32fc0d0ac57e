"""Simulation under noise. Importing this lists the method, and loads no compiler."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from nscolang.method import GRID, PATHS, SEED, TIME_LIMIT, TOLERANCE, Method

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts


def _refusals(facts: Facts) -> list[str]:
    from nscolang.noise.ito import ito
    from nscolang.rewrites.time.explicit import NotExplicit

    problem = facts.problem
    if not problem.noises:
        return ["the model has no noise"]
    if not all(t.is_state for t in problem.trajectories) or problem.variables:
        return ["the model has something to choose"]
    try:
        ito(problem)
    except NotExplicit as reason:
        return [str(reason)]
    return ["the model has a goal; make it a `report`"] if problem.objective else []


METHODS = (
    Method(
        name="euler_maruyama",
        backend="numba",
        summary="Euler–Maruyama steps on many paths at once, in antithetic pairs",
        takes="initial-value problems with noise",
        runner="nsco_numba.noise.euler:run",
        refusals=_refusals,
        rank=lambda facts: 80 if facts.problem.noises else None,
        options=(replace(PATHS, default=4000), GRID, SEED, TOLERANCE, TIME_LIMIT),
        over_time=True,
        honours=frozenset({"noise"}),
    ),
)
