"""Rough solves and simulations in turn, which find the box that the best paths stay in."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from nsco_scipy.hjb.grid import Grid, scaled
from nsco_scipy.hjb.model import Model
from nsco_scipy.hjb.scheme import Breakdown
from nsco_scipy.hjb.solution import Solution, backward, stationary
from nscolang.ir.functions import Floats
from nscolang.ir.problem import Problem
from nscolang.noise.paths import Paths, Policy, normals, simulate
from nscolang.stopping import current_stop

_ROUNDS = 7
_ROUGH_CELLS = (200, 24)
_ROUGH_LAYERS = 16
_PATHS = 200
_MARGIN = 0.3
"""The room beyond the paths on each side, as a share of their range."""
_NO_FEEDBACK = 0.01


@dataclass(frozen=True)
class Pilot:
    model: Model
    paths: Paths
    low: Floats
    high: Floats


def feedback_pays(problem: Problem) -> bool:
    """Whether the controls of a rough law differ from path to path."""
    try:
        controls = pilot(problem).paths.u
    except Breakdown:
        return False
    except TimeoutError:
        return True
    spread, size = controls.std(axis=1).mean(axis=0), np.abs(controls).mean(axis=(0, 1))
    return not (spread <= _NO_FEEDBACK * size).all()


def solved(model: Model, grid: Grid, layers: int, deadline: float = math.inf) -> Solution:
    first, last = model.ito.first, model.ito.last
    if model.discount:
        return stationary(model.game, grid, first, model.discount, model.rest, deadline)
    times = np.linspace(first, last, layers + 1)
    return backward(model.game, grid, times, model.final(grid.states), model.rest, deadline)


def policy_of(model: Model, solution: Solution, steps: int, paths: int, seed: int) -> Policy:
    times = np.linspace(model.ito.first, model.ito.last, steps + 1)
    law = functools.partial(solution.controls, step=times[1] - times[0])
    return Policy(times, law, True, paths, seed)


def pace(model: Model, solution: Solution) -> float:
    """How many times over the horizon the controlled states forget where they were."""
    grid, found = solution.grid, solution.slices[len(solution.slices) // 2]
    controls = np.clip(found.controls, model.game.lower, model.game.upper)
    local = model.local(solution.times[len(solution.times) // 2], grid.states, controls)
    drift = (local.drift / grid.stretch).reshape(*grid.shape, -1)
    slopes = [np.abs(np.diff(drift[..., i], axis=i)).mean() for i in range(grid.rank)]
    if grid.rank == 2:
        across = [np.abs(np.diff(drift[..., i], axis=1 - i)).mean() for i in range(2)]
        slopes.append(math.sqrt(across[0] * across[1]))
    is_waiting = found.pushing < 0
    spreads = np.square(local.noise / grid.stretch[:, :, None]).sum(axis=2).mean(axis=0)
    room = max(is_waiting.mean() * grid.intervals, 2) / 4
    return float(np.nanmax([*slopes, spreads.max() / room**2])) * (model.ito.last - model.ito.first)


@functools.lru_cache(maxsize=1)
def pilot(problem: Problem) -> Pilot:
    """Raises `Breakdown`, or `TimeoutError` when the solve must stop."""
    model, deadline = Model(problem), current_stop().deadline
    with np.errstate(all="ignore"):
        low, high = _first_box(model)
        for _ in range(_ROUNDS):
            grid = Grid(low, high, model.is_log, _ROUGH_CELLS[len(low) - 1])
            rough = solved(model, grid, _ROUGH_LAYERS, deadline)
            steps = int(np.clip(3 * pace(model, rough), 100, 2000))
            draws = normals(0, _PATHS, model.ito.white.size, stream=2)
            policy = policy_of(model, rough, steps, _PATHS, 0)
            paths = simulate(model.ito, policy, np.empty(0), draws, deadline=deadline)
            width = high - low
            before, (low, high) = (low, high), _box_around(model, paths, low, high)
            if (np.abs(np.subtract(before, (low, high))) < 0.15 * width).all():
                break
    return Pilot(model, paths, low, high)


def visited(model: Model, paths: Paths) -> Floats:
    """The grid coordinates of the paths, for as long as they count."""
    rows = paths.x[: len(paths.x) // 2] if model.discount else paths.x
    points = rows.reshape(-1, rows.shape[2])
    # A long step can overshoot 0, which says nothing of where the state belongs.
    return scaled(points[~(model.is_log & (points <= 0)).any(axis=1)], model.is_log)


def at_open_edge(model: Model, grid: Grid, points: Floats) -> Any:
    """Which points are at an edge of the box that the model itself does not have."""
    rim = 0.03 * (grid.high - grid.low)
    low, high = _within_domain(model, grid.low - 4 * rim, grid.high + 4 * rim)
    below = (points < grid.low + rim) & (low < grid.low - 2 * rim)
    above = (points > grid.high - rim) & (high > grid.high + 2 * rim)
    return (below | above).any(axis=1)


def _first_box(model: Model) -> tuple[Floats, Floats]:
    form, start = model.ito, model.start
    local = model.local(form.first, start[None], model.rest)
    span = (form.last - form.first) / (10 if model.discount else 1)
    reach = 4 * np.linalg.norm(local.noise[0], axis=1) * math.sqrt(span)
    reach = np.fmax(reach, np.abs(start))
    reach = np.where(model.is_log, 2, np.where(reach > 0, reach, reach.max() or 1))
    centre = scaled(start, model.is_log)
    return _within_domain(model, centre - reach, centre + reach)


def _box_around(model: Model, paths: Paths, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The next box. It changes by a bounded factor, as a rough law is not to be trusted far."""
    width, points = high - low, visited(model, paths)
    least = np.fmax(np.nanmin(points, axis=0), low - width)
    most = np.fmin(np.nanmax(points, axis=0), high + width)
    margin = np.maximum(_MARGIN * (most - least), (width / 3 - (most - least)) / 2)
    return _within_domain(model, least - margin, most + margin)


def _within_domain(model: Model, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The box, cut to the states' bounds and to where the model has a value."""
    start = scaled(model.start, model.is_log)
    ends: Any = np.array([low, high])
    ends = np.clip(ends, scaled(model.floor, model.is_log), scaled(model.ceiling, model.is_log))
    shares = np.linspace(0, 1, 201)[:, None]
    for side, axis in np.ndindex(ends.shape):
        line = start + shares * (ends[side] - start) * np.eye(len(start))[axis]
        states = np.where(model.is_log, np.exp(line), line)
        drift, noise, cost = model.local(model.ito.first, states, model.rest)
        is_known = np.isfinite(drift.sum(1) + noise.sum((1, 2)) + cost + model.final(states))
        if not is_known[0]:
            raise Breakdown("the model has no value at its initial state")
        ends[side, axis] = line[np.cumprod(is_known).sum() - 1, axis]
    if (ends[0] >= ends[1]).any():
        raise Breakdown("a state has no room to move")
    return ends[0], ends[1]
