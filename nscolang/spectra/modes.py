"""Eigenfunctions as polynomials on panels of a stretched axis.

The stretched place is `t = log((x - a) / (b - x))`. A power of the distance to an end, which no
polynomial in `x` follows, is an exponential in `t`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre
from scipy.special import expit

from nscolang.ir.functions import Floats

POINTS = 12
NODES, WEIGHTS = legendre.leggauss(POINTS)
TO_SERIES = np.linalg.inv(legendre.legvander(NODES, POINTS - 1))
"""From values at the nodes to Legendre coefficients."""


@dataclass(frozen=True)
class Line:
    first: float
    last: float

    @property
    def length(self) -> float:
        return self.last - self.first

    def place(self, t: Floats) -> Floats:
        distance = self.length * expit(-np.abs(t))
        return np.where(t < 0, self.first + distance, self.last - distance)

    def speed(self, t: Floats) -> Floats:
        """`dx/dt`."""
        return self.length * expit(t) * expit(-t)

    def stretched(self, x: Floats) -> Floats:
        """NaN outside the line."""
        with np.errstate(all="ignore"):
            return np.log(x - self.first) - np.log(self.last - x)


def spread(edges: Floats, nodes: Floats = NODES) -> Floats:
    """Nodes of [-1, 1] on each panel, a row a panel."""
    return edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2


@dataclass(frozen=True)
class Modes:
    """Arrays of values have the axes panel, node and mode."""

    eigenvalues: Floats
    line: Line
    edges: Floats
    values: Floats
    slopes: Floats
    """Derivatives by the stretched place."""

    def quadrature(self) -> tuple[Floats, Floats]:
        """The stretched places of the nodes, and the weights of an integral over `x`."""
        t = spread(self.edges)
        return t, np.diff(self.edges)[:, None] / 2 * WEIGHTS * self.line.speed(t)

    def normalised(self) -> Modes:
        sizes = np.sqrt(np.einsum("pn,pnm->m", self.quadrature()[1], self.values**2))
        return replace(self, values=self.values / sizes, slopes=self.slopes / sizes)

    def at(self, t: Floats, order: int = 0) -> Floats:
        """Derivatives by `x` up to the second, at stretched places, with a column for each mode."""
        t = np.clip(t, self.edges[0], self.edges[-1])
        if order == 0:
            return self.interpolate(self.values, t)
        slopes, speed = self.interpolate(self.slopes, t), self.line.speed(t)[:, None]
        if order == 1:
            return slopes / speed
        return (self.interpolate(self.slopes, t, 1) + np.tanh(t / 2)[:, None] * slopes) / speed**2

    def interpolate(self, table: Floats, t: Floats, order: int = 0) -> Floats:
        """`values` or `slopes` between the nodes, or their derivative by the stretched place."""
        panel = np.clip(np.searchsorted(self.edges, t) - 1, 0, len(self.edges) - 2)
        half = np.diff(self.edges)[panel] / 2
        basis = legendre.legvander((t - self.edges[panel]) / half - 1, POINTS - 1 - order)
        rows = basis @ legendre.legder(TO_SERIES, order) / half[:, None] ** order
        return np.einsum("tn,tnm->tm", rows, table[panel])
