"""Sparse control of Poisson's equation, against the same differences in CVXPY with Clarabel."""

from pathlib import Path

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import nscolang
from timing import compare

MODEL = Path(__file__).parent.parent / "models" / "fields" / "sparse_heating.nsco"


def measure(cells: int, factoriser: str) -> float:
    def ours() -> float:
        return nscolang.load(MODEL).solve(options={"grid": cells}).objective

    def peer() -> float:
        at = np.linspace(0, 1, cells + 1)[1:-1]
        line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(len(at), len(at)))
        stiffness = sp.csr_array(sp.kronsum(line, line)) * cells**2
        wave = np.sin(2 * np.pi * at)
        target = np.outer(wave * np.exp(2 * at) / 6, wave).ravel()
        z, w = cp.Variable(len(target)), cp.Variable(len(target))
        cost = cp.sum_squares(z - target) / 2 + 1e-5 * cp.sum_squares(w) / 2 + 1e-4 * cp.norm1(w)
        problem = cp.Problem(cp.Minimize(cost), [stiffness @ z == w, w >= -30, w <= 30])
        return problem.solve(cp.CLARABEL, direct_solve_method=factoriser) / cells**2

    return compare(f"sparse heating, {cells} cells a side", ours, f"CVXPY, {factoriser}", peer)


if __name__ == "__main__":
    measure(128, "auto")
    measure(128, "qdldl")
