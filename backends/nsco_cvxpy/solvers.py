"""One run of HiGHS or Clarabel on a conic program."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import clarabel as clarabel_api
import highspy
import numpy as np
import scipy.sparse as sp

from nsco_cvxpy import stacking
from nscolang.analysis.forms import Forms
from nscolang.ir.functions import Floats
from nscolang.method import Task
from nscolang.rewrites.conic import ConicProgram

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
    "kInterrupt": End.LIMIT,
}

_CLARABEL_ENDS = {
    "Solved": End.OPTIMAL,
    "AlmostSolved": End.OPTIMAL,
    "PrimalInfeasible": End.INFEASIBLE,
    "DualInfeasible": End.RAY,
    "MaxTime": End.LIMIT,
    "CallbackTerminated": End.LIMIT,
}


def highs(program: ConicProgram, task: Task) -> Outcome:
    is_mixed = bool(program.integer.any())
    options = {
        "log_to_console": task.verbose,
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
    solver = highspy.Highs()
    for name, value in options.items():
        if solver.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise ValueError(f"HiGHS does not take {value} for its `{name}`")
    equations = _load(solver, program)
    # The deadline may move while the solver runs, as Ctrl-C makes it.
    polls = solver.cbMipInterrupt if is_mixed else solver.cbSimplexInterrupt
    polls.subscribe(lambda event: event.interrupt(task.seconds_left == 0))
    solver.run()
    info, end = solver.getInfo(), _HIGHS_ENDS.get(solver.getModelStatus().name, End.TROUBLE)
    steps = info.mip_node_count if is_mixed else info.simplex_iteration_count
    outcome = Outcome(end, iterations=max(steps, 0), seconds=solver.getRunTime())
    solution = solver.getSolution()
    if end is End.OPTIMAL or (end is End.LIMIT and info.primal_solution_status == 2):
        outcome.z = np.array(solution.col_value)
        outcome.gap = info.objective_function_value - info.mip_dual_bound if is_mixed else 0
    if end is End.OPTIMAL and not is_mixed:
        y = np.array(solution.row_dual)
        parts = {"zero": y[:equations], "nonneg": -y[equations:]}
        outcome.multipliers = {kind: parts[kind] for kind in program.cones}
    return outcome


def _load(solver: highspy.Highs, program: ConicProgram) -> int:
    """Hands over the equations, and then the other rows as `<=`. Gives the number of the former."""
    zero, nonneg = (
        Forms.from_matrix(c.matrix, c.offset) if c else Forms.constant([])
        for c in map(program.cones.get, ("zero", "nonneg"))
    )
    rows = Forms.join([zero, -nonneg])
    matrix = rows.matrix(len(program.cost)).tocsc()
    least = np.append(-zero.offset, np.full(len(nonneg), -np.inf))
    layout = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)
    solver.passModel(
        *(len(program.cost), len(rows), matrix.nnz, *layout, 0.0),
        *(program.cost, program.lower, program.upper, least, -rows.offset),
        *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
        program.integer.astype(np.int32),
    )
    return len(zero)


def clarabel(program: ConicProgram, task: Task) -> Outcome:
    aim = task.options["tolerance"] or 1e-11
    options = {"max_iter": task.options["iterations"] or 300, "time_limit": task.seconds_left}
    for name in ("tol_gap_abs", "tol_gap_rel", "tol_feas"):
        # A run that stalls short of the aim is `AlmostSolved` if it meets the reduced tolerance.
        options |= {name: aim, f"reduced_{name}": max(aim, ACCURACY)}
    options["verbose"] = task.verbose
    if task.problem.is_sampled:
        # The default is above the small pivots of a fine grid's differences, and stalls the run.
        options["static_regularization_constant"] = 1e-11
        # On a plane's thin factors this is several times as fast as its choice for large systems.
        options["direct_solve_method"] = "qdldl"
    form = _conic_form(program)
    raw = _run_clarabel(program, form, options, task)
    if str(raw.status) == "NumericalError":
        # Long chains of equations, as over time, can break its first factorisation.
        firmer = {"static_regularization_constant": 1e-7}
        raw = _run_clarabel(program, form, options | firmer, task)
    end = _CLARABEL_ENDS.get(word := str(raw.status), End.TROUBLE)
    if word == "MaxIterations" and task.options["iterations"]:
        end = End.LIMIT
    outcome = Outcome(end, iterations=raw.iterations, seconds=raw.solve_time)
    if end in (End.OPTIMAL, End.LIMIT) or word in ("MaxIterations", "InsufficientProgress"):
        outcome.z, outcome.multipliers = form.unpack(raw.x, raw.z)
    return outcome


def _conic_form(program: ConicProgram) -> Any:
    if program.cones.keys() <= stacking.KINDS:
        return stacking.Stack(program)
    # Importing CVXPY takes longer than most solves.
    from nsco_cvxpy.statement import Statement

    return Statement(program)


def _run_clarabel(program: ConicProgram, form: Any, options: dict[str, Any], task: Task) -> Any:
    settings = clarabel_api.DefaultSettings()
    for name, value in options.items():
        setattr(settings, name, value)
    # The lower triangle by rows is the upper one by columns.
    rows = Forms.from_matrix(program.hessian, program.cost)
    lower = rows.keeping(rows.columns <= rows.rows)
    upper = sp.csc_array((lower.weights, lower.columns, lower.starts), (len(rows),) * 2, copy=True)
    upper.sort_indices()
    solver = clarabel_api.DefaultSolver(
        upper, program.cost, form.matrix, form.offset, form.cones, settings
    )
    solver.set_termination_callback(lambda info: task.seconds_left == 0)
    return solver.solve()
