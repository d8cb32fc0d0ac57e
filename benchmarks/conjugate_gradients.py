"""Dolan-Moré profiles of the conjugate gradients, SciPy's CG and L-BFGS-B on large problems.

All get the same compiled objective and gradient. A problem is solved when no element of the
gradient exceeds 1e-5, within 20,000 evaluations. A file name as an argument gets the picture.
"""

import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from nsco_casadi.conjugate import directions
from nsco_casadi.conjugate.driver import Objective, iterates
from nscolang.compiled import Call, Compiled
from nscolang.diagnostics import Source
from nscolang.plots import figure_of
from nscolang.plots.studies import profile
from nscolang.studies.statistics import performance_ratios

N, GRADIENT, BUDGET = 2000, 1e-5, 20_000

HEAD = """
param n = {n}
var x[n] start [{start} for i in 1..n]
let k = [i for i in 1..n]
let a = [x[2*i - 1] for i in 1..n/2]; let b = [x[2*i] for i in 1..n/2]
let p = x[1..n-1]; let q = x[2..n]
let w(j) = [x[4*i - 4 + j] for i in 1..n/4]
minimize {objective}
"""
ODD = "if mod(i, 2) == 1 then {} else {}".format
PROBLEMS = {
    "extended Rosenbrock": (ODD(-1.2, 1), "sum(100 * (b - a^2)^2 + (1 - a)^2)"),
    "extended White-Holst": (ODD(-1.2, 1), "sum(100 * (b - a^3)^2 + (1 - a)^2)"),
    "extended Beale": (
        ODD(1, 0.8),
        "sum((1.5 - a*(1 - b))^2 + (2.25 - a*(1 - b^2))^2 + (2.625 - a*(1 - b^3))^2)",
    ),
    "extended Freudenstein-Roth": (
        ODD(0.5, -2),
        "sum((a - 13 + ((5 - b)*b - 2)*b)^2 + (a - 29 + ((b + 1)*b - 14)*b)^2)",
    ),
    "extended Himmelblau": (1, "sum((a^2 + b - 11)^2 + (a + b^2 - 7)^2)"),
    "extended Powell": (
        "[3, -1, 0, 1][mod(i - 1, 4) + 1]",
        "sum((w(1) + 10*w(2))^2 + 5*(w(3) - w(4))^2 + (w(2) - 2*w(3))^4 + 10*(w(1) - w(4))^4)",
    ),
    "extended Wood": (
        ODD(-3, -1),
        "sum(100*(w(1)^2 - w(2))^2 + (w(1) - 1)^2 + 90*(w(3)^2 - w(4))^2 + (1 - w(3))^2"
        " + 10.1*((w(2) - 1)^2 + (w(4) - 1)^2) + 19.8*(w(2) - 1)*(w(4) - 1))",
    ),
    "extended Maratos": (ODD(1.1, 0.1), "sum(a + 100 * (a^2 + b^2 - 1)^2)"),
    "three exponentials": (0.1, "sum(exp(a + 3*b - 0.1) + exp(a - 3*b - 0.1) + exp(-a - 0.1))"),
    "penalty": ("i", "sum((p - 1)^2) + (x @ x - 0.25)^2"),
    "trigonometric": ("1/n", "sum((n - sum(cos(x)) + k*(1 - cos(x)) - sin(x))^2)"),
    "perturbed quadratic": (0.5, "sum(k * x^2) + sum(x)^2 / 100"),
    "Raydan 1": (1, "sum(k * (exp(x) - x)) / 10"),
    "Hager": (1, "sum(exp(x) - sqrt(k) * x)"),
    "diagonal 2": ("1/i", "sum(exp(x) - x / k)"),
    "generalised tridiagonal": (2, "sum((p + q - 3)^2 + (p - q + 1)^4)"),
    "Broyden tridiagonal": (-1, "sum(((3 - 2*x)*x - concat(0, p) - 2*concat(q, 0) + 1)^2)"),
    "ARWHEAD": (1, "sum(3 - 4*p + (p^2 + x[n]^2)^2)"),
    "ENGVAL1": (2, "sum((p^2 + q^2)^2 + 3 - 4*p)"),
    "LIARWHD": (4, "sum(4 * (x^2 - x[1])^2 + (x - 1)^2)"),
    "TRIDIA": (1, "(x[1] - 1)^2 + sum(k[2..n] * (2*q - p)^2)"),
    "NONDIA": (-1, "(x[1] - 1)^2 + sum(100 * (x[1] - p^2)^2)"),
    "EDENSCH": (0, "16 + sum((p - 2)^4 + (p*q - 2*q)^2 + (q + 1)^2)"),
    "COSINE": (1, "sum(cos(p^2 - q/2))"),
}


class Ended(Exception):
    pass


def cost(run, objective, start):
    """Evaluations and seconds until the gradient is small, or infinities."""
    objective.evaluations, began = 0, time.perf_counter()

    def watched(x):
        value, gradient = objective(x)
        if np.abs(gradient).max() <= GRADIENT or objective.evaluations > BUDGET:
            raise Ended
        return value, gradient

    try:
        run(watched, start)
    except Ended:
        if objective.evaluations <= BUDGET:
            return objective.evaluations, time.perf_counter() - began
    return np.inf, np.inf


def ours(rule, objective, start):
    for _ in iterates(objective, start, rule):
        pass


def scipy(method, options, objective, start):
    minimize(objective, start, jac=True, method=method, options={"gtol": 0, **options})


RUNS = {
    "eprp": partial(ours, partial(directions.eprp, t=0.1)),
    "ttprp": partial(ours, directions.ttprp),
    "tteprp": partial(ours, directions.tteprp),
    "pshs": partial(ours, directions.pshs),
    "SciPy CG": partial(scipy, "CG", {}),
    "SciPy L-BFGS-B": partial(scipy, "L-BFGS-B", {"ftol": 0, "maxfun": 10**6, "maxiter": 10**6}),
}


def costs_of(start, objective):
    text = HEAD.format(n=N, start=start, objective=objective)
    problem = Compiled(Source(text), Path.cwd()).prepare(Call({}, None, {}))[0].problem
    return [cost(run, Objective(problem), problem.layout.start) for run in RUNS.values()]


def draw(costs, path):
    panels = [
        partial(profile, efforts=costs[..., measure], names=[*RUNS], title=title)
        for measure, title in enumerate(("evaluations", "time"))
    ]
    figure_of(panels, "Dolan-Moré profiles", Path(path))


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        costs = np.array([costs_of(*problem) for problem in PROBLEMS.values()])
        ratios = performance_ratios(costs)
    print(f"Of {len(PROBLEMS)} problems: solved; within 1, 2, 4 times the best evaluations; time")
    for place, name in enumerate(RUNS):
        within = [(ratios[:, place, m] <= factor).sum() for m in (0, 1) for factor in (1, 2, 4)]
        print(f"{name:15}", *(f"{n:3}" for n in (np.isfinite(costs[:, place, 0]).sum(), *within)))
    for path in sys.argv[1:]:
        draw(costs, path)
