"""The exact robust counterpart of all that is affine in the uncertain data.

Over a box, a term `datum * k(x)` is largest at the end that the sign of `k(x)` picks, and each
datum picks its end alone.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from nscolang.analysis.facts import Facts
from nscolang.ir import build
from nscolang.ir.algebra import summing_matrix
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import ZERO, Call, MatMul, Node
from nscolang.ir.problem import Comparison, Constraint, Layout, Objective, Problem
from nscolang.method import Answer
from nscolang.robust.expansion import Expansion, Terms
from nscolang.robust.pieces import Pieces
from nscolang.robust.rows import (
    DataDegrees,
    NotAffine,
    bounded,
    flat,
    one_sided,
    scenario,
    store,
    typical,
)


@dataclass(frozen=True)
class Counterpart:
    problem: Problem
    """Free of uncertain data. It leaves out `rest`, and the objective if that is `open_goal`."""
    images: dict[Constraint, list[Constraint]]
    """For each constraint that it has, those whose duals add up to the constraint's own."""
    rest: tuple[Constraint, ...]
    open_goal: Objective | None
    first: Facts
    """Of `problem`, with what that leaves out taken at one value of the data."""

    @property
    def is_whole(self) -> bool:
        return not self.rest and self.open_goal is None


def counterpart(problem: Problem, rewrite: bool = True) -> Counterpart:
    """Without `rewrite`, all that has uncertain data is left open, but for affine equations."""
    writer, degrees = _Writer(problem), DataDegrees(problem)
    images: dict[Constraint, list[Constraint]] = {}
    added: list[Constraint] = []
    for constraint in problem.constraints:
        if not degrees.of(constraint):
            images[constraint] = [constraint]
        elif isinstance(constraint, Comparison) and (rewrite or constraint.is_equation):
            try:
                images[constraint], more = writer.constraint(constraint)
            except NotAffine:
                continue
            added += more
    goal, open_goal = problem.objective, None
    if goal and degrees[goal.node]:
        worst = writer.objective(goal) if rewrite else None
        goal, open_goal = worst, None if worst else goal
    constraints = (*(image for group in images.values() for image in group), *added)
    certain = replace(problem, objective=goal, constraints=constraints, uncertain=())
    rest = tuple(c for c in problem.constraints if c not in images)
    at = scenario(problem, typical(problem))
    first = replace(
        certain,
        objective=replace(open_goal, node=at(open_goal.node)) if open_goal else goal,
        constraints=(*constraints, *(constraint.map(at) for constraint in rest)),
    )
    return Counterpart(certain, images, rest, open_goal, Facts(first))


def best_counterpart(problem: Problem) -> Counterpart:
    """The counterpart, unless it hides a convexity that each scenario by itself shows."""
    parts = counterpart(problem)
    if parts.first.conic:
        return parts
    plain = counterpart(problem, rewrite=False)
    return plain if plain.first.conic else parts


def with_duals(answer: Answer, images: dict[Constraint, list[Constraint]]) -> Answer:
    """The answer with the duals of the model's own constraints."""
    duals = {
        source: np.sum([answer.duals[image] for image in group], axis=0)
        for source, group in images.items()
        if group and all(image in answer.duals for image in group)
    }
    return replace(answer, duals=duals)


class _Writer:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.box = problem, Layout(problem.uncertain)
        self.expansion = Expansion(problem)
        self.extreme = Pieces(problem, self._affine_extreme).extreme

    def objective(self, goal: Objective) -> Objective | None:
        try:
            worst = self.extreme(flat(self.problem, goal.node), goal.sign)
        except NotAffine:
            return None
        return replace(goal, node=build.item(worst, 1))

    def constraint(self, source: Comparison) -> tuple[list[Constraint], list[Constraint]]:
        """Its images, and any further constraints that it needs."""
        sides = one_sided(self.problem, source)
        if not sides[0][1].size:
            return [], []
        if not source.is_equation:
            return [
                bounded(s, self.extreme(body, s), limit, source) for s, body, limit in sides
            ], []
        _, body, limit = sides[0]
        terms = self.expansion.terms(body)
        is_wide = (self.box.lower < self.box.upper)[terms.data]
        # A datum that can move must have no effect, and then any value of it will do.
        level = self.expansion.combination(_at(terms, self.box.lower[terms.data] * ~is_wide))
        effects = self.expansion.combination(terms.coefficients[np.flatnonzero(is_wide)])
        still = Comparison(effects, ZERO, ZERO, name=source.name, span=source.span)
        return [replace(still, body=level, lower=limit, upper=limit)], [still] * bool(effects.size)

    def _affine_extreme(self, vector: Node, sign: int) -> Node:
        terms = self.expansion.terms(vector)
        lower, upper = self.box.lower[terms.data], self.box.upper[terms.data]
        coefficients, linear = terms.coefficients, 1 + self.problem.layout.size
        signs = sign * self._signs(coefficients) + (lower == upper) * 2
        is_open = signs == 0
        is_curved = is_open & (np.diff(coefficients[:, linear:].indptr) > 0)
        is_single = is_open & ~is_curved & (np.diff(coefficients.indptr) == 1)
        is_mixed = is_open & ~is_curved & ~is_single
        ends = np.where(
            is_open, (lower + upper) / 2 * ~is_curved, np.where(signs > 0, upper, lower)
        )
        parts = [self.expansion.combination(_at(terms, ends))]
        radii = _gathering(terms, sign * (upper - lower) / 2)
        # Terms in one unknown share its absolute value, which keeps a dense matrix cheap.
        parts += self.expansion.products(radii[:, is_single] @ abs(coefficients[is_single]), "abs")
        if is_mixed.any():
            sizes = Call("abs", self.expansion.combination(coefficients[is_mixed]))
            parts.append(MatMul(store(self.problem, radii[:, is_mixed]), sizes))
        if is_curved.any():
            # Unlike a centre and a radius, the two ends each keep the curvature of their atoms.
            both = [
                (sp.diags_array(end) @ coefficients).tocsr()[is_curved] for end in (lower, upper)
            ]
            worse = Call("max" if sign > 0 else "min", *map(self.expansion.combination, both))
            totals = _gathering(terms, np.ones(len(lower)))[:, is_curved]
            parts.append(MatMul(store(self.problem, totals), worse))
        return Call("add", *parts) if len(parts) > 1 else parts[0]

    def _signs(self, coefficients: sp.csr_array) -> Floats:
        """1 or -1 where the bounds of the atoms settle a coefficient's sign, and else 0."""
        lower, upper = self.expansion.bounds()
        positive, negative = coefficients.maximum(0), coefficients.minimum(0)
        with np.errstate(invalid="ignore"):
            least, most = positive @ lower + negative @ upper, positive @ upper + negative @ lower
        return np.where(least >= 0, 1.0, np.where(most <= 0, -1.0, 0.0))


def _gathering(terms: Terms, weights: Floats) -> sp.csr_array:
    """The matrix that adds weighted terms into their rows."""
    summing = summing_matrix(terms.rows, terms.certain.shape[0])
    return sp.csr_array(summing @ sp.diags_array(weights, shape=(len(weights),) * 2))


def _at(terms: Terms, data: Floats) -> sp.csr_array:
    """The weights of the atoms, with a value for the datum of each term."""
    return sp.csr_array(terms.certain + _gathering(terms, data) @ terms.coefficients)
