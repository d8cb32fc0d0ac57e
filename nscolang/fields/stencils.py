"""Second-order weights that give a field, or a derivative of it, anywhere on a uniform grid."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from nscolang.diagnostics import error
from nscolang.ir.functions import Floats, Ints
from nscolang.ir.space import Axis

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Stencils:
    """A basis for `Interpolate`, whose values are those at the nodes, by rows."""

    axes: tuple[Axis, ...]
    cells: tuple[int, ...]
    time_order: int = 0
    """The order in time of the equation that is being written, which decides its scheme."""

    def weights(self, places: Floats, orders: tuple[int, ...]) -> sp.csr_array:
        points = places.reshape(-1, len(self.axes))
        count = len(points)
        columns, weights = np.zeros((count, 1), np.intp), np.ones((count, 1))
        for k, (axis, cells, order) in enumerate(zip(self.axes, self.cells, orders)):
            distinct, rows = np.unique(points[:, k], return_inverse=True)
            nodes, factors = self._along(axis, cells, distinct, order)
            columns = (columns[:, :, None] * (cells + 1) + nodes[rows, None]).reshape(count, -1)
            weights = (weights[:, :, None] * factors[rows, None]).reshape(count, -1)
        is_used = weights != 0
        starts = np.concatenate([[0], np.cumsum(is_used.sum(axis=1))])
        shape = count, math.prod(cells + 1 for cells in self.cells)
        return sp.csr_array((weights[is_used], columns[is_used], starts), shape)

    def _along(self, axis: Axis, cells: int, places: Floats, order: int) -> tuple[Ints, Floats]:
        step = (axis.last - axis.first) / cells
        at = (places - axis.first) / step
        at = np.where(np.abs(at - np.rint(2 * at) / 2) < _ROUNDING, np.rint(2 * at) / 2, at)
        if not (is_inside := (at >= 0) & (at <= cells)).all():
            place = f"{axis.name} = {places[np.argmin(is_inside)]:g}"
            message = f"a field is read at {place}, outside [{axis.first:g}, {axis.last:g}]"
            raise error(message, axis.span)
        scheme = self.time_order if axis.is_time else 0
        if scheme == 1 and order == 1:
            first, width = np.ceil(at) - 1, 2
        elif scheme == 2 and order == 0 and (at % 1 == 0).all():
            return _averaged(at.astype(np.intp), cells)
        else:
            first, width = np.floor(at - order / 2), min(order + 2, cells + 1)
        nodes = np.clip(first, 0, cells + 1 - width).astype(np.intp)[:, None] + np.arange(width)
        powers = (nodes - at[:, None])[:, None, :] ** np.arange(width)[:, None]
        factors = math.factorial(order) * np.linalg.inv(powers)[:, :, order]
        factors[np.abs(factors) < _ROUNDING] = 0
        is_used = factors.any(axis=0)
        return nodes[:, is_used], factors[:, is_used] / step**order


def _averaged(at: Ints, cells: int) -> tuple[Ints, Floats]:
    """Newmark's mean of three levels, which keeps a wave stable at any step."""
    is_end = ((at == 0) | (at == cells))[:, None]
    factors = np.where(is_end, [0.0, 1.0, 0.0], [0.25, 0.5, 0.25])
    return np.clip(at[:, None] + np.arange(-1, 2), 0, cells), factors


def nodes_of(axis: Axis, cells: int) -> Floats:
    return np.linspace(axis.first, axis.last, cells + 1)


def resampled(values: Floats, places: Floats, targets: Floats, axis: int) -> Floats:
    """The values along one axis at other places, by straight lines that go on past the ends."""
    if len(places) == 1:
        return np.repeat(values, len(targets), axis)
    left = np.clip(np.searchsorted(places, targets) - 1, 0, len(places) - 2)
    share = (targets - places[left]) / (places[left + 1] - places[left])
    share = share.reshape(-1, *(1,) * (values.ndim - axis - 1))
    return (1 - share) * values.take(left, axis) + share * values.take(left + 1, axis)


def regridded(values: Floats, cells: tuple[int, ...]) -> Floats:
    """A field on another uniform grid."""
    for k, count in enumerate(cells):
        old, new = np.linspace(0, 1, values.shape[k]), np.linspace(0, 1, count + 1)
        values = resampled(values, old, new, k)
    return values
