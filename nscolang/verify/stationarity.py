"""Whether a feasible point and its duals meet the first-order conditions.

Both conditions are measured as the share of the objective that could still be gained: by closing
the slack that duals put a price on, and by a short step down the Lagrangian. The step is really
taken, so that a kink, where one gradient says little, is not held against a true minimum.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from nscolang.ir.algebra import NUMPY
from nscolang.ir.build import item
from nscolang.ir.functions import Floats
from nscolang.ir.lowering import Dataset, Lowering
from nscolang.ir.nodes import Index, Loop, Node, Unknown
from nscolang.ir.problem import Comparison, Constraint, Membership, Problem
from nscolang.verify.jets import linearise
from nscolang.verify.scales import Surroundings
from nscolang.verify.static import check_feasibility, least_eigenvalues

STATIONARITY = 1e-6
"""The largest share of the objective that a short step may gain."""

_SLACKNESS = 1e-4
_STEP = 1e-2


class _Term(NamedTuple):
    """One part of the Lagrangian: `weights @ node`."""

    weights: Floats
    node: Node
    loops: tuple[Loop, ...] = ()
    size: int = 1

    def value(self, at: Lowering[Floats]) -> float:
        used = self.weights != 0
        return float(self.weights[used] @ at.lower(self.node, self.loops, self.size)[used])


@np.errstate(all="ignore")
def check_stationarity(
    around: Surroundings, duals: Mapping[Constraint, Floats]
) -> tuple[float, str | None]:
    """The share of the objective left to gain, and a sentence if that is too much."""
    problem = around.problem
    assert problem.objective is not None
    sign = problem.objective.sign
    scale = around.scale_of_objective() or 1.0
    terms = [_Term(np.array([float(sign)]), problem.objective.node)]
    for constraint, dual in duals.items():
        own = list(_priced(constraint, dual, sign, around.here))
        if not abs(sum(term.value(around.here) for term in own)) <= _SLACKNESS * scale:
            return np.inf, f"{constraint.describe()} has a dual, but is not tight"
        terms += own
    is_priced = all(constraint in duals for constraint in problem.constraints)
    gain, position = _gain(around, terms, STATIONARITY * scale, is_priced)
    if gain <= STATIONARITY * scale:
        return gain / scale, None
    name = problem.layout.name_of(position)
    return gain / scale, f"first-order conditions do not hold: moving `{name}` still pays"


def _priced(
    constraint: Constraint, dual: Floats, sign: int, here: Lowering[Floats]
) -> Iterator[_Term]:
    """The constraint's terms. A dual counts only as far as its sign, or its cone, allows."""
    loops, size, dual = constraint.loops, constraint.size, np.nan_to_num(np.ravel(dual))
    if isinstance(constraint, Membership):
        if in_dual_cone(constraint, dual):
            yield _Term(-dual, constraint.body, loops, size)
    elif isinstance(constraint, Comparison):
        total = np.zeros(len(dual))
        for side, part in ((constraint.lower, np.maximum), (constraint.upper, np.minimum)):
            if side is not None:
                weights = part(sign * dual, 0) * np.isfinite(here.lower(side, loops, size))
                total += weights
                yield _Term(weights, side, loops, size)
        yield _Term(-total, constraint.body, loops, size)


def in_dual_cone(constraint: Membership, dual: Floats) -> bool:
    margin = 1e-5 * np.abs(dual).max(initial=0) + 1e-9
    if constraint.cone == "psd":
        return bool((least_eigenvalues(dual, constraint.body.shape[0]) >= -margin).all())
    vectors = dual.reshape(-1, constraint.size)
    if constraint.cone == "expcone":
        # The dual cone is a linear image of the cone itself; the margin moves off its face.
        u, v, w = vectors.reshape(-1, 3).T + margin * np.array([[-1], [1], [1]])
        vectors = np.column_stack([u - v, -u, w]).reshape(vectors.shape)
    rows, index = Unknown("#rows", vectors.shape), Index("#row")
    twin = Membership(item(rows, index), constraint.cone, constraint.blocks)
    at = Lowering(Dataset(), NUMPY, {rows: vectors})
    return bool((at.lower(twin.shortfalls(), [Loop(index, 1, len(vectors))]) <= margin).all())


def _gain(
    around: Surroundings, terms: list[_Term], enough: float, is_priced: bool
) -> tuple[float, int]:
    """What a short step down the Lagrangian gains, and the unknown that moves most in it."""
    problem, point = around.problem, around.point
    slopes = _gradient(problem, point, terms)
    reach = _STEP * around.sizes
    target = np.clip(point - np.sign(slopes) * reach, problem.layout.lower, problem.layout.upper)
    promises = np.abs(slopes * (target - point))
    leader = int(np.argmax(promises))
    if promises.sum() <= enough:
        return float(promises.sum()), leader
    step = (target - point) * promises / promises[leader]
    level, best = sum(term.value(around.here) for term in terms), 0.0
    for length in 0.1 ** np.arange(5):
        promised = -length * (slopes @ step)
        if promised <= enough:
            break
        there = Surroundings(problem, point + length * step)
        # More than the slope promised is curvature, which first-order conditions leave open.
        gained = min(level - sum(term.value(there.here) for term in terms), promised)
        if gained > best and (is_priced or check_feasibility(there).violation <= 1e-12):
            best = gained
    return best, leader


def _gradient(problem: Problem, point: Floats, terms: list[_Term]) -> Floats:
    linear = linearise(problem, point)
    total = np.zeros(len(point))
    for term in terms:
        if term.node.varies and term.weights.any():
            jacobian = linear.of(term.node, term.loops, term.size).jacobian
            jacobian.data = np.nan_to_num(jacobian.data, posinf=1e30, neginf=-1e30)
            total += term.weights @ jacobian
    return total
