"""Where the least violating point that a method reached falls short."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from nscolang.analysis.facts import Facts
from nscolang.ir import build
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import ZERO, Call, Node, Reduce
from nscolang.ir.problem import Comparison, Constraint, Objective, Problem
from nscolang.method import Answer
from nscolang.program import Program
from nscolang.reasons.parts import Part
from nscolang.reasons.probes import Prober
from nscolang.reasons.wording import item_of, reason
from nscolang.verify.scales import Surroundings
from nscolang.verify.static import check_feasibility, violations_of


def nearest_miss(program: Program, facts: Facts, prober: Prober) -> dict[str, Any] | None:
    problem, reached = facts.problem, prober.original.point
    if problem.horizon:
        return _named_by_check(program, prober.original)
    if problem.features or not problem.constraints:
        return None
    points = [reached] if reached is not None and np.isfinite(reached).all() else []
    total = _total_violation(problem)
    if not facts.conic:
        # A method's own nearest point is pulled aside by the objective, or by its scaling.
        name = "bonmin" if facts.has_integers else "ipopt"
        least = prober.solve(_elastic(problem, total, reached if points else None), name)
        points += [least.point] if least.status.is_answer and least.point is not None else []
    if not points:
        return None
    totals = [problem.data.evaluate(total, problem.layout.unpack(point)) for point in points]
    around = Surroundings(problem, points[int(np.argmin(np.nan_to_num(totals, nan=np.inf)))])
    items = [item for c in problem.constraints for item in _missed(program, c, around)]
    if items:
        return reason("the least violating point that was found misses these", items)
    if check_feasibility(around).passed:
        return reason("the constraints can all hold, so another method or `start` may succeed", [])
    return None


def _total_violation(problem: Problem) -> Node:
    """The sum over all the comparisons, each in its own units."""
    terms = [
        Reduce("sum", excess, c.loops) if c.loops else excess
        for c in problem.constraints
        if isinstance(c, Comparison)
        for low, high in ((c.lower, c.body), (c.body, c.upper))
        if low is not None and high is not None
        for excess in [build.reduce_elements("sum", Call("max", low - high, ZERO))]
    ]
    return build.reduce_elements("sum", build.concatenate(terms))


def _elastic(problem: Problem, total: Node, start: Floats | None) -> Problem:
    starts = {} if start is None else problem.layout.unpack(start)
    return replace(
        problem,
        variables=tuple(replace(v, start=starts.get(v.node, v.start)) for v in problem.variables),
        objective=Objective(total, 1),
        constraints=tuple(c for c in problem.constraints if not isinstance(c, Comparison)),
    )


def _named_by_check(program: Program, answer: Answer) -> dict[str, Any] | None:
    """Over time the nearest point is a transcription's, and only the check's sentence is left."""
    items = [
        item_of(program, Part(constraint, "constraint"), np.zeros(1, np.intp))
        for constraint in program.problem.constraints
        if f"at the nearest point, {constraint.describe()} " in (answer.message or "")
    ]
    return (
        reason("the least violating path that was found misses this most", items[:1])
        if items
        else None
    )


def _missed(
    program: Program, constraint: Constraint, around: Surroundings
) -> Iterator[dict[str, Any]]:
    amounts = np.nan_to_num(violations_of(constraint, around), nan=np.inf, posinf=np.inf)
    if len(rows := np.flatnonzero(amounts)):
        worst_first = rows[np.argsort(-amounts[rows], kind="stable")]
        item = item_of(program, Part(constraint, "constraint", len(amounts)), worst_first)
        yield item | {"violation": float(amounts.max())}
