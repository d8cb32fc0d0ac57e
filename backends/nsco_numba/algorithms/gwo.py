"""Grey wolves (Mirjalili, Mirjalili and Lewis, 2014).

The three best points of the run lead. Each wolf X moves to the mean, over the leaders P, of

    P − A·|C·P − X|,    A = 2a·r₁ − a,    C = 2r₂

with r uniform on [0, 1] for each coordinate, and a falling in a straight line from 2 to 0.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from nsco_numba.driver import drive
from nsco_numba.evaluation import evaluate
from nsco_numba.jit import entry_point, helper
from nsco_numba.kernels.lanes import Lanes
from nsco_numba.rows import Row, Stream, rowwise
from nsco_numba.runs import bounced_row, next_generation, progress, start_run
from nsco_numba.selection import beats, copy_lane
from nsco_numba.state import Population, Search
from nscolang.ir.functions import Floats
from nscolang.method import Answer, Task

POPULATION = 32
_LEADERS = 3


class Pack(NamedTuple):
    wolves: Population
    leaders: Population
    """In no order, since the formula treats them alike."""

    @classmethod
    def of(cls, variables: int, size: int) -> Pack:
        wolves, leaders = Population.of(variables, size), Population.of(variables, _LEADERS)
        return cls(wolves, leaders)


def run(task: Task) -> Answer:
    size = task.options["population"] or POPULATION
    return drive(task, size, _search, Pack.of(task.facts.size, size))


@entry_point
def _search(search: Search, pack: Pack) -> None:
    while start_run(search, pack.wolves):
        forget_leaders(pack)
        while next_generation(search, pack.wolves):
            hunt(search, pack, search.lower, search.upper)
            evaluate(search, pack.wolves)


@helper
def forget_leaders(pack: Pack) -> None:
    for k in range(_LEADERS):
        copy_lane(pack.wolves, k, pack.leaders, k)
        pack.leaders.cost[k] = pack.leaders.violation[k] = math.inf


@helper
def hunt(search: Search, pack: Pack, lower: Floats, upper: Floats) -> None:
    """Choose the leaders, and move the wolves within the box."""
    _promote(search, pack.wolves, pack.leaders)
    a, leaders = 2 * (1 - progress(search)), pack.leaders.x
    for i in range(len(lower)):
        alpha, beta, delta = leaders[i, 0], leaders[i, 1], leaders[i, 2]
        _move(pack.wolves.x[i], search.generators, a, lower[i], upper[i], alpha, beta, delta)


@rowwise
def _move(x: Row, stream: Stream, a: Lanes, lower: Lanes, upper: Lanes, *leaders: Lanes) -> None:
    wolf, goals = x.get(), []
    for leader in leaders:
        r1, r2 = stream.uniform_pair()
        distance = abs(r2.times_plus(2 * leader, -wolf))
        goals.append(r1.times_plus(-2 * a, a).times_plus(distance, leader))
    x.set(bounced_row(sum(goals[1:], goals[0]) * (1 / _LEADERS), x, lower, upper))


@helper
def _promote(search: Search, wolves: Population, leaders: Population) -> None:
    weakest = _weakest(search, leaders)
    for lane in range(len(wolves.cost)):
        if beats(search, wolves, lane, leaders, weakest):
            copy_lane(wolves, lane, leaders, weakest)
            weakest = _weakest(search, leaders)


@helper
def _weakest(search: Search, leaders: Population) -> int:
    weakest = 0
    for k in range(1, _LEADERS):
        if beats(search, leaders, weakest, leaders, k):
            weakest = k
    return weakest
