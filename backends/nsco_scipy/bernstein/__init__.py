"""Elliptic equations and their control by Bernstein polynomials. Importing this loads no solver."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nscolang.method import ITERATIONS, TIME_LIMIT, Method, Option

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts


def _refusals(facts: Facts) -> list[str]:
    if not facts.problem.space:
        return ["the model has no `space`"]
    from nsco_scipy.bernstein.model import obstacles

    return obstacles(facts.problem)


METHODS = (
    Method(
        name="bernstein",
        backend="scipy",
        summary="state and adjoint in tensor Bernstein polynomials, by semismooth Newton",
        takes="one linear elliptic equation, with a quadratic and L1 cost and bounds on a control",
        runner="nsco_scipy.bernstein.driver:run",
        refusals=_refusals,
        options=(
            Option("degree", int, None, "on each axis; by default 24, or 10 on three axes", 2, 32),
            TIME_LIMIT,
            ITERATIONS,
        ),
        honours=frozenset({"space"}),
    ),
)
