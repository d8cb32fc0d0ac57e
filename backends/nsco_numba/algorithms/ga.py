"""A real-coded genetic algorithm: tournaments, blend crossover, polynomial mutation, one elite.

Each child has two parents a and b, each the best of a few members drawn at random. With the
crossover rate it is a blend (BLX-0.5; Eshelman and Schaffer, 1993), and otherwise a copy of a:

    x_j = a_j + r·(b_j − a_j),  r uniform on [−0.5, 1.5]

With the mutation rate, a coordinate then moves by (Deb and Goyal, 1996)

    ±(1 − r^(1/21))·(upper_j − lower_j),  r uniform on [0, 1]

The children replace the members, but the best member takes the place of the worst child.
"""

from __future__ import annotations

from typing import NamedTuple

from nsco_numba.driver import drive
from nsco_numba.evaluation import evaluate
from nsco_numba.jit import entry_point, helper
from nsco_numba.kernels.kernel import aligned
from nsco_numba.randomness import fill, uniform
from nsco_numba.runs import best_lane, bounced, next_generation, start_run
from nsco_numba.selection import beats, copy_all, copy_lane
from nsco_numba.state import Population, Search
from nscolang.ir.functions import Floats
from nscolang.method import Answer, Task

_BLEND = 0.5
_MUTATION_INDEX = 20


class Breeding(NamedTuple):
    members: Population
    children: Population
    draws: Floats
    crossover: float
    mutation: float
    tournament: int

    @classmethod
    def of(cls, task: Task) -> Breeding:
        options, variables = task.options, task.facts.size
        size, mutation = options["population"] or 64, options["mutation"]
        return cls(
            Population.of(variables, size),
            Population.of(variables, size),
            aligned(size, 2, variables),
            float(options["crossover"]),
            min(0.1, 0.5 / variables) if mutation is None else float(mutation),
            options["tournament"],
        )


def run(task: Task) -> Answer:
    breeding = Breeding.of(task)
    return drive(task, len(breeding.members.cost), _evolve, breeding)


@entry_point
def _evolve(search: Search, breeding: Breeding) -> None:
    while start_run(search, breeding.members):
        while next_generation(search, breeding.members):
            breed(search, breeding)


@helper
def breed(search: Search, breeding: Breeding) -> None:
    """One generation."""
    members, children = breeding.members, breeding.children
    fill(search.generators, breeding.draws)
    for lane in range(len(members.cost)):
        a = _tournament(search, members, breeding.tournament)
        crosses = uniform(search.generators) < breeding.crossover
        b = _tournament(search, members, breeding.tournament) if crosses else a
        blends, chances = breeding.draws[lane, 0], breeding.draws[lane, 1]
        for j in range(len(members.x)):
            own, lower, upper = members.x[j, a], search.lower[j], search.upper[j]
            gene = own + ((1 + 2 * _BLEND) * blends[j] - _BLEND) * (members.x[j, b] - own)
            if chances[j] < breeding.mutation:
                r = 2 * uniform(search.generators) - 1
                jump = (1 - abs(r) ** (1 / (_MUTATION_INDEX + 1))) * (upper - lower)
                gene += jump if r > 0 else -jump
            children.x[j, lane] = bounced(gene, own, lower, upper, lane)
    evaluate(search, children)
    worst = 0
    for lane in range(1, len(children.cost)):
        worst = lane if beats(search, children, worst, children, lane) else worst
    copy_lane(members, best_lane(search, members), children, worst)
    copy_all(children, members)


@helper
def _tournament(search: Search, members: Population, entrants: int) -> int:
    winner = int(uniform(search.generators) * len(members.cost))
    for _ in range(entrants - 1):
        rival = int(uniform(search.generators) * len(members.cost))
        winner = rival if beats(search, members, rival, members, winner) else winner
    return winner
