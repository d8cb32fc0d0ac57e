"""A 300 by 300 transport problem written with generators, against CVXPY by hand and Pyomo."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo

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


def in_pyomo() -> float:
    capacity, demand, cost = (DATA[name].tolist() for name in ("capacity", "demand", "cost"))
    model, each = pyo.ConcreteModel(), range(N)
    model.ship = ship = pyo.Var(each, each, domain=pyo.NonNegativeReals)
    model.total = pyo.Objective(expr=sum(cost[i][j] * ship[i, j] for i in each for j in each))
    model.supply = pyo.Constraint(
        each, rule=lambda _, i: sum(ship[i, j] for j in each) <= capacity[i]
    )
    model.need = pyo.Constraint(each, rule=lambda _, j: sum(ship[i, j] for i in each) >= demand[j])
    pyo.SolverFactory("highs").solve(model)
    return pyo.value(model.total)


if __name__ == "__main__":
    compare(f"transport, {N} x {N}", from_text, "CVXPY by hand", by_hand)
    compare(f"transport, {N} x {N}", from_text, "Pyomo", in_pyomo)
