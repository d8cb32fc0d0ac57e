"""Global search by compiled population methods. Listing them imports no numba."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from nsco_numba.exhaustive import EXHAUSTIVE
from nsco_numba.refusals import search_refusals, slope_refusals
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
    EXHAUSTIVE,
    replace(
        _search(
            "de",
            "differential evolution with restarts, then a local polish",
            Option("weight", float, None, "differential weight F; by default it adapts", 0, 2),
            Option("crossover", float, None, "crossover rate CR; by default it adapts", 0, 1),
        ),
        rank=_rank,
    ),
    _search(
        "pso",
        "particle swarm with an inertia weight",
        Option("inertia", float, None, "inertia weight; by default it falls, 0.9 to 0.4", 0, 1),
        Option("cognitive", float, 1.5, "pull towards a particle's own best point", 0, 4),
        Option("social", float, 1.5, "pull towards the swarm's best point", 0, 4),
    ),
    _search("gwo", "grey wolves, led by the three best points"),
    replace(
        _search(
            "icgwo",
            "grey wolves on an exact augmented Lagrangian",
            Option("epsilon", float, 1e-3, "the smaller, the more a violation costs", 1e-12, 1e3),
            Option("eta", float, 1e-3, "weight of the Lagrangian's slope", 0, 1e6),
        ),
        takes="small bounded models whose constraints are comparisons with derivatives",
        refusals=slope_refusals,
    ),
)
