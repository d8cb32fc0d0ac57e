"""Bernstein polynomials on an interval, and their tensor products on a box."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import comb, roots_legendre

from nscolang.ir.functions import Floats


def bernstein(degree: int, places: Floats) -> Floats:
    """A row for each place in [0, 1], and a column for each polynomial."""
    k, t = np.arange(degree + 1), places[:, None]
    return comb(degree, k) * t**k * (1 - t) ** (degree - k)


def operational_matrix(degree: int) -> Floats:
    """From a polynomial's Bernstein coefficients on [0, 1] to those of its derivative."""
    k = np.arange(degree + 1.0)
    return np.diag(2 * k - degree) + np.diag(degree - k[:-1], 1) - np.diag(k[1:], -1)


class Line:
    """The polynomials along one axis, with a Gauss rule.

    The Gram matrix of the plain basis has a condition near 4^degree on each axis. So the inner
    polynomials are combined into orthonormal ones, and the two outer ones are made orthogonal to
    them. As in the plain basis, only the first and the last are not zero at their end.
    """

    def __init__(self, first: float, last: float, degree: int, points: int) -> None:
        self.first, self.last, self.degree = first, last, degree
        roots, weights = roots_legendre(points)
        self.places = first + (last - first) * (roots + 1) / 2
        self.weights = weights * (last - first) / 2
        plain = np.sqrt(weights / 2)[:, None] * bernstein(degree, (roots + 1) / 2)
        orthonormal, triangle = np.linalg.qr(plain[:, 1:-1])
        mix = np.eye(degree + 1)
        mix[1:-1, 1:-1] = solve_triangular(triangle, np.eye(degree - 1))
        mix[1:-1, [0, -1]] = -solve_triangular(triangle, orthonormal.T @ plain[:, [0, -1]])
        mix /= np.linalg.norm(plain @ mix, axis=0)
        self._mix, self.length = mix, last - first
        self._slope = operational_matrix(degree) / self.length

    def at(self, places: Floats, order: int = 0) -> Floats:
        coefficients = self._mix
        for _ in range(order):
            coefficients = self._slope @ coefficients
        return bernstein(self.degree, (places - self.first) / self.length) @ coefficients


class Rule:
    """The tensor basis on a grid of weighted places: in the box, or on one of its faces.

    Sums run an axis at a time, so the matrix of all places by all polynomials is never formed.
    """

    def __init__(
        self, lines: Sequence[Line], places: Sequence[Floats], weights: Floats | float = 1.0
    ) -> None:
        self.lines, self.places, self.weights = lines, places, weights
        self.mesh = np.ix_(*places)
        self._values = [line.at(along) for line, along in zip(lines, places)]
        self.size = math.prod(line.degree + 1 for line in lines)

    @classmethod
    def gauss(cls, lines: Sequence[Line], face: tuple[int, int] | None = None) -> Rule:
        """A face is an axis, and 0 or 1 for its lower or upper end."""
        places, weights = [line.places for line in lines], [line.weights for line in lines]
        if face is not None:
            axis, side = face
            places[axis] = np.array([lines[axis].last if side else lines[axis].first])
            weights[axis] = np.ones(1)
        return cls(lines, places, math.prod(np.ix_(*weights)))

    @classmethod
    def panelled(cls, lines: Sequence[Line], panels: int) -> Rule:
        """A short Gauss rule on each of many equal parts of every axis."""
        roots, weights = roots_legendre(4)
        shares = (np.arange(panels)[:, None] + (roots + 1) / 2).ravel() / panels
        widths = [line.length * np.tile(weights, panels) / (2 * panels) for line in lines]
        places = [line.first + line.length * shares for line in lines]
        return cls(lines, places, math.prod(np.ix_(*widths)))

    def values(self, coefficients: Floats) -> Floats:
        tensor = coefficients.reshape([line.degree + 1 for line in self.lines])
        return _contracted(tensor, [values.T for values in self._values])

    def integral(self, function: Floats) -> float:
        return float(np.sum(self.weights * function))

    def moments(self, function: Floats) -> Floats:
        """The integral of the function times each polynomial."""
        return _contracted(self.weights * function, self._values).ravel()

    def matrix(self, factor: Floats | float, orders: Sequence[int] | None = None) -> Floats:
        """The integrals of factor * row's polynomial * a derivative of column's polynomial."""
        count = len(self.lines)
        pairs = [
            values[:, :, None] * line.at(along, order)[:, None, :]
            for line, along, values, order in zip(
                self.lines, self.places, self._values, orders or [0] * count
            )
        ]
        tensor = _contracted(np.asarray(self.weights * factor), pairs)
        rows_first = [*range(0, 2 * count, 2), *range(1, 2 * count, 2)]
        return tensor.transpose(rows_first).reshape(self.size, self.size)


def _contracted(tensor: Floats, factors: Sequence[Floats]) -> Floats:
    for factor in factors:
        tensor = np.tensordot(tensor, factor, (0, 0))
    return tensor
