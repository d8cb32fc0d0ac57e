"""`ga` until the cost is near 0 or stalls, then Nelder and Mead's simplex (1965) from its best.

With w the worst vertex and c the centroid of the others, a step tries c + t·(c − w):

    t = 1 reflects, and if that is the best so far, t = 2 expands
    if it would still be the worst, t = ½ contracts, or t = −½ if it is no better than w

When a contraction fails too, every vertex moves halfway to the best. A step counts as an iteration.
"""

from nsco_numba.algorithms.ga import Breeding, breed
from nsco_numba.driver import drive
from nsco_numba.evaluation import evaluate, outranks
from nsco_numba.jit import entry_point, helper
from nsco_numba.runs import best_lane, bounced, next_generation, start_run
from nsco_numba.selection import beats, copy_lane
from nsco_numba.state import Population, Search
from nscolang.method import Answer, Task

_LEAST_GAIN = 1e-3
"""A relative gain under this does not end a stall."""
_FIRST_EDGE = 0.02
"""Of the box."""


def run(task: Task) -> Answer:
    breeding, variables = Breeding.of(task), task.facts.size
    return drive(
        task,
        len(breeding.members.cost),
        _search,
        breeding,
        *(Population.of(variables, lanes) for lanes in (variables + 1, 1, 1)),
        float(task.options["threshold"]),
        task.options["patience"],
    )


@entry_point
def _search(
    search: Search,
    breeding: Breeding,
    simplex: Population,
    trial: Population,
    other: Population,
    threshold: float,
    patience: int,
) -> None:
    tally, members = search.tally[0], breeding.members
    while start_run(search, members):
        mark_cost, mark_violation, idle = tally.lead_cost, tally.lead_violation, 0
        while next_generation(search, members):
            breed(search, breeding)
            leader = best_lane(search, members)
            cost, violation = members.cost[leader], members.violation[leader]
            idle += 1
            dearer, wider = cost + _LEAST_GAIN * abs(cost), violation * (1 + _LEAST_GAIN)
            if outranks(dearer, wider, mark_cost, mark_violation, tally.leeway):
                mark_cost, mark_violation, idle = cost, violation, 0
            if idle >= patience or (abs(cost) < threshold and violation <= tally.leeway):
                break
        _span(search, members, simplex, trial)
        while next_generation(search, simplex):
            _step(search, simplex, trial, other)


@helper
def _span(search: Search, members: Population, simplex: Population, trial: Population) -> None:
    """The best member, and a step from it along each axis towards the middle of the box."""
    leader = best_lane(search, members)
    copy_lane(members, leader, simplex, len(simplex.x))
    for j in range(len(simplex.x)):
        copy_lane(members, leader, trial, 0)
        width = search.upper[j] - search.lower[j]
        edge = max(_FIRST_EDGE * width, 1.0 * search.integer[j])
        trial.x[j, 0] += edge if trial.x[j, 0] < search.lower[j] + width / 2 else -edge
        evaluate(search, trial)
        copy_lane(trial, 0, simplex, j)


@helper
def _step(search: Search, simplex: Population, trial: Population, other: Population) -> None:
    best, worst, vertices = best_lane(search, simplex), 0, len(simplex.cost)
    for k in range(vertices):
        worst = worst if beats(search, simplex, k, simplex, worst) else k
    _try(search, simplex, worst, 1.0, trial)
    beaten = 0
    for k in range(vertices):
        beaten += beats(search, trial, 0, simplex, k)
    if beaten == vertices:
        _try(search, simplex, worst, 2.0, other)
        copy_lane(other if beats(search, other, 0, trial, 0) else trial, 0, simplex, worst)
    elif beaten > 1:
        copy_lane(trial, 0, simplex, worst)
    else:
        _try(search, simplex, worst, 0.5 if beaten else -0.5, other)
        if beats(search, other, 0, simplex, worst) and not beats(search, trial, 0, other, 0):
            copy_lane(other, 0, simplex, worst)
        else:
            _shrink(search, simplex, best, trial)


@helper
def _try(search: Search, simplex: Population, worst: int, t: float, trial: Population) -> None:
    for j in range(len(simplex.x)):
        row, centre = simplex.x[j], 0.0
        for k in range(len(row)):
            centre += row[k] * (k != worst)
        centre /= len(row) - 1
        place = centre + t * (centre - row[worst])
        trial.x[j, 0] = bounced(place, centre, search.lower[j], search.upper[j], 0)
    evaluate(search, trial)


@helper
def _shrink(search: Search, simplex: Population, best: int, trial: Population) -> None:
    for k in range(len(simplex.cost)):
        if k != best:
            for j in range(len(simplex.x)):
                trial.x[j, 0] = (simplex.x[j, k] + simplex.x[j, best]) / 2
            evaluate(search, trial)
            copy_lane(trial, 0, simplex, k)
