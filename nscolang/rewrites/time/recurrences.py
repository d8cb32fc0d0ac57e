"""`x(k + 1) == f(x(k)) for k in 0..N - 1` as an equation that holds at the current step."""

from __future__ import annotations

from dataclasses import replace

from nscolang.ir.curves import horizon_of
from nscolang.ir.nodes import Call, Index, Loop, Sample
from nscolang.ir.problem import Constraint, Problem
from nscolang.ir.traversal import find, substitute
from nscolang.rewrites.time.survey import is_equation
from nscolang.rewrites.time.transcription import at_times


def with_running_equations(problem: Problem) -> Problem:
    """The same problem if it is no simulation in steps, or has no such equation."""
    if not (horizon_of(problem).discrete and problem.is_simulation) or problem.variables:
        return problem
    constraints = tuple(_running(c, problem) if is_equation(c) else c for c in problem.constraints)
    return (
        problem if constraints == problem.constraints else replace(problem, constraints=constraints)
    )


def _running(equation: Constraint, problem: Problem) -> Constraint:
    horizon, value = horizon_of(problem), problem.data.evaluate
    now, first, last = horizon.index, value(horizon.first), value(horizon.last)
    times = frozenset().union(*(sample.free for sample in find(Sample, equation.sides)))
    for loop in equation.loops:
        if now in equation.free or loop.free or loop.index not in times:
            continue
        low, high = value(loop.first), value(loop.last)
        # A loop over a few steps gives initial values.
        if first <= low and high <= last and high - low > (last - first) / 2:
            within = Call("and", Call("le", loop.first, now), Call("le", now, loop.last))
            passes = Call("where", within, substitute(loop.condition, {loop.index: now}), 0)
            rest = replace(equation, loops=tuple(own for own in equation.loops if own is not loop))
            return at_times(rest, Loop(Index("#step"), 1, 1, passes), {loop.index: now})
    return equation
