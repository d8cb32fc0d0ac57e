"""Increasing/decreasing particle swarm: one free swarm, and a small one in a zone on each optimum.

The free swarm opens a zone where it converges, and is scattered again. A zone is a ball round its
swarm's best point, and all have one radius. Zones that are poor, or that overlap, are deleted.
No change of the model is ever detected.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from nsco_numba.jit import entry_point, helper
from nsco_numba.tracking.driver import follow
from nsco_numba.tracking.frame import Arena, is_running
from nsco_numba.tracking.swarms import (
    SIDE,
    Swarms,
    copy_point,
    distance,
    elect,
    fly,
    is_better,
    scatter,
    scatter_inside,
)
from nscolang.ir.functions import Floats
from nscolang.method import Answer, Snapshot, Task

_FREE, _NO_ZONE = 0, -1
"""The free swarm is the first; the others are zones."""
_FREE_SIZE, _LEAST_FOCUSED, _MOST_FOCUSED = 20, 2, 4
_MOST_ZONES = 200
_FREE_WEIGHTS, _FOCUSED_WEIGHTS = (0.4, 2.0, 2.0), (0.5, 1.0, 3.0)
"""Inertia, c₁ and c₂."""
_FIRST_RADIUS, _SMALL_RADIUS = 4.0, 1.0
_CONVERGED = 0.5
_MEAN_SHARE = 0.3
_AT_REST = _CONVERGED / 5


class Flock(NamedTuple):
    swarms: Swarms
    radius: Floats
    """One number, for all the zones."""
    previous: Floats
    """The free swarm's best point before its step."""
    gaps: Floats
    """From each free particle to the free swarm's best point."""
    start: Floats


def run(task: Task) -> Answer:
    n = task.facts.size
    swarms = Swarms.of(n, [_FREE_SIZE] + [_MOST_FOCUSED] * _MOST_ZONES)
    swarms.size[_FREE] = _FREE_SIZE
    flock = Flock(swarms, np.array([_FIRST_RADIUS]), np.zeros(n), np.zeros(_FREE_SIZE), np.zeros(n))
    corner = np.zeros(n)
    return follow(task, 1, _track, flock, corner, sketch=partial(_sketch, flock, corner))


def _sketch(flock: Flock, corner: Floats, epoch: int, sides: Floats) -> Snapshot:
    swarms, scale = flock.swarms, sides / SIDE
    rows = [p for first, size in zip(swarms.first, swarms.size) for p in range(first, first + size)]
    points = corner + scale * swarms.x[rows]
    centres = corner + scale * swarms.centres[swarms.size > 0][1:]
    radii = np.tile(flock.radius * scale, (len(centres), 1))
    return Snapshot(epoch, points[:_FREE_SIZE], points[_FREE_SIZE:], centres, radii)


@entry_point
def _track(arena: Arena, flock: Flock, corner: Floats) -> None:
    swarms, start = flock.swarms, flock.start
    copy_point(arena.lower, corner)
    for i in range(len(start)):
        start[i] = SIDE * (arena.start[i] - corner[i]) / (arena.upper[i] - corner[i])
    must_scatter = True
    while is_running(arena):
        if must_scatter:
            scatter(arena, swarms, _FREE, start)
            start.fill(math.nan)
        must_scatter = _converges(arena, flock) and _settles(flock)
        for zone in range(1, len(swarms.size)):
            radius = flock.radius[0]
            if swarms.size[zone] and fly(arena, swarms, zone, _FOCUSED_WEIGHTS, radius) < _AT_REST:
                scatter_inside(arena, swarms, zone, radius)
        _part_overlaps(flock)
        worst = _worst_zone(swarms)
        if worst != _NO_ZONE and _is_poor(swarms, worst, _NO_ZONE, _NO_ZONE):
            swarms.size[worst] = 0


