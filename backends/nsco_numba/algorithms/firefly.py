"""The firefly algorithm (Yang, 2008).

Each firefly x moves towards every brighter one y in turn, the brightest last, and then at random:

    x ← x + β₀·exp(−γ·r²)·(y − x)
    x_j ← x_j + α·(rand_j − ½)·(upper_j − lower_j)

r² is the mean square of y − x in units of the box, so that one γ suits any box and dimension.
α falls geometrically over the run, to 1e-4 of its first value.
"""

import math

import numpy as np

from nsco_numba.driver import drive
from nsco_numba.evaluation import evaluate
from nsco_numba.jit import entry_point, helper
from nsco_numba.kernels.kernel import aligned
from nsco_numba.randomness import fill
from nsco_numba.runs import bounced, next_generation, progress, start_run
from nsco_numba.selection import beats, copy_lane, rank_lanes
from nsco_numba.state import Population, Search
from nscolang.ir.functions import Floats, Ints
from nscolang.method import Answer, Task

_LAST_RANDOMNESS = 1e-4


def run(task: Task) -> Answer:
    options, variables = task.options, task.facts.size
    size = options["population"] or 32
    return drive(
        task,
        size,
        _search,
        Population.of(variables, size),
        Population.of(variables, size),
        np.zeros(size, np.int64),
        aligned(size),
        aligned(variables, size),
        *(float(options[name]) for name in ("attraction", "absorption", "randomness")),
    )


@entry_point
def _search(
    search: Search,
    flies: Population,
    ranked: Population,
    order: Ints,
    pulls: Floats,
    draws: Floats,
    attraction: float,
    absorption: float,
    randomness: float,
) -> None:
    size = len(order)
    while start_run(search, flies):
        while next_generation(search, flies):
            rank_lanes(search, flies, order)
            for k in range(size):
                copy_lane(flies, order[k], ranked, size - 1 - k)
            dimmer = 0
            for light in range(1, size):
                if beats(search, ranked, light, ranked, light - 1):
                    dimmer = light
                _attract(search, ranked.x, light, pulls[:dimmer], attraction, absorption)
            fill(search.generators, draws)
            alpha = randomness * _LAST_RANDOMNESS ** progress(search)
            for j in range(len(draws)):
                lower, upper = search.lower[j], search.upper[j]
                for k in range(size):
                    step = alpha * (draws[j, k] - 0.5) * (upper - lower)
                    flies.x[j, k] = bounced(ranked.x[j, k] + step, ranked.x[j, k], lower, upper, k)
            evaluate(search, flies)


@helper
def _attract(
    search: Search, x: Floats, light: int, pulls: Floats, attraction: float, absorption: float
) -> None:
    """Move the first `len(pulls)` lanes towards the lane `light`."""
    for k in range(len(pulls)):
        pulls[k] = 0
    for j in range(len(x)):
        row, target, unit = x[j], x[j, light], 1 / max(search.upper[j] - search.lower[j], 1e-300)
        for k in range(len(pulls)):
            gap = (target - row[k]) * unit
            pulls[k] += gap * gap
    for k in range(len(pulls)):
        pulls[k] = attraction * math.exp(-absorption / len(x) * pulls[k])
    for j in range(len(x)):
        row, target = x[j], x[j, light]
        for k in range(len(pulls)):
            row[k] += pulls[k] * (target - row[k])
