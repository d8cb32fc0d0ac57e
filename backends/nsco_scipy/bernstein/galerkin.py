"""A linear elliptic equation and its boundary conditions, projected on the polynomials."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, lu_solve

from nsco_scipy.bernstein.basis import Line, Rule
from nscolang.ir.functions import Floats

Coefficient = Callable[[Sequence[Floats]], Floats]
"""From a coordinate array for each axis to the values there. The arrays broadcast."""

_SINGULAR = 1e-13


class Unsuited(Exception):
    """The reason why the method cannot solve a model."""


@dataclass(frozen=True)
class Face:
    """`value * z + slope * dz + rest == 0`, where `dz` is along the axis that crosses the face."""

    value: Coefficient
    slope: Coefficient | None
    rest: Coefficient


@dataclass(frozen=True)
class Equation:
    """`sum(terms[orders] * that derivative of z) + gain * w + rest == 0` in a box."""

    box: Sequence[tuple[float, float]]
    terms: Mapping[tuple[int, ...], Coefficient]
    gain: Coefficient
    rest: Coefficient
    faces: Mapping[tuple[int, int], Face]


class Galerkin:
    """The residual is orthogonal to each polynomial that is zero where the value is given."""

    def __init__(self, equation: Equation, degree: int, points: int, panels: int) -> None:
        self.lines = [Line(first, last, degree, points) for first, last in equation.box]
        self.rule = rule = Rule.gauss(self.lines)
        self.fine = fine = Rule.panelled(self.lines, panels)
        """For sources, which may jump. It is too long for matrices."""
        self.gain = equation.gain(rule.mesh)
        operator = np.zeros((rule.size, rule.size))
        for orders, term in equation.terms.items():
            operator += rule.matrix(term(rule.mesh), orders)
        load = fine.moments(equation.rest(fine.mesh))
        is_given = np.zeros([degree + 1] * len(self.lines), bool)
        gram, given = np.zeros_like(operator), np.zeros_like(load)
        for (axis, side), face in equation.faces.items():
            edge = Rule.gauss(self.lines, (axis, side))
            value, rest = face.value(edge.mesh), face.rest(edge.mesh)
            if face.slope is None:
                np.moveaxis(is_given, axis, 0)[-side] = True
                gram += edge.matrix(1.0)
                given -= edge.moments(rest / value)
                continue
            # This weight cancels the flux that integration by parts leaves on the face.
            across = tuple(int(other == axis) for other in range(len(self.lines)))
            weight = (1 - 2 * side) * equation.terms[tuple(2 * n for n in across)](edge.mesh)
            scaled = weight / face.slope(edge.mesh)
            operator += edge.matrix(weight, across) + edge.matrix(scaled * value)
            load += edge.moments(scaled * rest)
        fixed = is_given.ravel()
        self.free = ~fixed
        self._lift = np.zeros(rule.size)
        self._lift[fixed] = np.linalg.solve(gram[np.ix_(fixed, fixed)], given[fixed])
        self._load = load + operator @ self._lift
        self._factors = _factorised(operator[np.ix_(self.free, self.free)])

    def solve(self, moments: Floats, transposed: bool = False) -> Floats:
        """The inverse of the operator, with zero boundary data, on a vector or on columns."""
        solution = np.zeros_like(moments)
        solution[self.free] = lu_solve(
            self._factors, moments[self.free], int(transposed), False, False
        )
        return solution

    def state(self, source: Floats | float = 0.0) -> Floats:
        """The state's coefficients, from the moments of `gain * w`."""
        return self._lift - self.solve(self._load + source)


def _factorised(operator: Floats) -> tuple[Floats, Floats]:
    factors, pivots, _ = lapack.dgetrf(operator)
    if not lapack.dgecon(factors, np.linalg.norm(operator, 1))[0] > _SINGULAR:
        raise Unsuited("the equation and its boundary conditions do not fix one state")
    return factors, pivots
