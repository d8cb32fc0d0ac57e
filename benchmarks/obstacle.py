"""A membrane over an obstacle as `complements`, against its QP in CVXPY with Clarabel."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import nscolang
from timing import compare

MODEL = """
param n
param floor[n, n]
param load
var u[n, n]
let at(i, j) = if 1 <= i <= n and 1 <= j <= n then u[i, j] else 0
let push(i, j) = 4 * u[i, j] - at(i - 1, j) - at(i + 1, j) - at(i, j - 1) - at(i, j + 1) + load
u[i, j] >= floor[i, j] complements push(i, j) >= 0  for i in 1..n, j in 1..n
"""


def measure(side: int) -> float:
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    stiffness = sp.csr_array(sp.kronsum(line, line))
    at = np.linspace(0, 1, side + 2)[1:-1]
    floor = (-0.3 + 0.1 * np.outer(np.sin(3 * np.pi * at), np.sin(2 * np.pi * at))).ravel()
    load = 10 / (side + 1) ** 2

    def energy(u: np.ndarray) -> float:
        return float(u @ (stiffness @ u) / 2 + load * u.sum())

    def ours() -> float:
        data = {"n": side, "floor": floor.reshape(side, side), "load": load}
        return energy(nscolang.solve(MODEL, data)["u"].ravel())

    def peer() -> float:
        u = cp.Variable(side**2)
        goal = cp.quad_form(u, stiffness, assume_PSD=True) / 2 + load * cp.sum(u)
        cp.Problem(cp.Minimize(goal), [u >= floor]).solve(cp.CLARABEL)
        return energy(u.value)

    return compare(f"obstacle, {side**2:,} unknowns", ours, "CVXPY with Clarabel", peer)


if __name__ == "__main__":
    measure(100)
    measure(316)
