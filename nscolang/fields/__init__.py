"""Models over space. The static problem on each grid goes to another method."""

from __future__ import annotations

from nscolang.method import GRID, ITERATIONS, SEARCH, SEED, TIME_LIMIT, TOLERANCE, Method

FINITE_DIFFERENCES = Method(
    name="finite_differences",
    backend="fields",
    summary="second-order differences on a uniform grid, with an error estimate from two grids",
    takes="models over space, with or without time",
    runner="nscolang.fields.refinement:run",
    refusals=lambda facts: [] if facts.problem.space else ["the model has no space axis"],
    rank=lambda facts: 50 if facts.problem.space else None,
    options=(GRID, TOLERANCE, TIME_LIMIT, ITERATIONS, SEED, SEARCH),
    honours=frozenset({"space"}),
)

METHODS = (FINITE_DIFFERENCES,)
