"""Harris hawks optimisation (Heidari and others, 2019).

The rabbit p is the best point of the run, m is the hawks' mean and q a random hawk. Each hawk draws
an energy E, uniform on [−2, 2] at first and shrinking to 0, a jump J on [0, 2], and r₁, r₂ on
[0, 1]. It takes one of the two moves of its row, at even odds:

    |E| ≥ 1    q − r₁·|q − 2r₂·x|          (p − m) − r₁·(lower + r₂·(upper − lower))
    |E| ≥ ½    (p − x) − E·|J·p − x|       dive to p − E·|J·p − x|
    |E| < ½    p − E·|p − x|               dive to p − E·|J·p − m|

A dive is kept only if it is better than x. If not, it is tried again with a Lévy step added,
0.01·r·σ·u / |v|^(1/β) for each coordinate, with u and v normal and σ from Mantegna's rule.
"""

from __future__ import annotations

import math

import numpy as np

from nsco_numba.driver import drive
from nsco_numba.evaluation import evaluate
from nsco_numba.jit import entry_point, helper
from nsco_numba.randomness import normal, uniform
from nsco_numba.runs import best_lane, bounced, next_generation, progress, start_run
from nsco_numba.selection import beats, copy_lane
from nsco_numba.state import Population, Search
from nscolang.ir.functions import Floats, Ints
from nscolang.method import Answer, Task


def run(task: Task) -> Answer:
    variables, size = task.facts.size, task.options["population"] or 32
    hawks, trials, rabbit = (Population.of(variables, lanes) for lanes in (size, size, 1))
    beta = float(task.options["levy"])
    above = math.gamma(1 + beta) * math.sin(math.pi * beta / 2)
    below = math.gamma((1 + beta) / 2) * beta * 2 ** ((beta - 1) / 2)
    sigma = (above / below) ** (1 / beta)
    room = np.zeros(variables), np.zeros(size, np.int64)
    return drive(task, size, _search, hawks, trials, rabbit, *room, beta, sigma)


@entry_point
def _search(
    search: Search,
    hawks: Population,
    trials: Population,
    rabbit: Population,
    mean: Floats,
    divers: Ints,
    beta: float,
    sigma: float,
) -> None:
    size = len(hawks.cost)
    while start_run(search, hawks):
        rabbit.cost[0] = rabbit.violation[0] = math.inf
        while next_generation(search, hawks):
            leader = best_lane(search, hawks)
            if not beats(search, rabbit, 0, hawks, leader):
                copy_lane(hawks, leader, rabbit, 0)
            for i in range(len(mean)):
                mean[i] = 0
                for lane in range(size):
                    mean[i] += hawks.x[i, lane] / size
            for lane in range(size):
                divers[lane] = _chase(search, hawks.x, trials.x, rabbit.x, mean, lane)
            evaluate(search, trials)
            missed = 0
            for lane in range(size):
                if divers[lane] and not beats(search, trials, lane, hawks, lane):
                    # The lanes before this one are settled, so their places can be used again.
                    copy_lane(trials, lane, trials, missed)
                    divers[missed] = lane
                    missed += 1
                else:
                    copy_lane(trials, lane, hawks, lane)
            if missed:
                dives = Population(trials.x, trials.cost[:missed], trials.violation[:missed])
                _dive_again(search, hawks, dives, divers, beta, sigma)


@helper
def _chase(
    search: Search, x: Floats, trials: Floats, rabbit: Floats, mean: Floats, lane: int
) -> bool:
    """Write one hawk's move to `trials`, and say whether it is a dive."""
    generators = search.generators
    energy = 2 * (2 * uniform(generators) - 1) * (1 - progress(search))
    is_first, other = uniform(generators) < 0.5, int(uniform(generators) * x.shape[1])
    jump, r1, r2 = 2 * uniform(generators), uniform(generators), uniform(generators)
    for i in range(len(x)):
        here, p, q = x[i, lane], rabbit[i, 0], x[i, other]
        lower, upper = search.lower[i], search.upper[i]
        if abs(energy) >= 1 and is_first:
            there = q - r1 * abs(q - 2 * r2 * here)
        elif abs(energy) >= 1:
            there = p - mean[i] - r1 * (lower + r2 * (upper - lower))
        elif abs(energy) >= 0.5:
            there = (p - here if is_first else p) - energy * abs(jump * p - here)
        else:
            there = p - energy * abs(p - here if is_first else jump * p - mean[i])
        trials[i, lane] = bounced(there, here, lower, upper, lane)
    return abs(energy) < 1 and not is_first


@helper
def _dive_again(
    search: Search, hawks: Population, dives: Population, divers: Ints, beta: float, sigma: float
) -> None:
    generators = search.generators
    for i in range(len(dives.x)):
        for k in range(len(dives.cost)):
            step = sigma * normal(generators) / abs(normal(generators)) ** (1 / beta)
            there = dives.x[i, k] + 0.01 * uniform(generators) * step
            dives.x[i, k] = bounced(there, dives.x[i, k], search.lower[i], search.upper[i], k)
    evaluate(search, dives)
    for k in range(len(dives.cost)):
        if beats(search, dives, k, hawks, divers[k]):
            copy_lane(dives, k, hawks, divers[k])
