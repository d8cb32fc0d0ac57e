"""The worst data for a given point: a value that is reached, and a bound that nothing passes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from nscolang.intervals.ranges import maximum
from nscolang.ir.batch import Batch
from nscolang.ir.functions import INF, Floats
from nscolang.ir.nodes import Node
from nscolang.ir.problem import Layout, Point, Problem
from nscolang.robust.pieces import Pieces
from nscolang.robust.rows import DataDegrees, NotAffine, fixing, store
from nscolang.verify.jets import Jet, Linearisation
from nscolang.verify.static import least_eigenvalues

_MOST_CORNERS = 4096
_DRAWS = 256


@dataclass(frozen=True)
class Worst:
    """The largest value of each element of a vector. NaN where some data leaves it undefined."""

    value: Floats
    bound: Floats
    where: Callable[[int], Floats]
    """The flat data that gives an element its `value`."""


class Adversary:
    """The problem turned round: the unknowns are fixed, and the data is free to move."""

    def __init__(self, problem: Problem, point: Point) -> None:
        self._problem = replace(problem, variables=problem.uncertain, uncertain=())
        self._box: Layout = self._problem.layout
        self._fix, self._degrees = fixing(problem, point), DataDegrees(problem)
        self._pieces = Pieces(problem, self._affine_extreme)

    def slopes(self, vector: Node, data: Floats) -> Jet:
        return Linearisation(self._problem, data).of(self._fix(vector))

    @np.errstate(all="ignore")
    def largest(self, vector: Node, enough: float = -INF) -> Worst:
        """A bound at or below `enough` is not made tighter."""
        if self._degrees[vector] <= 1:
            return self._at_corners(vector)
        search = cache(lambda: self._search(vector, enough))
        try:
            value = self._problem.data.evaluate(self._fix(self._pieces.extreme(vector, 1)))
        except NotAffine:
            return search()
        return Worst(value, value, lambda row: search().where(row))

    def _affine_extreme(self, vector: Node, sign: int) -> Node:
        return store(self._problem, sign * self._at_corners(vector * sign).value)

    def _search(self, vector: Node, enough: float) -> Worst:
        box = {v.node: (v.lower, v.upper) for v in self._problem.variables}
        found = maximum(self._problem.data, self._fix(vector), box, enough=enough)
        bound = np.where(found.defined | np.isnan(found.bound), found.bound, INF)
        members = found.where.items()
        return Worst(
            found.value, bound, lambda row: self._box.pack({u: v[row] for u, v in members})
        )

    def _at_corners(self, vector: Node) -> Worst:
        lower, upper = self._box.lower, self._box.upper
        centre, slopes = self.slopes(vector, (lower + upper) / 2)
        slopes.sum_duplicates()
        value = centre + abs(slopes) @ ((upper - lower) / 2)
        return Worst(
            value, value, lambda row: np.where(slopes[[row]].toarray()[0] > 0, upper, lower)
        )

    @np.errstate(all="ignore")
    def indefiniteness(self, elements: Node, order: int) -> Worst:
        """Minus the least eigenvalue of each of the matrices that have these flat elements."""
        lower, upper = self._box.lower, self._box.upper
        typical = self.slopes(elements, lower + 0.7 * (upper - lower))
        is_affine = self._degrees[elements] <= 1
        moving = np.unique(typical.jacobian.indices)
        is_complete = is_affine and 2 ** len(moving) <= _MOST_CORNERS
        if is_complete:
            # The least eigenvalue is concave in affine data, so a corner is worst.
            shares = np.zeros((2 ** len(moving), len(lower)))
            shares[:, moving] = np.arange(len(shares))[:, None] >> np.arange(len(moving)) & 1
        else:
            shares = np.random.default_rng(0).uniform(size=(_DRAWS, len(lower)))
            shares = np.vstack([shares, shares > 0.5, *self._descents(typical, order)])
        points = lower + shares * (upper - lower)
        values = Batch(self._problem, points).values(self._fix(elements))
        excess = -least_eigenvalues(values, order).reshape(len(points), -1)
        value = bound = excess.max(axis=0)
        if not is_complete:
            high, low = self.largest(elements).bound, -self.largest(-elements).bound
            radii = np.nan_to_num((high - low) / 2, nan=INF, posinf=INF)
            # No change within the radii moves an eigenvalue by more than their own largest.
            bound = -least_eigenvalues((high + low) / 2, order) - least_eigenvalues(-radii, order)
            bound = np.nan_to_num(bound, nan=INF, posinf=INF)
        return Worst(value, bound, lambda row: points[np.argmax(excess[:, row])])

    def _descents(self, typical: Jet, order: int) -> list[Floats]:
        """For each eigenvector of each matrix, the corner that lowers the form along it most."""
        corners = []
        for k, matrix in enumerate(np.nan_to_num(typical.value).reshape(-1, order, order)):
            slopes = typical.jacobian[k * order**2 : (k + 1) * order**2]
            for vector in np.linalg.eigh(matrix + matrix.T)[1].T:
                corners.append(1.0 * (np.outer(vector, vector).ravel() @ slopes < 0))
        return corners
