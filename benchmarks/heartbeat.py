"""Where the noisy heartbeat loses stability: the x_d at which small kicks stop dying away."""

from pathlib import Path

import numpy as np

import nscolang

MODEL = nscolang.load(Path(__file__).parents[1] / "models/stochastic/heartbeat.nsco")
SWEEP = [0.5760, 0.5765, 0.5770, 0.5775, 0.5780]
STEPS = 10_000


def growth(x_d, eta):
    """The mean rate of growth. An Euler step adds to it, so two grids are extrapolated."""
    data = {"x_d": x_d, "eta": eta, "T": 20, "kick": 1e-9}
    coarse, fine = (
        MODEL.solve(data, options={"grid": grid, "paths": 1000}) for grid in (STEPS, 2 * STEPS)
    )
    errors = [run.noise["standard_errors"]["reports"]["growth"] for run in (coarse, fine)]
    return 2 * fine["growth"] - coarse["growth"], np.hypot(errors[0], 2 * errors[1])


for eta in (0.1, 0):
    rates, errors = np.array([growth(x_d, eta) for x_d in SWEEP]).T
    slope, level = np.polyfit(SWEEP, rates, 1)
    for x_d, rate, error in zip(SWEEP, rates, errors):
        print(f"eta {eta:<4} x_d {x_d:.4f}  growth {rate:+.5f} ± {error:.5f}")
    print(f"eta {eta:<4} stable above {-level / slope:.5f} ± {errors.mean() / -slope:.5f}\n")
