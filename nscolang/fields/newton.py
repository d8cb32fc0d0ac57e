"""Damped Newton steps on a square sparse system, with one factorisation while it serves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from nscolang.ir.algebra import NUMPY
from nscolang.ir.functions import Floats
from nscolang.ir.lowering import Dataset, Lowering
from nscolang.ir.nodes import Unknown
from nscolang.ir.problem import Constraint
from nscolang.verify.jets import JETS, Jet, as_jet

_SETTLED, _ROUNDING, _NOISY = 1e-10, 1e-6, 1e-3
_LAST_DIGITS = 1e-14
_MOST_STEPS = 60


class NoSolution(Exception):
    pass


class Miscounted(NoSolution):
    def __init__(self, equations: int, values: int) -> None:
        super().__init__(f"the grid has {equations:,} equations for {values:,} values")
        self.surplus = equations - values


class Newton:
    """`columns` gives, for each array, the map from the unknown vector to its elements."""

    def __init__(
        self, data: Dataset, equations: Sequence[Constraint], columns: dict[Unknown, sp.csr_array]
    ) -> None:
        self._data, self._equations, self._columns = data, equations, columns
        self._solve: Callable[[Floats], Floats] | None = None
        self._known: dict[Unknown, Floats] = {}
        self._sizes: Floats = np.empty(0)

    def _rows(self, algebra: Any, point: dict[Unknown, Any]) -> list[Any]:
        lowering = Lowering(self._data, algebra, self._known | point)
        return [lowering.lower(c.body - c.sides[1], c.loops, c.size) for c in self._equations]

    def _point(self, vector: Floats) -> dict[Unknown, Floats]:
        return {u: to @ vector + self._known.get(u, 0) for u, to in self._columns.items()}

    def residual(self, vector: Floats) -> Floats:
        return np.concatenate([np.empty(0), *self._rows(NUMPY, self._point(vector))])

    def _factored(self, vector: Floats) -> Callable[[Floats], Floats]:
        jets = {u: Jet(values, self._columns[u]) for u, values in self._point(vector).items()}
        rows = [as_jet(row, len(vector)).jacobian for row in self._rows(JETS, jets)]
        matrix = sp.vstack([sp.csr_array((0, len(vector))), *rows], "csr")
        if matrix.shape[0] != len(vector):
            raise Miscounted(matrix.shape[0], len(vector))
        # By sums, so that an integral's dense row is a late pivot and does not fill the factors.
        self._sizes = sizes = abs(matrix).sum(axis=1)
        if not (np.isfinite(sizes) & (sizes > 0)).all():
            raise NoSolution("the equations are undefined or singular at the start")
        try:
            factors = splu(sp.csc_array(sp.diags_array(1 / sizes) @ matrix))
        except RuntimeError:
            raise NoSolution("the equations are singular") from None
        return lambda residual: factors.solve(residual / sizes)

    @np.errstate(all="ignore")
    def root(self, vector: Floats, known: dict[Unknown, Floats] | None = None) -> Floats:
        """`known` is added to the arrays, and gives the other unknowns."""
        self._known = known or {}
        residual = self.residual(vector)
        if not np.isfinite(residual).all():
            raise NoSolution("the equations are undefined at the start")
        step = None
        for _ in range(_MOST_STEPS):
            is_fresh = self._solve is None
            solve = self._solve = self._solve or self._factored(vector)
            step = solve(residual) if step is None else step
            length, size = np.linalg.norm(step), np.linalg.norm(vector)
            if length <= _SETTLED * size:
                return vector - step
            for share in 0.5 ** np.arange(20 if is_fresh else 1):
                trial = vector - share * step
                left = self.residual(trial)
                following = solve(left)
                if (ratio := np.linalg.norm(following) / length) <= 1 - share / 4:
                    vector, residual, step = trial, left, following
                    break
            else:
                is_exact = (abs(residual) <= _LAST_DIGITS * self._sizes * abs(vector).max()).all()
                if is_fresh and length <= (_NOISY if is_exact else _ROUNDING) * size:
                    return vector
                if is_fresh and is_exact:
                    raise NoSolution(
                        "rounding swamps the solution: the equations are nearly singular, "
                        "or the grid is too fine for their order"
                    )
                if is_fresh:
                    break
            if not ratio <= 0.1:
                self._solve = step = None
        raise NoSolution("Newton's method did not converge; there may be no solution, or many")
