"""A problem's expressions in CasADi: minimise f(x, p), with bounds on rows g(x, p).

The vector x holds the model's unknowns and then those that lifting adds; p holds the data that
may change without a new graph.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from nsco_casadi.algebra import as_written
from nsco_casadi.lifting import Lifting, Rows
from nscolang.analysis.structure import Degrees
from nscolang.ir.functions import INF, Floats, Ints
from nscolang.ir.lowering import Lowering
from nscolang.ir.nodes import ZERO, Data, Node, Unknown
from nscolang.ir.problem import Comparison, Membership, Problem
from nscolang.ir.traversal import rewriter, walk

_FEW_ROWS = 16


class Graph:
    """The edges of functions' domains are rows where they are linear, and all if `fenced`."""

    def __init__(
        self,
        problem: Problem,
        polarity: Mapping[Node, int],
        parameters: Sequence[Data],
        fenced: bool,
    ) -> None:
        self.polarity, self.parameters, self.fenced = polarity, parameters, fenced
        self.solvers: dict[Any, Any] = {}
        """What has been built on this graph."""
        own = ca.MX.sym("x", problem.layout.size)
        symbols = {node: ca.MX.sym("p", node.size) for node in parameters}
        with as_written():
            self.f, lifting = _lowered(problem, polarity, own, symbols)
        self.extras, self.domains = lifting.extras, lifting.domains
        self.x = ca.vertcat(own, *(extra.symbol for extra in self.extras))
        self.p = ca.vertcat(ca.MX(0, 1), *symbols.values())
        blocks = [(rows, False) for rows in lifting.rows if rows.body.numel()]
        blocks += [(rows, True) for rows in self.domains if fenced or rows.is_linear]
        blocks.sort(key=lambda block: _kind(block[0]))
        self.blocks = [rows for rows, _ in blocks]
        self.g = _column([rows.body for rows in self.blocks])
        self.is_domain = self._per_row([is_domain for _, is_domain in blocks]) > 0
        self.is_linear = self._per_row([rows.is_linear for rows in self.blocks]) > 0
        self.row_lower = self._per_row([rows.lower for rows in self.blocks])
        self.row_upper = self._per_row([rows.upper for rows in self.blocks])

    def _per_row(self, values: list[Any]) -> Floats:
        parts = (np.full(rows.body.numel(), value) for rows, value in zip(self.blocks, values))
        return np.concatenate([np.empty(0), *parts])

    def _function(self, name: str, *results: Any) -> Any:
        return ca.Function(name, [self.x, self.p], results)

    @cached_property
    def objective(self) -> Any:
        return self._function("objective", self.f)

    @cached_property
    def rows(self) -> Any:
        return self._function("rows", self.g)

    @cached_property
    def gradient(self) -> Any:
        return self._function("gradient", self.f, ca.densify(ca.gradient(self.f, self.x)))

    @cached_property
    def jacobian(self) -> Any:
        kinds = ([rows.body for rows in kind] for _, kind in itertools.groupby(self.blocks, _kind))
        parts = [ca.jacobian(_column(bodies), self.x) for bodies in kinds]
        return self._function("jacobian", self.g, ca.vcat([ca.MX(0, self.x.numel()), *parts]))

    @cached_property
    def jacobian_pattern(self) -> tuple[Ints, Ints]:
        """The row of each entry, and where each column begins."""
        pattern = self.jacobian.sparsity_out(1)
        return np.array(pattern.row(), np.intp), np.array(pattern.colind(), np.intp)

    @cached_property
    def hessian(self) -> Any:
        """The upper triangle, for the Lagrangian with given weights of f and g."""
        weight, weights = ca.MX.sym("weight"), ca.MX.sym("weights", self.g.numel())
        lagrangian = weight * self.f + ca.dot(weights, self.g)
        triangle = ca.triu(ca.hessian(lagrangian, self.x)[0])
        return ca.Function("hessian", [self.x, self.p, weight, weights], [triangle])

    @cached_property
    def guesses(self) -> Any:
        return self._function("guesses", _column([extra.guess for extra in self.extras]))

    @cached_property
    def margins(self) -> Any:
        # Block by block, so that an undefined one does not spoil the slopes of another.
        bodies = [rows.body for rows in self.domains]
        slopes = ca.vcat([ca.jacobian(body, self.x) for body in bodies])
        return self._function("margins", _column(bodies), slopes)


