"""Gravitational search (Rashedi, Nezamabadi-pour and Saryazdi, 2009).

With nfit the fitness scaled to [0, 1], 1 the best, an agent's mass is M = nfit / Σ nfit. The K best
agents pull on all the others:

    v_i ← r·v_i + G·Σ_j r_ij·M_j·(x_j − x_i) / (‖x_j − x_i‖ + ε)
    x_i ← x_i + v_i

with r uniform on [0, 1]. At the share s of a run, G = G₀·exp(−α·s), and K has fallen that share of
the way from N to 1. Lengths are in sides of the box, so that one G₀ suits any units.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nsco_numba.driver import drive
from nsco_numba.evaluation import evaluate
from nsco_numba.jit import entry_point, helper
from nsco_numba.randomness import fill, uniform
from nsco_numba.runs import bounced, next_generation, progress, start_run
from nsco_numba.selection import rank_lanes, scalar_costs
from nsco_numba.state import Population, Search
from nscolang.ir.functions import Floats, Ints
from nscolang.method import Answer, Task

_EPSILON = 1e-16


class _Bodies(NamedTuple):
    velocity: Floats
    mass: Floats
    order: Ints
    pull: Floats
    distance: Floats


def run(task: Task, *, boltzmann: bool = False) -> Answer:
    options = task.options
    variables, size = task.facts.size, options["population"] or 48
    mass, pull, distance = np.zeros((3, size))
    bodies = _Bodies(np.zeros((variables, size)), mass, np.zeros(size, np.int64), pull, distance)
    law = float(options["gravity"]), float(options["decay"]), boltzmann
    return drive(task, size, _search, Population.of(variables, size), bodies, *law)


@entry_point
def _search(
    search: Search,
    agents: Population,
    bodies: _Bodies,
    gravity: float,
    decay: float,
    boltzmann: bool,
) -> None:
    while start_run(search, agents):
        generation = 1
        while next_generation(search, agents):
            generation += 1
            scalar_costs(search, agents, bodies.mass)
            _weigh(bodies.mass, 0.2 / math.log(generation) if boltzmann else 0.0)
            rank_lanes(search, agents, bodies.order)
            for k in range(bodies.velocity.size):
                bodies.velocity.flat[k] *= uniform(search.generators) if generation > 2 else 0.0
            done = progress(search)
            strength = gravity * math.exp(-decay * done)
            for source in bodies.order[: int(1.5 + (len(bodies.order) - 1) * (1 - done))]:
                _attract(search, agents.x, bodies, source, strength * bodies.mass[source])
            for i in range(len(agents.x)):
                x, lower, upper = agents.x[i], search.lower[i], search.upper[i]
                for lane in range(len(x)):
                    there = x[lane] + bodies.velocity[i, lane]
                    x[lane] = bounced(there, x[lane], lower, upper, lane)
            evaluate(search, agents)


@helper
def _weigh(mass: Floats, temperature: float) -> None:
    """Turn costs into masses: those of `imgsa` at a temperature, and the plain ones at none."""
    best, worst, total = math.inf, -math.inf, 0.0
    for cost in mass:
        best, worst = min(best, cost), max(worst, cost)
    for lane in range(len(mass)):
        fitness = (worst - mass[lane]) / (worst - best) if worst > best else 1.0
        mass[lane] = math.exp((fitness - 1) / temperature) if temperature else fitness
        total += mass[lane]
    for lane in range(len(mass)):
        mass[lane] /= total / len(mass) if temperature else total


@helper
def _attract(search: Search, x: Floats, bodies: _Bodies, source: int, strength: float) -> None:
    """Add one agent's pull to every velocity."""
    pull, distance = bodies.pull, bodies.distance
    for lane in range(len(pull)):
        distance[lane] = 0
    for i in range(len(x)):
        row, centre, side = x[i], x[i, source], search.upper[i] - search.lower[i]
        scale = 1 / side if side else 0.0
        for lane in range(len(row)):
            distance[lane] += ((centre - row[lane]) * scale) ** 2
    fill(search.generators, pull)
    for lane in range(len(pull)):
        pull[lane] *= strength / (math.sqrt(distance[lane]) + _EPSILON)
    for i in range(len(x)):
        row, centre, velocity = x[i], x[i, source], bodies.velocity[i]
        for lane in range(len(row)):
            velocity[lane] += pull[lane] * (centre - row[lane])
