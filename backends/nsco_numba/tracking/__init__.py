"""Methods that follow an optimum as the model changes. Listing them imports no numba."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nsco_numba.refusals import covariance_refusals, search_refusals
from nscolang.method import SEED, TIME_LIMIT, TOLERANCE, Method

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts

_TAKES = "models with `epoch` whose unknowns are all bounded, smooth or not"
_HONOURS = frozenset({"epoch", "extern"})


def _frame_refusals(facts: Facts) -> list[str]:
    # The IR brings SymPy, which a list of the methods can do without.
    from nscolang.ir.nodes import Loop
    from nscolang.ir.traversal import find

    problem = facts.problem
    if problem.epochs is None:
        return ["the model has no `epoch`"]
    loops = [*find(Loop, problem.expressions())]
    loops += [loop for constraint in problem.constraints for loop in constraint.loops]
    if any(problem.epochs.index in loop.free for loop in loops):
        return [
            "the range or filter of a `for` depends on the epoch: "
            "run over a fixed range, and put the condition in an `if … then … else`"
        ]
    return []


TRACKERS = (
    Method(
        name="tracker",
        backend="numba",
        summary="small local searches that sleep on the optima and wake when the model changes",
        takes=_TAKES,
        runner="nsco_numba.tracking.tracker:run",
        refusals=lambda facts: _frame_refusals(facts) or covariance_refusals(facts),
        rank=lambda facts: 40 if facts.problem.epochs else None,
        options=(SEED, TIME_LIMIT, TOLERANCE),
        search="global",
        honours=_HONOURS,
    ),
    Method(
        name="idpso",
        backend="numba",
        summary="a free particle swarm that opens a zone of focused particles on each optimum",
        takes=_TAKES,
        runner="nsco_numba.tracking.idpso:run",
        refusals=lambda facts: _frame_refusals(facts) or search_refusals(facts),
        options=(SEED, TIME_LIMIT),
        search="global",
        honours=_HONOURS,
    ),
)
