"""A problem as the solvers take it: minimise f(x) with bounds on x and on rows g(x)."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import scipy.sparse as sp

from nsco_casadi.algebra import as_written, call
from nsco_casadi.lifting import Lifting, Rows
from nsco_casadi.polarity import polarities
from nscolang.analysis.structure import Degrees
from nscolang.ir import logic, nodes
from nscolang.ir.functions import INF, Floats
from nscolang.ir.lowering import Lowering
from nscolang.ir.nodes import ZERO, Node
from nscolang.ir.problem import Comparison, Condition, Constraint, Membership, Problem
from nscolang.ir.traversal import rewriter

_FEW_ROWS = 16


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
    """The vector x holds the model's unknowns, then those that lifting adds.

    The edges of functions' domains are rows where they are linear, and everywhere if `fenced`.
    """

    def __init__(self, problem: Problem, fenced: bool = False) -> None:
        self.problem, self.fenced = problem, fenced
        self.sign = problem.objective.sign if problem.objective else 1
        self._degrees = Degrees()
        own = ca.MX.sym("x", problem.layout.size)
        with as_written():
            lifting = self._lower(own)
        self.extras, self.domains = lifting.extras, lifting.domains
        self.x = ca.vertcat(own, *(extra.symbol for extra in self.extras))
        self.size = self.x.numel()
        blocks = [(rows, False) for rows in lifting.rows if rows.body.numel()]
        blocks += [(rows, True) for rows in self.domains if fenced or rows.is_linear]
        blocks.sort(key=lambda block: block[0].body.numel() <= _FEW_ROWS)
        self.blocks = [rows for rows, _ in blocks]
        self.is_domain = self._per_row([is_domain for _, is_domain in blocks]) > 0
        self.is_linear = self._per_row([rows.is_linear for rows in self.blocks]) > 0
        self.row_lower = self._per_row([rows.lower for rows in self.blocks])
        self.row_upper = self._per_row([rows.upper for rows in self.blocks])
        self.g = _column([rows.body for rows in self.blocks])
        self.lower = np.concatenate([problem.layout.lower, *(e.lower for e in self.extras)])
        self.is_integer = np.pad(problem.layout.integer, (0, self.size - own.numel()))
        self.upper = np.append(problem.layout.upper, np.full(self.size - own.numel(), INF))

    def _per_row(self, values: list[Any]) -> Floats:
        parts = (np.full(rows.body.numel(), value) for rows, value in zip(self.blocks, values))
        return np.concatenate([np.empty(0), *parts])

    def _lower(self, own: Any) -> Lifting:
        problem = _prepared(self.problem)
        lifting = Lifting(polarities(problem), lambda node: self._degrees[node] <= 1)
        point = {node: own[where] for node, where in problem.layout.slices.items()}
        lowering = Lowering(problem.data, lifting, point)
        objective = lowering.lower(problem.objective.node if problem.objective else ZERO)
        self.f = _column([self.sign * objective])
        for constraint, original in zip(problem.constraints, self.problem.constraints):
            if isinstance(constraint, Comparison):
                owner = None if isinstance(original, Condition) else original
                lifting.rows += self._comparison(constraint, lowering, owner)
            elif isinstance(constraint, Membership):
                body = _column([lowering.lower(constraint.body, constraint.loops)])
                if body.numel() and constraint.cone == "psd":
                    lifting.psd_cone(body, constraint.shape[0], original)
                elif body.numel():
                    sizes = np.tile(constraint.blocks, body.numel() // constraint.size)
                    lifting.vector_cone(constraint.cone, body, sizes, original)
        return lifting

    def _comparison(
        self, constraint: Comparison, lowering: Lowering[Any], owner: Constraint | None
    ) -> list[Rows]:
        def lower(side: Node | None, absent: float = 0) -> Any:
            loops, size = constraint.loops, constraint.size
            return absent if side is None else lowering.lower(side, loops, size)

        body = _column([lower(constraint.body)])
        least, most = lower(constraint.lower, -INF), lower(constraint.upper, INF)
        is_linear = all(self._degrees[side] <= 1 for side in constraint.sides)
        if not isinstance(least, ca.MX) and not isinstance(most, ca.MX):
            return [Rows(body, least, most, is_linear, owner)]
        if constraint.is_equation:
            return [Rows(body - least, 0, 0, is_linear, owner)]
        sides = ((constraint.lower, least, 0, INF), (constraint.upper, most, -INF, 0))
        return [
            Rows(body - value, low, high, is_linear, owner)
            if isinstance(value, ca.MX)
            else Rows(
                body, value if low == 0 else low, value if high == 0 else high, is_linear, owner
            )
            for side, value, low, high in sides
            if side is not None
        ]

    @cached_property
    def values(self) -> Any:
        return ca.Function("values", [self.x], [self.f, self.g])

    @cached_property
    def gradient(self) -> Any:
        return ca.Function("gradient", [self.x], [self.f, ca.densify(ca.gradient(self.f, self.x))])

    @cached_property
    def jacobian(self) -> Any:
        # A dense row and a dense column in one matrix would cost a sweep for each unknown.
        bodies = [rows.body for rows in self.blocks]
        many = sum(body.numel() > _FEW_ROWS for body in bodies)
        parts = [ca.jacobian(_column(part), self.x) for part in (bodies[:many], bodies[many:])]
        return ca.Function("jacobian", [self.x], [self.g, ca.vcat(parts)])

    @cached_property
    def hessian(self) -> Any:
        """The upper triangle, for the Lagrangian with given weights of f and g."""
        weight, weights = ca.MX.sym("weight"), ca.MX.sym("weights", self.g.numel())
        lagrangian = weight * self.f + ca.dot(weights, self.g)
        triangle = ca.triu(ca.hessian(lagrangian, self.x)[0])
        return ca.Function("hessian", [self.x, weight, weights], [triangle])

    @cached_property
    def _pattern(self) -> tuple[Any, ...]:
        pattern = self.jacobian.sparsity_out(1)
        return np.array(pattern.row(), np.intp), np.array(pattern.colind(), np.intp)

    def slopes(self, x: Floats) -> Slopes:
        (objective, gradient), (rows, entries) = call(self.gradient, x), call(self.jacobian, x)
        jacobian = sp.csc_array((entries, *self._pattern), (len(rows), self.size))
        return Slopes(float(objective[0]), gradient, rows, jacobian)

    @cached_property
    def _guesses(self) -> Any:
        return ca.Function("guesses", [self.x], [_column([e.guess for e in self.extras])])

    def completed(self, x: Floats) -> Floats:
        """The model's own unknowns from `x`, and the extra ones that follow from them."""
        own = self.problem.layout.size
        whole = np.append(x[:own], np.ones(self.size - own))
        for _ in self.extras:
            (guesses,) = call(self._guesses, whole)
            if np.array_equal(guesses, whole[own:], equal_nan=True):
                break
            whole[own:] = guesses
        return whole

    def objective(self, x: Floats) -> float:
        """The model's own objective, as a minimum: no estimate stands in for a part of it."""
        return float(call(self.values, self.completed(x))[0][0])

    @cached_property
    def _margins(self) -> Any:
        # Block by block, so that an undefined one does not spoil the slopes of another.
        bodies = [rows.body for rows in self.domains]
        slopes = ca.vcat([ca.jacobian(body, self.x) for body in bodies])
        return ca.Function("margins", [self.x], [_column(bodies), slopes])

    def margins(self, x: Floats) -> tuple[Floats, sp.csr_array]:
        """How far inside each domain the point is, and the slopes of that."""
        values, slopes = self._margins(x)
        return values.full().ravel(), sp.csr_array(slopes.sparse())

    def duals(self, rates: Floats) -> dict[Constraint, Floats]:
        """The model's duals, from the rate at which f follows the bound of each row."""
        duals = {c: np.empty(0) for c in self.problem.constraints if not isinstance(c, Condition)}
        ends = np.cumsum([rows.body.numel() for rows in self.blocks], dtype=np.intp)
        for rows, part in zip(self.blocks, np.split(rates, ends)):
            if (constraint := rows.constraint) is not None:
                dual = part if rows.to_dual is None else rows.to_dual @ part
                dual = dual if isinstance(constraint, Membership) else self.sign * dual
                duals[constraint] = dual + (duals[constraint] if len(duals[constraint]) else 0.0)
        return duals


def _column(parts: list[Any]) -> Any:
    columns = [ca.MX(ca.DM(part)) if isinstance(part, np.ndarray) else part for part in parts]
    return ca.densify(ca.vcat([ca.MX(0, 1), *(part for part in columns if part.numel())]))


def _prepared(problem: Problem) -> Problem:
    """The problem with each condition as an inequality, and no root under a square."""
    rewrite = rewriter(_squares_of_norm)
    constraints = tuple(
        Comparison(logic.shortfall(c.body), None, ZERO, loops=c.loops)
        if isinstance(c, Condition)
        else c
        for c in problem.constraints
    )
    goal = problem.objective and replace(problem.objective, node=rewrite(problem.objective.node))
    return replace(problem, objective=goal, constraints=tuple(c.map(rewrite) for c in constraints))


def _squares_of_norm(node: Node) -> Node:
    if isinstance(node, nodes.Call) and node.name == "pow" and node.args[1] is nodes.Const(2):
        base = node.args[0]
        if isinstance(base, nodes.Reduce) and base.name == "norm":
            return nodes.Reduce("sum", base.body**2, base.loops)
    return node
