"""Comparing, ordering and copying the members of populations, by the feasibility rules."""

import math

from nsco_numba.evaluation import outranks
from nsco_numba.jit import helper
from nsco_numba.rows import Row, rowwise
from nsco_numba.state import Population, Search
from nscolang.ir.functions import Floats, Ints


@helper
def beats(search: Search, one: Population, lane: int, other: Population, other_lane: int) -> bool:
    cost, violation = other.cost[other_lane], other.violation[other_lane]
    return outranks(one.cost[lane], one.violation[lane], cost, violation, search.tally[0].leeway)


@helper
def copy_lane(source: Population, lane: int, target: Population, target_lane: int) -> None:
    target.cost[target_lane] = source.cost[lane]
    target.violation[target_lane] = source.violation[lane]
    for i in range(len(source.x)):
        target.x[i, target_lane] = source.x[i, lane]


@helper
def copy_all(source: Population, target: Population) -> None:
    for lane in range(len(source.cost)):
        copy_lane(source, lane, target, lane)


@helper
def keep_winners(search: Search, members: Population, trials: Population, won: Floats) -> None:
    """Each trial replaces the member in its lane, unless it is worse. `won` is 1 where it did."""
    cost, violation, leeway = members.cost, members.violation, search.tally[0].leeway
    for k in range(len(won)):
        won[k] = not outranks(cost[k], violation[k], trials.cost[k], trials.violation[k], leeway)
    copy_where(won, trials.cost, cost)
    copy_where(won, trials.violation, violation)
    for i in range(len(members.x)):
        copy_where(won, trials.x[i], members.x[i])


@rowwise
def copy_where(chosen: Row, source: Row, target: Row) -> None:
    target.set((chosen.get() > 0).pick(source.get(), target.get()))


@helper
def rank_lanes(search: Search, population: Population, order: Ints) -> None:
    """Fill `order` with the first `len(order)` lanes, the best first, by Shell's sort."""
    for lane in range(len(order)):
        order[lane] = lane
    gap = len(order)
    while gap > 1:
        gap = gap // 3 + 1
        for first in range(gap, len(order)):
            lane, place = order[first], first
            while place >= gap and beats(search, population, lane, population, order[place - gap]):
                order[place] = order[place - gap]
                place -= gap
            order[place] = lane


@helper
def scalar_costs(search: Search, population: Population, costs: Floats) -> None:
    """One finite number a lane, in the order of the feasibility rules: less is better.

    An infeasible lane costs more than the worst feasible one, by its violation in units of the
    objective's usual size. An undefined lane costs more again.
    """
    leeway, worst = search.tally[0].leeway, -math.inf
    for lane in range(len(costs)):
        if population.violation[lane] <= leeway:
            worst = max(worst, population.cost[lane])
    worst = worst if worst > -math.inf else 0.0
    unit, most = max(search.scales[0], abs(worst), 1e-100), worst
    for lane in range(len(costs)):
        excess = population.violation[lane] - leeway
        costs[lane] = population.cost[lane] if excess <= 0 else worst + unit * excess
        if costs[lane] < math.inf:
            most = max(most, costs[lane])
    for lane in range(len(costs)):
        costs[lane] = min(costs[lane], most + max(unit, abs(most)), 1e300)
