"""A problem as numbers: its graph with this solve's data and bounds."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from nsco_casadi.algebra import call
from nsco_casadi.reuse import graph_of
from nscolang.ir import logic
from nscolang.ir.functions import INF, Floats
from nscolang.ir.nodes import ZERO
from nscolang.ir.problem import Comparison, Condition, Constraint, Membership, Problem
from nscolang.ir.traversal import rewriter
from nscolang.rewrites.norms import with_norms


class Slopes(NamedTuple):
    """The objective and the rows at a point, with their first derivatives."""

    objective: float
    gradient: Floats
    rows: Floats
    jacobian: sp.csc_array

    @property
    def are_finite(self) -> bool:
        parts = (self.objective, self.gradient, self.rows, self.jacobian.data)
        return all(np.isfinite(part).all() for part in parts)


class Nlp:
    def __init__(self, problem: Problem, memory: dict[Any, Any], fenced: bool = False) -> None:
        self.problem, layout = problem, problem.layout
        self.graph = graph = graph_of(_prepared(problem), fenced, memory)
        self.size = graph.x.numel()
        data = (problem.data.values[node].ravel() for node in graph.parameters)
        self.parameters = np.concatenate([np.empty(0), *data])
        self.lower = np.concatenate([layout.lower, *(extra.lower for extra in graph.extras)])
        self.upper = np.append(layout.upper, np.full(self.size - layout.size, INF))
        self.is_integer = np.append(layout.integer, np.zeros(self.size - layout.size, bool))
        self._latest: tuple[Floats, Slopes] | None = None

    def slopes(self, x: Floats) -> Slopes:
        if self._latest is None or not np.array_equal(x, self._latest[0]):
            objective, gradient = call(self.graph.gradient, x, self.parameters)
            rows, entries = call(self.graph.jacobian, x, self.parameters)
            jacobian = sp.csc_array((entries, *self.graph.jacobian_pattern), (len(rows), self.size))
            self._latest = x.copy(), Slopes(float(objective[0]), gradient, rows, jacobian)
        return self._latest[1]

    def completed(self, x: Floats) -> Floats:
        """The model's own unknowns from `x`, and the extra ones that follow from them."""
        own = self.problem.layout.size
        whole = np.append(x[:own], np.ones(self.size - own))
        for _ in self.graph.extras:
            (guesses,) = call(self.graph.guesses, whole, self.parameters)
            if np.array_equal(guesses, whole[own:], equal_nan=True):
                break
            whole[own:] = guesses
        return whole

    def objective(self, x: Floats) -> float:
        """The model's own objective, as a minimum: no estimate stands in for a part of it."""
        return float(call(self.graph.objective, self.completed(x), self.parameters)[0][0])

    def margins(self, x: Floats) -> tuple[Floats, sp.csr_array]:
        """How far inside each domain the point is, and the slopes of that."""
        values, slopes = self.graph.margins(x, self.parameters)
        return values.full().ravel(), sp.csr_array(slopes.sparse())

    def duals(self, rates: Floats) -> dict[Constraint, Floats]:
        """The model's duals, from the rate at which f follows the bound of each row."""
        constraints, blocks = self.problem.constraints, self.graph.blocks
        sign = self.problem.objective.sign if self.problem.objective else 1
        duals: dict[Constraint, Floats] = {}
        ends = np.cumsum([rows.body.numel() for rows in blocks], dtype=np.intp)
        for rows, part in zip(blocks, np.split(rates, ends)):
            if rows.constraint is not None:
                constraint = constraints[rows.constraint]
                dual = part if rows.to_dual is None else rows.to_dual @ part
                dual = dual if isinstance(constraint, Membership) else sign * dual
                duals[constraint] = duals.get(constraint, 0.0) + dual
        priced = (c for c in constraints if not isinstance(c, Condition))
        return {constraint: duals.get(constraint, np.empty(0)) for constraint in priced}


def _prepared(problem: Problem) -> Problem:
    """The problem with each condition as an inequality, and each length as a norm."""
    rewrite = rewriter(with_norms)
    constraints = tuple(
        Comparison(logic.shortfall(c.body), None, ZERO, loops=c.loops)
        if isinstance(c, Condition)
        else c
        for c in problem.constraints
    )
    goal = problem.objective and replace(problem.objective, node=rewrite(problem.objective.node))
    return replace(problem, objective=goal, constraints=tuple(c.map(rewrite) for c in constraints))
