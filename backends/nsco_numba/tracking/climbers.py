"""Small local searches: (1+1) evolution strategies that learn the shape of their steps.

A step is `σ·A·z`, with z uniform in a cube and of variance 1, in units of the box's sides. σ
follows the rate of success. A stretches along the path of successes, and shrinks along that of
steps which broke a constraint. Each step is tried together with its mirror image.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from nsco_numba.evaluation import outranks
from nsco_numba.jit import helper, inlined
from nsco_numba.randomness import fill, uniform
from nsco_numba.state import Population
from nsco_numba.tracking.frame import Arena, measure_first
from nscolang.ir.functions import Floats

LONGEST_STEP = 0.3
MOST_PAIRS = 4
"""They fill one vector of the kernel."""
_BAND = 10.0
_LEAST_LEEWAY = 1e-4
_CONTRACTION = 0.12
_JUMP_SHARE = 0.3
"""Of the trials of a model with integers: those that move one of them by 1."""
_STATE = np.dtype(
    [
        ("is_alive", "i8"),
        ("cost", "f8"),
        ("violation", "f8"),
        ("step", "f8"),  # σ
        ("leeway", "f8"),  # A violation that, for now, it ranks as none.
        ("swing", "f8"),  # How far a step has lately changed the cost.
        ("is_woken", "i8"),  # It has not climbed since the model changed.
    ]
)


class Climbers(NamedTuple):
    """Each array has a row for a climber, but for the last two, which are scratch."""

    integers: int
    states: Any
    x: Floats
    shapes: Floats
    paths: Floats
    """Two running means of z: over the successes, and over the steps that broke a constraint."""
    trial: Population
    z: Floats

    @classmethod
    def of(cls, variables: int, integers: int, count: int) -> Climbers:
        n = variables
        rows = np.zeros((count, n)), np.zeros((count, n, n)), np.zeros((count, 2, n))
        scratch = Population.of(n, 2 * MOST_PAIRS), np.zeros(MOST_PAIRS * n)
        return cls(integers, np.zeros(count, _STATE), *rows, *scratch)


@inlined
def is_ahead(climbers: Climbers, one: int, other: int) -> bool:
    a, b = climbers.states[one], climbers.states[other]
    return outranks(a.cost, a.violation, b.cost, b.violation, 0.0)


@inlined
def set_step(arena: Arena, climbers: Climbers, k: int, step: float) -> None:
    """No step stays on an equation, so it becomes a band as wide, which narrows to nothing."""
    state = climbers.states[k]
    state.step, state.leeway = step, _BAND * step if arena.has_equations else 0.0


@helper
def try_trial(arena: Arena, climbers: Climbers, k: int) -> bool:
    """Evaluate the first trial point, and move climber k there if it is better."""
    trial, state = climbers.trial, climbers.states[k]
    measure_first(arena, trial, 1)
    if not outranks(trial.cost[0], trial.violation[0], state.cost, state.violation, state.leeway):
        return False
    _accept(arena, climbers, k, 0)
    return True


@inlined
def _accept(arena: Arena, climbers: Climbers, k: int, lane: int) -> None:
    trial, state = climbers.trial, climbers.states[k]
    state.cost, state.violation = trial.cost[lane], trial.violation[lane]
    for i in range(len(arena.lower)):
        x = min(max(trial.x[i, lane], arena.lower[i]), arena.upper[i])
        if arena.integer[i]:
            x = min(np.floor(x + 0.5), arena.upper[i] - 0.5)
        climbers.x[k, i] = x


@inlined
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
    n = climbers.x.shape[1]
    for i in range(n):
        climbers.paths[k, 0, i] = climbers.paths[k, 1, i] = 0
        for j in range(n):
            climbers.shapes[k, i, j] += share * ((i == j) - climbers.shapes[k, i, j])


@inlined
def climb(arena: Arena, climbers: Climbers, k: int, pairs: int) -> None:
    """Try some steps and their mirror images at once, and take the best if it is a gain."""
    state, trial = climbers.states[k], climbers.trial
    if climbers.integers and uniform(arena.generators) < _JUMP_SHARE:
        _jump(arena, climbers, k)
        return
    _propose(arena, climbers, k, pairs)
    measure_first(arena, trial, 2 * pairs)
    n, best, room = len(arena.lower), -1, state.leeway
    damping = 1 + n / 4
    growth, decay = 1 + 0.68 / damping, 1 - 0.18 / damping
    for lane in range(2 * pairs):
        cost, violation = trial.cost[lane], trial.violation[lane]
        if abs(cost - state.cost) < math.inf:
            state.swing += 0.2 * (abs(cost - state.cost) - state.swing)
        if outranks(cost, violation, state.cost, state.violation, room):
            state.step *= growth
            if best < 0 or outranks(cost, violation, trial.cost[best], trial.violation[best], room):
                best = lane
        elif state.violation <= room < violation:
            _reshape(climbers, k, 1, lane, -_CONTRACTION / (n + 2))
        elif state.violation <= room < trial.violation[lane ^ 1]:
            # At a constraint most steps fail until the shape has flattened, however short they are.
            state.step *= 1 - 0.02 / damping
        else:
            state.step *= decay
    state.step = min(state.step, LONGEST_STEP)
    if best >= 0:
        _accept(arena, climbers, k, best)
        _reshape(climbers, k, 0, best, 1 / (n * n + 6))
    state.leeway = room * (1 - pairs / (12 * n)) if room > _LEAST_LEEWAY else 0.0


@inlined
def _propose(arena: Arena, climbers: Climbers, k: int, pairs: int) -> None:
    z, trial, n = climbers.z, climbers.trial, len(arena.lower)
    fill(arena.generators, z[: pairs * n])
    for i in range(pairs * n):
        z[i] = math.sqrt(12) * (z[i] - 0.5)
    for i in range(n):
        x, step = climbers.x[k, i], climbers.states[k].step * (arena.upper[i] - arena.lower[i])
        for pair in range(pairs):
            total = 0.0
            for j in range(n):
                total += climbers.shapes[k, i, j] * z[pair * n + j]
            trial.x[i, 2 * pair], trial.x[i, 2 * pair + 1] = x + step * total, x - step * total


@helper
def _jump(arena: Arena, climbers: Climbers, k: int) -> None:
    """Move an integer by 1, which a short step would never do."""
    n = len(arena.lower)
    chosen = int(uniform(arena.generators) * climbers.integers)
    for i in range(n):
        climbers.trial.x[i, 0] = climbers.x[k, i]
        if arena.integer[i]:
            if chosen == 0:
                climbers.trial.x[i, 0] += 1 if uniform(arena.generators) < 0.5 else -1
            chosen -= 1
    try_trial(arena, climbers, k)


@inlined
def _reshape(climbers: Climbers, k: int, which: int, lane: int, rate: float) -> None:
    """Add the lane's z to a path p, and turn A into A·(I + rate·p·pᵀ). A's size goes into σ."""
    path, shape = climbers.paths[k, which], climbers.shapes[k]
    n, length = len(path), 0.0
    fading = (2 if rate > 0 else 1) / (n + 2)
    gain = math.sqrt(fading * (2 - fading)) * (-1 if lane % 2 else 1)
    for i in range(n):
        path[i] = (1 - fading) * path[i] + gain * climbers.z[lane // 2 * n + i]
        length += path[i] ** 2
    # A contraction is by a fixed factor, so that it can never turn the shape inside out.
    weight = rate if rate > 0 else rate / length
    size = 0.0
    for i in range(n):
        image = 0.0
        for j in range(n):
            image += shape[i, j] * path[j]
        for j in range(n):
            shape[i, j] += weight * image * path[j]
            size += shape[i, j] ** 2
    shrink = math.sqrt(n / size)
    for i in range(n):
        for j in range(n):
            shape[i, j] *= shrink
    if rate < 0:
        climbers.states[k].step /= shrink
