"""Runs of IPOPT, each judged in the scales of the point where it ends."""

from __future__ import annotations

import math
import sys
import threading
import time
from contextlib import nullcontext, redirect_stdout
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from nsco_casadi import solvers
from nsco_casadi.presolve import Presolved
from nsco_casadi.scaling import Scales, least_units, scales_at
from nscolang.ir.functions import Floats
from nscolang.method import Task

DEFAULT_TOLERANCE = 1e-9
_FEASIBLE = 1e-7
_MOST_ITERATIONS = 3000
_NEAR = 1e-9

_WITHOUT_MULTIPLIERS: dict[str, Any] = {
    "mu_init": 1e-5,
    "bound_mult_init_method": "mu-based",
    "slack_bound_push": 1e-4,
}
_STYLES: dict[str, dict[str, Any]] = {
    "cold": {},
    # Stays by its start, where a large barrier would throw it into another valley.
    "warm": {
        "mu_init": 1e-7,
        "warm_start_init_point": "yes",
        "warm_start_bound_push": 1e-16,
        "warm_start_bound_frac": 1e-16,
        "warm_start_slack_bound_push": _NEAR,
        "warm_start_slack_bound_frac": _NEAR,
        "warm_start_mult_bound_push": _NEAR,
    },
    "near": _WITHOUT_MULTIPLIERS,
    # Where the objective is flat, as on a singular arc, the last barrier pulls the point aside.
    # The apex of a cone allows no smaller one.
    "near_and_smooth": _WITHOUT_MULTIPLIERS | {"compl_inf_tol": 1e-11},
    # For a feasible set with no interior, and equations that depend on each other.
    "rescue": {"mu_strategy": "adaptive", "bound_relax_factor": 1e-10, "perturb_always_cd": "yes"},
}


@dataclass(frozen=True)
class Outcome:
    """Where a run ended. All numbers are in the model's own units."""

    presolved: Presolved
    x: Floats
    multipliers: Floats
    ending: str
    """IPOPT's `return_status`."""
    objective: float
    size: float
    """How much the objective changes near the point."""
    violation: float
    """The worst excess of a row, relative to the row's size."""
    error: float
    """The worst relative residual of the first-order conditions."""

    @property
    def is_feasible(self) -> bool:
        return self.violation <= _FEASIBLE and math.isfinite(self.objective)

    @property
    def has_converged(self) -> bool:
        says_so = self.ending in ("Solve_Succeeded", "Solved_To_Acceptable_Level")
        return self.is_feasible and not self.runs_away and (says_so or self.error <= _FEASIBLE)

    @property
    def runs_away(self) -> bool:
        return self.ending == "Diverging_Iterates"


class Effort:
    """What the runs of one task have spent, and whether they must stop."""

    def __init__(self, task: Task, pressed: threading.Event) -> None:
        self.task, self.pressed = task, pressed
        self.iterations = 0
        self.seconds = 0.0
        self.stage = ""

    @property
    def limit_reached(self) -> str | None:
        if self.pressed.is_set():
            return "the run was interrupted"
        if self.task.seconds_left == 0:
            return "the time limit stopped the run"
        if self.iterations >= (self.task.options["iterations"] or math.inf):
            return "the limit on iterations stopped the run"
        return None