def _kind(rows: Rows) -> tuple[bool, bool]:
    """Kinds of rows are differentiated apart.

    A dense row and a dense column in one matrix would cost a sweep for each unknown, and a
    nonlinear row that is undefined would spoil the slopes of the linear ones.
    """
    return rows.body.numel() <= _FEW_ROWS, rows.is_linear


def _lowered(
    problem: Problem, polarity: Mapping[Node, int], own: Any, symbols: Mapping[Data, Any]
) -> tuple[Any, Lifting]:
    """The objective as a minimum, and the rows. Lowering takes each parameter for an unknown."""
    stand_ins: dict[Node, Unknown] = {d: Unknown(f"#data {d.name}", d.shape) for d in symbols}
    rewrite, degrees = rewriter(lambda node: stand_ins.get(node, node)), Degrees()
    varying = [node for node in walk(problem.expressions()) if node.varies]
    curved = {rewrite(node) for node in varying if degrees[node] > 1}
    pushed = {rewrite(node): polarity.get(node, 0) for node in varying}
    lifting = Lifting(pushed, lambda node: node not in curved)
    point = {node: own[where] for node, where in problem.layout.slices.items()}
    point |= {stand_ins[node]: symbol for node, symbol in symbols.items()}
    lowering = Lowering(problem.data, lifting, point)
    goal = problem.objective
    objective = lowering.lower(rewrite(goal.node) if goal else ZERO)
    for number, written in enumerate(problem.constraints):
        constraint = written.map(rewrite)
        if isinstance(constraint, Comparison):
            is_linear = curved.isdisjoint(constraint.sides)
            for body, least, most in _inequalities(constraint, lowering):
                lifting.rows.append(Rows(body, least, most, is_linear, number))
        elif isinstance(constraint, Membership):
            body = _column([lowering.lower(constraint.body, constraint.loops)])
            if body.numel() and constraint.cone == "psd":
                lifting.psd_cone(body, constraint.shape[0], number)
            elif body.numel():
                sizes = np.tile(constraint.blocks, body.numel() // constraint.size)
                lifting.vector_cone(constraint.cone, body, sizes, number)
    return _column([-objective if goal and goal.sign < 0 else objective]), lifting


def _inequalities(constraint: Comparison, lowering: Lowering[Any]) -> list[tuple[Any, Any, Any]]:
    """Triples of a body and its two bounds, which are numbers."""

    def lower(side: Node | None, absent: float = 0) -> Any:
        return absent if side is None else lowering.lower(side, constraint.loops, constraint.size)

    body = _column([lower(constraint.body)])
    least, most = lower(constraint.lower, -INF), lower(constraint.upper, INF)
    if constraint.is_equation and isinstance(least, ca.MX):
        return [(body - least, 0, 0)]
    triples: list[tuple[Any, Any, Any]] = []
    if isinstance(least, ca.MX):
        triples.append((body - least, 0, INF))
        least = -INF
    if isinstance(most, ca.MX):
        triples.append((body - most, -INF, 0))
        most = INF
    is_open = np.all(least == -INF) and np.all(most == INF)
    return triples if is_open and triples else [*triples, (body, least, most)]


def _column(parts: list[Any]) -> Any:
    columns = [ca.MX(ca.DM(part)) if isinstance(part, np.ndarray) else part for part in parts]
    return ca.densify(ca.vcat([ca.MX(0, 1), *(part for part in columns if part.numel())]))
