"""Evaluations a second of `de`, `gwo` and `pso`, against pygmo, SciPy and mealpy.

Ours run from text to checked answer. pygmo runs its own C++ objective, SciPy a NumPy one on whole
generations, and mealpy, if it is installed, a NumPy one a point. All use one thread. Each rate is
the best of three runs, in CPU time. Arguments choose the functions.
"""

import math
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pygmo
from scipy.optimize import differential_evolution

import nscolang

try:
    import mealpy
except ImportError:
    mealpy = None

N, POPULATION, EVALUATIONS = 30, 50, 1_000_000
WEIGHT, CROSSOVER = 0.5, 0.1

FUNCTIONS: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "rastrigin": (
        "10 * n + sum(x[i]^2 - 10 * cos(2 * pi * x[i]) for i in 1..n)",
        lambda x: 10 * N + (x**2 - 10 * np.cos(math.tau * x)).sum(0),
    ),
    "ackley": (
        "20 + exp(1) - 20 * exp(-0.2 * sqrt(x @ x / n)) - exp(sum(cos(2 * pi * x)) / n)",
        lambda x: (
            (20 + math.e - 20 * np.exp(-0.2 * np.sqrt((x**2).mean(0))))
            - np.exp(np.cos(math.tau * x).mean(0))
        ),
    ),
    "rosenbrock": (
        "sum(100 * (x[i]^2 - x[i + 1])^2 + (x[i] - 1)^2 for i in 1..n - 1)",
        lambda x: (100 * (x[:-1] ** 2 - x[1:]) ** 2 + (x[:-1] - 1) ** 2).sum(0),
    ),
    "schwefel": (
        "418.9828872724338 * n - sum(x[i] * sin(sqrt(abs(x[i]))) for i in 1..n)",
        lambda x: 418.9828872724338 * N - (x * np.sin(np.sqrt(abs(x)))).sum(0),
    ),
}


def problem_of(function: str) -> Any:
    return pygmo.problem(getattr(pygmo, function)(N))


def run_ours(function: str, method: str) -> int:
    problem = problem_of(function)
    lower, upper = (ends[0] for ends in problem.get_bounds())
    text = f"param n = {N}; var x[n] in [{lower}, {upper}]; minimize {FUNCTIONS[function][0]}"
    options = {"population": POPULATION, "evaluations": EVALUATIONS, "polish": False}
    if method == "de":
        options |= {"weight": WEIGHT, "crossover": CROSSOVER}
    result = nscolang.solve(text, method=method, options=options)
    for value in (problem.fitness(result["x"])[0], FUNCTIONS[function][1](result["x"])):
        assert math.isclose(result.objective, value, abs_tol=1e-8), "the objectives differ"
    return result.stats["evaluations"]


def run_pygmo(function: str, method: str) -> int:
    generations, rand_1_bin, inertia_weight, global_best = 2000, 7, 1, 1
    algorithm = {
        "de": pygmo.de(generations, WEIGHT, CROSSOVER, rand_1_bin, ftol=0, xtol=0, seed=0),
        "gwo": pygmo.gwo(generations, seed=0),
        "pso": pygmo.pso(generations, 0.65, 1.5, 1.5, 0.2, inertia_weight, global_best, seed=0),
    }[method]
    population = pygmo.population(problem_of(function), POPULATION, seed=0)
    return pygmo.algorithm(algorithm).evolve(population).problem.get_fevals()


def run_scipy(function: str) -> int:
    lower, upper = problem_of(function).get_bounds()
    result = differential_evolution(
        FUNCTIONS[function][1],
        list(zip(lower, upper)),
        strategy="rand1bin",
        maxiter=100,
        init=np.random.default_rng(0).uniform(lower, upper, (POPULATION, N)),
        mutation=WEIGHT,
        recombination=CROSSOVER,
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    return POPULATION * (result.nit + 1)


def run_mealpy(function: str, method: str) -> int:
    epochs, kind = 20, getattr(getattr(mealpy, method.upper()), f"Original{method.upper()}")
    bounds = mealpy.FloatVar(*problem_of(function).get_bounds())
    problem = {"obj_func": FUNCTIONS[function][1], "bounds": bounds, "log_to": None}
    kind(epoch=epochs, pop_size=POPULATION).solve(problem, seed=0)
    return POPULATION * (epochs + 1)


def rate(run: Callable[[], int]) -> float:
    best = 0.0
    for _ in range(3):
        started = time.process_time()
        best = max(best, run() / (time.process_time() - started))
    return best


if __name__ == "__main__":
    print("| function | method | nscolang | pygmo | ratio | SciPy | mealpy |")
    for function in sys.argv[1:] or FUNCTIONS:
        for method in ("de", "gwo", "pso"):
            ours, peer = (rate(partial(run, function, method)) for run in (run_ours, run_pygmo))
            scipy = f"{rate(partial(run_scipy, function)):,.0f}" if method == "de" else ""
            python = f"{rate(partial(run_mealpy, function, method)):,.0f}" if mealpy else ""
            cells = function, method, f"{ours:,.0f}", f"{peer:,.0f}", f"{ours / peer:.1f}"
            print("|", " | ".join((*cells, scipy, python)), "|", flush=True)
