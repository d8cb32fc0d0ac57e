"""Every population method at an equal budget, with default options and no polish.

A cell is the median, over the seeds, of the distance from the known minimum. No minimum lies at the
origin or on the diagonal, to which several methods drift.
"""

import math

import numpy as np

import nscolang
from nscolang.registry import installed_methods, options_of

EVALUATIONS, SEEDS = 50_000, range(7)
SHIFT = np.array([3.1, -2.3, 1.7, -3.6, 2.6, -1.2, 0.8, -2.9, 3.4, -0.6])
SHIFTED = f"var x[10] in [-5, 5]; let z = x - {SHIFT.tolist()}; minimize "

# The constrained problems are the tension spring and G06, with their best known values.
PROBLEMS = {
    "sphere": (SHIFTED + "z @ z", 0),
    "Rastrigin": (SHIFTED + "sum(z[i]^2 + 10 - 10 * cos(2 * pi * z[i]) for i in 1..10)", 0),
    "Rosenbrock": (
        SHIFTED + "sum(100 * (z[i + 1] + 1 - (z[i] + 1)^2)^2 + z[i]^2 for i in 1..9)",
        0,
    ),
    "spring": (
        """
        var d in [0.05, 2]; var D in [0.25, 1.3]; var n in [2, 15]
        minimize (n + 2) * D * d^2
        D^3 * n >= 71785 * d^4
        (4 * D^2 - d * D) / (12566 * (D * d^3 - d^4)) + 1 / (5108 * d^2) <= 1
        140.45 * d >= D^2 * n
        D + d <= 1.5
        """,
        0.01266523279,
    ),
    "G06": (
        """
        var x in [13, 100]; var y in [0, 100]
        minimize (x - 10)^3 + (y - 20)^3
        (x - 5)^2 + (y - 5)^2 >= 100
        (x - 6)^2 + (y - 5)^2 <= 82.81
        """,
        -6961.81387558,
    ),
}


def error(model: nscolang.Model, least: float, method: str, seed: int, **own: str) -> float:
    """Relative where the minimum is not 0, and infinite without a feasible point."""
    options = {"polish": False, "evaluations": EVALUATIONS, **own}
    result = model.solve(method=method, seed=seed, options=options)
    if result.status != "feasible" or result.objective is None:
        return math.inf
    return abs(result.objective - least) / (abs(least) or 1)


def random_errors() -> list[float]:
    """Uniform sampling on the three shifted functions."""
    bests = []
    for seed in SEEDS:
        z = np.random.default_rng(seed).uniform(-5, 5, (EVALUATIONS, len(SHIFT))) - SHIFT
        valley = 100 * (z[:, 1:] + 1 - (z[:, :-1] + 1) ** 2) ** 2 + z[:, :-1] ** 2
        terms = z**2, z**2 + 10 - 10 * np.cos(2 * np.pi * z), valley
        bests.append([term.sum(axis=1).min() for term in terms])
    return list(np.median(bests, axis=0))


def cell(value: float) -> str:
    if value == math.inf:
        return "none"
    return "0" if value < 1e-8 else f"{value:.0f}" if value >= 10 else f"{value:.2g}"


def print_row(label: str, method: str, **own: str) -> None:
    cells = []
    for text, least in PROBLEMS.values():
        model = nscolang.compile(text)
        cells.append(cell(np.median([error(model, least, method, seed, **own) for seed in SEEDS])))
    print(f"| {label} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    print("| method |", " | ".join(PROBLEMS), "|")
    print("|---" * (len(PROBLEMS) + 1) + "|")
    for name, method in installed_methods().items():
        if "population" in options_of(method):
            print_row(f"`{name}`", name)
    print_row("`rsa(origin = zero)`", "rsa", origin="zero")
    print("| random search |", " | ".join(map(cell, random_errors())), "| | |")
