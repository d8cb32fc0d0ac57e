"""L-SHADE (Tanabe and Fukunaga, 2014): differential evolution that learns from its successes.

For each member x, with p one of the best 11%, a a member, and b a member or a replaced parent:

    v = x + F·(p − x) + F·(a − b)
    u_j = v_j if rand_j < CR or j is the one forced coordinate, else x_j

and u replaces x unless it is worse. F is Cauchy and CR normal, both of width 0.1, about one of six
remembered pairs. Each generation overwrites a pair with Σ w·s² / Σ w·s over the F and CR of its
successes, w being their gains; a CR that reaches 0 stays there. The population falls in a straight
line over the run, from 18 a variable to 4. Under equations CR is at least 0.9, as small moves along
the axes crawl on a thin surface.
"""

import math

import numpy as np

from nsco_numba.driver import drive
from nsco_numba.evaluation import evaluate
from nsco_numba.jit import entry_point, helper
from nsco_numba.racing import is_outrun
from nsco_numba.randomness import fill, normal, uniform
from nsco_numba.runs import bounced, next_generation, progress, start_run
from nsco_numba.selection import beats, copy_lane, rank_lanes
from nsco_numba.state import Population, Search
from nscolang.ir.functions import Floats, Ints
from nscolang.method import Answer, Task

_LAST_SIZE, _MOST_SIZE = 4, 600
_ELITE_SHARE, _ARCHIVE_RATIO, _MEMORIES = 0.11, 2.6, 6


def run(task: Task) -> Answer:
    size = task.options["population"] or usual_size(task.facts.size)
    return drive(task, size, _restart, size)


def usual_size(variables: int) -> int:
    return min(18 * max(variables, 2), _MOST_SIZE)


def _restart(search: Search, size: int) -> None:
    while run_once(search, size):
        pass


def run_once(search: Search, size: int) -> bool:
    """One run from `size` fresh points. False if the search was already over."""
    variables = len(search.lower)
    has_run: bool = _evolve(
        search,
        Population.of(variables, size),
        Population.of(variables, size),
        np.zeros((int(_ARCHIVE_RATIO * size), variables)),
        np.full((2, _MEMORIES), 0.5),
        np.zeros((2, size)),
        np.zeros(size, np.int64),
        np.zeros(variables),
    )
    return has_run


@entry_point
def _evolve(
    search: Search,
    members: Population,
    trials: Population,
    archive: Floats,
    memory: Floats,
    rates: Floats,
    order: Ints,
    draws: Floats,
) -> bool:
    """Row 0 of `memory` and `rates` is for F, and row 1 for CR."""
    if not start_run(search, members):
        return False
    first_size, archived, slot = len(order), 0, 0
    while next_generation(search, members):
        rank_lanes(search, members, order)
        if is_outrun(search, members, order):
            break
        size = int(first_size + 0.5 - (first_size - _LAST_SIZE) * progress(search))
        if size < len(order):
            order, trials = order[:size], _narrowed(trials, size)
            for lane in range(size):
                copy_lane(members, order[lane], trials, lane)
                order[lane] = lane
            members, trials = trials, _narrowed(members, size)
            archive = archive[: int(_ARCHIVE_RATIO * size)]
            archived = min(archived, len(archive))
        for lane in range(size):
            rates[0, lane], rates[1, lane] = _draw_rates(search, memory)
            _breed(search, members.x, trials.x, lane, rates, order, archive[:archived], draws)
        evaluate(search, trials)
        if _remember(search, members, trials, rates, memory, slot):
            slot = (slot + 1) % _MEMORIES
        archived = _select(search, members, trials, archive, archived)
    return True


@helper
def _narrowed(population: Population, size: int) -> Population:
    """The same memory with fewer lanes. Its points are lost."""
    x = population.x
    narrow = x.reshape(x.size)[: len(x) * size].reshape(len(x), size)
    return Population(narrow, population.cost[:size], population.violation[:size])


@helper
def _below(search: Search, count: int) -> int:
    return int(uniform(search.generators) * count)


@helper
def _draw_rates(search: Search, memory: Floats) -> tuple[float, float]:
    slot, weight = _below(search, memory.shape[1]), 0.0
    while weight <= 0:
        weight = memory[0, slot] + 0.1 * math.tan(math.pi * (uniform(search.generators) - 0.5))
    rate = memory[1, slot] + 0.1 * normal(search.generators) if memory[1, slot] else 0.0
    return min(weight, 1.0), min(max(rate, 0.9 * search.tally[0].has_equations), 1.0)


@helper
def _breed(
    search: Search,
    x: Floats,
    trials: Floats,
    lane: int,
    rates: Floats,
    order: Ints,
    archive: Floats,
    draws: Floats,
) -> None:
    size, a, b = len(order), lane, lane
    elite = order[_below(search, max(int(_ELITE_SHARE * size + 0.5), 2))]
    while a == lane:
        a = _below(search, size)
    while (b == lane) | (b == a):
        b = _below(search, size + len(archive))
    fill(search.generators, draws)
    draws[_below(search, len(x))] = -1
    for j in range(len(x)):
        own, far = x[j, lane], x[j, b] if b < size else archive[b - size, j]
        mutant = own + rates[0, lane] * (x[j, elite] - own + x[j, a] - far)
        mutant = bounced(mutant, own, search.lower[j], search.upper[j], lane)
        trials[j, lane] = mutant if draws[j] < rates[1, lane] else own


@helper
def _remember(
    search: Search,
    members: Population,
    trials: Population,
    rates: Floats,
    memory: Floats,
    slot: int,
) -> bool:
    """Write the means of the successes into a slot, if there are any."""
    weights = weight_squares = crossings = crossing_squares = 0.0
    for lane in range(len(members.cost)):
        if beats(search, trials, lane, members, lane):
            if members.violation[lane] > search.tally[0].leeway:
                gain = members.violation[lane] - trials.violation[lane]
            else:
                gain = (members.cost[lane] - trials.cost[lane]) / max(search.scales[0], 1e-100)
            # A move out of an undefined point gains infinitely.
            gain, weight, rate = min(gain, 1e100), rates[0, lane], rates[1, lane]
            weights += gain * weight
            weight_squares += gain * weight * weight
            crossings += gain * rate
            crossing_squares += gain * rate * rate
    if weights > 0:
        memory[0, slot] = weight_squares / weights
        is_alive = (crossings > 0) & (memory[1, slot] > 0)
        memory[1, slot] = crossing_squares / crossings if is_alive else 0.0
    return weights > 0


@helper
def _select(
    search: Search, members: Population, trials: Population, archive: Floats, archived: int
) -> int:
    """Keep the trials that are no worse. Gives the new number of archived parents."""
    for lane in range(len(members.cost)):
        if beats(search, trials, lane, members, lane):
            row = archived if archived < len(archive) else _below(search, archived)
            archived = max(archived, row + 1)
            for j in range(len(members.x)):
                archive[row, j] = members.x[j, lane]
        if not beats(search, members, lane, trials, lane):
            copy_lane(trials, lane, members, lane)
    return archived
