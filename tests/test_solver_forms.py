"""What goes straight to the solvers, against the same program as CVXPY compiles it."""

import subprocess
import sys

import numpy as np
import pytest

import nscolang
from nsco_cvxpy import stacking

MODEL = """
param a[4, 4]
param c[4]
var x[4] in [-3, 5]
var pinned in [2, 2]
var y[3]
minimize c @ x + 0.1 * x @ x + y[1] + 2 * y[2] + pinned * c[1]
ball: norm(a @ x - c) <= pinned
plane: sum(x) + y[3] == 1
side: y[3] >= 0.5
turned: y in rsoc
"""


@pytest.mark.parametrize("seed", range(4))
def test_stacked_rows_give_the_point_and_duals_of_cvxpy(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    data = {"a": rng.normal(size=(4, 4)), "c": rng.normal(size=4)}
    stacked = nscolang.solve(MODEL, data, method="clarabel")
    monkeypatch.setattr(stacking, "KINDS", frozenset())
    compiled = nscolang.solve(MODEL, data, method="clarabel")
    assert stacked.status == compiled.status == "optimal"
    assert stacked["x"] == pytest.approx(compiled["x"], abs=1e-4)
    for name in ("ball", "plane", "side", "turned"):
        assert stacked.duals[name] == pytest.approx(compiled.duals[name], abs=1e-4)


def test_linear_and_second_order_models_do_not_import_cvxpy():
    script = (
        "import sys, nscolang\n"
        "print(nscolang.solve('var x >= 1\\nminimize x').method)\n"
        "print(nscolang.solve('var x[2] >= 1\\nminimize norm(x)').method)\n"
        "print('cvxpy' in sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["highs", "clarabel", "False"]
