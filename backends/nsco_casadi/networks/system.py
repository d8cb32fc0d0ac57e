"""A problem as a map F(x) over g(x) <= 0 and h(x) = 0, with its cones and kinks rounded off."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp

from nsco_casadi.algebra import CasadiAlgebra, as_written, call, take
from nscolang.ir.functions import Floats, Ints
from nscolang.ir.lowering import Lowering
from nscolang.ir.nodes import Node
from nscolang.ir.problem import Comparison, Constraint, Membership, Problem
from nscolang.ir.scopes import counting
from nscolang.ir.traversal import rewriter
from nscolang.rewrites.norms import with_norms


class Smoothing(CasadiAlgebra):
    """Rounds each kink over `width`, which is the square root of the networks' epsilon."""

    def __init__(self, width: Any) -> None:
        self._width = width

    def apply(self, name: str, args: Sequence[Any]) -> Any:
        if name == "abs":
            return ca.sqrt(args[0] ** 2 + self._width**2)
        value = super().apply(name, args)
        if name in ("max", "min"):
            a, b = (ca.DM(arg) if isinstance(arg, np.ndarray) else arg for arg in args)
            rounded = (a + b + (1 if name == "max" else -1) * self.apply("abs", [a - b])) / 2
            return ca.if_else(ca.fabs(a - b) < np.inf, rounded, value)
        return value

    def reduce(self, name: str, terms: Any, groups: Ints, count: int) -> Any:
        if name == "norm":
            return ca.sqrt(super().reduce("sum", terms**2, groups, count) + self._width**2)
        if name in ("max", "min"):
            unit = self._width if name == "max" else -self._width
            return unit * super().reduce("logsumexp", terms / unit, groups, count)
        return super().reduce(name, terms, groups, count)


class System:
    """The multipliers `u` and `v` are those of the Lagrangian f + u g + v h."""

    def __init__(self, problem: Problem) -> None:
        self.problem, layout = problem, problem.layout
        self.x, self.width = ca.MX.sym("x", layout.size), ca.MX.sym("width")
        self._algebra, self._rewrite = Smoothing(self.width), rewriter(with_norms)
        point = {node: self.x[where] for node, where in layout.slices.items()}
        self._lowering = Lowering(problem.data, self._algebra, point)
        self._sign = problem.objective.sign if problem.objective else 1
        self._rows: dict[bool, list[tuple[Any, Any]]] = {False: [], True: []}
        """Blocks of rows with their multipliers: inequalities, and equations."""
        with as_written():
            self.f = self._sign * self._lower(problem.objective.node) if problem.objective else 0
            self.F = (
                ca.densify(ca.gradient(self.f, self.x))
                if problem.equilibrium is None
                else self._lower(problem.equilibrium)
            )
            self._add_side(self.x, layout.lower, 1)
            self._add_side(self.x, layout.upper, -1)
            duals = [self._add(constraint) for constraint in problem.constraints]
        (self.g, self.u), (self.h, self.v) = (
            [ca.vcat([ca.MX(0, 1), *(block[k] for block in blocks)]) for k in (0, 1)]
            for blocks in self._rows.values()
        )
        self._report = ca.Function(
            "report",
            [self.x, self.u, self.v, self.width],
            [ca.densify(ca.MX(part)) for part in (self.f, *duals)],
        )

    def report(
        self, x: Floats, u: Floats, v: Floats, width: float
    ) -> tuple[float, dict[Constraint, Floats]]:
        """The objective as a minimum, and the model's duals."""
        objective, *duals = call(self._report, x, u, v, width)
        return float(objective[0]), dict(zip(self.problem.constraints, duals))

    def _lower(self, node: Node, *scope: Any) -> Any:
        value = self._lowering.lower(self._rewrite(node), *scope)
        return value if isinstance(value, ca.MX) else ca.MX(ca.DM(value.tolist()))

    def _priced(self, rows: Any, is_equation: bool = False) -> Any:
        """Adds the rows, and gives their multipliers."""
        if not rows.numel():
            return ca.MX(0, 1)
        multipliers = ca.MX.sym("multipliers", rows.numel())
        self._rows[is_equation].append((ca.densify(rows), multipliers))
        return multipliers

    def _add(self, constraint: Constraint) -> Any:
        """Adds a constraint's rows, and gives its dual."""
        scope = constraint.loops, constraint.size
        body = self._lower(constraint.body, *scope)
        if not body.numel():
            return ca.MX(0, 1)
        if isinstance(constraint, Membership):
            return self._add_cones(constraint, body)
        assert isinstance(constraint, Comparison)
        if constraint.is_equation and constraint.lower is not None:
            return self._sign * self._priced(self._lower(constraint.lower, *scope) - body, True)
        return self._sign * sum(
            self._add_side(body, self._lowering.lower(self._rewrite(end), *scope), side)
            for end, side in ((constraint.lower, 1), (constraint.upper, -1))
            if end is not None
        )

    def _add_side(self, body: Any, end: Any, side: int) -> Any:
        """A lower end has the side 1, and an upper one -1. An open end gives no row."""
        if isinstance(end, ca.MX):
            return side * self._priced(side * (end - body))
        kept = np.flatnonzero(side * end > -np.inf)
        if not len(kept):
            return ca.MX(len(end), 1)
        multipliers = self._priced(side * (ca.DM(end[kept]) - take(body, kept)))
        return side * self._algebra.linear(sp.eye_array(len(end)).tocsr()[kept].T, multipliers)

    def _add_cones(self, constraint: Membership, body: Any) -> Any:
        sizes = np.tile(constraint.blocks, body.numel() // constraint.size)
        firsts, rest = np.cumsum(sizes) - sizes, np.flatnonzero(counting(sizes))
        turn = sp.eye_array(body.numel(), format="lil")
        if constraint.cone == "rsoc":
            for row, column, sign in ((0, 0, 1), (0, 1, 1), (1, 0, 1), (1, 1, -1)):
                turn[firsts + row, firsts + column] = sign / np.sqrt(2)
        vector = ca.MX.sym("vector", body.numel())
        turned = self._algebra.linear(turn.tocsr(), vector)
        groups = np.repeat(np.arange(len(sizes)), sizes)[rest]
        rows = -take(turned, firsts)
        if len(rest):
            rows += self._algebra.reduce("norm", take(turned, rest), groups, len(sizes))
        multipliers = self._priced(ca.substitute(rows, vector, body))
        return ca.substitute(-ca.gradient(ca.dot(multipliers, rows), vector), vector, body)
