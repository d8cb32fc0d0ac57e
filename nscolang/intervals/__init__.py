"""Guaranteed answers about every member of a box, by outward-rounded interval arithmetic."""

from nscolang.method import ITERATIONS, TIME_LIMIT, TOLERANCE, Method

CONTRACTION = Method(
    name="contraction",
    backend="intervals",
    summary="applies the map until the function settles, and estimates its constant and the error",
    takes="a `fixpoint` of an interval-valued function",
    runner="nscolang.intervals.contraction:run",
    refusals=lambda facts: [] if facts.problem.fixpoint else ["the model has no `fixpoint`"],
    rank=lambda facts: 100 if facts.problem.fixpoint else None,
    options=(TIME_LIMIT, TOLERANCE, ITERATIONS),
    over_time=True,
    honours=frozenset({"fixpoint"}),
)

METHODS = (CONTRACTION,)
