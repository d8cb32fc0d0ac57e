"""The optimality-criteria update, with a multiplier for each limit.

Where a function falls with an element, it is modelled as linear in the element's reciprocal. The
model's minimum scales each element by the root of its gain over its price.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq

from nscolang.ir.functions import Floats

_POLE = 0.01
"""The reciprocal's pole lies this far below 0, so that an empty element can fill again."""

_SLACK = 1e-10
_LOG_PRICES = (-40.0, 25.0)
_SWEEPS = 200


def updated(design: Floats, move: Floats, values: Floats, slopes: Floats, curved: int) -> Floats:
    """Row 0 is the objective and the rest are at most 0. The first `curved` rows are nonlinear."""
    sizes = np.abs(slopes).sum(axis=1)
    sizes[sizes == 0] = 1
    values, slopes = values / sizes, slopes / sizes[:, None]
    gains = np.maximum(-slopes, 0)
    gains[curved:] = 0
    # A little curvature everywhere keeps each limit continuous in its multiplier.
    gains[0] += 1e-6 / len(design) + 1e-3 * np.abs(slopes[0])
    costs, reach = slopes + gains, design + _POLE
    lowest, highest = np.maximum(design - move, 0), np.minimum(design + move, 1)
    prices = np.zeros(len(values))
    prices[0] = 1

    def best() -> Floats:
        ratio = (prices @ gains) / np.maximum(prices @ costs, 1e-100)
        return np.clip(reach * np.sqrt(ratio) - _POLE, lowest, highest)

    def excess(row: int) -> float:
        step = best() - design
        return values[row] + costs[row] @ step - gains[row] @ (step * reach / (reach + step))

    def excess_at(log_price: float, row: int) -> float:
        prices[row] = np.exp(log_price)
        return excess(row)

    for _ in range(_SWEEPS):
        before = prices.copy()
        for row in range(1, len(values)):
            if abs(excess(row)) <= _SLACK:
                continue
            # A limit that is slack, or out of this step's reach, keeps the price at that end.
            if excess_at(_LOG_PRICES[0], row) > 0 and excess_at(_LOG_PRICES[1], row) < 0:
                prices[row] = np.exp(brentq(excess_at, *_LOG_PRICES, args=(row,)))
        if np.array_equal(before, prices):
            break
    return best()
