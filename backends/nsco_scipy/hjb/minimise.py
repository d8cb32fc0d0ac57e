"""Many small minimisations at once: one for each node of a grid."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nscolang.ir.functions import Floats

_SCAN = 5
_SWEEPS = 6
_SETTLED = 1e-3


def improved(
    function: Callable[[Floats], Floats], start: Floats, lower: Floats, upper: Floats
) -> Floats:
    """Rows that are no worse than those of `start`, by a scan and by parabolas along each axis."""
    free = np.flatnonzero(lower < upper)
    if not free.size:
        return start
    best, least = start.copy(), function(start)

    def attempt(axis: int | np.integer, values: Floats) -> Floats:
        trial = best.copy()
        trial[:, axis] = values
        found = function(trial)
        np.copyto(best[:, axis], values, where=found < least)
        np.minimum(least, found, out=least)
        return found

    for axis in free[np.isfinite(upper - lower)[free]]:
        for level in np.linspace(lower[axis], upper[axis], _SCAN):
            attempt(axis, level)
    reach = np.ones_like(best)
    for _ in range(_SWEEPS):
        before = best.copy()
        sizes = np.abs(best) + 0.01 * np.median(np.abs(best), axis=0)
        sizes = np.minimum(np.where(sizes > 0, sizes, 1), upper - lower)
        for axis in free:
            here, low, high = best[:, axis].copy(), lower[axis], upper[axis]
            gap = 0.05 * reach[:, axis] * sizes[:, axis]
            centre = np.clip(here, low + gap, high - gap)
            middle = least.copy() if (centre == here).all() else attempt(axis, centre)
            left, right = attempt(axis, centre - gap), attempt(axis, centre + gap)
            bend = left - 2 * middle + right
            move = np.where(bend > 0, (left - right) / (2 * bend), 20 * np.sign(left - right))
            target = centre + gap * np.clip(np.nan_to_num(move), -200, 200)
            is_miss = attempt(axis, np.clip(target, low, high)) > least
            reach[is_miss, axis] /= 3
        if (np.abs(best - before) <= _SETTLED * sizes).all():
            break
    return best
