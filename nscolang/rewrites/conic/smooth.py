"""A conic program as a smooth problem, for solvers that take functions and not cones."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from nscolang.analysis.forms import owners_of
from nscolang.ir import build
from nscolang.ir.algebra import summing_matrix
from nscolang.ir.functions import INF, Floats, Ints
from nscolang.ir.lowering import Dataset
from nscolang.ir.nodes import ZERO, Call, Data, MatMul, Node, Unknown
from nscolang.ir.problem import Comparison, Objective, Problem, Variable
from nscolang.ir.scopes import counting
from nscolang.rewrites.conic.program import Cones, ConicProgram

_EDGE = 2e-8
"""How far divisors, and terms under a root or a logarithm, stay from 0.

It is more than the 1e-8 by which IPOPT relaxes a bound, or a divisor could change its sign.
"""


def smooth_problem(program: ConicProgram) -> Problem | None:
    """A problem with the same optimum, whose first unknowns are those of `program.problem`.

    All its functions are convex and smooth. None if the program has a semidefinite cone.
    """
    return None if "psd" in program.cones else _Smoothing(program).problem()


class _Smoothing:
    def __init__(self, program: ConicProgram) -> None:
        self.program, self.data = program, Dataset()
        self.variables = list(program.problem.variables)
        self.constraints: list[Comparison] = []
        size = program.problem.layout.size
        order = [np.arange(size)]
        for integer in (False, True):
            if len(added := size + np.flatnonzero(program.integer[size:] == integer)):
                self._variable(program.lower[added], program.upper[added], integer)
                order.append(added)
        self.order = np.concatenate(order)
        self.z = build.concatenate(variable.node for variable in self.variables)

    def problem(self) -> Problem:
        for kind, cones in self.program.cones.items():
            getattr(self, f"_{kind}")(cones)
        goal = self.program.problem.objective
        objective = goal and Objective(self._value() * goal.sign, goal.sign, goal.span)
        return Problem(tuple(self.variables), objective, tuple(self.constraints), self.data)

    def _value(self) -> Node:
        program = self.program
        value = MatMul(self._datum(program.cost[self.order]), self.z) + program.constant
        if not program.hessian.nnz:
            return value
        half = self._datum(program.hessian[self.order][:, self.order] / 2)
        return value + MatMul(self.z, MatMul(half, self.z))

    def _datum(self, value: Any) -> Node:
        node = Data(f"#conic{len(self.data.values)}", value.shape)
        self.data.values[node] = sp.csr_array(value) if sp.issparse(value) else value
        return node

    def _variable(self, lower: Floats, upper: Floats, integer: bool = False) -> Node:
        node = Unknown(f"#conic{len(self.variables)}", lower.shape)
        self.variables.append(Variable(node, lower, upper, integer))
        return node

    def _rows(self, cones: Cones, rows: Ints) -> Node:
        matrix = self._datum(cones.matrix[rows][:, self.order])
        return MatMul(matrix, self.z) + self._datum(cones.offset[rows])

    def _positive(self, cones: Cones, rows: Ints) -> Node:
        """Unknowns that equal the rows, since a solver keeps to bounds and not to constraints."""
        if not cones.matrix[rows].nnz and (cones.offset[rows] > 0).all():
            return self._datum(cones.offset[rows])
        copy = self._variable(np.full(len(rows), _EDGE), np.full(len(rows), INF))
        self.constraints.append(Comparison(copy - self._rows(cones, rows) - _EDGE, ZERO, ZERO))
        return copy

    def _at_least_zero(self, node: Node) -> None:
        self.constraints.append(Comparison(node, ZERO, None))

    def _squares(self, cones: Cones, heads: int) -> Node:
        """Each block's sum of squares, its first entries left out."""
        tail = np.flatnonzero(counting(cones.sizes) >= heads)
        if not len(tail):
            return ZERO
        sums = summing_matrix(owners_of(cones.sizes)[tail], len(cones.sizes))
        return MatMul(self._datum(sums), self._rows(cones, tail) ** 2)

    def _zero(self, cones: Cones) -> None:
        self.constraints.append(Comparison(self._rows(cones, cones.firsts), ZERO, ZERO))

    def _nonneg(self, cones: Cones) -> None:
        self._at_least_zero(self._rows(cones, cones.firsts))

    def _soc(self, cones: Cones) -> None:
        # A root would be all but a kink at the cone's tip, where IPOPT then loses its way.
        radius = self._positive(cones, cones.firsts)
        self._at_least_zero(radius - self._squares(cones, 1) / radius)

    def _rsoc(self, cones: Cones) -> None:
        u, v = self._rows(cones, cones.firsts), self._positive(cones, cones.firsts + 1)
        self._at_least_zero(u - self._squares(cones, 2) / (2 * v))

    def _exp(self, cones: Cones) -> None:
        y, w = (self._positive(cones, cones.firsts + place) for place in (1, 2))
        self._at_least_zero(y * Call("log", w / y) - self._rows(cones, cones.firsts))

    def _pow(self, cones: Cones) -> None:
        x, y = (self._positive(cones, cones.firsts + place) for place in (0, 1))
        mean = x ** self._datum(cones.exponents) * y ** self._datum(1 - cones.exponents)
        for sign in (1, -1):
            self._at_least_zero(mean + sign * self._rows(cones, cones.firsts + 2))
