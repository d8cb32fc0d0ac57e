"""One run of HiGHS or Clarabel on a conic program, stated to CVXPY in a few whole blocks."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import cvxpy as cp
import numpy as np

from nscolang.ir.functions import Floats, Ints
from nscolang.method import Task
from nscolang.rewrites.conic import Cones, ConicProgram

ACCURACY = 1e-7
"""The loosest tolerance, in scaled units, at which a solution counts as optimal."""


class End(Enum):
    """What a solver says of a run."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    RAY = "unbounded, unless infeasible"
    LIMIT = "stopped by a limit"
    TROUBLE = "numerical trouble"


@dataclass
class Outcome:
    end: End
    z: Floats | None = None
    multipliers: dict[str, Floats] = field(default_factory=dict)
    iterations: int = 0
    seconds: float = 0.0
    gap: float = 0.0
    """How much better than `z` the search still allows the objective to be."""


_HIGHS_ENDS = {
    "kOptimal": End.OPTIMAL,
    "kInfeasible": End.INFEASIBLE,
    "kUnbounded": End.RAY,
    "kUnboundedOrInfeasible": End.RAY,
    "kTimeLimit": End.LIMIT,
    "kIterationLimit": End.LIMIT,
    "kSolutionLimit": End.LIMIT,
}

_CLARABEL_ENDS = {
    "Solved": End.OPTIMAL,
    "AlmostSolved": End.OPTIMAL,
    "PrimalInfeasible": End.INFEASIBLE,
    "DualInfeasible": End.RAY,
    "MaxTime": End.LIMIT,
}


def highs(program: ConicProgram, task: Task) -> Outcome:
    is_mixed = bool(program.integer.any())
    options = {
        "primal_feasibility_tolerance": 1e-9,
        "dual_feasibility_tolerance": 1e-9,
        "mip_feasibility_tolerance": 1e-9,
        "mip_rel_gap": task.options["tolerance"] or 1e-9,
        "mip_abs_gap": 1e-9,
        "small_matrix_value": 1e-12,
        "random_seed": task.options["seed"] % 2**31,
        "time_limit": task.seconds_left,
    }
    if limit := task.options["iterations"]:
        options["mip_max_nodes" if is_mixed else "simplex_iteration_limit"] = limit
    integer = (np.flatnonzero(program.integer),) if is_mixed else False
    z = cp.Variable(len(program.cost), integer=integer, bounds=[program.lower, program.upper])
    statement = Statement(program, z)
    raw = statement.run(cp.HIGHS, options, task.verbose)
    info, end = raw["info"], _HIGHS_ENDS.get(raw["model_status"], End.TROUBLE)
    steps = info.mip_node_count if is_mixed else info.simplex_iteration_count
    outcome = Outcome(end, iterations=max(steps, 0), seconds=raw["run_time"])
    if end is End.OPTIMAL or (end is End.LIMIT and info.primal_solution_status == 2):
        outcome.z = np.array(raw["solution"].col_value)
        outcome.gap = info.objective_function_value - info.mip_dual_bound if is_mixed else 0
    if end is End.OPTIMAL and not is_mixed:
        outcome.multipliers = statement.unpack(raw)[1]
    return outcome


def clarabel(program: ConicProgram, task: Task) -> Outcome:
    aim = task.options["tolerance"] or 1e-11
    options = {"max_iter": task.options["iterations"] or 300, "time_limit": task.seconds_left}
    for name in ("tol_gap_abs", "tol_gap_rel", "tol_feas"):
        # A run that stalls short of the aim is `AlmostSolved` if it meets the reduced tolerance.
        options |= {name: aim, f"reduced_{name}": max(aim, ACCURACY)}
    z = cp.Variable(len(program.cost))
    statement = Statement(program, z, bounds_as_rows(program, z))
    options["accept_unknown"] = True
    if task.problem.is_sampled:
        # The default is above the small pivots of a fine grid's differences, and stalls the run.
        options["static_regularization_constant"] = 1e-11
        # On a plane's thin factors this is several times as fast as its choice for large systems.
        options["direct_solve_method"] = "qdldl"
    raw = statement.run(cp.CLARABEL, options, task.verbose)
    if str(raw.status) == "NumericalError":
        # Long chains of equations, as over time, can break its first factorisation.
        firmer = {"static_regularization_constant": 1e-7}
        raw = statement.run(cp.CLARABEL, options | firmer, task.verbose)
    end = _CLARABEL_ENDS.get(word := str(raw.status), End.TROUBLE)
    if word == "MaxIterations" and task.options["iterations"]:
        end = End.LIMIT
    outcome = Outcome(end, iterations=raw.iterations, seconds=raw.solve_time)
    if end is End.OPTIMAL or word in ("MaxIterations", "MaxTime", "InsufficientProgress"):
        outcome.z, outcome.multipliers = statement.unpack(raw)
    return outcome


def bounds_as_rows(program: ConicProgram, z: Any) -> list[Any]:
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
    def __init__(self, program: ConicProgram, z: Any, others: list[Any] | None = None) -> None:
        self.program, self.z = program, z
        objective = program.cost @ z
        if program.hessian.nnz:
            objective += cp.quad_form(z, program.hessian / 2, assume_PSD=True)
        self.blocks = {kind: _blocks(kind, cones, z) for kind, cones in program.cones.items()}
        constraints = [block.constraint for blocks in self.blocks.values() for block in blocks]
        self.problem = cp.Problem(cp.Minimize(objective), constraints + (others or []))

    def compile(self, solver: str, options: dict[str, Any]) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            data, self.chain, self.inverse = self.problem.get_problem_data(
                solver, canon_backend=cp.SCIPY_CANON_BACKEND, solver_opts=options
            )
        return data

    def run(self, solver: str, options: dict[str, Any], verbose: bool) -> Any:
        """The solver's own result, whose status says more than CVXPY's."""
        data = self.compile(solver, options)
        return self.chain.solve_via_data(self.problem, data, False, verbose, dict(options))

    def unpack(self, raw: Any) -> tuple[Floats, dict[str, Floats]]:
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
