"""The check of a fixed function: it is an interval, and equals its image, at times of our own."""

from __future__ import annotations

import numpy as np

from nscolang.ir.curves import Curves
from nscolang.ir.problem import Problem
from nscolang.verify.verdict import FEASIBILITY, Verdict

_TIMES = 997


def check_fixpoint(problem: Problem, curves: Curves) -> Verdict:
    assert problem.fixpoint is not None
    times = np.linspace(curves.grid[0], curves.grid[-1], _TIMES)
    values = curves.sample(problem.trajectories[0].node, times)
    image = curves.evaluate(problem, problem.fixpoint.image, {}, times)
    misses = np.maximum(np.abs(image - values).max(axis=1), values[:, 0] - values[:, 1])
    misses = np.nan_to_num(misses / max(1, np.abs(values).max()), nan=np.inf)
    worst = int(np.argmax(misses))
    fault = f"the function is not an interval equal to its image at time {times[worst]:.6g}"
    passes = misses[worst] <= max(FEASIBILITY, curves.tolerance)
    return Verdict(None if passes else fault, float(misses[worst]))
