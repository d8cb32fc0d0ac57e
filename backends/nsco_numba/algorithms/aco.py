"""Ant colony optimisation for continuous domains (Socha and Dorigo, 2008).

The members are an archive of the k best points. An ant picks the one of rank l = 0, 1, … as its
guide g with weight exp(−l²/(2·q²·k²)), and draws each coordinate from a normal distribution:

    x_j ~ N(g_j, σ_j²),  σ_j = ξ·Σ over members m of |m_j − g_j| / (k − 1)

The axes stay those of the model: they are not turned to follow the archive.
"""

import numpy as np

from nsco_numba.driver import drive
from nsco_numba.evaluation import evaluate
from nsco_numba.jit import entry_point, helper
from nsco_numba.kernels.kernel import aligned
from nsco_numba.randomness import fill_normal, uniform
from nsco_numba.runs import bounced, next_generation, start_run
from nsco_numba.selection import beats, copy_lane, rank_lanes
from nsco_numba.state import Population, Search
from nscolang.ir.functions import Floats, Ints
from nscolang.method import Answer, Task


def run(task: Task) -> Answer:
    options, variables = task.options, task.facts.size
    size, ants = options["population"] or 50, options["ants"]
    weights = np.exp(-((np.arange(size) / (options["locality"] * size)) ** 2) / 2).cumsum()
    return drive(
        task,
        max(size, ants),
        _search,
        Population.of(variables, size),
        Population.of(variables, ants),
        np.zeros(size, np.int64),
        weights / weights[-1],
        aligned(variables, ants),
        float(options["spread"]),
    )


@entry_point
def _search(
    search: Search,
    archive: Population,
    ants: Population,
    order: Ints,
    cumulative_weights: Floats,
    normals: Floats,
    spread: float,
) -> None:
    while start_run(search, archive):
        while next_generation(search, archive):
            rank_lanes(search, archive, order)
            fill_normal(search.generators, normals)
            for ant in range(len(ants.cost)):
                draw, rank = uniform(search.generators), 0
                while cumulative_weights[rank] < draw:
                    rank += 1
                for j in range(len(archive.x)):
                    row, distance = archive.x[j], 0.0
                    guide = row[order[rank]]
                    for lane in range(len(row)):
                        distance += abs(row[lane] - guide)
                    place = guide + spread * distance / (len(row) - 1) * normals[j, ant]
                    ants.x[j, ant] = bounced(place, guide, search.lower[j], search.upper[j], ant)
            evaluate(search, ants)
            admit(search, ants, archive, order)


@helper
def admit(search: Search, newcomers: Population, members: Population, order: Ints) -> None:
    """Each newcomer replaces the worst member, unless it is worse. `order` stays their ranking."""
    for k in range(len(newcomers.cost)):
        place, lane = len(order) - 1, order[-1]
        if beats(search, members, lane, newcomers, k):
            continue
        copy_lane(newcomers, k, members, lane)
        while place and not beats(search, members, order[place - 1], members, lane):
            order[place] = order[place - 1]
            place -= 1
        order[place] = lane
