"""The default search against three peers on the 24 BBOB functions, by the targets each reaches.

A function has 51 targets, from 100 down to 1e-8 above its minimum, five to a decade. Every solver
sees only values, restarts until its budget is used, and stops at the last target. Names of
solvers, as arguments, run only those.
"""

import contextlib
import itertools
import sys
from collections.abc import Callable
from typing import Any

import ioh
import numpy as np
import pygmo
from scipy import optimize

import nscolang

FUNCTIONS, SIZES, INSTANCE = range(1, 25), (5, 10), 1
EVALUATIONS_PER_VARIABLE = 10_000
TARGETS = np.logspace(2, -8, 51)


class FinishedError(Exception):
    """The budget is used, or the last target is reached."""


class Objective:
    """The gap to a function's minimum is kept here, so no solver's own report is trusted."""

    def __init__(self, function: int, size: int) -> None:
        self.size, self.left, self.gap = size, EVALUATIONS_PER_VARIABLE * size, np.inf
        self._problem = ioh.get_problem(function, INSTANCE, size)
        self._minimum = self._problem.optimum.y

    def __call__(self, x: Any) -> float:
        if self.is_finished:
            raise FinishedError
        value = self._problem(x)
        self.left -= 1
        self.gap = min(self.gap, value - self._minimum)
        return value

    @property
    def is_finished(self) -> bool:
        return not self.left or self.gap <= TARGETS[-1]


def default(objective: Objective, seed: int) -> None:
    model = f"extern f\nvar x[{objective.size}] in [-5, 5]\nminimize f(x)"
    options = {"evaluations": objective.left}
    nscolang.solve(model, functions={"f": objective}, seed=seed, options=options)


def differential_evolution(objective: Objective, seed: int) -> None:
    # Its default tolerance of 1% would end every run long before the last target.
    optimize.differential_evolution(objective, [(-5, 5)] * objective.size, tol=1e-12, rng=seed)


def dual_annealing(objective: Objective, seed: int) -> None:
    optimize.dual_annealing(objective, [(-5, 5)] * objective.size, rng=seed)


def sade(objective: Objective, seed: int) -> None:
    class Box:
        def fitness(self, x: Any) -> list[float]:
            return [objective(x)]

        def get_bounds(self) -> tuple[list[float], list[float]]:
            return [-5] * objective.size, [5] * objective.size

    algorithm = pygmo.algorithm(pygmo.sade(objective.left, ftol=1e-10, xtol=1e-10, seed=seed))
    algorithm.evolve(pygmo.population(Box(), 10 * objective.size, seed=seed))


def targets_reached(solver: Callable[[Objective, int], None], function: int, size: int) -> int:
    objective = Objective(function, size)
    for seed in itertools.count():
        left = objective.left
        with contextlib.suppress(FinishedError):
            solver(objective, seed)
        if objective.is_finished or objective.left == left:
            break
    return int((objective.gap <= TARGETS).sum())


if __name__ == "__main__":
    for solver in (default, sade, differential_evolution, dual_annealing):
        if sys.argv[1:] and solver.__name__ not in sys.argv:
            continue
        for size in SIZES:
            reached = [targets_reached(solver, function, size) for function in FUNCTIONS]
            print(
                f"BBOB in {size} variables, {solver.__name__}: {sum(reached)} of"
                f" {len(reached) * len(TARGETS)} targets, all on {reached.count(len(TARGETS))}"
                f" functions; by function {reached}",
                flush=True,
            )
