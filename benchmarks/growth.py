"""Processor time and peak memory at a size and at ten times that size, in each family.

Each run goes from text to checked answer in a process of its own, after a small run of the same
model has paid for the imports. Memory is the rise of the peak over that.
Arguments choose the cases.
"""

import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import nscolang

MODELS = Path(__file__).parents[1] / "models"


class Case(NamedTuple):
    size: int
    unit: str
    text: str


def _gallery(name: str) -> str:
    lines = (MODELS / f"{name}.nsco").read_text("utf-8").splitlines()
    return "\n".join(line for line in lines if not line.startswith("expect"))


_TARGET = "param c[i in 1..n] = sin(i); var x[n]\n"
CASES = {
    "LP": Case(
        4_000,
        "unknowns",
        "var x[n] >= 0; minimize sum((2 + sin(i)) * x[i] for i in 1..n)\n"
        "x[i] + x[i+1] >= 1 for i in 1..n-1",
    ),
    "SOCP": Case(
        1_000,
        "cones",
        "var x[n, 2]; minimize sum(norm(x[i] - [sin(i), cos(i)]) for i in 1..n)\n"
        "x[i+1, 1] - x[i, 1] <= 0.1 for i in 1..n-1",
    ),
    "NLP": Case(
        4_000,
        "unknowns",
        "var x[n] start 0.9\n"
        "minimize sum(100 * (x[i+1] - x[i]^2)^2 + (1 - x[i])^2 for i in 1..n-1)",
    ),
    "search": Case(
        300,
        "unknowns",
        "var x[n] in [-5, 5]; minimize sum(x^2 - 10 * cos(2 * pi * x))\n"
        "solve with de(population = 50, evaluations = 20000, polish = false)",
    ),
    "control": Case(
        300, "intervals", _gallery("control/van_der_pol") + "\nsolve with auto(grid = n)"
    ),
    "simulation": Case(
        100,
        "states",
        "time t in [0, 1]; state u[n]; let w = concat(0, u, 0)\n"
        "u[i]' == 100 * (w[i] - 2 * w[i+1] + w[i+2]) - u[i]^3 for i in 1..n\n"
        "u(0) == [sin(i) for i in 1..n]",
    ),
    "VI": Case(
        2_000,
        "unknowns",
        "var x[n] in [0, 1]; let w = concat(0, x, 0)\n"
        "equilibrium [4 * w[i+1] - 2 * w[i] - w[i+2] + x[i]^3 - sin(i) for i in 1..n] over x",
    ),
    "noise": Case(
        1_000, "paths", _gallery("stochastic/heartbeat") + "\nsolve with auto(paths = n)"
    ),
    "robust LP": Case(
        1_000,
        "uncertain rows",
        "uncertain a[n] in [0.9, 1.1]; var x[n] >= 0\n"
        "maximize sum((2 + sin(i)) * x[i] for i in 1..n)\n"
        "a[i] * x[i] + x[i+1] <= 1 for i in 1..n-1; x[n] <= 1",
    ),
    "fields": Case(
        4_000,
        "cells",
        "space x, y in [0, 1]; state z; -laplacian(z) + z^3 == 10 * x * y; z == 0 on boundary\n"
        "solve with auto(grid = 2 * round(sqrt(n) / 2))",
    ),
    "topology": Case(
        1_000,
        "elements",
        "param ny = round(sqrt(n / 2)); param nx = 2 * ny\n"
        "param held[i in 0..nx, j in 0..ny] = i == 0\n"
        "param load[i in 0..nx, j in 0..ny, d in 1..2] = i == nx and j == 0 and d == 2\n"
        "var rho[nx, ny] in [0, 1]; minimize compliance(rho^3, held, load); mean(rho) <= 0.4\n"
        "solve with auto(iterations = 20)",
    ),
    "grad": Case(
        2_000,
        "unknowns",
        _TARGET + "let f = sum((x[i+1] - x[i])^2 for i in 1..n-1) + sum((x - c)^2)\n"
        "x >= 0 complements grad(f, x) >= 0",
    ),
    "eye, diag": Case(
        2_000, "unknowns", _TARGET + "minimize sum(x); (2 * eye(n) + diag(c)) @ x >= c"
    ),
    "kron": Case(
        2_000,
        "unknowns",
        _TARGET + "minimize sum(x); kron(eye(n / 2), [[2, -1], [-1, 2]]) @ x >= c",
    ),
    "sparse data": Case(
        2_000,
        "unknowns",
        _TARGET + "param A[n, n]; minimize sum(x)\n"
        "sum(A[i, j] * x[j] for j in 1..n) >= c[i] for i in 1..n",
    ),
}


def _solve(name: str, size: int) -> None:
    text, data = CASES[name].text, {"n": size}
    if "param A" in text:
        data["A"] = sp.diags_array([np.full(size, 2.0), -np.ones(size - 1)], offsets=[0, 1])
    result = nscolang.solve("param n\n" + text, data)
    if not result.check["passed"]:
        raise SystemExit(f"{name} at {size}: {result.status}")


def _peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def _measure(name: str) -> None:
    """Prints a row. The peak never falls, so the sizes come in rising order."""
    case = CASES[name]
    _solve(name, case.size // 10)
    idle, seconds, megabytes = _peak_megabytes(), [], []
    for size in (case.size, 10 * case.size):
        started = time.process_time()
        _solve(name, size)
        seconds.append(time.process_time() - started)
        megabytes.append(_peak_megabytes() - idle)
    times = f"{seconds[0]:.2f} s, {seconds[1]:.2f} s | {seconds[1] / seconds[0]:.1f}"
    memory = f"{megabytes[0]:.0f} MB, {megabytes[1]:.0f} MB"
    print(f"| {name} | {case.size:,} {case.unit} | {times} | {memory} |", flush=True)


if __name__ == "__main__":
    names = sys.argv[1:] or list(CASES)
    if len(names) == 1:
        _measure(names[0])
    else:
        print("| case | smaller size | times | ratio | memory |", flush=True)
        runs = [subprocess.run([sys.executable, __file__, name], check=False) for name in names]
        sys.exit(any(run.returncode for run in runs))
