"""Moth-flame optimisation (Mirjalili, 2015).

The flames are the best N points seen, in order. Moth i flies a logarithmic spiral round flame i,
or round the last one that still burns:

    x ← F + |F − x|·exp(b·t)·cos(2πt)

with t uniform on [r, 1] for each coordinate. Over a run r falls from −1 to −2, and the number of
burning flames from N to 1.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nsco_numba.driver import drive
from nsco_numba.evaluation import evaluate
from nsco_numba.jit import entry_point, helper
from nsco_numba.randomness import uniform
from nsco_numba.runs import bounced, next_generation, progress, start_run
from nsco_numba.selection import copy_all, copy_lane, rank_lanes
from nsco_numba.state import Population, Search
from nscolang.ir.functions import Ints
from nscolang.method import Answer, Task


class Pool(NamedTuple):
    """Room to sort moths and flames together."""

    points: Population
    order: Ints

    @classmethod
    def of(cls, variables: int, size: int) -> Pool:
        return cls(Population.of(variables, 2 * size), np.zeros(2 * size, np.int64))


def run(task: Task) -> Answer:
    shape = task.facts.size, task.options["population"] or 48
    moths, flames, spiral = Population.of(*shape), Population.of(*shape), task.options["spiral"]
    return drive(task, shape[1], _search, moths, flames, Pool.of(*shape), float(spiral))


@entry_point
def _search(
    search: Search, moths: Population, flames: Population, pool: Pool, spiral: float
) -> None:
    while start_run(search, flames):
        copy_all(flames, moths)
        sort_flames(search, flames, pool.points, pool.order[: len(flames.cost)])
        while next_generation(search, flames):
            circle(search, moths, flames, pool, spiral)


@helper
def sort_flames(search: Search, flames: Population, points: Population, order: Ints) -> None:
    """Keep the best, in order, of the flames and of what `order` reaches past them in `points`."""
    copy_all(flames, points)
    rank_lanes(search, points, order)
    for lane in range(len(flames.cost)):
        copy_lane(points, order[lane], flames, lane)


@helper
def circle(
    search: Search, moths: Population, flames: Population, pool: Pool, spiral: float
) -> None:
    """One generation: move the moths round the sorted flames, and let the best become flames."""
    size, done = len(moths.cost), progress(search)
    last_flame = int((size - 1) * (1 - done) + 0.5)
    for i in range(len(moths.x)):
        for lane in range(size):
            here, flame = moths.x[i, lane], flames.x[i, min(lane, last_flame)]
            t = 1 - (2 + done) * uniform(search.generators)
            there = flame + abs(flame - here) * math.exp(spiral * t) * math.cos(math.tau * t)
            moths.x[i, lane] = bounced(there, here, search.lower[i], search.upper[i], lane)
    evaluate(search, moths)
    for lane in range(size):
        copy_lane(moths, lane, pool.points, size + lane)
    sort_flames(search, flames, pool.points, pool.order)
