"""Topology optimisation by penalised densities. Importing this loads no solver."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nscolang.method import ITERATIONS, TIME_LIMIT, TOLERANCE, Method, Option

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts


def _refusals(facts: Facts) -> list[str]:
    if "compliance" not in facts.problem.features:
        return ["the model has no `compliance`"]
    from nsco_scipy.simp.limits import reasons

    return reasons(facts)


METHODS = (
    Method(
        name="simp",
        backend="scipy",
        summary="the layout of a structure, by filtered densities and optimality criteria",
        takes="`compliance` of one bounded array of densities, under a few limits",
        runner="nsco_scipy.simp.driver:run",
        refusals=_refusals,
        rank=lambda facts: 90 if "compliance" in facts.problem.features else None,
        options=(
            Option("radius", float, None, "of the density filter, in elements; 1 is none", 1, 1e3),
            ITERATIONS,
            TOLERANCE,
            TIME_LIMIT,
        ),
        honours=frozenset({"compliance"}),
    ),
)
