"""Gravitational search with Boltzmann masses: `gsa`, but in generation t, counted from 2,

    M_i = exp(nfit_i / T) / mean(exp(nfit / T)),   T = 0.2 / ln t

so that the mass gathers in the best agents as the run cools.
"""

from nsco_numba.algorithms import gsa
from nscolang.method import Answer, Task


def run(task: Task) -> Answer:
    return gsa.run(task, boltzmann=True)
