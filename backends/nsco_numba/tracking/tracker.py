"""The default tracker: a climber stays on each optimum found, and one scout looks for more.

A climber sleeps once it has converged. The best one's point is evaluated again every few steps,
and a new value wakes them all. Steps go first to the best climber, then to those that might
overtake it. What is left is shared by the last digits of the best, the others, and the scout.

Costs are only compared with each other, and lengths are shares of the box's sides.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nsco_numba.evaluation import outranks
from nsco_numba.jit import entry_point, helper, inlined
from nsco_numba.randomness import uniform
from nsco_numba.tracking.climbers import (
    LONGEST_STEP,
    MOST_PAIRS,
    Climbers,
    climb,
    has_changed,
    is_ahead,
    relax,
    set_step,
    try_trial,
)
from nsco_numba.tracking.driver import follow
from nsco_numba.tracking.frame import Arena, is_running, measure_first
from nscolang.ir.functions import Floats
from nscolang.method import Answer, Snapshot, Task

_MOST_CLIMBERS = 100
_MOST_NUMBERS = 2 * 10**7
"""In the shapes of all the climbers."""
_DEFAULT_TOLERANCE = 1e-10
_FIRST_DRIFT = 0.01
_LEAST_DRIFT = 1e-4
_SCOUT_STEP = 0.15
"""Its first and its longest: a longer one would carry it off a small hill."""
_SETTLED = 0.1
"""A climber whose step is this share of the drift is near enough to its optimum to follow it."""
_SHARP = 0.02
"""The same, for a climber that is or might be the best."""
_HOPE = 4.0
"""The gain that a climber might still make, in swings of its cost."""
_FINEST_STEP = 1e-15
_SAME_PLACE = 0.02
_NOBODY = -1
_PLAN = np.dtype(
    [
        ("slots", "i8"),  # Climbers from this one on have never lived.
        ("scout", "i8"),
        ("scout_cost", "f8"),  # Where it set out.
        ("drift", "f8"),  # How far the best optimum moves in a change, along one axis.
        ("tolerance", "f8"),
    ]
)


class Team(NamedTuple):
    plan: Any
    """One record of `_PLAN`."""
    climbers: Climbers
    anchors: Floats
    """Where each climber was at the last change; for the scout, where it was last in doubt."""
    courses: Floats
    """How each moved between the last two changes."""


def run(task: Task) -> Answer:
    n = task.facts.size
    count = max(min(_MOST_CLIMBERS, _MOST_NUMBERS // max(n * n, 1)), 2)
    plan = np.zeros(1, _PLAN)
    plan["scout"], plan["drift"] = _NOBODY, _FIRST_DRIFT
    plan["tolerance"] = task.options["tolerance"] or _DEFAULT_TOLERANCE
    team = Team(
        plan,
        Climbers.of(n, int(task.problem.layout.integer.sum()), count),
        np.zeros((count, n)),
        np.zeros((count, n)),
    )
    return follow(task, 2 * MOST_PAIRS, _track, team, sketch=partial(_sketch, team))


def _sketch(team: Team, epoch: int, sides: Floats) -> Snapshot:
    """A climber's zone is the distance that it expects its optimum to move."""
    plan, climbers = team.plan[0], team.climbers
    is_alive = climbers.states["is_alive"] > 0
    is_scout = np.arange(len(is_alive)) == plan["scout"]
    tops = climbers.x[is_alive & ~is_scout]
    radii = np.tile(plan["drift"] * math.sqrt(len(sides)) * sides, (len(tops), 1))
    return Snapshot(epoch, climbers.x[is_scout], tops, tops, radii)


@entry_point
def _track(arena: Arena, team: Team) -> None:
    plan, climbers = team.plan[0], team.climbers
    turn = rest = 0
    while is_running(arena):
        turn += 1
        leader, k = _choose(arena, team, turn)
        if k == _NOBODY:
            _send_scout(arena, team)
        else:
            _advance(arena, team, k)
        rest -= 1
        if rest > 0 or leader == _NOBODY:
            continue
        # A change may leave the best point as it was, so the others take turns too.
        other = turn // 16 % plan.slots
        sentry = other if turn % 16 == 0 and climbers.states[other].is_alive else leader
        if has_changed(arena, climbers, sentry):
            # The rest keeps a model that never gives one value twice from using up every step.
            rest = _wake(arena, team, leader, sentry)


