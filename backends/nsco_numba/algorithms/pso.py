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
from nsco_numba.kernels.lanes import Lanes
from nsco_numba.rows import Row, Stream, clamped, rowwise
from nsco_numba.runs import best_lane, bounced_row, next_generation, progress, start_run
from nsco_numba.selection import copy_all, keep_winners
from nsco_numba.state import Population, Search
from nscolang.ir.functions import Floats
from nscolang.method import Answer, Task

_LONGEST_STEP = 0.2


class Swarm(NamedTuple):
    particles: Population
    bests: Population
    velocity: Floats
    improved: Floats

    @classmethod
    def of(cls, variables: int, size: int) -> Swarm:
        particles, bests = Population.of(variables, size), Population.of(variables, size)
        return cls(particles, bests, aligned(variables, size), aligned(size))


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
    for i in range(len(particles.x)):
        x, v, own = particles.x[i], swarm.velocity[i], bests.x[i]
        lower, upper = search.lower[i], search.upper[i]
        _move(x, v, own, own[leader], inertia, cognitive, social, lower, upper, search.generators)
    evaluate(search, particles)
    keep_winners(search, bests, particles, swarm.improved)


@rowwise
def _move(
    x: Row,
    v: Row,
    own: Row,
    lead: Lanes,
    inertia: Lanes,
    cognitive: Lanes,
    social: Lanes,
    lower: Lanes,
    upper: Lanes,
    stream: Stream,
) -> None:
    here, (r1, r2) = x.get(), stream.uniform_pair()
    step = (cognitive * r1).times_plus(own.get() - here, inertia * v.get())
    step = (social * r2).times_plus(lead - here, step)
    most = _LONGEST_STEP * (upper - lower)
    step = clamped(step, -most, most)
    there = bounced_row(here + step, x, lower, upper)
    x.set(there)
    v.set(there.equals(here + step).pick(step, 0))
