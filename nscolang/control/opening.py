"""The first solution of a transcription, from one guess after another."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nscolang.analysis.facts import Facts
from nscolang.control.solves import Solves, is_settled
from nscolang.control.starts import Start, has_linear_equations, starts
from nscolang.ir.functions import Floats
from nscolang.ir.problem import Problem
from nscolang.method import Answer, Status
from nscolang.rewrites.time.transcription import Transcription

_A_TRY = 300
"""A descent that needs more iterations than this has most often lost its way."""
_REACH = 3.0


def opening(scheme: Transcription, solves: Solves) -> Answer:
    """The answer to `scheme.problem` from the first guess that settles the matter."""
    found = scheme.found
    facts = Facts(scheme.problem)
    if facts.has_integers or (has_linear_equations(found) and facts.conic is not None):
        return solves.solve(scheme.problem)
    tries: list[Answer] = []
    for start in starts(found, solves.task.options["seed"]):
        tries.append(_from(start, scheme, solves))
        if is_settled(tries[-1]) or tries[-1].method is None or solves.stop:
            return tries[-1] if is_settled(tries[-1]) else _nearest(tries, scheme.problem)
    nearest = _nearest(tries, scheme.problem)
    if nearest.point is None:
        return nearest
    return _nearest(
        [solves.solve(started_at(scheme.problem, nearest.point)), nearest], facts.problem
    )


def _nearest(tries: list[Answer], problem: Problem) -> Answer:
    """A settled answer, or else the best feasible point, or else the least violation."""
    sign = problem.objective.sign if problem.objective else 0

    def distance(answer: Answer) -> tuple[bool, bool, float]:
        if answer.status.is_answer:
            return not is_settled(answer), False, sign * (answer.objective or 0)
        return not is_settled(answer), True, answer.verdict.violation if answer.verdict else np.inf

    return min(tries, key=distance)


def _from(start: Start, scheme: Transcription, solves: Solves) -> Answer:
    problem = scheme.started(start.curves, start.statics)
    if not start.is_fenced:
        return solves.solve(problem, _A_TRY)
    fenced = _fenced(problem, len(scheme.found.problem.variables))
    inner = solves.solve(fenced, _A_TRY)
    if inner.point is None or not inner.status.is_answer:
        return replace(inner, status=Status.NOT_FOUND)
    if inner.status is not Status.OPTIMAL and not _presses(inner.point, fenced, problem):
        return inner
    return solves.solve(started_at(problem, inner.point), _A_TRY)


def started_at(problem: Problem, vector: Floats) -> Problem:
    point = problem.layout.unpack(vector)
    variables = tuple(replace(v, start=point[v.node]) for v in problem.variables)
    return replace(problem, variables=variables)


def _fenced(problem: Problem, statics: int) -> Problem:
    """The problem with each curve held near its start, and to one side of 0 if it starts there.

    Away from the dynamics a solver can gain without end, as by a negative number of the sick.
    """
    variables = list(problem.variables[:statics])
    for variable in problem.variables[statics:]:
        assert variable.start is not None
        least, most = variable.start.min(axis=0), variable.start.max(axis=0)
        size = np.maximum(np.maximum(most, -least), 1)
        moves = most > least
        lower = np.where(moves & (least >= 0), -1e-3 * most, least - _REACH * size)
        upper = np.where(moves & (most <= 0), -1e-3 * least, most + _REACH * size)
        lower = np.where(np.isfinite(variable.lower), variable.lower, lower)
        upper = np.where(np.isfinite(variable.upper), variable.upper, upper)
        variables.append(replace(variable, lower=lower, upper=upper))
    return replace(problem, variables=tuple(variables))


def _presses(vector: Floats, fenced: Problem, free: Problem) -> bool:
    fences = np.r_[fenced.layout.lower, fenced.layout.upper]
    is_added = fences != np.r_[free.layout.lower, free.layout.upper]
    return bool(np.isclose(np.tile(vector, 2), fences, rtol=0.1, atol=0)[is_added].any())
