"""Meshes of the unit horizon, and polynomials on them through the three Radau points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import polynomial

from nscolang.ir.curves import ROUNDING
from nscolang.ir.functions import Floats, Ints
from nscolang.ir.scopes import counting

DEGREE = 3
RADAU_POINTS = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])
RADAU_WEIGHTS = np.array([(16 - 6**0.5) / 36, (16 + 6**0.5) / 36, 1 / 9])

NARROWEST = 1e-8
"""No interval is shorter than this share of the horizon."""


@dataclass(frozen=True, eq=False)
class Mesh:
    edges: Floats

    @property
    def size(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def widths(self) -> Floats:
        return np.diff(self.edges)

    def places(self, along: Floats) -> Floats:
        """A row for each interval: the places at the given shares of it."""
        return self.edges[:-1, None] * (1 - along) + self.edges[1:, None] * along

    @cached_property
    def nodes(self) -> Floats:
        """The start, then the collocation points."""
        return np.r_[0.0, self.places(RADAU_POINTS).ravel()]

    @cached_property
    def weights(self) -> Floats:
        """The quadrature weights of the collocation points."""
        return np.outer(self.widths, RADAU_WEIGHTS).ravel()

    @cached_property
    def cells(self) -> Floats:
        """The ends of stretches as long as the weights. Each holds its collocation point."""
        return np.r_[0.0, self.places(np.r_[np.cumsum(RADAU_WEIGHTS[:-1]), 1.0]).ravel()]

    def interval_of(self, places: Floats) -> Ints:
        return np.searchsorted(self.edges[1:-1], places - ROUNDING)

    @property
    def middles(self) -> Floats:
        return (self.edges[:-1] + self.edges[1:]) / 2

    def split(self, parts: Ints) -> Mesh:
        """Each interval cut into so many equal parts."""
        parts = np.clip(parts, 1, np.maximum(self.widths // NARROWEST, 1)).astype(np.intp)
        owners = np.repeat(np.arange(self.size), parts)
        return Mesh(np.r_[self.edges[owners] + counting(parts) * (self.widths / parts)[owners], 1])


def even_mesh(size: int, marks: Floats) -> Mesh:
    """`size` intervals of about one length, with an edge at each mark if there are so many."""
    coarse = Mesh(distinct(np.r_[0.0, marks[(marks > 0) & (marks < 1)], 1.0]))
    if coarse.size > size:
        return Mesh(np.linspace(0, 1, size + 1))
    ranks = np.arange(coarse.size + 1)
    spare = np.clip(np.rint(coarse.edges * size) - ranks, 0, size - coarse.size)
    return coarse.split(np.diff(np.maximum.accumulate(spare) + ranks))


def distinct(places: Floats, gap: float = NARROWEST) -> Floats:
    """The places in order, without near repeats. The least and the greatest stay."""
    places = np.unique(places)
    inner = places[1:-1][(np.diff(places)[:-1] > gap) & (places[-1] - places[1:-1] > gap)]
    return np.r_[places[0], inner, places[-1]]


def changes(label: Callable[[Floats], Any], probes: Floats, most: int = 10**6) -> Floats:
    """Where a function of whole values changes between rising probes, by bisection.

    It gives one row for each place. The result is empty if there are more than `most` changes.
    """

    def differ(a: Floats, b: Floats) -> Ints:
        return np.flatnonzero((a != b).any(axis=1))

    labels = label(probes)
    left, right, before, after = probes[:-1], probes[1:], labels[:-1], labels[1:]
    for _ in range(64):
        keep = differ(before, after)
        left, right, before, after = left[keep], right[keep], before[keep], after[keep]
        if not 0 < len(keep) <= most:
            return np.empty(0)
        if (right - left).max() < 1e-14 * (probes[-1] - probes[0]):
            break
        middle = (left + right) / 2
        between = label(middle)
        left, right = np.r_[left, middle], np.r_[middle, right]
        before, after = np.vstack([before, between]), np.vstack([between, after])
    return np.sort(right)


class Basis:
    """Piecewise polynomials given by their values at the nodes of a mesh.

    A continuous curve is cubic, with a value at every node. Any other is quadratic, with a value
    at every collocation point.
    """

    def __init__(self, mesh: Mesh, continuous: bool) -> None:
        self.mesh = mesh
        self.places = mesh.nodes if continuous else mesh.nodes[1:]
        self._points = np.r_[0.0, RADAU_POINTS] if continuous else RADAU_POINTS
        self._powers = np.linalg.inv(np.vander(self._points, increasing=True))

    def _members(self, intervals: Ints) -> Ints:
        return DEGREE * intervals[:, None] + np.arange(len(self._points))

    def weights(self, places: Floats, order: int = 0) -> sp.csr_array:
        """The map from the values to the curve, or a derivative of it, at the places."""
        intervals = self.mesh.interval_of(places)
        widths = self.mesh.widths[intervals, None]
        along = (places - self.mesh.edges[intervals]) / widths[:, 0]
        entries = polynomial.polyval(along, polynomial.polyder(self._powers, order)).T
        if order == 0:
            # At a node the curve is one unknown exactly, and so inherits its bounds.
            on_node = np.abs(along[:, None] - self._points) * widths <= ROUNDING
            entries = np.where(on_node.any(axis=1, keepdims=True), on_node, entries)
        starts = np.arange(len(places) + 1) * len(self._points)
        matrix = sp.csr_array(
            ((entries / widths**order).ravel(), self._members(intervals).ravel(), starts),
            (len(places), len(self.places)),
        )
        matrix.eliminate_zeros()
        return matrix

    def coefficients(self, values: Floats) -> Floats:
        """By rising power, interval and element, from a row of values for each place."""
        members = values[self._members(np.arange(self.mesh.size))]
        return np.einsum("pm,ime->pie", self._powers, members)


class Delayed:
    """The curves of a basis, seen through a delay and projected on each interval's quadratics.

    A signal that may jump cannot be read at single points that miss its own nodes: the optimiser
    would raise the values that are read and lower those that are paid for, on any mesh. A state
    that is read so makes the costates ragged, and the order falls to 2.
    """

    def __init__(self, basis: Basis, source: Callable[[Floats], Floats]) -> None:
        self._basis, self._source = basis, source

    def weights(self, places: Floats, order: int = 0) -> sp.csr_array:
        mesh = self._basis.mesh
        crossings = changes(
            lambda at: np.searchsorted(mesh.edges, self._source(at))[:, None], mesh.nodes
        )
        cuts = Mesh(np.union1d(mesh.edges, crossings))
        points, weights = np.polynomial.legendre.leggauss(DEGREE)
        at = cuts.places((points + 1) / 2).ravel()
        mass = sp.diags_array(np.outer(cuts.widths, weights / 2).ravel())
        target = Basis(mesh, continuous=False)
        delayed = self._basis.weights(np.clip(self._source(at), 0, 1), order)
        projection = sp.diags_array(1 / mesh.weights) @ target.weights(at).T @ mass @ delayed
        matrix = sp.csr_array(target.weights(places) @ projection)
        matrix.data[np.abs(matrix.data) < 1e-10] = 0
        matrix.eliminate_zeros()
        return matrix