@helper
def _converges(arena: Arena, flock: Flock) -> bool:
    """Move the free swarm, and say whether its best has all but stayed."""
    swarms = flock.swarms
    copy_point(swarms.centres[_FREE], flock.previous)
    before = swarms.worth[swarms.leader[_FREE]].cost
    fly(arena, swarms, _FREE, _FREE_WEIGHTS, math.inf)
    after = swarms.worth[swarms.leader[_FREE]].cost
    is_steady = after == before or abs(after - before) < _CONVERGED
    return is_steady and distance(swarms.centres[_FREE], flock.previous) < _CONVERGED / 5


@helper
def _settles(flock: Flock) -> bool:
    """Open or replace a zone at the free swarm's best point. Says whether its work is done."""
    swarms, best = flock.swarms, flock.swarms.centres[_FREE]
    nearest = second = math.inf
    for p in range(_FREE_SIZE):
        gap = flock.gaps[p] = distance(swarms.x[p], best)
        nearest, second = min(nearest, gap), min(second, max(nearest, gap))
    vacant = _NO_ZONE
    for zone in range(len(swarms.size) - 1, 0, -1):
        if not swarms.size[zone]:
            vacant = zone
        elif distance(swarms.centres[zone], best) <= flock.radius[0]:
            if is_better(swarms, swarms.leader[_FREE], swarms.leader[zone]):
                _open(flock, zone)
            return True
    if nearest + second >= _CONVERGED:
        return False
    _open(flock, _worst_zone(swarms) if vacant == _NO_ZONE else vacant)
    return True


@helper
def _open(flock: Flock, zone: int) -> None:
    """Give the zone the free particles nearest to the best point, and the first that point."""
    swarms, first = flock.swarms, flock.swarms.first[zone]
    swarms.size[zone], swarms.leader[zone] = 0, first
    for p in range(first, first + _MOST_FOCUSED):
        donor = 0
        for other in range(_FREE_SIZE):
            donor = other if flock.gaps[other] < flock.gaps[donor] else donor
        if swarms.size[zone] >= _LEAST_FOCUSED and flock.gaps[donor] > flock.radius[0]:
            break
        flock.gaps[donor] = math.inf
        copy_point(swarms.x[donor], swarms.x[p])
        copy_point(swarms.velocity[donor], swarms.velocity[p])
        donor = swarms.leader[_FREE] if p == first else donor
        copy_point(swarms.memory[donor], swarms.memory[p])
        swarms.worth[p] = swarms.worth[donor]
        swarms.size[zone] += 1
    elect(swarms, zone)


@helper
def _part_overlaps(flock: Flock) -> None:
    """Two good zones that overlap make the radius smaller. Of any others, the worse goes."""
    swarms = flock.swarms
    for one in range(1, len(swarms.size)):
        for other in range(1, one if swarms.size[one] else 0):
            if not (swarms.size[one] and swarms.size[other]):
                continue
            gap = distance(swarms.centres[one], swarms.centres[other])
            if gap >= 2 * flock.radius[0]:
                continue
            worse = other if is_better(swarms, swarms.leader[one], swarms.leader[other]) else one
            if flock.radius[0] > _SMALL_RADIUS and not _is_poor(swarms, worse, one, other):
                flock.radius[0] = max(gap / 2, _CONVERGED)
            else:
                swarms.size[worse] = 0


@helper
def _worst_zone(swarms: Swarms) -> int:
    worst = _NO_ZONE
    for zone in range(1, len(swarms.size)):
        if swarms.size[zone] and (
            worst == _NO_ZONE or is_better(swarms, swarms.leader[worst], swarms.leader[zone])
        ):
            worst = zone
    return worst


@helper
def _is_poor(swarms: Swarms, zone: int, left_out: int, also_left_out: int) -> bool:
    """Whether the zone is far behind the mean of the feasible centres.

    For positive values that are maximised, that is below `_MEAN_SHARE` times the mean.
    """
    total, count = 0.0, 0
    for other in range(1, len(swarms.size)):
        worth = swarms.worth[swarms.leader[other]]
        if swarms.size[other] and worth.violation == 0 and other not in (left_out, also_left_out):
            total, count = total + worth.cost, count + 1
    if count == 0:
        return False
    mean, worth = total / count, swarms.worth[swarms.leader[zone]]
    return worth.violation > 0 or worth.cost > mean + (1 - _MEAN_SHARE) * abs(mean)
