"""Reptile search with rescaled fitness: `rsa`, but with fit = −cost, after each generation

    s_i = (Σ over worse j of (fit_i − fit_j)^(1/α))^α − (Σ over better j of (fit_j − fit_i)^α)^(1/α)
    M_i = (s_i − s_worst) / Σ_j (s_j − s_worst)

Our choice: M_i is the chance that i is drawn as a partner, and over a run α grows geometrically
from 1/`pressure`, which only shuns the worst, to `pressure`, which favours the best.
"""

from nsco_numba.algorithms import rsa
from nscolang.method import Answer, Task


def run(task: Task) -> Answer:
    return rsa.run(task, pressure=float(task.options["pressure"]))