@inlined
def _choose(arena: Arena, team: Team, turn: int) -> tuple[int, int]:
    """The best climber, and the one whose turn it is."""
    plan, states = team.plan[0], team.climbers.states
    leader = hopeful = laggard = _NOBODY
    for k in range(plan.slots):
        if states[k].is_alive and (leader == _NOBODY or is_ahead(team.climbers, k, leader)):
            leader = k
    if leader == _NOBODY:
        return leader, leader
    best = states[leader]
    hopeful_cost, laggard_cost = best.cost, math.inf
    for k in range(plan.slots):
        state = states[k]
        if not state.is_alive or k in (leader, plan.scout):
            continue
        hope = state.cost - _HOPE * state.swing
        if _is_rough(arena, state, _SHARP * plan.drift) and hope < hopeful_cost:
            hopeful, hopeful_cost = k, hope
        if state.step > _SETTLED * plan.drift and hope < laggard_cost:
            laggard, laggard_cost = k, hope
    if turn % 12 == 0:
        return leader, plan.scout
    if _is_rough(arena, best, _SHARP * plan.drift) and (hopeful == _NOBODY or turn % 3):
        return leader, leader
    if hopeful != _NOBODY:
        return leader, hopeful
    if turn % 2 and best.step > plan.tolerance:
        return leader, leader
    return leader, laggard if turn % 4 and laggard != _NOBODY else plan.scout


@inlined
def _is_rough(arena: Arena, state: Any, step: float) -> bool:
    """Whether a climber's step is longer than this, or it has yet to close in on an equation."""
    is_closing = arena.has_equations and state.violation > 0 and state.step > _FINEST_STEP
    return state.step > step or state.leeway > 0 or is_closing


