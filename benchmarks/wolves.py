"""`icgwo` on the five problems of its source, for the iterations that are printed there.

Each figure is the median over ten seeds, with 30 wolves and no polish.
"""

from pathlib import Path

import numpy as np

import nscolang

POINTS = np.genfromtxt(
    Path(__file__).parent.parent / "models/global/surface_fit.csv", delimiter=",", names=True
)
FIT = {"A": np.column_stack([POINTS["X"], POINTS["Y"]]), "z": POINTS["Z"]}
PROBLEMS = {
    "Easom": (121, 100, "0 <= x <= 5", "-cos(x[1]) * cos(x[2]) * exp(-sum((x - pi)^2))"),
    "Lévy N.13": (
        111,
        10,
        "0.5 <= x <= 1.5",
        "sin(3 * pi * x[1])^2 + (x[1] - 1)^2 * (1 + sin(3 * pi * x[2])^2)"
        " + (x[2] - 1)^2 * (1 + sin(2 * pi * x[2])^2)",
    ),
    "Drop-wave": (111, 300, "-4 <= x <= 4", "-(1 + cos(12 * norm(x))) / (x @ x / 2 + 2)"),
    "Ackley": (
        111,
        300,
        "-3 <= x <= 3",
        "20 + exp(1) - 20 * exp(-0.2 * sqrt(x @ x / 2)) - exp(sum(cos(2 * pi * x)) / 2)",
    ),
    "errors in variables": (35, 30, "-2 <= x <= 2", "sum((z - A @ x)^2) / (1 + x @ x)"),
}

if __name__ == "__main__":
    for name, (iterations, reach, inequalities, objective) in PROBLEMS.items():
        model = nscolang.compile(
            f"param A[m, 2]; param z[m]; var x[2] in [-{reach}, {reach}]\n"
            f"minimize {objective}\n{inequalities}"
        )
        options = {"population": 30, "iterations": iterations, "polish": False}
        for method in ("icgwo", "gwo"):
            runs = [
                model.solve(data=FIT, method=method, seed=s, options=options) for s in range(10)
            ]
            print(f"{name}, {method}: {np.median([run.objective for run in runs]):.8g}")
