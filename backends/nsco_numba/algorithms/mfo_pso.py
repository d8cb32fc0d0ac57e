"""Moth-flame optimisation and a particle swarm, by turns.

A round is some generations of `mfo`, then as many of `pso` from rest on the flames. A particle's
best point is its flame until it finds a better one, so the better result seeds the next round.
The flames go out, and the inertia falls from 0.9 to 0.4, over the whole run.
"""

from __future__ import annotations

from nsco_numba.algorithms.mfo import Pool, circle, sort_flames
from nsco_numba.algorithms.pso import Swarm, fly, launch
from nsco_numba.driver import drive
from nsco_numba.jit import entry_point
from nsco_numba.runs import next_generation, progress, start_run
from nsco_numba.selection import copy_all
from nsco_numba.state import Population, Search
from nscolang.method import Answer, Task

_ATTRACTION = 1.49445
"""Both c₁ and c₂ of the swarm."""


def run(task: Task) -> Answer:
    options = task.options
    shape = task.facts.size, options["population"] or 48
    state = Population.of(*shape), Swarm.of(*shape), Pool.of(*shape)
    return drive(task, shape[1], _search, *state, float(options["spiral"]), options["turn"])


@entry_point
def _search(
    search: Search, moths: Population, swarm: Swarm, pool: Pool, spiral: float, turn: int
) -> None:
    flames = swarm.bests
    while start_run(search, flames):
        copy_all(flames, moths)
        step = 0
        while next_generation(search, flames):
            if step == 0:
                sort_flames(search, flames, pool.points, pool.order[: len(flames.cost)])
            elif step == turn:
                launch(swarm)
            if step < turn:
                circle(search, moths, flames, pool, spiral)
            else:
                fly(search, swarm, 0.9 - 0.5 * progress(search), _ATTRACTION, _ATTRACTION)
            step = (step + 1) % (2 * turn)
