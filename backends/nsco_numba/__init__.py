"""Global search by compiled population methods. Listing them imports no numba."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from nsco_numba.refusals import search_refusals
from nscolang.method import EVALUATIONS, ITERATIONS, SEED, TIME_LIMIT, TOLERANCE, Method, Option

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts

_FEW_UNKNOWNS = 50
_POLISH = Option("polish", bool, True, "finish with a local solver from the best point")
_POPULATION = Option("population", int, None, "members; by default sized to the model", 4, 10**5)
_SEARCH_OPTIONS = (_POLISH, SEED, TIME_LIMIT, TOLERANCE, ITERATIONS, EVALUATIONS)


def _rank(facts: Facts) -> float:
    return 40 if facts.size <= _FEW_UNKNOWNS else 20


def _search(name: str, summary: str, *options: Option) -> Method:
    """A method that runs only by name, from the file of that name in `algorithms`."""
    return Method(
        name=name,
        backend="numba",
        summary=summary,
        takes="models whose unknowns are all bounded, smooth or not, with or without integers",
        runner=f"nsco_numba.algorithms.{name}:run",
        refusals=search_refusals,
        options=(_POPULATION, *options, *_SEARCH_OPTIONS),
        search="global",
    )


METHODS = (
    replace(
        _search(
            "de",
            "differential evolution with restarts, then a local polish",
            Option("weight", float, None, "differential weight F; by default it adapts", 0, 2),
            Option("crossover", float, None, "crossover rate CR; by default it adapts", 0, 1),
        ),
        rank=_rank,
    ),
)
