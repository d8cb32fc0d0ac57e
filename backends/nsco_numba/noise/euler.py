"""`euler_maruyama`: the equations are one compiled kernel, with a lane for each path."""

from __future__ import annotations

import math
import time
from dataclasses import replace

import numpy as np

from nsco_numba.kernels.kernel import build_kernel
from nscolang.ir.functions import Floats
from nscolang.method import Answer, Status, Task
from nscolang.noise.ito import Ito, ito
from nscolang.noise.paths import MOST_NUMBERS, Policy, Rates, normals, simulate

_KEPT = 500
"""The most intervals at which the paths are kept, unless `grid` says otherwise."""
_MOST_STEPS = 32_000
_TOLERANCE, _USELESS = 2e-3, 0.1
_PILOT_PATHS = 128
_NO_POINT = np.empty(0)


def run(task: Task) -> Answer:
    model, options, started = ito(task.problem), task.options, time.monotonic()
    rates, grid, tolerance = _compiled(model), options["grid"], options["tolerance"] or _TOLERANCE
    policy = _first_policy(model, grid, options["paths"], options["seed"])
    intervals = len(policy.times) - 1
    try:
        error = _step_error(model, policy, rates, task.deadline)
        most = _MOST_STEPS // intervals
        while grid is None and error > tolerance and policy.substeps < most:
            # Means converge with order one, but only once the steps are stable.
            factor = math.ceil(min(1.2 * error / tolerance, 8))
            policy = replace(policy, substeps=min(policy.substeps * factor, most))
            error = _step_error(model, policy, rates, task.deadline)
        paths = simulate(model, policy, _NO_POINT, rates=rates, deadline=task.deadline)
    except TimeoutError:
        return Answer(Status.NOT_FOUND, message="the time limit came before the horizon's end")
    steps = intervals * policy.substeps
    message = None
    if error == np.inf:
        message = f"{steps} steps are too few to be stable; raise `grid`"
    elif error > tolerance:
        message = (
            f"with {steps} steps the error is near {error:.1g} of a state's size; raise `grid`"
        )
    if error > (_USELESS if grid is None else 1) and np.isfinite(paths.x).all():
        return Answer(Status.FAILED, message=message)
    return Answer(
        Status.SOLVED,
        _NO_POINT,
        message=message,
        iterations=steps,
        solver_seconds=time.monotonic() - started,
        stats={"step_error": error},
        policy=policy,
        paths=paths,
    )


def _first_policy(model: Ito, grid: int | None, paths: int, seed: int) -> Policy:
    """Every step is kept if there are few, and else evenly spaced ones."""
    room = int(MOST_NUMBERS / 3 / (paths * (model.x.size + model.white.size)))
    most = max(10, min(room // 10 * 10, _KEPT))
    steps = grid or _KEPT
    kept = max(count for count in range(1, min(steps, most) + 1) if steps % count == 0)
    kept = steps if kept < most / 10 else kept
    times = np.linspace(model.first, model.last, kept + 1)
    return Policy(times, paths=paths, seed=seed, substeps=steps // kept)


def _compiled(model: Ito) -> Rates:
    inputs = model.time, model.x, model.white
    kernel = build_kernel(model.data, inputs, lambda lowering: [lowering.lower(model.rates)])

    def rates(now: float, x: Floats, u: Floats, p: Floats, white: Floats) -> Floats:
        return kernel(np.concatenate([np.full((1, len(x)), now), x.T, white.T])).T

    return rates


def _step_error(model: Ito, policy: Policy, rates: Rates, deadline: float) -> float:
    """How far the step moves a state's mean or spread, as a share of its largest size.

    A few paths are run again with half the step on the same noise. What their scatter can
    explain does not count.
    """
    pilot = replace(policy, paths=_PILOT_PATHS)
    halves, again = (normals(policy.seed, pilot.paths, model.white.size, stream=2) for _ in "ab")
    wholes = ((first + next(again)) / np.sqrt(2) for first in again)
    coarse = simulate(model, pilot, _NO_POINT, wholes, rates, deadline).x
    pilot = replace(pilot, substeps=2 * pilot.substeps)
    fine = simulate(model, pilot, _NO_POINT, halves, rates, deadline).x
    with np.errstate(all="ignore"):
        size = np.sqrt(np.mean(fine**2, axis=1)).max(axis=0) + np.finfo(float).tiny
        spreads = [np.abs(x - x.mean(axis=1, keepdims=True)) for x in (coarse, fine)]
        gaps = np.array([coarse - fine, spreads[0] - spreads[1]])
        gaps = (gaps[:, :, ::2] + gaps[:, :, 1::2]) / 2
        chance = 3 * gaps.std(axis=2) / np.sqrt(_PILOT_PATHS / 2)
        error = 2 * ((np.abs(gaps.mean(axis=2)) - chance) / size).max(initial=0)
        # One path that runs away has so much scatter that it would pass for chance.
        is_stable = (np.sqrt(np.mean(coarse**2, axis=1)) <= 10 * size).all()
    return float(error) if is_stable and np.isfinite(error) else np.inf
