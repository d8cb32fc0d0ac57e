"""Whale optimisation (Mirjalili and Lewis, 2016).

With p the best point of the run, each whale takes one of two moves, at even odds:

    x ← q − A·|C·q − x|                     q = p if |A| < 1, else a random whale
    x ← p + |p − x|·exp(b·l)·cos(2πl)

A is uniform on [−a, a], C on [0, 2] and l on [−1, 1], each drawn once for a whale. Over a run a
falls in a straight line from 2 to 0.
"""

from __future__ import annotations

import math

from nsco_numba.driver import drive
from nsco_numba.evaluation import evaluate
from nsco_numba.jit import entry_point, helper
from nsco_numba.randomness import uniform
from nsco_numba.runs import best_lane, bounced, next_generation, progress, start_run
from nsco_numba.selection import beats, copy_lane
from nsco_numba.state import Population, Search
from nscolang.ir.functions import Floats
from nscolang.method import Answer, Task


def run(task: Task) -> Answer:
    variables, size = task.facts.size, task.options["population"] or 32
    whales, prey = Population.of(variables, size), Population.of(variables, 1)
    return drive(task, size, _search, whales, prey, float(task.options["spiral"]))


@entry_point
def _search(search: Search, whales: Population, prey: Population, spiral: float) -> None:
    while start_run(search, whales):
        prey.cost[0] = prey.violation[0] = math.inf
        while next_generation(search, whales):
            leader = best_lane(search, whales)
            if not beats(search, prey, 0, whales, leader):
                copy_lane(whales, leader, prey, 0)
            _swim(search, whales.x, prey.x, spiral)
            evaluate(search, whales)


@helper
def _swim(search: Search, x: Floats, prey: Floats, spiral: float) -> None:
    generators, size, reach = search.generators, x.shape[1], 2 * (1 - progress(search))
    for lane in range(size):
        if uniform(generators) < 0.5:
            a, c = reach * (2 * uniform(generators) - 1), 2 * uniform(generators)
            is_searching = abs(a) >= 1
        else:
            # The spiral is the same move, with another A and with C = 1.
            turn = 2 * uniform(generators) - 1
            a, c = -math.exp(spiral * turn) * math.cos(math.tau * turn), 1.0
            is_searching = False
        for i in range(len(x)):
            target = x[i, int(uniform(generators) * size)] if is_searching else prey[i, 0]
            there = target - a * abs(c * target - x[i, lane])
            x[i, lane] = bounced(there, x[i, lane], search.lower[i], search.upper[i], lane)
