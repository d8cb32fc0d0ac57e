"""The first solution of a transcription, from one guess after another."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from nscolang.analysis.facts import Facts
from nscolang.control.solves import Solves, is_settled
from nscolang.control.starts import Start, has_linear_equations, scattered, starts
from nscolang.ir.functions import Floats
from nscolang.ir.problem import Problem
from nscolang.method import Answer, Status
from nscolang.rewrites.time.transcription import Transcription

_A_TRY = 300
"""A descent that needs more iterations than this has most often lost its way."""
_A_FURTHER_TRY = 100
_A_LAST_TRY = 1500
_CHEAP = 50_000
"""Iterations times unknowns, after which no further start is tried unless one is asked for."""
_USUAL_TRIES = 3
_MOST_MISSES = 7
_CLEARLY = 1e-4
"""Objectives that differ by a smaller share may differ only by the mesh."""
_REACH = 3.0


def is_conic(scheme: Transcription) -> bool:
    """Whether the static problem has a form in which the start does not matter."""
    return has_linear_equations(scheme.found) and Facts(scheme.problem).conic is not None


def opening(
    scheme: Transcription,
    solves: Solves,
    tries: int | None = 1,
    is_credible: Callable[[Answer], bool] = lambda answer: True,
) -> Answer:
    """The best answer to `scheme.problem` from so many guesses; None for as many as are cheap.

    More are tried while none has led to an answer. One that `is_credible` beats one that is not.
    """
    problem, found = scheme.problem, scheme.found
    if problem.layout.integer.any() or is_conic(scheme):
        return solves.solve(problem)
    guesses = chain(
        starts(found, solves.task.options["seed"]), scattered(found, solves.task.options["seed"])
    )
    misses = []
    for start in islice(guesses, _MOST_MISSES if solves.iterations < _A_LAST_TRY else 2):
        best = _from(start, scheme, solves, _A_TRY)
        if is_settled(best):
            break
        misses.append(best)
        if best.method is None or solves.stop:
            return _nearest(misses, problem)
    else:
        nearest = _nearest(misses, problem)
        if nearest.point is None or len(misses) < _MOST_MISSES:
            return nearest
        return _nearest(
            [solves.solve(started_at(problem, nearest.point), _A_LAST_TRY), nearest], problem
        )
    if best.status is not Status.LOCALLY_OPTIMAL or problem.objective is None:
        return best
    others = scattered(found, solves.task.options["seed"] + 1)
    for _ in range((tries or _USUAL_TRIES) - 1):
        is_dear = tries is None and solves.iterations * problem.layout.size > _CHEAP
        if solves.stop or (is_dear and is_credible(best)):
            break
        rival = _from(next(others), scheme, solves, _A_TRY if tries else _A_FURTHER_TRY)
        if rival.status is Status.LOCALLY_OPTIMAL:
            old, new = best.objective or 0, rival.objective or 0
            gain = problem.objective.sign * (old - new) / max(abs(old), abs(new), 1e-3)
            if abs(gain) > _CLEARLY and (gain > 0 or not is_credible(best)):
                best = rival if is_credible(rival) else best
    return best


def resumed(
    scheme: Transcription, solves: Solves, before: Answer | None = None, was_proven: bool = False
) -> Answer:
    """The answer from the scheme's own start, which is a solution of much the same problem.

    If that one `was_proven` with other data, this one is not translated just to ask if it is conic.
    """
    problem = scheme.problem
    if (
        was_proven
        or problem.layout.integer.any()
        or (before.status is Status.OPTIMAL if before else is_conic(scheme))
    ):
        return solves.solve(problem, warm=True)
    inner = solves.solve(problem, _A_TRY, warm=True)
    if is_settled(inner) or solves.stop:
        return inner
    return _nearest([_within_fences(problem, scheme, solves, _A_TRY), inner], problem)


def _nearest(tries: list[Answer], problem: Problem) -> Answer:
    """A settled answer, or else the best feasible point, or else the least violation."""
    sign = problem.objective.sign if problem.objective else 0

    def distance(answer: Answer) -> tuple[bool, bool, float]:
        if answer.status.is_answer:
            return not is_settled(answer), False, sign * (answer.objective or 0)
        return not is_settled(answer), True, answer.verdict.violation if answer.verdict else np.inf

    return min(tries, key=distance)


def _from(start: Start, scheme: Transcription, solves: Solves, most: int) -> Answer:
    problem = scheme.started(start.curves, start.statics)
    if start.is_fenced:
        return _within_fences(problem, scheme, solves, most)
    return solves.solve(problem, most)


def _within_fences(problem: Problem, scheme: Transcription, solves: Solves, most: int) -> Answer:
    """A descent near the start, and then a free one if a fence was in the way."""
    fenced = _fenced(problem, len(scheme.found.problem.variables))
    inner = solves.solve(fenced, most)
    if inner.point is None or not inner.status.is_answer:
        return replace(inner, status=Status.NOT_FOUND)
    if inner.status is not Status.OPTIMAL and not _presses(inner.point, fenced, problem):
        return inner
    return solves.solve(started_at(problem, inner.point), most)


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
