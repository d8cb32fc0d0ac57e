"""The particle swarms of `idpso`, in a box whose sides all have the length `SIDE`."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from nsco_numba.evaluation import outranks
from nsco_numba.jit import helper
from nsco_numba.randomness import normal, uniform
from nsco_numba.state import Population
from nsco_numba.tracking.frame import Arena, measure_first
from nscolang.ir.functions import Floats, Ints

SIDE = 100.0
_WORTH = np.dtype([("cost", "f8"), ("violation", "f8"), ("is_fresh", "i8")])


class Swarms(NamedTuple):
    """Arrays with a row for each particle. A swarm is a run of rows, from its `first`."""

    x: Floats
    velocity: Floats
    memory: Floats
    """Each particle's best point."""
    worth: Any
    """Of the memory, when it was last evaluated."""
    first: Ints
    size: Ints
    """0 for a swarm that is not in use."""
    leader: Ints
    """The particle with the swarm's best memory."""
    centres: Floats
    """That memory."""
    trial: Population

    @classmethod
    def of(cls, variables: int, rooms: list[int]) -> Swarms:
        """Empty swarms, each with room for so many particles."""
        x, velocity, memory = np.zeros((3, sum(rooms), variables))
        first = np.cumsum([0, *rooms[:-1]])
        worth, trial = np.zeros(sum(rooms), _WORTH), Population.of(variables, 1)
        centres = np.zeros((len(rooms), variables))
        return cls(x, velocity, memory, worth, first, 0 * first, first.copy(), centres, trial)


@helper
def distance(one: Floats, other: Floats) -> float:
    total = 0.0
    for i in range(len(one)):
        total += (one[i] - other[i]) ** 2
    return math.sqrt(total)


@helper
def copy_point(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@helper
def is_better(swarms: Swarms, particle: int, other: int) -> bool:
    a, b = swarms.worth[particle], swarms.worth[other]
    return outranks(a.cost, a.violation, b.cost, b.violation, 0.0)


@helper
def elect(swarms: Swarms, swarm: int) -> None:
    for p in range(swarms.first[swarm], swarms.first[swarm] + swarms.size[swarm]):
        if is_better(swarms, p, swarms.leader[swarm]):
            swarms.leader[swarm] = p
    copy_point(swarms.memory[swarms.leader[swarm]], swarms.centres[swarm])


@helper
def _consider(arena: Arena, swarms: Swarms, p: int, point: Floats, is_forced: bool) -> None:
    """Evaluate a point, and make it particle p's memory if it is forced to or no worse."""
    trial, worth = swarms.trial, swarms.worth[p]
    for i in range(len(point)):
        trial.x[i, 0] = arena.lower[i] + point[i] / SIDE * (arena.upper[i] - arena.lower[i])
    measure_first(arena, trial, 1)
    cost, violation = trial.cost[0], trial.violation[0]
    if is_forced or not outranks(worth.cost, worth.violation, cost, violation, 0.0):
        worth.cost, worth.violation, worth.is_fresh = cost, violation, True
        copy_point(point, swarms.memory[p])


@helper
def fly(
    arena: Arena, swarms: Swarms, swarm: int, weights: tuple[float, float, float], radius: float
) -> float:
    """One step of each particle, within `radius` of the best point. Gives the top speed."""
    inertia, cognitive, social = weights
    first, last = swarms.first[swarm], swarms.first[swarm] + swarms.size[swarm]
    centre, fastest = swarms.centres[swarm], 0.0
    for p in range(first, last):
        x, v = swarms.x[p], swarms.velocity[p]
        for i in range(len(x)):
            v[i] *= inertia
            v[i] += cognitive * uniform(arena.generators) * (swarms.memory[p, i] - x[i])
            v[i] += social * uniform(arena.generators) * (centre[i] - x[i])
            x[i] += v[i]
        reach, speed = distance(x, centre), 0.0
        for i in range(len(x)):
            held = x[i] if reach <= radius else centre[i] + (x[i] - centre[i]) * radius / reach
            held = min(max(held, 0.0), SIDE)
            v[i] += held - x[i]
            x[i] = held
            speed += v[i] ** 2
        fastest = max(fastest, math.sqrt(speed))
    for p in range(first, last):
        swarms.worth[p].is_fresh = False
        _consider(arena, swarms, p, swarms.x[p], False)
    # A remembered value may be from another epoch, so none leads until it is evaluated again.
    elect(swarms, swarm)
    while not swarms.worth[swarms.leader[swarm]].is_fresh:
        leader = swarms.leader[swarm]
        _consider(arena, swarms, leader, swarms.memory[leader], True)
        elect(swarms, swarm)
    return fastest


@helper
def scatter(arena: Arena, swarms: Swarms, swarm: int, start: Floats) -> None:
    """Begin afresh all over the box. The first particle takes `start`, where that is not NaN."""
    first = swarms.first[swarm]
    for p in range(first, first + swarms.size[swarm]):
        for i in range(len(start)):
            is_given = p == first and not math.isnan(start[i])
            swarms.x[p, i] = start[i] if is_given else SIDE * uniform(arena.generators)
            swarms.velocity[p, i] = 0
        _consider(arena, swarms, p, swarms.x[p], True)
    elect(swarms, swarm)


@helper
def scatter_inside(arena: Arena, swarms: Swarms, swarm: int, radius: float) -> None:
    """Begin afresh within `radius` of the best point, which alone is remembered."""
    leader, centre = swarms.leader[swarm], swarms.centres[swarm]
    for p in range(swarms.first[swarm], swarms.first[swarm] + swarms.size[swarm]):
        x, length = swarms.x[p], 0.0
        for i in range(len(x)):
            x[i] = normal(arena.generators)
            length += x[i] ** 2
        scale = radius * uniform(arena.generators) / math.sqrt(length)
        for i in range(len(x)):
            x[i] = min(max(centre[i] + scale * x[i], 0.0), SIDE)
            swarms.velocity[p, i] = 0
        if p != leader:
            _consider(arena, swarms, p, x, True)
    elect(swarms, swarm)
