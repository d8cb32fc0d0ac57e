"""A convex set, compiled once by CVXPY, and affine variational inequalities over it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp

from nsco_cvxpy.scaling import balanced_units, scale
from nsco_cvxpy.statement import Statement
from nsco_cvxpy.variational.cones import Product
from nscolang.analysis.monotone import is_symmetric, largest_entry
from nscolang.ir.functions import Floats
from nscolang.ir.problem import Constraint
from nscolang.method import Task
from nscolang.rewrites.conic import ConicProgram

ROUGH, FINE = 1e-7, 1e-10
"""Tolerances of a subproblem."""
_NO_POINT = ("PrimalInfeasible", "DualInfeasible")


class Pair(NamedTuple):
    """A point and multipliers. At a solution, `F(z) + matrix.T @ y == 0`."""

    z: Floats
    y: Floats


def largest(vector: Floats) -> float:
    return float(np.abs(vector).max(initial=0))


class ConvexSet:
    """The `z` with `offset - matrix @ z` in `cones`. The unknowns are the first of `units * z`."""

    def __init__(self, program: ConicProgram, task: Task) -> None:
        self.program, self._task = program, task
        self._scaled = replace(scale(program, balanced_units(program), 1, False), worth=1.0)
        self.units, self.size = self._scaled.units, len(program.cost)
        self.lower, self.upper = (ends / self.units for ends in program.ranges)
        self.is_unknown = np.arange(self.size) < program.problem.layout.size
        self._statement = statement = Statement(self._scaled.program)
        self.matrix, self.offset = sp.csr_array(statement.matrix), statement.offset
        self.cones = Product(statement.dims)
        self.seconds = 0.0

    def clip(self, z: Floats) -> Floats:
        return np.clip(z, self.lower, self.upper)

    def duals(self, pair: Pair) -> dict[Constraint, Floats]:
        return self.program.duals(self._scaled.multipliers(self._statement.unpack(*pair)[1]))

    def solve(self, slope: sp.csr_array, constant: Floats, aim: float = FINE) -> Pair | None:
        """The equilibrium of the monotone map `slope @ z + constant`, if one is found."""
        is_gradient = is_symmetric(slope)
        worth = max(largest(constant), largest_entry(slope) * (1e-6 if is_gradient else 1)) or 1.0
        slope, constant = slope / worth, constant / worth
        if is_gradient:
            raw = self._run(slope, constant, self.matrix, self.offset, self.cones.solver_cones, aim)
            z, y = np.array(raw.x), np.array(raw.z)
        else:
            raw = self._least_gap(slope, constant, aim)
            z, y = np.split(np.array(raw.x), [self.size])
        if str(raw.status).endswith(_NO_POINT) or not np.isfinite(np.r_[z, y]).all():
            return None
        return Pair(z, worth * y)

    def _least_gap(self, slope: sp.csr_array, constant: Floats, aim: float) -> Any:
        """Over `z` and `y` that meet the other conditions, `y @ slack` is a convex quadratic."""
        cones, dual = self.cones, self.cones.from_dual()
        blocks = [[slope, self.matrix.T], [self.matrix, None], [None, -dual]]
        offset = np.r_[-constant, self.offset, np.zeros(dual.shape[0])]
        kinds = [clarabel.ZeroConeT(self.size), *cones.solver_cones]
        kinds += cones.solver_cones[bool(cones.zeros) :]
        hessian = sp.block_diag([slope + slope.T, sp.csr_array((cones.size,) * 2)])
        cost = np.r_[constant, self.offset]
        return self._run(hessian, cost, sp.block_array(blocks), offset, kinds, aim)

    def _run(
        self, hessian: Any, cost: Floats, matrix: Any, offset: Floats, cones: list[Any], aim: float
    ) -> Any:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.time_limit = self._task.verbose, self._task.seconds_left
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = aim
        settings.iterative_refinement_enable = aim < ROUGH
        upper = sp.csc_matrix(sp.triu(hessian))
        raw = clarabel.DefaultSolver(
            upper, cost, sp.csc_matrix(matrix), offset, cones, settings
        ).solve()
        self.seconds += raw.solve_time
        return raw
