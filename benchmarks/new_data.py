"""A compiled model solved again with new data, against a CVXPY problem with a `Parameter`."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

import nscolang
from timing import compare

SOLVES, ASSETS, STEPS = 50, 20, 30
PORTFOLIO = nscolang.compile("""
param mean[n]
param risk[n, n]
var w[n] >= 0
minimize w @ risk @ w - mean @ w
budget: sum(w) == 1
""")
MPC = nscolang.compile(f"""
param A[4, 4]
param B[4, 2]
param now[4]
time k in 0..{STEPS}
state x[4]
control u[2] in [-1, 1]
x(0) == now
x(k + 1) == A @ x(k) + B @ u(k)
minimize sum(x(k + 1) @ x(k + 1) + 0.1 * u(k) @ u(k) for k in 0..{STEPS - 1})
""")

rng = np.random.default_rng(0)
RISK = np.cov(rng.normal(size=(ASSETS, 3 * ASSETS)))
MEANS, STATES = rng.uniform(0, 1, (SOLVES, ASSETS)), rng.normal(size=(SOLVES, 4))
A, B = np.kron([[1, 0.1], [0, 1]], np.eye(2)), np.kron([[0.005], [0.1]], np.eye(2))


def portfolios() -> float:
    return sum(PORTFOLIO.solve({"mean": mean, "risk": RISK}).objective for mean in MEANS)


def plans() -> float:
    return sum(MPC.solve({"A": A, "B": B, "now": now}).objective for now in STATES)


def again(problem: cp.Problem, parameter: cp.Parameter, values: np.ndarray) -> Callable[[], float]:
    def solve(value: np.ndarray) -> float:
        parameter.value = value
        return problem.solve(cp.CLARABEL)

    return lambda: sum(map(solve, values))


def portfolios_by_hand() -> Callable[[], float]:
    w, mean = cp.Variable(ASSETS, nonneg=True), cp.Parameter(ASSETS)
    goal = cp.Minimize(cp.quad_form(w, RISK) - mean @ w)
    return again(cp.Problem(goal, [w.sum() == 1]), mean, MEANS)


def plans_by_hand() -> Callable[[], float]:
    x, u, now = cp.Variable((4, STEPS + 1)), cp.Variable((2, STEPS)), cp.Parameter(4)
    goal = cp.Minimize(cp.sum_squares(x[:, 1:]) + 0.1 * cp.sum_squares(u))
    rows = [x[:, 0] == now, x[:, 1:] == A @ x[:, :-1] + B @ u, u >= -1, u <= 1]
    return again(cp.Problem(goal, rows), now, STATES)


if __name__ == "__main__":
    peer = "CVXPY with a parameter"
    compare(f"{SOLVES} portfolios of {ASSETS} assets", portfolios, peer, portfolios_by_hand())
    compare(f"{SOLVES} MPC plans of {STEPS} steps", plans, peer, plans_by_hand())
