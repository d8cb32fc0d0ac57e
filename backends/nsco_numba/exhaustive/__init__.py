"""A search of every point of an integer model, less the branches that ranges rule out."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from nsco_numba.refusals import search_refusals
from nscolang.method import TIME_LIMIT, Method

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts

_MOST_UNKNOWNS = 1000
_SMALL_DIGITS, _SMALL_EXTERN_DIGITS = 7.3, 4
"""The logarithms of the largest boxes that the method takes unasked."""
_TINY_DIGITS = 5


def _digits(facts: Facts) -> float:
    widths = (most - least + 1 for least, most in zip(*facts.box))
    return sum(math.log10(width) for width in widths if width > 1)


def size_of_space(facts: Facts) -> str:
    whole, fraction = divmod(_digits(facts), 1)
    return f"{10**fraction:.2g}e{whole:.0f} points"


def _rank(facts: Facts) -> float | None:
    problem = facts.problem
    if problem.count:
        return 44
    if facts.size > _MOST_UNKNOWNS or not problem.layout.integer.all():
        return None
    is_curved = problem.objective is not None and facts.degrees[problem.objective.node] > 2
    if is_curved and not (problem.features or facts.is_convex) and _digits(facts) <= _TINY_DIGITS:
        # Tables of such functions make a MILP far slower than a look at every point.
        return 105
    small = _SMALL_EXTERN_DIGITS if "extern" in problem.features else _SMALL_DIGITS
    return 44 if _digits(facts) <= small else None


def _refusals(facts: Facts) -> list[str]:
    layout = facts.problem.layout
    if not layout.integer.all():
        name = layout.name_of(int(layout.integer.argmin()))
        return [f"it takes only integer unknowns, and `{name}` is continuous"]
    if reasons := search_refusals(facts):
        return reasons
    if facts.size > _MOST_UNKNOWNS:
        return [f"its {facts.size:,} unknowns span {size_of_space(facts)}, too large a space"]
    if any((abs(ends) >= 2**53).any() for ends in facts.box):
        return [f"its bounds pass 2^53, and span {size_of_space(facts)}"]
    return []


EXHAUSTIVE = Method(
    name="exhaustive",
    backend="numba",
    summary="a pruned search of every point, which proves its answer or counts",
    takes="small models whose unknowns are all bounded integers, and `count`",
    runner="nsco_numba.exhaustive.driver:run",
    refusals=_refusals,
    rank=_rank,
    options=(TIME_LIMIT,),
    search="global",
    honours=frozenset({"count", "extern"}),
)
