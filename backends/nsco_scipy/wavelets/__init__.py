"""Stochastic control by Chebyshev wavelets. Importing this loads no solver."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nscolang.method import GRID, ITERATIONS, PATHS, SEED, TIME_LIMIT, Method, Option

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts


def _refusals(facts: Facts) -> list[str]:
    if not facts.problem.noises:
        return ["the model has no `noise`"]
    from nsco_scipy.wavelets.goals import obstacles

    return obstacles(facts)


METHODS = (
    Method(
        name="chebyshev_wavelet",
        backend="scipy",
        summary="controls of time alone as Chebyshev wavelets, fitted on fixed sample paths",
        takes="control under noise with any number of states, and constraints in expectation",
        runner="nsco_scipy.wavelets.driver:run",
        refusals=_refusals,
        rank=lambda facts: 60 if facts.problem.noises else None,
        options=(
            Option("level", int, 2, "the horizon is cut into 2^level equal pieces", 0, 7),
            Option("terms", int, 3, "polynomials on each piece, of degree 0 and up", 1, 10),
            GRID,
            PATHS,
            SEED,
            TIME_LIMIT,
            ITERATIONS,
        ),
        search="local",
        over_time=True,
        honours=frozenset({"noise"}),
    ),
)
