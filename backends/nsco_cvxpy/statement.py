"""A conic program stated to CVXPY in a few whole blocks, for it to put in Clarabel's form."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones

from nscolang.ir.functions import Floats, Ints
from nscolang.rewrites.conic import Cones, ConicProgram


def _bounds_as_rows(program: ConicProgram, z: Any) -> list[Any]:
    """Each in its own unit, so that a far bound does not loosen the solver's tolerances."""
    fixed = program.lower == program.upper
    rows = [z[np.flatnonzero(fixed)] == program.lower[fixed]] if fixed.any() else []
    for sign, ends in ((1, program.lower), (-1, program.upper)):
        if len(at := np.flatnonzero(np.isfinite(ends) & ~fixed)):
            factor = sign / np.maximum(np.abs(ends[at]), 1)
            rows.append(cp.multiply(factor, z[at]) >= factor * ends[at])
    return rows


@dataclass(frozen=True)
class _Block:
    """A CVXPY constraint on some rows, and how its dual value becomes their multipliers."""

    constraint: Any
    rows: Ints
    read: Callable[[Any], Floats]


class Statement:
    """`offset - matrix @ z` lies in `cones`, which `dims` counts by kind."""

    def __init__(self, program: ConicProgram) -> None:
        self.program = program
        self.z = z = cp.Variable(len(program.cost))
        # CVXPY gives no matrix for a set without rows.
        bounds = _bounds_as_rows(program, z) or [0 * z[0] <= 1] * (not program.cones)
        self.blocks = {kind: _blocks(kind, cones, z) for kind, cones in program.cones.items()}
        constraints = [block.constraint for blocks in self.blocks.values() for block in blocks]
        problem = cp.Problem(cp.Minimize(program.cost @ z), constraints + bounds)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            data, self.chain, self.inverse = problem.get_problem_data(
                cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND, solver_opts={}
            )
        self.matrix, self.offset, self.dims = data["A"], data["b"], data["dims"]
        self.cones = dims_to_solver_cones(self.dims)

    def unpack(self, z: Floats, y: Floats) -> tuple[Floats, dict[str, Floats]]:
        # CVXPY only puts the numbers in their places; the caller judges how the run ended.
        raw = SimpleNamespace(status="Solved", x=z, z=y, obj_val=0.0, solve_time=0.0, iterations=0)
        solution = self.chain.invert(raw, self.inverse)
        multipliers = {}
        for kind, blocks in self.blocks.items():
            multipliers[kind] = y = np.zeros(len(self.program.cones[kind].offset))
            for block in blocks:
                block.constraint.save_dual_value(solution.dual_vars[block.constraint.id])
                y[block.rows] = np.reshape(
                    block.read(block.constraint.dual_value), block.rows.shape
                )
        return np.ravel(solution.primal_vars[self.z.id]), multipliers


def _blocks(kind: str, cones: Cones, z: Any) -> list[_Block]:
    def at(rows: Ints) -> Any:
        flat = cones.matrix[rows.ravel()] @ z + cones.offset[rows.ravel()]
        return cp.reshape(flat, rows.shape, order="C") if rows.ndim > 1 else flat

    if kind == "zero":
        return [_Block(cones.matrix @ z == -cones.offset, cones.firsts, np.negative)]
    if kind == "nonneg":
        return [_Block(cones.matrix @ z >= -cones.offset, cones.firsts, np.asarray)]
    if kind == "psd":
        squares = (r.reshape(math.isqrt(len(r)), -1) for rows in cones.rows_by_size() for r in rows)
        return [_Block(at(rows) >> 0, rows, np.asarray) for rows in squares]
    if kind in ("soc", "rsoc"):
        return [_second_order(at, rows, kind == "rsoc") for rows in cones.rows_by_size()]
    (rows,) = cones.rows_by_size()
    x, y, w = map(at, rows.T)
    cone = cp.ExpCone(x, y, w) if kind == "exp" else cp.PowCone3D(x, y, w, cones.exponents)
    return [_Block(cone, rows, np.column_stack)]


def _second_order(at: Callable[[Ints], Any], rows: Ints, is_rotated: bool) -> _Block:
    if rows.shape[1] == 1:
        return _Block(at(rows[:, 0]) >= 0, rows, np.asarray)
    turn = np.sqrt(0.5) * np.array([[1, 1], [1, -1]])

    def read(dual: Any) -> Floats:
        y = np.column_stack([np.ravel(dual[0]), np.reshape(dual[1], (len(rows), -1))])
        if is_rotated:
            y[:, :2] = y[:, :2] @ turn
        return y

    if not is_rotated:
        return _Block(cp.SOC(at(rows[:, 0]), at(rows[:, 1:]), axis=1), rows, read)
    heads = at(rows[:, :2]) @ turn
    tails = [heads[:, 1:], at(rows[:, 2:])] if rows.shape[1] > 2 else [heads[:, 1:]]
    return _Block(cp.SOC(heads[:, 0], cp.hstack(tails), axis=1), rows, read)
