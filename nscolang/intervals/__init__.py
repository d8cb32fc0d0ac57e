"""Guaranteed answers about every member of a box, by outward-rounded interval arithmetic."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nscolang.method import ITERATIONS, TIME_LIMIT, TOLERANCE, Method

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts


def _refusals(facts: Facts) -> list[str]:
    return [] if facts.problem.fixpoint else ["the model has no `fixpoint`"]


CONTRACTION = Method(
    name="contraction",
    backend="intervals",
    summary="applies the map until the function settles, and estimates its constant and the error",
    takes="a `fixpoint` of an interval-valued function",
    runner="nscolang.intervals.contraction:run",
    refusals=_refusals,
    rank=lambda facts: None if _refusals(facts) else 100,
    options=(TIME_LIMIT, TOLERANCE, ITERATIONS),
    over_time=True,
    honours=frozenset({"fixpoint"}),
)

METHODS = (CONTRACTION,)