@inlined
def _advance(arena: Arena, team: Team, k: int) -> None:
    plan, climbers = team.plan[0], team.climbers
    state, settled = climbers.states[k], _SETTLED * plan.drift
    was_settled = not _is_rough(arena, state, settled)
    if state.is_woken:
        state.is_woken = False
        for i in range(len(arena.lower)):
            climbers.trial.x[i, 0] = climbers.x[k, i] + team.courses[k, i]
        try_trial(arena, climbers, k)
    # A scout's steps are the most, and go in one batch for speed. One at a time they gain more.
    pairs = MOST_PAIRS if k == plan.scout else 1
    for _ in range(MOST_PAIRS // pairs):
        climb(arena, climbers, k, pairs)
    if k == plan.scout:
        state.step = min(state.step, _SCOUT_STEP)
        _review_scout(arena, team)
    elif not (was_settled or _is_rough(arena, state, settled)):
        twin, gap = _nearest(arena, team, k)
        if gap < 10 * settled and _share_a_hill(arena, climbers, k, twin):
            climbers.states[twin if is_ahead(climbers, k, twin) else k].is_alive = False


@helper
def _wake(arena: Arena, team: Team, leader: int, sentry: int) -> int:
    """Bring every value up to date and lengthen the steps. Gives the number of climbers."""
    plan, climbers = team.plan[0], team.climbers
    if leader != plan.scout:
        moved = _distance(arena, climbers.x, leader, team.anchors, leader)
        if moved > 0 or climbers.states[leader].step <= _SHARP * plan.drift:
            drift = plan.drift + 0.3 * (min(moved, 4 * plan.drift) - plan.drift)
            plan.drift = min(max(drift, _LEAST_DRIFT), LONGEST_STEP)
    count = 0
    for k in range(plan.slots):
        state = climbers.states[k]
        if not state.is_alive:
            continue
        count += 1
        if k != sentry:
            has_changed(arena, climbers, k)
        if k == plan.scout:
            continue
        step = max(state.step, 0.6 * plan.drift)
        state.swing *= min(step / state.step, 0.6 / _SETTLED)
        state.is_woken = True
        set_step(arena, climbers, k, step)
        relax(climbers, k, 0.2)
        for i in range(len(arena.lower)):
            team.courses[k, i] = climbers.x[k, i] - team.anchors[k, i]
            team.anchors[k, i] = climbers.x[k, i]
    return count


@helper
def _send_scout(arena: Arena, team: Team) -> None:
    """From a random point, or at first from the model's `start`. It may replace the worst."""
    plan, climbers = team.plan[0], team.climbers
    states, is_first = climbers.states, plan.slots == 0
    k = 0
    for other in range(len(states)):
        if not states[other].is_alive:
            k = other
            break
        if is_ahead(climbers, k, other):
            k = other
    plan.slots = max(plan.slots, k + 1)
    for i in range(len(arena.lower)):
        x = arena.lower[i] + uniform(arena.generators) * (arena.upper[i] - arena.lower[i])
        x = arena.start[i] if is_first and not math.isnan(arena.start[i]) else x
        climbers.trial.x[i, 0] = team.anchors[k, i] = x
    state = states[k]
    state.cost = state.violation = math.inf
    state.swing, state.is_woken = 0.0, False
    set_step(arena, climbers, k, _SCOUT_STEP)
    state.is_alive = try_trial(arena, climbers, k)
    if state.is_alive:
        plan.scout, plan.scout_cost = k, state.cost
        relax(climbers, k, 1.0)


@inlined
def _review_scout(arena: Arena, team: Team) -> None:
    """Recall a scout that is climbing a known hill, and keep one that has reached a new top."""
    plan, climbers = team.plan[0], team.climbers
    k = plan.scout
    state = climbers.states[k]
    known, gap = _nearest(arena, team, k)
    is_settled = not _is_rough(arena, state, _SETTLED * plan.drift)
    if known != _NOBODY:
        is_closing = gap < 0.7 * _distance(arena, team.anchors, k, climbers.x, known)
        is_behind = not is_ahead(climbers, k, known)
        if is_settled or (is_closing and is_behind):
            is_on_a_plain = is_behind and state.cost == plan.scout_cost
            if is_on_a_plain or _share_a_hill(arena, climbers, k, known):
                climbers.states[k if is_behind else known].is_alive = False
            for i in range(len(arena.lower)):
                team.anchors[k, i] = climbers.x[k, i]
    if is_settled or not state.is_alive:
        plan.scout = _NOBODY
        for i in range(len(arena.lower)):
            team.anchors[k, i] = climbers.x[k, i]


@helper
def _share_a_hill(arena: Arena, climbers: Climbers, one: int, other: int) -> bool:
    """Whether two points between the climbers are no worse than the worse of them."""
    if arena.has_equations:  # Which no point between them need meet.
        return _distance(arena, climbers.x, one, climbers.x, other) < _SAME_PLACE
    trial = climbers.trial
    worse, better = (other, one) if is_ahead(climbers, one, other) else (one, other)
    state = climbers.states[worse]
    for share in (0.15, 0.5):
        for i in range(len(arena.lower)):
            x = climbers.x[worse, i]
            trial.x[i, 0] = x + share * (climbers.x[better, i] - x)
        measure_first(arena, trial, 1)
        if outranks(state.cost, state.violation, trial.cost[0], trial.violation[0], 0.0):
            return False
    return True


@inlined
def _nearest(arena: Arena, team: Team, k: int) -> tuple[int, float]:
    plan, climbers = team.plan[0], team.climbers
    nearest, least = _NOBODY, math.inf
    for other in range(plan.slots):
        if climbers.states[other].is_alive and other not in (k, plan.scout):
            gap = _distance(arena, climbers.x, k, climbers.x, other)
            if gap < least:
                nearest, least = other, gap
    return nearest, least


@inlined
def _distance(arena: Arena, points: Floats, row: int, others: Floats, other_row: int) -> float:
    """The root mean square over the axes."""
    total, n = 0.0, len(arena.lower)
    for i in range(n):
        side = arena.upper[i] - arena.lower[i]
        if side > 0:
            total += ((points[row, i] - others[other_row, i]) / side) ** 2
    return math.sqrt(total / n)
