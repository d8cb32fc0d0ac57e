"""Reptile search (Abualigah and others, 2022).

With b the best point, q a random crocodile and r uniform on [0, 1], each coordinate of a trial is,
in the four quarters of a run:

    high walk      −b·η·β − R·r             η = b·P
    belly walk     b·q·ES·r                 P = α + (x − mean of x's coordinates) / (b·side + ε)
    coordination   b·P·r                    R = (b − q) / (b + ε)
    cooperation    b − η·ε − R·r            ES = 2·(−1, 0 or 1)·(share of the run left)

and the trial replaces x if it is better. The first three moves land near the origin wherever b is.
Our choice, unless `origin` is `zero`: each trial measures its coordinates from a random point of
the box, in sides of the box.
"""

from __future__ import annotations

import math

import numpy as np

from nsco_numba.driver import drive
from nsco_numba.evaluation import evaluate
from nsco_numba.jit import entry_point, helper
from nsco_numba.randomness import uniform
from nsco_numba.runs import best_lane, bounced, next_generation, progress, start_run
from nsco_numba.selection import beats, copy_lane, scalar_costs
from nsco_numba.state import Population, Search
from nscolang.ir.functions import Floats
from nscolang.method import Answer, Task

_EPSILON = 1e-10


def run(task: Task, *, pressure: float = 0.0) -> Answer:
    """`pressure` is the last α of `mrsa`; with none, all partners are equally likely."""
    options = task.options
    shape = task.facts.size, options["population"] or 32
    state = Population.of(*shape), Population.of(*shape), np.ones((2, shape[1]))
    rule = float(options["alpha"]), float(options["beta"]), options["origin"] == "random"
    return drive(task, shape[1], _search, *state, rule, pressure)


@entry_point
def _search(
    search: Search,
    members: Population,
    trials: Population,
    room: Floats,
    rule: tuple[float, float, bool],
    pressure: float,
) -> None:
    costs, weights = room[0], room[1]
    while start_run(search, members):
        while next_generation(search, members):
            total = float(len(weights))
            if pressure:
                scalar_costs(search, members, costs)
                total = _rescale(costs, weights, pressure ** (2 * progress(search) - 1))
            best = best_lane(search, members)
            for lane in range(len(weights)):
                partner, left = 0, uniform(search.generators) * total - weights[0]
                while left >= 0 and partner < len(weights) - 1:
                    partner += 1
                    left -= weights[partner]
                _hunt(search, members.x, trials.x, lane, best, partner, rule)
            evaluate(search, trials)
            for lane in range(len(weights)):
                if beats(search, trials, lane, members, lane):
                    copy_lane(trials, lane, members, lane)


@helper
def _hunt(
    search: Search,
    x: Floats,
    trials: Floats,
    lane: int,
    best: int,
    partner: int,
    rule: tuple[float, float, bool],
) -> None:
    alpha, beta, is_shifted = rule
    generators, done, mean = search.generators, progress(search), 0.0
    sense = 2 * (int(3 * uniform(generators)) - 1) * (1 - done)
    for i in range(len(x)):
        side = search.upper[i] - search.lower[i]
        # Until its coordinate is written, a trial holds the origin.
        trials[i, lane] = search.lower[i] + side * uniform(generators) if is_shifted else 0.0
        mean += (x[i, lane] - trials[i, lane]) / (side if is_shifted and side else 1.0) / len(x)
    for i in range(len(x)):
        lower, upper, origin = search.lower[i], search.upper[i], trials[i, lane]
        unit = upper - lower if is_shifted and upper > lower else 1.0
        b, q = (x[i, best] - origin) / unit, (x[i, partner] - origin) / unit
        p = alpha + ((x[i, lane] - origin) / unit - mean) / (b * (upper - lower) / unit + _EPSILON)
        r, reduction = uniform(generators), (b - q) / (b + _EPSILON)
        if done < 0.25:
            there = -b * b * p * beta - reduction * r
        elif done < 0.5:
            there = b * q * sense * r
        elif done < 0.75:
            there = b * p * r
        else:
            there = b - b * p * _EPSILON - reduction * r
        trials[i, lane] = bounced(origin + unit * there, x[i, lane], lower, upper, lane)


@helper
def _rescale(costs: Floats, weights: Floats, alpha: float) -> float:
    """Set each weight to s − s_worst, as `mrsa` defines s, and give their sum."""
    least, total = math.inf, 0.0
    for i in range(len(costs)):
        lead = lag = 0.0
        for other in costs:
            if other > costs[i]:
                lead += (other - costs[i]) ** (1 / alpha)
            else:
                lag += (costs[i] - other) ** alpha
        weights[i] = lead**alpha - lag ** (1 / alpha)
        least = min(least, weights[i])
    for i in range(len(costs)):
        weights[i] -= least
        total += weights[i]
    if 0 < total < math.inf:
        return total
    for i in range(len(costs)):
        weights[i] = 1
    return float(len(costs))
