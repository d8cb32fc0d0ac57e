"""A 300 by 300 transport problem written with generators, against CVXPY vectorised by hand."""

import cvxpy as cp
import numpy as np

import nscolang
from timing import compare

N = 300
MODEL = """
param capacity[m]
param demand[n]
param cost[m, n]
var ship[m, n] >= 0
minimize sum(cost[i, j] * ship[i, j] for i in 1..m, j in 1..n)
supply: sum(ship[i, j] for j in 1..n) <= capacity[i]  for i in 1..m
need:   sum(ship[i, j] for i in 1..m) >= demand[j]    for j in 1..n
"""

rng = np.random.default_rng(0)
DATA = {
    "capacity": rng.uniform(80, 140, N),
    "demand": rng.uniform(70, 130, N),
    "cost": rng.uniform(1, 10, (N, N)),
}


def from_text() -> float:
    return nscolang.solve(MODEL, data=DATA).objective


def by_hand() -> float:
    ship = cp.Variable((N, N), nonneg=True)
    limits = [ship.sum(axis=1) <= DATA["capacity"], ship.sum(axis=0) >= DATA["demand"]]
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(DATA["cost"], ship))), limits).solve(cp.HIGHS)


if __name__ == "__main__":
    compare(f"transport, {N} x {N}", from_text, "CVXPY by hand", by_hand)
