"""Methods for models with `uncertain` data. Each problem on the way goes to another method."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nscolang.method import EVALUATIONS, ITERATIONS, SEARCH, SEED, TIME_LIMIT, TOLERANCE, Method

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts

_OPTIONS = (SEARCH, SEED, TIME_LIMIT, TOLERANCE, ITERATIONS, EVALUATIONS)


def _refusals(facts: Facts) -> list[str]:
    return ["the model has no `uncertain` data"] * (not facts.problem.uncertain)


def _counterpart_refusals(facts: Facts) -> list[str]:
    if not facts.problem.uncertain or (parts := facts.counterpart).is_whole:
        return _refusals(facts)
    part = parts.rest[0].describe() if parts.rest else "the objective"
    return [f"{part} is not affine in the data, or its counterpart would hide its convexity"]


COUNTERPART = Method(
    name="robust_counterpart",
    backend="robust",
    summary="writes the worst case over the data in closed form, and solves that",
    takes="models whose objective and comparisons are affine in the `uncertain` data",
    runner="nscolang.robust.runs:run_counterpart",
    refusals=_counterpart_refusals,
    rank=lambda facts: 60 if facts.problem.uncertain else None,
    options=_OPTIONS,
    honours=frozenset({"uncertain", "extern"}),
)

EXCHANGE = Method(
    name="robust_exchange",
    backend="robust",
    summary="solves for a few values of the data, and adds the worst for that answer until none is",
    takes="any model with `uncertain` data",
    runner="nscolang.robust.runs:run_exchange",
    refusals=_refusals,
    rank=lambda facts: 40 if facts.problem.uncertain else None,
    options=_OPTIONS,
    honours=frozenset({"uncertain", "extern"}),
)

METHODS = (COUNTERPART, EXCHANGE)
