"""An iteration of `simp` on the 140×60 cantilever, against one SciPy sparse solve of its system."""

from pathlib import Path

import numpy as np
from scipy.sparse.linalg import spsolve

import nscolang
from nscolang.ir.elasticity import Mesh
from timing import best_time

MODEL = Path(__file__).parent.parent / "models" / "structures" / "cantilever.nsco"


def measure() -> None:
    text, results = MODEL.read_text("utf-8"), []

    def ours() -> float:
        results.append(nscolang.solve(text))
        return results[-1].objective

    seconds, objective = best_time(ours)
    iterations, stiffness = results[-1].stats["iterations"], 210000 * results[-1]["rho"] ** 3
    held, load = np.zeros((141, 61, 2), bool), np.zeros((141, 61, 2))
    held[0], load[140, 30, 1] = True, -1000
    mesh = Mesh(held, 0.3)
    matrix, forces = mesh.matrix(stiffness.ravel() + 210000e-9), load.ravel()[mesh.free]
    each = seconds / iterations
    print(f"cantilever: {iterations} iterations in {seconds:.2f} s, {each:.4f} s each")
    for order in ("COLAMD", "MMD_AT_PLUS_A"):
        peer, value = best_time(lambda order=order: forces @ spsolve(matrix, forces, order))
        if not np.isclose(value, objective, rtol=1e-5):
            raise SystemExit(f"the compliances differ, {objective} against {value}")
        print(f"  spsolve with {order}: {peer:.4f} s, ratio {each / peer:.2f}")


if __name__ == "__main__":
    measure()
