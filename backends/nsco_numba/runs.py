"""The frame of a population method: runs from fresh points, each until it converges or stalls.

while start_run(search, population):
    while next_generation(search, population):
        ...  # move points, `evaluate` them, and keep some in `population`
"""

import math

from nsco_numba.evaluation import evaluate, outranks
from nsco_numba.jit import helper
from nsco_numba.kernels.lanes import Lanes
from nsco_numba.randomness import fill
from nsco_numba.rows import Row, clamped
from nsco_numba.state import Population, Search
from nscolang.ir.functions import Floats

_LEAST_LEEWAY = 1e-10
_TEST_PERIOD = 8
_SAME_COST = 1e-6
"""Runs that end this close, relatively, confirm each other."""


@helper
def start_run(search: Search, population: Population) -> bool:
    """Scatter and evaluate the population, unless the search is over. A start comes first."""
    tally = search.tally[0]
    if not begin_run(search):
        return False
    fill(search.generators, population.x)
    for i in range(len(search.lower)):
        row = population.x[i]
        for lane in range(len(row)):
            row[lane] = search.lower[i] + row[lane] * (search.upper[i] - search.lower[i])
        if tally.runs == 1 and not math.isnan(search.start[i]):
            row[0] = search.start[i]
    evaluate(search, population)
    return True


@helper
def begin_run(search: Search) -> bool:
    """Count a new run, unless the search is over. For a method that places its own points."""
    tally = search.tally[0]
    if tally.runs and not _may_go_on(search):
        return False
    tally.first_evaluation, tally.first_iteration = tally.evaluations, tally.iterations
    tally.is_scheduled = False
    tally.runs += 1
    tally.leeway = tally.first_leeway
    tally.lead_cost = tally.lead_violation = math.inf
    tally.advances = tally.idle = 0
    return True


@helper
def next_generation(search: Search, population: Population) -> bool:
    """Whether this run goes on. An iteration is counted, for this run or the next one's start."""
    tally = search.tally[0]
    if not _may_go_on(search):
        return False
    if tally.leeway:
        _shrink_leeway(search, population)
    leader = best_lane(search, population)
    cost, violation = population.cost[leader], population.violation[leader]
    tally.idle += 1
    if cost != tally.lead_cost or violation != tally.lead_violation:
        tally.lead_cost, tally.lead_violation = cost, violation
        tally.advances += 1
        tally.idle = 0
    tally.iterations += 1
    if tally.is_scheduled:
        is_stalled = tally.evaluations - tally.first_evaluation >= tally.schedule_length
    else:
        is_stalled = tally.idle > 100 + 20 * len(search.lower)
    if not is_stalled and tally.iterations % _TEST_PERIOD:
        return True
    is_loose = 0 < violation <= tally.leeway
    if is_loose and _are_near(population.violation, violation, 1e-4 * violation):
        # Gathered off the equations, the members are too alike to follow them as they tighten.
        tally.first_leeway = max(violation / 2, tally.first_leeway / 10)
        return False
    if is_stalled or (not is_loose and _has_converged(search, population, leader)):
        end_run(search)
        return False
    return True


@helper
def progress(search: Search) -> float:
    """How far the run is through its schedule, from 0 to 1.

    The schedule spans what is left of a given budget, or else a share of the default one. A run
    that asks is not ended for idling, since a schedule keeps its fine steps for last.
    """
    tally = search.tally[0]
    tally.is_scheduled = True
    evaluations = min(tally.most_evaluations - tally.first_evaluation, tally.schedule_length)
    iterations = tally.most_iterations - tally.first_iteration
    by_evaluations = (tally.evaluations - tally.first_evaluation) / evaluations
    by_iterations = (tally.iterations - tally.first_iteration - 1) / iterations
    return min(max(by_evaluations, by_iterations), 1.0)


@helper
def best_lane(search: Search, population: Population) -> int:
    cost, violation, leeway = population.cost, population.violation, search.tally[0].leeway
    best = 0
    for lane in range(1, len(cost)):
        if outranks(cost[lane], violation[lane], cost[best], violation[best], leeway):
            best = lane
    return best


@helper
def bounced(value: float, origin: float, lower: float, upper: float, lane: int) -> float:
    """A move out of the box ends halfway from its origin to the wall.

    One lane in 16 ends on the wall, where a model with jumps may have its best value.
    """
    inside = value if value > lower else lower
    inside = inside if inside < upper else upper
    return inside if (inside == value) | (lane & 15 == 1) else inside + (origin - inside) / 2


def bounced_row(values: Lanes, origin: Row, lower: Lanes, upper: Lanes) -> Lanes:
    """`bounced`, for a `rowwise` formula."""
    inside = clamped(values, lower, upper)
    stays = inside.equals(values) | (origin.lanes & 15).equals(1)
    return stays.pick(inside, (origin.get() - inside).times_plus(0.5, inside))


@helper
def _may_go_on(search: Search) -> bool:
    tally = search.tally[0]
    return not (
        tally.must_stop
        | (tally.evaluations >= tally.most_evaluations)
        | (tally.iterations >= tally.most_iterations)
        | (tally.confirmations >= tally.most_confirmations)
        | ((tally.best_violation == 0) & (tally.best_cost <= tally.good_enough))
    )


@helper
def _shrink_leeway(search: Search, population: Population) -> None:
    """Equations leave no volume to search, so they start loose and tighten as members meet them."""
    tally = search.tally[0]
    inside = 0
    for violation in population.violation:
        inside += violation <= tally.leeway
    if 2 * inside >= len(population.violation):
        # Too slow and the members lose their spread; too fast and they are left to crawl.
        step = max(0.15 / len(search.lower), 0.015)
        tally.leeway = tally.leeway * (1 - step) if tally.leeway > _LEAST_LEEWAY else 0.0


@helper
def _has_converged(search: Search, population: Population, leader: int) -> bool:
    """Whether all members are as good as the leader, or all stand where it does."""
    tolerance = search.tally[0].tolerance
    cost, violation = population.cost[leader], population.violation[leader]
    are_as_cheap = _are_near(population.cost, cost, tolerance * abs(cost))
    if are_as_cheap and _are_near(population.violation, violation, tolerance * violation):
        return True
    for i in range(len(search.lower)):
        place = population.x[i, leader]
        size = abs(place) + min(search.upper[i] - search.lower[i], 1.0)
        if not _are_near(population.x[i], place, 1e-3 * tolerance * size):
            return False
    return True


@helper
def _are_near(values: Floats, centre: float, reach: float) -> bool:
    count = 0
    for lane in range(len(values)):
        count += abs(values[lane] - centre) <= reach
    return count == len(values)


@helper
def end_run(search: Search) -> None:
    """Count a run that came down to the best cost. One that never moved shows only a plateau."""
    tally = search.tally[0]
    if tally.lead_violation > 0 or tally.advances < 2:
        return
    margin = _SAME_COST * (abs(tally.best_cost) + _SAME_COST * min(search.scales[0], 1.0))
    if tally.best_cost < tally.confirmed_cost - margin:
        tally.confirmed_cost, tally.confirmations = tally.best_cost, 0
    tally.confirmations += tally.lead_cost <= tally.best_cost + margin
