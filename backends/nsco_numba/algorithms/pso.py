"""Particle swarm with an inertia weight (Shi and Eberhart, 1998).

Each particle remembers its own best point p, and g is the best of those:

    v ← w·v + c₁·r₁·(p − x) + c₂·r₂·(g − x)
    x ← x + v

with r uniform on [0, 1] for each coordinate. Unless it is given, w falls in a straight line from
0.9 to 0.4. A step is at most a fifth of the box, and a wall takes away the speed that it stops.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from nsco_numba.driver import drive
from nsco_numba.evaluation import evaluate
from nsco_numba.jit import entry_point, helper
from nsco_numba.kernels.kernel import aligned
from nsco_numba.randomness import fill
from nsco_numba.runs import best_lane, bounced, next_generation, progress, start_run
from nsco_numba.selection import beats, copy_all, copy_lane
from nsco_numba.state import Population, Search
from nscolang.ir.functions import Floats
from nscolang.method import Answer, Task

_LONGEST_STEP = 0.2


class Swarm(NamedTuple):
    particles: Population
    bests: Population
    velocity: Floats
    draws: Floats

    @classmethod
    def of(cls, variables: int, size: int) -> Swarm:
        particles, bests = Population.of(variables, size), Population.of(variables, size)
        return cls(particles, bests, aligned(variables, size), aligned(2, variables, size))


def run(task: Task) -> Answer:
    options = task.options
    size = options["population"] or 48
    inertia = math.nan if options["inertia"] is None else options["inertia"]
    weights = map(float, (inertia, options["cognitive"], options["social"]))
    return drive(task, size, _search, Swarm.of(task.facts.size, size), *weights)


@entry_point
def _search(search: Search, swarm: Swarm, inertia: float, cognitive: float, social: float) -> None:
    while start_run(search, swarm.bests):
        launch(swarm)
        while next_generation(search, swarm.bests):
            weight = 0.9 - 0.5 * progress(search) if math.isnan(inertia) else inertia
            fly(search, swarm, weight, cognitive, social)


@helper
def launch(swarm: Swarm) -> None:
    """Put the particles at rest on `swarm.bests`, which are already evaluated."""
    copy_all(swarm.bests, swarm.particles)
    for k in range(swarm.velocity.size):
        swarm.velocity.flat[k] = 0


@helper
def fly(search: Search, swarm: Swarm, inertia: float, cognitive: float, social: float) -> None:
    """One generation: move the particles, evaluate them, and update `swarm.bests`."""
    particles, bests = swarm.particles, swarm.bests
    leader = best_lane(search, bests)
    fill(search.generators, swarm.draws)
    for i in range(len(particles.x)):
        x, own, v = particles.x[i], bests.x[i], swarm.velocity[i]
        r1, r2 = swarm.draws[0, i], swarm.draws[1, i]
        lower, upper, lead = search.lower[i], search.upper[i], own[leader]
        most = _LONGEST_STEP * (upper - lower)
        for lane in range(len(x)):
            here = x[lane]
            step = inertia * v[lane] + cognitive * r1[lane] * (own[lane] - here)
            step += social * r2[lane] * (lead - here)
            step = step if step < most else most
            step = step if step > -most else -most
            there = bounced(here + step, here, lower, upper, lane)
            x[lane], v[lane] = there, step if there == here + step else 0.0
    evaluate(search, particles)
    for lane in range(len(bests.cost)):
        if not beats(search, bests, lane, particles, lane):
            copy_lane(particles, lane, bests, lane)
