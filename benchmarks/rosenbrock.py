"""The chained Rosenbrock function in 100,000 unknowns, against CasADi vectorised by hand."""

from pathlib import Path

import casadi as ca

import nscolang
from timing import compare

N = 100_000
MODEL = Path(__file__).parents[1] / "models" / "nonlinear" / "rosenbrock_chain.nsco"


def from_text() -> float:
    return nscolang.solve(MODEL.read_text(encoding="utf-8"), data={"n": N}).objective


def by_hand() -> float:
    x = ca.MX.sym("x", N)
    f = ca.sum1(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)
    options = {"print_time": False, "ipopt": {"sb": "yes", "print_level": 0}}
    return float(ca.nlpsol("chain", "ipopt", {"x": x, "f": f}, options)(x0=0.9)["f"])


if __name__ == "__main__":
    compare(f"rosenbrock_chain, n = {N:,}", from_text, "CasADi by hand", by_hand)
