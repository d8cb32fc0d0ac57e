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
from nsco_numba.kernels.kernel import aligned
from nsco_numba.randomness import fill
from nsco_numba.runs import bounced, next_generation, progress, start_run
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
    draws: Floats

    @classmethod
    def of(cls, variables: int, size: int) -> Pack:
        wolves, leaders = Population.of(variables, size), Population.of(variables, _LEADERS)
        return cls(wolves, leaders, aligned(2 * _LEADERS, size))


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
    a, draws = 2 * (1 - progress(search)), pack.draws
    for i in range(len(lower)):
        fill(search.generators, draws)
        x, least, most = pack.wolves.x[i], lower[i], upper[i]
        alpha, beta, delta = pack.leaders.x[i, 0], pack.leaders.x[i, 1], pack.leaders.x[i, 2]
        for lane in range(len(x)):
            total = _towards(alpha, x[lane], a, draws[0, lane], draws[1, lane])
            total += _towards(beta, x[lane], a, draws[2, lane], draws[3, lane])
            total += _towards(delta, x[lane], a, draws[4, lane], draws[5, lane])
            x[lane] = bounced(total * (1 / 3), x[lane], least, most, lane)


@helper
def _towards(leader: float, wolf: float, a: float, r1: float, r2: float) -> float:
    return leader - (2 * a * r1 - a) * abs(2 * leader * r2 - wolf)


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