class Descent:
    def __init__(self, presolved: Presolved, effort: Effort) -> None:
        self.presolved, self.nlp, self._effort = presolved, presolved.nlp, effort
        self.least_units = least_units(presolved)
        self.tolerance = effort.task.options["tolerance"] or DEFAULT_TOLERANCE
        self._program = solvers.program_of(presolved)
        self._row_floor: Floats | None = None

    @property
    def iteration_cost(self) -> float:
        """A measure of one iteration's work that, unlike its time, is the same in every run."""
        graph = self.nlp.graph
        entries = self.nlp.size + graph.jacobian.nnz_out(1) + graph.hessian.nnz_out(0)
        return 300 + entries + graph.hessian.sz_w() / 50

    def _solver(self, style: str) -> Any:
        program, key = self._program, (style, self.tolerance, self._effort.task.verbose)
        if key not in program.solvers:
            settings = {
                "sb": "yes",
                "print_level": 5 if self._effort.task.verbose else 0,
                # Otherwise it reads `ipopt.opt` from the working directory.
                "option_file_name": "",
                "max_iter": 2**31 - 1,
                "tol": self.tolerance,
                "constr_viol_tol": min(self.tolerance, DEFAULT_TOLERANCE),
                "acceptable_tol": 100 * max(self.tolerance, DEFAULT_TOLERANCE),
                "acceptable_constr_viol_tol": _FEASIBLE,
                "acceptable_iter": 8,
                "nlp_scaling_method": "none",
                "bound_relax_factor": 0,
                "bound_push": _NEAR,
                "bound_frac": _NEAR,
                "slack_bound_push": 0.01,
                "slack_bound_frac": 0.01,
                # MUMPS's matching of rows to columns takes long, and then misjudges the inertia.
                "mumps_permuting_scaling": 0,
                # Minimum degree, with dense rows last: a free horizon or a budget makes one.
                "mumps_pivot_order": 6,
            }
            options = solvers.QUIET | program.derivatives
            options |= {"ipopt": settings | _STYLES[style], "iteration_callback": program.watcher}
            program.solvers[key] = ca.nlpsol(style, "ipopt", program.expressions, options)
        return program.solvers[key]

    def descend(self, x: Floats, style: str = "cold", most: float | None = None) -> Outcome:
        scales = scales_at(self.presolved, x, self.least_units, reach=0.01)
        if self._row_floor is None:
            self._row_floor = np.minimum(scales.rows, 1)
        return self._run(style, self._program.arguments(self.presolved, x, scales), scales, most)

    def resume(self, outcome: Outcome, most: float | None = None) -> Outcome:
        """Goes on from a point and its multipliers, in the scales that hold there."""
        x = outcome.x
        scales = self._scales_of_answer(x)
        arguments, factors = self._program.arguments(self.presolved, x, scales), scales.factors
        costs = np.nan_to_num(self._reduced_costs(x, outcome.multipliers), posinf=0, neginf=0)
        arguments["lam_g0"] = factors[0] * outcome.multipliers / factors[1:]
        arguments["lam_x0"] = np.pad(-factors[0] * scales.units * costs, (0, self._program.spare))
        return self._run("warm", arguments, scales, most)

    def _run(self, style: str, inputs: dict[str, Any], scales: Scales, most: Any) -> Outcome:
        effort, solver = self._effort, self._solver(style)
        last = effort.iterations + (most or effort.task.options["iterations"] or _MOST_ITERATIONS)
        effort.iterations -= 1  # IPOPT also reports its start.

        def should_stop() -> bool:
            effort.iterations += 1
            effort.task.progress(f"{effort.stage}iteration {effort.iterations}")
            return effort.iterations >= last or effort.limit_reached is not None

        self._program.watcher.should_stop = should_stop
        before, began = effort.iterations + 1, time.perf_counter()
        with redirect_stdout(sys.stderr) if effort.task.verbose else nullcontext():
            result = solver(**inputs)
        effort.seconds += time.perf_counter() - began
        effort.iterations = max(effort.iterations, before)
        factors = scales.factors
        multipliers = result["lam_g"].full().ravel() * factors[1:] / factors[0]
        x = solvers.unscaled(self.presolved, result["x"], scales)
        return self.judge(x, multipliers, solver.stats()["return_status"])

    def _scales_of_answer(self, x: Floats) -> Scales:
        scales = scales_at(self.presolved, x, self.least_units, reach=1e-10)
        floor = 0 if self._row_floor is None else self._row_floor
        return replace(scales, rows=np.maximum(scales.rows, floor))

    def _reduced_costs(self, x: Floats, multipliers: Floats) -> Floats:
        slopes = self.nlp.slopes(x)
        return slopes.gradient + slopes.jacobian[self.presolved.kept].T @ multipliers

    def judge(self, x: Floats, multipliers: Floats | None = None, ending: str = "") -> Outcome:
        presolved, nlp, kept = self.presolved, self.nlp, self.presolved.kept
        multipliers = np.zeros(len(kept)) if multipliers is None else multipliers
        scales, costs = self._scales_of_answer(x), self._reduced_costs(x, multipliers)
        rows, least, most = nlp.slopes(x).rows[kept], presolved.row_lower, presolved.row_upper
        violation = np.max(np.maximum(least - rows, rows - most) / scales.rows, initial=0)
        # What the objective could still gain: along each unknown, and from each slack row.
        room = np.minimum(
            np.where(costs > 0, x - presolved.lower, presolved.upper - x), scales.units
        )
        slack = np.clip(np.where(multipliers > 0, most - rows, rows - least), 0, scales.rows)
        gains = np.append(np.where(room > 0, costs * room, 0), multipliers * slack * (least < most))
        error = np.max(np.abs(gains) / scales.objective, initial=violation)
        faults = (math.inf if np.isnan(v) else float(v) for v in (violation, error))
        objective = nlp.objective(x)
        return Outcome(presolved, x, multipliers, ending, objective, scales.objective, *faults)

    def _pressed_to_bounds(self, outcome: Outcome, within: float) -> tuple[Floats, Floats]:
        """The point with the unknowns that press on a near bound put there; and their costs."""
        x, presolved = outcome.x, self.presolved
        costs = self._reduced_costs(x, outcome.multipliers)
        bound = np.where(costs > 0, presolved.lower, presolved.upper)
        is_near = np.abs(x - bound) <= within * np.maximum(np.abs(x), self.least_units)
        is_near[self.nlp.problem.layout.size :] = False
        return np.where(is_near, bound, x), costs

    def shrink_units(self, outcome: Outcome) -> bool:
        """Finds unknowns that only seem to be at a bound: at the bound, their slope turns round."""
        pressed, costs = self._pressed_to_bounds(outcome, 1e-4)
        matters = costs * (outcome.x - pressed) > 1e-8 * abs(outcome.objective)
        matters &= np.abs(outcome.x) < self.least_units / 100
        if not matters.any():
            return False
        turns = matters & (self._reduced_costs(pressed, outcome.multipliers) / costs < -1e-6)
        self.least_units = np.where(turns, np.abs(outcome.x - pressed), self.least_units)
        return bool(turns.any())

    def fit_small_units(self, outcome: Outcome) -> bool:
        """Finds tiny unknowns that matter, whose unit makes the objective seem far too large."""
        sizes, value = np.abs(outcome.x), abs(outcome.objective)
        # Below this share, the objective and these unknowns may just be what is left of 0.
        if not (outcome.has_converged and value > 1e-8 * outcome.size):
            return False
        slopes = np.abs(self.nlp.slopes(outcome.x).gradient)
        is_tiny = (sizes < self.least_units / 1e3) & (slopes * self.least_units > 100 * value)
        is_tiny &= (slopes * sizes > 1e-4 * value) & (self.least_units == 1)
        self.least_units = np.where(is_tiny, np.maximum(sizes, value / slopes), self.least_units)
        return bool(is_tiny.any())

    def snapped(self, outcome: Outcome) -> Outcome:
        """The outcome exactly on the bounds that it presses, if that is no worse."""
        pressed, _ = self._pressed_to_bounds(outcome, 1e-7)
        if np.array_equal(pressed, outcome.x):
            return outcome
        moved = self.judge(pressed, outcome.multipliers, outcome.ending)
        is_no_worse = (
            moved.violation <= max(outcome.violation, 1e-12)
            and moved.objective <= outcome.objective
            and moved.error <= max(outcome.error, self.tolerance)
            and self.nlp.slopes(moved.x).are_finite
        )
        return moved if is_no_worse else outcome
