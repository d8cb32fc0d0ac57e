"""A run imports only what it needs."""

import subprocess
import sys

import pytest

PROGRAM = """
import sys
from nscolang.cli.run import run
status = run(sys.argv[1:])
print(status, *sys.modules)
"""
EXTRAS = {"matplotlib", "pandas", "sklearn", "pygls", "IPython", "rich.console"}
OTHER_BACKENDS = {"casadi", "numba", "llvmlite"}
CONVEX = {"cvxpy", "highspy", "clarabel", "scipy.optimize"}


@pytest.mark.parametrize(
    ("command", "unwanted"),
    [
        ("--help", CONVEX | {"numpy", "scipy", "sympy", "lark"}),
        ("methods", CONVEX | {"lark", "scipy.linalg"}),
        ("solve -", {"scipy.integrate", "scipy.stats", "nscolang.export"}),
    ],
)
def test_heavy_modules_stay_out(command, unwanted):
    model = "var x, y >= 0; maximize 3*x + 2*y; x + y <= 4"
    arguments = [sys.executable, "-c", PROGRAM, *command.split()]
    run = subprocess.run(arguments, input=model, capture_output=True, text=True, check=True)
    status, *modules = run.stdout.splitlines()[-1].split()
    assert status == "0"
    assert not set(modules) & (unwanted | EXTRAS | OTHER_BACKENDS)
