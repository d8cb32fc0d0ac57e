"""The KKT conditions of a map over a convex set: how far they fail, and Newton's method on them.

An interior-point solver gives half the digits where a constraint is tight with no multiplier.
From its answer, a few Newton steps give the rest.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from nsco_cvxpy.variational.region import ConvexSet, Pair, largest
from nscolang.analysis.monotone import largest_entry
from nscolang.ir.functions import Floats
from nscolang.method import Task
from nscolang.verify.jets import Jet

Map = Callable[[Floats], Jet | None]
"""None where the map is undefined."""

EXACT = 1e-14
"""The relative error that rounding leaves."""
_SHIFTS = (1e-13, 1e-7)
"""A small shift keeps a step exact, and a larger one keeps it short where solutions are many."""
_STEPS, _PATIENCE = 80, 4
_MOST_ENTRIES = 1_000_000


class Conditions:
    """At one pair, with the map in units in which its terms are of the size of the point."""

    def __init__(self, region: ConvexSet, pair: Pair, jet: Jet) -> None:
        self.region, self.pair, self.jet = region, pair, jet
        z, y = pair
        reach = max(largest(z), 1)
        # The terms set the scale, since a slope alone can be huge, as that of a root near 0 is.
        terms = largest(abs(jet.jacobian) @ np.abs(z) + np.abs(jet.value)) / reach
        self.worth = max(terms, min(largest_entry(jet.jacobian), 1)) or 1.0
        slack, y = region.offset - region.matrix @ z, y / self.worth
        self.imbalance = jet.value / self.worth + region.matrix.T @ y
        self.slope: sp.csr_array | None = None
        if region.cones.slope_entries <= _MOST_ENTRIES:
            nearest, self.slope = region.cones.onto_dual(y - slack)
            self.mismatch = y - nearest
        else:
            self.mismatch = np.atleast_1d(y @ slack / reach)
        error = largest(np.r_[self.imbalance, self.mismatch]) / reach
        self.error = error if math.isfinite(error) else math.inf

    def step(self, shift: float) -> Pair | None:
        if self.slope is None:
            return None
        matrix, (z, y) = self.region.matrix, self.pair
        # The multiplier of a slack row goes to 0, which takes the row out of the system.
        tight = np.flatnonzero(abs(self.slope).sum(axis=1))
        change = -self.mismatch
        change[tight] = 0
        rows, slope = matrix[tight], self.slope[tight][:, tight]
        blocks = [
            [self.jet.jacobian / self.worth + shift * sp.eye_array(len(z)), rows.T],
            [-slope @ rows, (1 + shift) * sp.eye_array(len(tight)) - slope],
        ]
        target = -np.r_[self.imbalance + matrix.T @ change, self.mismatch[tight]]
        try:
            step = splu(sp.block_array(blocks, format="csc"), relax=1, panel_size=4).solve(target)
        except RuntimeError:
            return None
        change[tight] = step[len(z) :]
        is_sound = np.isfinite(step).all()
        return Pair(z + step[: len(z)], y + self.worth * change) if is_sound else None


def refined(first: Conditions, operator: Map, task: Task) -> Conditions:
    """The best point that Newton steps reach while they keep gaining."""
    best = first
    for shift in _SHIFTS:
        here, idle = best, 0
        for _ in range(_STEPS):
            if best.error <= EXACT or idle == _PATIENCE or not task.seconds_left:
                break
            if (pair := here.step(shift)) is None:
                break
            if (jet := operator(pair.z)) is None:
                pair = Pair(first.region.clip(pair.z), pair.y)
                if (jet := operator(pair.z)) is None:
                    break
            here = Conditions(first.region, pair, jet)
            idle = 0 if here.error < 0.9 * best.error else idle + 1
            best = min(best, here, key=lambda conditions: conditions.error)
    return best
