"""`de` on 30-variable Rastrigin, from text to checked answer, against pygmo's all-C++ `de`.

Both run rand/1/bin with the same weight, crossover rate and population, on one thread.
"""

import pygmo

import nscolang
from timing import best_time

VARIABLES, POPULATION, EVALUATIONS = 30, 50, 1_000_000
WEIGHT, CROSSOVER = 0.5, 0.1

MODEL = f"""
param n = {VARIABLES}
var x[n] in [-5.12, 5.12]
minimize 10 * n + sum(x[i]^2 - 10 * cos(2 * pi * x[i]) for i in 1..n)
solve with de(population = {POPULATION}, weight = {WEIGHT}, crossover = {CROSSOVER},
              evaluations = {EVALUATIONS})
"""


def ours() -> float:
    result = nscolang.solve(MODEL)
    assert result.objective is not None and result.objective < 1e-6
    return result.stats["evaluations"]


def peer() -> float:
    rand_1_bin = 7
    generations = EVALUATIONS // POPULATION - 1
    de = pygmo.de(generations, WEIGHT, CROSSOVER, rand_1_bin, ftol=0, xtol=0, seed=0)
    population = pygmo.population(pygmo.rastrigin(VARIABLES), POPULATION, seed=0)
    population = pygmo.algorithm(de).evolve(population)
    return population.problem.get_fevals()


if __name__ == "__main__":
    ours()  # Imports and caches are not what is measured.
    our_rate, peer_rate = (count / seconds for seconds, count in map(best_time, (ours, peer)))
    print(
        f"Rastrigin, evaluations a second: nscolang {our_rate:,.0f}, pygmo {peer_rate:,.0f},"
        f" ratio {our_rate / peer_rate:.1f}"
    )
