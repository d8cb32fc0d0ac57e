"""The cultural algorithm, with normative and situational knowledge (Chung and Reynolds, 1996).

The best share of the members is accepted into a space of beliefs. That holds the best point s, and
for each coordinate a range [l_j, u_j], whose ends remember the worth of the points that set them.
An accepted x moves an end to x_j if it lies beyond that end, or is better than that end's point.

The range gives a child's step its size, and s gives its direction. With z standard normal:

    x'_j = x_j + sign(s_j − x_j)·|z|·β·(u_j − l_j),  or x_j + z·β·(u_j − l_j) where x_j = s_j

The better half of parents and children survives. β is our choice: at 1, steps overshoot in many
dimensions.
"""

import math

import numpy as np

from nsco_numba.algorithms.aco import admit
from nsco_numba.driver import drive
from nsco_numba.evaluation import evaluate
from nsco_numba.jit import entry_point, helper
from nsco_numba.randomness import fill_normal
from nsco_numba.runs import bounced, next_generation, start_run
from nsco_numba.selection import beats, rank_lanes
from nsco_numba.state import Population, Search
from nscolang.ir.functions import Ints
from nscolang.method import Answer, Task


def run(task: Task) -> Answer:
    variables, size = task.facts.size, task.options["population"] or 64
    return drive(
        task,
        size,
        _evolve,
        Population.of(variables, size),
        Population.of(variables, size),
        Population.of(1, 2 * variables),
        np.zeros(size, np.int64),
        max(round(task.options["acceptance"] * size), 2),
        float(task.options["step"]),
    )


@entry_point
def _evolve(
    search: Search,
    members: Population,
    children: Population,
    ends: Population,
    order: Ints,
    accepted: int,
    beta: float,
) -> None:
    """The lanes 2j and 2j + 1 of `ends` are l_j and u_j."""
    while start_run(search, members):
        for end in range(len(ends.cost)):
            ends.x[0, end] = search.upper[end // 2] if end % 2 else search.lower[end // 2]
            ends.cost[end] = ends.violation[end] = math.inf
        while next_generation(search, members):
            rank_lanes(search, members, order)
            for lane in order[:accepted]:
                _accept(search, members, lane, ends)
            fill_normal(search.generators, children.x)
            for j in range(len(members.x)):
                row, child = members.x[j], children.x[j]
                lower, upper = search.lower[j], search.upper[j]
                best, width = row[order[0]], ends.x[0, 2 * j + 1] - ends.x[0, 2 * j]
                for lane in range(len(row)):
                    own, step = row[lane], child[lane] * beta * width
                    step = step if own == best else math.copysign(step, best - own)
                    child[lane] = bounced(own + step, own, lower, upper, lane)
            evaluate(search, children)
            admit(search, children, members, order)


@helper
def _accept(search: Search, members: Population, lane: int, ends: Population) -> None:
    for end in range(len(ends.cost)):
        place = members.x[end // 2, lane]
        is_beyond = place >= ends.x[0, end] if end % 2 else place <= ends.x[0, end]
        if is_beyond or beats(search, members, lane, ends, end):
            ends.x[0, end] = place
            ends.cost[end], ends.violation[end] = members.cost[lane], members.violation[lane]
