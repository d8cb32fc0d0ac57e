"""Runs `hjb`: a pilot, the solve on a fine grid, and a comparison of its value with its paths."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from nsco_scipy.hjb.grid import Grid
from nsco_scipy.hjb.model import Model
from nsco_scipy.hjb.pilot import at_open_edge, pace, pilot, policy_of, solved, visited
from nsco_scipy.hjb.scheme import Breakdown
from nsco_scipy.hjb.solution import Solution
from nsco_scipy.hjb.tables import tables
from nscolang.diagnostics import error
from nscolang.method import Answer, Status, Task
from nscolang.noise.measuring import measure
from nscolang.noise.paths import Paths, simulate

_CELLS = (400, 60)
_STATIONARY_CELLS = (800, 120)
_LAYERS = (200, 50)
_MOST_NODES = 300_000
_STEPS_PER_PACE = 50
_MOST_STEPS = 4000
_PATH_STEPS = 4e6
_OWN_PATHS = 400
_AGREEMENT = 0.03


def run(task: Task) -> Answer:
    started = time.monotonic()
    try:
        with np.errstate(all="ignore"):
            answer = _solve(task)
    except Breakdown as fault:
        answer = Answer(Status.FAILED, message=str(fault))
    except TimeoutError:
        answer = Answer(Status.NOT_FOUND, message="the time limit was reached")
    return replace(answer, solver_seconds=time.monotonic() - started)


def _solve(task: Task) -> Answer:
    options, goal, found = task.options, task.problem.objective, pilot(task.problem)
    assert goal is not None
    model, rank = found.model, len(found.low)
    cells = options["cells"] or (_STATIONARY_CELLS if model.discount else _CELLS)[rank - 1]
    if cells**rank > _MOST_NODES:
        message = f"{cells} cells along two states are too many"
        raise error(message, hint=f"`cells` may be at most {int(_MOST_NODES**0.5)} here")
    layers = int(_LAYERS[rank - 1] * np.clip(cells / _CELLS[rank - 1], 0.2, 4))
    solution = solved(
        model, Grid(found.low, found.high, model.is_log, cells), layers, task.deadline
    )
    steps = options["grid"] or _steps(model, solution, layers)
    paths = options["paths"] or 2 * int(min(_PATH_STEPS / steps, 10_000) / 2 + 1)
    policy = policy_of(model, solution, steps, paths, options["seed"])
    own = simulate(
        model.ito, replace(policy, paths=_OWN_PATHS), np.empty(0), deadline=task.deadline
    )
    doubt = _doubt(model, solution, own)
    return Answer(
        Status.FEASIBLE if doubt else Status.LOCALLY_OPTIMAL,
        np.empty(0),
        message=doubt,
        iterations=solution.iterations,
        stats={"grid_value": goal.sign * _value(model, solution)},
        policy=policy,
        feedback=tables(model, solution, goal.sign),
    )


def _steps(model: Model, solution: Solution, layers: int) -> int:
    """Enough for Euler's steps to bias the cost by about a percent."""
    wanted = max(_STEPS_PER_PACE * pace(model, solution), 1000 if model.discount else 200)
    return layers * int(np.ceil(min(wanted, _MOST_STEPS) / layers))


def _value(model: Model, solution: Solution) -> float:
    return float(solution.value_at(model.start[None])[0])


def _doubt(model: Model, solution: Solution, paths: Paths) -> str | None:
    """Why the law may not be the best, if its own paths give a reason."""
    goal, grid, points = model.ito.problem.objective, solution.grid, visited(model, paths)
    assert goal is not None
    if not solution.is_settled:
        return "policy iteration did not settle"
    if at_open_edge(model, grid, points).mean() > 0.005:
        return "the paths run to the edge of every box that was tried; there may be no optimum"
    mean, standard_error = map(float, measure(paths, goal.node))
    value = goal.sign * _value(model, solution)
    spread = solution.value_at(paths.x[:: len(paths.x) // 8 + 1].reshape(-1, grid.rank)).std()
    if abs(value - mean) > 4 * standard_error + _AGREEMENT * max(abs(mean), spread):
        return (
            f"the grid gives the value {value:.5g} and the law's paths {mean:.5g}, so the law may "
            "not be the best; more `cells` or a finer `grid` may help"
        )
    return None
