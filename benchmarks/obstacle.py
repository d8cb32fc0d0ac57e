"""A membrane over an obstacle as `complements`, against its QP in CVXPY with Clarabel."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from timing import compare

import nscolang

MODEL = """
param n
param K[n, n]
param floor[n]
param load
var u[n]
u >= floor complements K @ u + load >= 0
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
        data = {"n": side**2, "K": stiffness, "floor": floor, "load": load}
        return energy(nscolang.solve(MODEL, data)["u"])

    def peer() -> float:
        u = cp.Variable(side**2)
        goal = cp.quad_form(u, stiffness, assume_PSD=True) / 2 + load * cp.sum(u)
        cp.Problem(cp.Minimize(goal), [u >= floor]).solve(cp.CLARABEL)
        return energy(u.value)

    return compare(f"obstacle, {side**2:,} unknowns", ours, "CVXPY with Clarabel", peer)


if __name__ == "__main__":
    measure(100)
    measure(316)
