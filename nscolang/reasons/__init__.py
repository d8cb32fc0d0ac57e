"""Why a solve gave no answer: a conflict, the nearest miss, or what runs away."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

from nscolang.analysis.facts import Facts
from nscolang.method import Answer, Status
from nscolang.planning import Request
from nscolang.program import Program
from nscolang.reasons.conflict import find_conflict
from nscolang.reasons.misses import nearest_miss
from nscolang.reasons.probes import Prober
from nscolang.reasons.runaway import find_runaway
from nscolang.solving import Solver

LEAST_SECONDS = 3.0
"""The search for a reason may take as long as the solve did, and at least this long."""


def reason_for(
    program: Program, facts: Facts, answer: Answer, solver: Solver, request: Request, started: float
) -> dict[str, Any] | None:
    """What `Result.reason` holds."""
    if answer.interrupted or facts.problem.features - {"equilibrium", "complements"}:
        return None
    now = time.monotonic()
    deadline = min(solver.deadline, now + max(LEAST_SECONDS, now - started))
    options = {name: request.options.get(name) for name in ("seed", "grid")}
    prober = Prober(replace(solver, deadline=deadline, verbose=False, memory={}), answer, options)
    if answer.status is Status.INFEASIBLE:
        return find_conflict(program, facts, prober)
    if answer.status is Status.UNBOUNDED:
        return find_runaway(program, facts, prober)
    return nearest_miss(program, facts, prober) if answer.status is Status.NOT_FOUND else None
