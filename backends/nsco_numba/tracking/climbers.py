"""Small local searches: (1+1) evolution strategies that learn the shape of their steps.

A step is `σ·A·z`, with z standard normal, in units of the box's sides. σ follows the rate of
success. A stretches along the path of successes, and shrinks along that of steps which broke a
constraint. A step that fails is tried once more, mirrored.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from nsco_numba.evaluation import outranks
from nsco_numba.jit import helper
from nsco_numba.randomness import fill_normal, uniform
from nsco_numba.state import Population
from nsco_numba.tracking.frame import Arena, measure_first
from nscolang.ir.functions import Floats

LONGEST_STEP = 0.3
_JUMP_SHARE = 0.3
"""Of the trials of a model with integers: those that move one of them by 1."""
_STATE = np.dtype(
    [
        ("is_alive", "i8"),
        ("cost", "f8"),
        ("violation", "f8"),
        ("step", "f8"),  # σ
        ("swing", "f8"),  # How far a step has lately changed the cost.
        ("is_woken", "i8"),  # It has not climbed since the model changed.
    ]
)


class Climbers(NamedTuple):
    """Each array has a row for a climber, but for the last four, which are scratch."""

    states: Any
    x: Floats
    shapes: Floats
    paths: Floats
    """Two running means of z: over the successes, and over the steps that broke a constraint."""
    trial: Population
    z: Floats
    move: Floats
    image: Floats

    @classmethod
    def of(cls, variables: int, count: int) -> Climbers:
        n = variables
        rows = np.zeros((count, n)), np.zeros((count, n, n)), np.zeros((count, 2, n))
        scratch = Population.of(n, 1), np.zeros(n + n % 2), np.zeros(n), np.zeros(n)
        return cls(np.zeros(count, _STATE), *rows, *scratch)


@helper
def is_ahead(climbers: Climbers, one: int, other: int) -> bool:
    a, b = climbers.states[one], climbers.states[other]
    return outranks(a.cost, a.violation, b.cost, b.violation, 0.0)


@helper
def try_trial(arena: Arena, climbers: Climbers, k: int) -> bool:
    """Evaluate the trial point, and move climber k there if it is better."""
    trial, state = climbers.trial, climbers.states[k]
    measure_first(arena, trial, 1)
    if not outranks(trial.cost[0], trial.violation[0], state.cost, state.violation, 0.0):
        return False
    state.cost, state.violation = trial.cost[0], trial.violation[0]
    for i in range(len(arena.lower)):
        x = min(max(trial.x[i, 0], arena.lower[i]), arena.upper[i])
        if arena.integer[i]:
            x = min(np.floor(x + 0.5), arena.upper[i] - 0.5)
        climbers.x[k, i] = x
    return True


@helper
def has_changed(arena: Arena, climbers: Climbers, k: int) -> bool:
    """Evaluate climber k's point again, and say whether its worth is new."""
    trial, state = climbers.trial, climbers.states[k]
    for i in range(len(arena.lower)):
        trial.x[i, 0] = climbers.x[k, i]
    measure_first(arena, trial, 1)
    is_new = trial.cost[0] != state.cost or trial.violation[0] != state.violation
    state.cost, state.violation = trial.cost[0], trial.violation[0]
    return is_new


@helper
def relax(climbers: Climbers, k: int, share: float) -> None:
    """Forget a share of the shape that climber k has learnt."""
    n = len(climbers.move)
    for i in range(n):
        climbers.paths[k, 0, i] = climbers.paths[k, 1, i] = 0
        for j in range(n):
            climbers.shapes[k, i, j] += share * ((i == j) - climbers.shapes[k, i, j])


@helper
def climb(arena: Arena, climbers: Climbers, k: int) -> None:
    """One step and, if it fails, its mirror image."""
    state, trial, z, move = climbers.states[k], climbers.trial, climbers.z, climbers.move
    n = len(move)
    if _jumps(arena, climbers, k):
        return
    fill_normal(arena.generators, z)
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += climbers.shapes[k, i, j] * z[j]
        move[i] = total * state.step * (arena.upper[i] - arena.lower[i])
    damping = 1 + n / 4
    for sign in (1.0, -1.0):
        for i in range(n):
            trial.x[i, 0] = climbers.x[k, i] + sign * move[i]
        cost, was_feasible = state.cost, state.violation == 0
        is_better = try_trial(arena, climbers, k)
        if abs(trial.cost[0] - cost) < math.inf:
            state.swing += 0.2 * (abs(trial.cost[0] - cost) - state.swing)
        if is_better:
            _reshape(climbers, k, 0, sign, 1 / (n * n + 6))
            state.step = min(state.step * math.exp(0.6 / damping), LONGEST_STEP)
            return
        if was_feasible and trial.violation[0] > 0:
            _reshape(climbers, k, 1, sign, -0.1 / (n + 2))
            state.step *= math.exp(-0.05 / damping)
        else:
            state.step *= math.exp(-0.22 / damping)


@helper
def _jumps(arena: Arena, climbers: Climbers, k: int) -> bool:
    """Now and then move an integer by 1, which a short step would never do."""
    n = len(arena.lower)
    integers = 0
    for i in range(n):
        integers += arena.integer[i]
    if integers == 0 or uniform(arena.generators) >= _JUMP_SHARE:
        return False
    chosen = int(uniform(arena.generators) * integers)
    for i in range(n):
        climbers.trial.x[i, 0] = climbers.x[k, i]
        if arena.integer[i]:
            if chosen == 0:
                climbers.trial.x[i, 0] += 1 if uniform(arena.generators) < 0.5 else -1
            chosen -= 1
    try_trial(arena, climbers, k)
    return True


@helper
def _reshape(climbers: Climbers, k: int, which: int, sign: float, rate: float) -> None:
    """Add z to a path p, and turn A into A·(I + rate·p·pᵀ). A's size goes into σ."""
    path, shape, image = climbers.paths[k, which], climbers.shapes[k], climbers.image
    n, length = len(path), 0.0
    fading = 2 / (n + 2)
    for i in range(n):
        path[i] = (1 - fading) * path[i] + math.sqrt(fading * (2 - fading)) * sign * climbers.z[i]
        length += path[i] ** 2
    # A contraction is by a fixed factor, so that it can never turn the shape inside out.
    weight = rate if rate > 0 else rate / length
    size = 0.0
    for i in range(n):
        image[i] = 0
        for j in range(n):
            image[i] += shape[i, j] * path[j]
        for j in range(n):
            shape[i, j] += weight * image[i] * path[j]
            size += shape[i, j] ** 2
    shrink = math.sqrt(n / size)
    for i in range(n):
        for j in range(n):
            shape[i, j] *= shrink
    if rate < 0:
        climbers.states[k].step /= shrink
