"""Whether a point meets a model's bounds and constraints, each relative to its own scale."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from nscolang.ir.functions import Floats
from nscolang.ir.logic import shortfall
from nscolang.ir.lowering import Lowering
from nscolang.ir.nodes import Node
from nscolang.ir.problem import Comparison, Constraint, Membership
from nscolang.verify.pairing import Mismatch, pair_mismatch
from nscolang.verify.scales import EXACT, Measure, Surroundings
from nscolang.verify.verdict import FEASIBILITY, Verdict

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts

_NEGLIGIBLE = 1e-3 * FEASIBILITY
_ROUNDING = 1e-13


def check_point(facts: Facts, point: Floats) -> Verdict:
    """Feasibility, and the objective's value."""
    return check_feasibility(Surroundings(facts.problem, point))


@np.errstate(all="ignore")
def check_feasibility(around: Surroundings) -> Verdict:
    problem = around.problem
    if not np.isfinite(around.point).all():
        name = problem.layout.name_of(int(np.argmin(np.isfinite(around.point))))
        return Verdict(f"`{name}` has no finite value", np.inf)
    faults = [*_bound_faults(around), *(_fault(c, around) for c in problem.constraints)]
    violation, fault = max(faults, key=lambda pair: pair[0], default=(0.0, ""))
    if violation > FEASIBILITY:
        return Verdict(fault, violation)
    pairs = {pair.constraint: pair_mismatch(pair, around) for pair in problem.pairs}
    faults = [_pair_fault(constraint, found, around) for constraint, found in pairs.items()]
    violation, fault = max([(violation, fault), *faults], key=lambda pair: pair[0])
    measures = _measures(list(pairs.values()), has_gap=problem.objective is None)
    if violation > FEASIBILITY:
        return Verdict(fault, violation, measures=measures)
    if problem.objective is None:
        return Verdict(None, violation, measures=measures)
    value = float(around.here.lower(problem.objective.node)[0])
    if not np.isfinite(value):
        return Verdict("the objective is undefined", np.inf)
    return Verdict(None, violation, value, measures=measures)


def _pair_fault(constraint: Constraint, found: Mismatch, around: Surroundings) -> tuple[float, str]:
    if not found.relative.any():
        return 0.0, ""
    row = int(np.argmax(found.relative))
    worst, amount = float(found.relative[row]), abs(found.residual[row])
    what = f"miss being complementary by {amount:.3g}" if worst < np.inf else "are not both defined"
    place = around.here.scope_of(constraint.loops).describe(row // constraint.size)
    return worst, f"the sides of {constraint.describe()} {what}" + (f" at {place}" if place else "")


def _measures(pairs: list[Mismatch], has_gap: bool) -> dict[str, float]:
    if not pairs:
        return {}
    residual = max(float(np.abs(found.residual).max(initial=0)) for found in pairs)
    return {"residual": residual} | ({"gap": sum(found.gap for found in pairs)} if has_gap else {})


def _bound_faults(around: Surroundings) -> Iterator[tuple[float, str]]:
    layout, point = around.problem.layout, around.point
    outside = np.abs(point - np.clip(point, layout.lower, layout.upper))
    fraction = np.abs(point - np.rint(point)) * layout.integer
    for errors, fault in (
        (outside / np.maximum(around.sizes, outside), "is outside its bounds"),
        (fraction, "is not a whole number"),
    ):
        if (errors > 0).any():
            worst = int(np.nanargmax(errors))
            yield float(errors[worst]), f"`{layout.name_of(worst)}` = {point[worst]:.9g} {fault}"


def _fault(constraint: Constraint, around: Surroundings) -> tuple[float, str]:
    """The constraint's worst relative violation, and a sentence about it."""
    worst = 0.0, ""
    for excess, limit in _excesses(constraint, around.here):
        amounts = excess(around.here)
        if np.isnan(amounts).any():
            violations, what = np.where(np.isnan(amounts), np.inf, 0), "is undefined"
        else:
            violations, what = _relative(excess, amounts, limit, around), ""
        if violations.max(initial=0) > worst[0]:
            row = int(np.argmax(violations))
            scope = around.here.scope_of(constraint.loops)
            place = scope.describe(row * scope.size // len(violations))
            what = what or f"is violated by {amounts[row]:.3g}"
            sentence = f"{constraint.describe()} {what}" + (f" at {place}" if place else "")
            worst = float(violations[row]), sentence
    return worst


@np.errstate(all="ignore")
def violations_of(constraint: Constraint, around: Surroundings) -> Floats:
    """By how much each row fails the check: 0 where it passes, NaN where it is undefined."""
    sides = []
    for excess, limit in _excesses(constraint, around.here):
        amounts = excess(around.here)
        if np.isnan(amounts).any():
            return np.where(np.isnan(amounts), np.nan, 0)
        sides.append(np.where(_relative(excess, amounts, limit, around) > FEASIBILITY, amounts, 0))
    return np.max(sides, axis=0)


def _excesses(
    constraint: Constraint, here: Lowering[Floats]
) -> Iterator[tuple[Measure, Floats | float]]:
    """Measures that are positive where the constraint fails, each with its constant side."""
    body, loops, size = constraint.body, constraint.loops, constraint.size
    if isinstance(constraint, Comparison):
        for side, sign in ((constraint.lower, -1), (constraint.upper, 1)):
            if side is not None:
                limit = 0.0 if side.varies else here.lower(side, loops, size)
                yield partial(_beyond, constraint, side, sign), limit
    elif isinstance(constraint, Membership) and constraint.cone == "psd":
        yield lambda at: -least_eigenvalues(at.lower(body, loops), body.shape[0]), 0.0
    else:
        node = constraint.shortfalls() if isinstance(constraint, Membership) else shortfall(body)
        yield lambda at: at.lower(node, loops), 0.0


def _beyond(constraint: Constraint, side: Node, sign: int, at: Lowering[Floats]) -> Floats:
    loops, size = constraint.loops, constraint.size
    return sign * (at.lower(constraint.body, loops, size) - at.lower(side, loops, size))


def least_eigenvalues(elements: Floats, order: int) -> Floats:
    matrices = elements.reshape(-1, order, order)
    finite = np.nan_to_num(matrices, posinf=0, neginf=0)
    least = np.linalg.eigvalsh(finite + finite.swapaxes(1, 2))[:, 0] / 2
    return np.where(np.isfinite(matrices).all(axis=(1, 2)), least, np.nan)


def _relative(
    excess: Measure, amounts: Floats, limit: Floats | float, around: Surroundings
) -> Floats:
    amounts = np.maximum(amounts, 0)
    limits = np.abs(np.nan_to_num(limit, posinf=0, neginf=0))
    if not amounts.any():
        return amounts
    scale = np.broadcast_to(EXACT * limits, amounts.shape)
    # Where all of the right side is tiny, so is the constraint, whatever a unit step does to it.
    largest = np.max(limits, initial=0)
    ceiling = 1e4 * largest if largest > _ROUNDING else np.inf
    for kind, estimate in around.scales(excess):
        if (amounts <= _NEGLIGIBLE * scale).all():
            break
        if kind != "whole":
            estimate = np.where(estimate > 0, np.maximum(estimate, limits), 0)
        scale = np.maximum(scale, np.minimum(estimate, ceiling) if kind == "absolute" else estimate)
    scale = np.where(scale > 0, scale, _ROUNDING / FEASIBILITY)
    return np.minimum(amounts / scale, 1.0)
