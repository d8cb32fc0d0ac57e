"""Feedback laws from the Hamilton–Jacobi–Bellman equation. Importing this loads no solver."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nscolang.method import GRID, PATHS, SEED, TIME_LIMIT, Method, Option

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts

_HONOURED = frozenset({"noise", "inf"})


def _refusals(facts: Facts) -> list[str]:
    if not facts.problem.noises:
        return ["the model has no `noise`"]
    from nsco_scipy.hjb.model import reasons

    return reasons(facts.problem)


def _rank(facts: Facts) -> float | None:
    """Below the open-loop methods if a rough solve finds a law that ignores the states."""
    problem = facts.problem
    if not problem.noises or problem.features - _HONOURED or _refusals(facts):
        return None
    from nsco_scipy.hjb.pilot import feedback_pays

    return 70 if "inf" in problem.features or feedback_pays(problem) else 30


METHODS = (
    Method(
        name="hjb",
        backend="scipy",
        summary="a feedback law, by policy iteration on a grid of the states",
        takes="control under noise with one or two states, also singular or without an end",
        runner="nsco_scipy.hjb.driver:run",
        refusals=_refusals,
        rank=_rank,
        options=(
            Option("cells", int, None, "intervals of the grid along each state", 10, 10**5),
            GRID,
            PATHS,
            SEED,
            TIME_LIMIT,
        ),
        over_time=True,
        honours=_HONOURED,
    ),
)
