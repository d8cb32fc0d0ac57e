"""The point with the least weighted distance to 1,000 sites, one cone for each, against CVXPY."""

import cvxpy as cp
import numpy as np

import nscolang
from timing import compare

N, D = 1000, 10
MODEL = """
param site[n, d]
param weight[n]
var x[d]
var reach[n]
minimize sum(weight[i] * reach[i] for i in 1..n)
near: norm(x - site[i, :]) <= reach[i]  for i in 1..n
"""

rng = np.random.default_rng(0)
DATA = {"site": rng.normal(size=(N, D)), "weight": rng.uniform(1, 2, N)}


def from_text() -> float:
    return nscolang.solve(MODEL, data=DATA).objective


def by_hand() -> float:
    x, reach = cp.Variable((1, D)), cp.Variable(N)
    cones = cp.SOC(reach, np.ones((N, 1)) @ x - DATA["site"], axis=1)
    return cp.Problem(cp.Minimize(DATA["weight"] @ reach), [cones]).solve(cp.CLARABEL)


if __name__ == "__main__":
    compare(f"{N:,} second-order cones", from_text, "CVXPY by hand", by_hand)
