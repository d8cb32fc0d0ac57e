"""The answer as functions of any place. Each is a basis of one term, as `Fields` takes them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from nsco_scipy.bernstein.basis import Line
from nsco_scipy.bernstein.galerkin import Coefficient
from nsco_scipy.bernstein.newton import Cost
from nscolang.ir.functions import Floats

_STEP = 1e-5


@dataclass(frozen=True)
class Series:
    lines: Sequence[Line]
    coefficients: Floats

    def at(self, points: Floats, orders: Sequence[int] = (0, 0, 0)) -> Floats:
        """The points have a row each."""
        total = self.coefficients.reshape(1, -1)
        for line, along, order in zip(self.lines, points.T, orders):
            distinct, rows = np.unique(along, return_inverse=True)
            blocks = total.reshape(len(total), line.degree + 1, -1)
            total = (line.at(distinct, order)[rows, None] @ blocks)[:, 0]
        return total[:, 0]

    def weights(self, places: Floats, orders: Sequence[int]) -> sp.csr_array:
        return sp.csr_array(self.at(places.reshape(-1, len(self.lines)), orders)[:, None])


@dataclass(frozen=True)
class Control(Series):
    """The coefficients are the adjoint's, and the values are the control that it gives."""

    gain: Coefficient
    cost: Cost
    floor: float

    def at(self, points: Floats, orders: Sequence[int] = (0, 0, 0)) -> Floats:
        if any(orders):
            axis = int(np.flatnonzero(orders)[0])
            unit, step = np.eye(len(orders), dtype=int)[axis], _STEP * self.lines[axis].length
            ahead, behind = (self.at(points + s * unit, [*(orders - unit)]) for s in (step, -step))
            return (ahead - behind) / (2 * step)
        price = self.cost.price([*points.T]).floored(self.floor)
        return price.control(-self.gain([*points.T]) * super().at(points))
