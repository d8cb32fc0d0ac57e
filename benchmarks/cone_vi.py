"""A non-symmetric sparse problem over three-dimensional cones, against extragradient in NumPy.

The cones stand in a chain, as contacts along a beam do. The extragradient loop slows as the
map's least eigenvalue falls and Newton's method hardly does, so two values are timed.
"""

import numpy as np
import scipy.sparse as sp

import nscolang
from timing import best_time, compare

MODEL = """
param M[m, m]
param q[m]
var x[m]
equilibrium M @ x + q over x
x[3*i - 2..3*i] in soc  for i in 1..m/3
"""
BY_DIAGONALS = """
param band[w, m]
param offset[w]
param q[m]
var x[m]
let row(i) = sum(band[k, i + offset[k]] * x[i + offset[k]] for k in 1..w
                 if 1 <= i + offset[k] and i + offset[k] <= m)
equilibrium [row(i) for i in 1..m] + q over x
x[3*i - 2..3*i] in soc  for i in 1..m/3
"""
"""The same model, for a size at which a matrix has too many elements to be a parameter."""
ACCURACY = 1e-8


def instance(cones: int, shift: float) -> dict:
    """A planted solution: runs of blocks inside their cones, on the edge and at the tip."""
    random, size = np.random.default_rng(0), 3 * cones
    chain = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-3, 0, 3], shape=(size, size))
    twist = sp.diags_array(random.uniform(-0.1, 0.1, size - 1), offsets=1)
    steps = sp.eye_array(size) - sp.eye_array(size, k=3)
    matrix = sp.csr_array(chain + steps.T @ (twist - twist.T) @ steps + shift * sp.eye_array(size))
    ray = random.normal(size=(cones, 3))
    ray[:, 0] = np.linalg.norm(ray[:, 1:], axis=1)
    kind, axis = (np.arange(cones) // 50 % 3)[:, None], np.array([1, 0, 0])
    x = np.select([kind == 0, kind == 1], [ray + axis, ray], 0)
    force = np.select([kind == 1, kind == 2], [ray * [1, -1, -1], ray + axis], 0)
    return {"M": matrix, "q": force.ravel() - matrix @ x.ravel()}


def project(x: np.ndarray) -> np.ndarray:
    blocks = x.reshape(-1, 3)
    head, radius = blocks[:, 0], np.hypot(blocks[:, 1], blocks[:, 2])
    height = np.maximum(head, np.maximum((head + radius) / 2, 0))
    result = blocks * np.minimum(height / np.maximum(radius, 1e-300), 1)[:, None]
    result[:, 0] = height
    return result.ravel()


def residual(data: dict, x: np.ndarray) -> float:
    return np.abs(x - project(x - data["M"] @ x - data["q"])).max()


def from_text(data: dict) -> float:
    return checked(data, nscolang.solve(MODEL, data=data)["x"])


def time_by_diagonals(cones: int) -> float:
    data = instance(cones, 0.001)
    diagonals = data["M"].todia()
    given = {"band": diagonals.data, "offset": diagonals.offsets, "q": data["q"]}
    return best_time(lambda: checked(data, nscolang.solve(BY_DIAGONALS, data=given)["x"]))[0]


def checked(data: dict, x: np.ndarray) -> float:
    if residual(data, x) > ACCURACY:
        raise SystemExit(f"the residual is {residual(data, x):.1e}")
    return x.sum()


def extragradient(data: dict) -> float:
    matrix, q = data["M"], data["q"]
    x, step = np.zeros(len(q)), 0.9 / abs(matrix).sum(axis=1).max()
    while residual(data, x) > ACCURACY:
        for _ in range(50):
            ahead = project(x - step * (matrix @ x + q))
            x = project(x - step * (matrix @ ahead + q))
    return x.sum()


def time_against_loop(shift: float) -> None:
    data, title = instance(1000, shift), f"1,000 cones, shift {shift}"
    compare(title, lambda: from_text(data), "extragradient", lambda: extragradient(data))


if __name__ == "__main__":
    time_against_loop(0.001)
    time_against_loop(0.1)
    before, after = time_by_diagonals(1000), time_by_diagonals(10_000)
    print(f"10,000 cones: nscolang {after:.3f} s, {after / before:.1f} times that of 1,000")
