"""Newton's method on the first-order conditions of a problem with equations and bounds.

    ∇f + Jᵀy − Σ ±z = 0,    g = b,    z · (distance to its bound) = μ

Each step solves one sparse system. μ falls to nothing, and is absent where there are no bounds.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from nsco_casadi.algebra import call
from nsco_casadi.nlp import Nlp
from nscolang.ir.functions import Floats

_FLAT = 1e-9
"""In balanced units, a curvature that is none."""
_DENSE_ROW = 200


@dataclass(frozen=True)
class _System:
    solve: Callable[[Floats, Floats], tuple[Floats, Floats]]
    curvature: sp.csr_array
    shift: float
    """What was added to the curvature to make the step go down."""


class Newton:
    def __init__(self, nlp: Nlp, start: Floats, tolerance: float) -> None:
        self._nlp, self._tolerance = nlp, tolerance
        self.rows = np.flatnonzero(~nlp.graph.is_domain)
        slack = np.where(nlp.lower == nlp.upper, 1e-10 * np.maximum(np.abs(nlp.lower), 1), 0)
        lower, upper = nlp.lower - slack, nlp.upper + slack
        margin = 1e-2 * np.minimum(upper - lower, np.maximum(np.abs(start), 1))
        self.x = np.clip(start, lower + margin, upper - margin)
        bounds = np.r_[lower, -upper]
        identity = sp.eye_array(nlp.size)
        self._faces = sp.vstack([identity, -identity], "csr")[np.isfinite(bounds)]
        self._offsets = bounds[np.isfinite(bounds)]
        self.y = np.zeros(len(self.rows))
        self._first_size = self._size()
        self._mu = 0.1 * (self._first_size or 1) / max(len(self._offsets), 1)
        self._z = self._mu / self._gaps(self.x)
        self._shift = 0.0
        self.has_converged = self.is_minimum = False

    @property
    def has_run_away(self) -> bool:
        return self._nlp.slopes(self.x).objective < -1e11 * max(self._first_size, 100)

    def _gaps(self, x: Floats) -> Floats:
        return self._faces @ x - self._offsets

    def _size(self) -> float:
        slopes = self._nlp.slopes(self.x)
        return abs(slopes.objective) + float(np.abs(slopes.gradient) @ np.abs(self.x))

    def _misses(self, x: Floats) -> Floats:
        return (self._nlp.slopes(x).rows - self._nlp.graph.row_lower)[self.rows]

    def advance(self) -> bool:
        """Takes one step. False if none can be taken."""
        slopes, misses = self._nlp.slopes(self.x), self._misses(self.x)
        gaps, jacobian = self._gaps(self.x), slopes.jacobian.tocsr()[self.rows]
        curvature = self._hessian() + self._faces.T @ sp.diags_array(self._z / gaps) @ self._faces
        if not (slopes.are_finite and np.isfinite(curvature.data).all()):
            return False
        system = _factorised(curvature, jacobian, self._shift)
        gradient = slopes.gradient - self._faces.T @ (self._mu / gaps)
        step, change = system.solve(-gradient - jacobian.T @ self.y, -misses)
        size = max(self._size(), 1e-9 * self._first_size) or 1.0
        gain = abs(step @ system.curvature @ step)
        sizes = abs(jacobian) @ np.abs(self.x)
        miss = np.abs(misses / (sizes + 1e-6 * (sizes.max(initial=0) or 1))).max(initial=0)
        is_close = gain <= 1e-10 * size and miss <= 1e-6
        prices = 1.5 * np.abs(self.y + change) + 1e-6 * size / np.maximum(sizes, 1)
        length = self._move(step, system, prices, gradient, is_close)
        if length == 0 or self.has_run_away:
            return False
        self.y += length * change
        dz = self._mu / gaps - self._z - self._z / gaps * (self._faces @ step)
        self._z += _reach(self._z, dz) * dz
        self._shift, self.is_minimum = system.shift, system.shift == 0
        duality = self._mu * len(gaps)
        if duality > 1e-3 * self._tolerance * size:
            if gain <= max(duality, 1e-10 * size) and miss <= 1e-2:
                self._mu /= 10
        else:
            self.has_converged = gain <= self._tolerance**2 * size and miss <= self._tolerance
        return True

    def _hessian(self) -> sp.csr_array:
        nlp, weights = self._nlp, np.zeros(len(self._nlp.graph.is_domain))
        weights[self.rows] = self.y
        (entries,) = call(nlp.graph.hessian, self.x, nlp.parameters, 1.0, weights)
        pattern = nlp.graph.hessian.sparsity_out(0)
        triangle = sp.csc_array((entries, pattern.row(), pattern.colind()), (nlp.size, nlp.size))
        return sp.csr_array(triangle + sp.triu(triangle, 1).T)

    def _move(
        self, step: Floats, system: _System, prices: Floats, gradient: Floats, is_close: bool
    ) -> float:
        """Goes as far as lowers the objective plus the priced misses, and gives that share."""

        def merit(x: Floats) -> float:
            barrier = self._mu * np.log(self._gaps(x)).sum()
            slopes = self._nlp.slopes(x)
            value = slopes.objective - barrier + prices @ np.abs(self._misses(x))
            return value if slopes.are_finite else np.nan

        before = merit(self.x)
        slope = min(float(gradient @ step - prices @ np.abs(self._misses(self.x))), 0.0)
        length = _reach(self._gaps(self.x), self._faces @ step)
        while length > 1e-10:
            x = self.x + length * step
            bar = np.inf if is_close else before + 1e-4 * length * slope + 1e-13 * abs(before)
            if not merit(x) < bar and length == 1:
                # A full step along curved equations can be right and yet miss them by more.
                x = x + system.solve(np.zeros(len(x)), -self._misses(x))[0]
            if merit(x) < bar:
                self.x = x
                return length
            length /= 2
        return 0.0


def _reach(values: Floats, change: Floats) -> float:
    """The largest share of a change, up to all of it, that keeps the values positive."""
    return float(np.min(-0.995 * values[change < 0] / change[change < 0], initial=1.0))


def _factorised(curvature: sp.csr_array, jacobian: sp.csr_array, last_shift: float) -> _System:
    size = curvature.shape[0]
    matrix = sp.block_array([[curvature, jacobian.T], [jacobian, None]], format="csr")
    units = np.ones(matrix.shape[0])
    for _ in range(4):
        largest = abs(matrix).max(axis=1).toarray().ravel()
        scaling = sp.diags_array(1 / np.sqrt(np.where(largest > 0, largest, 1)))
        matrix, units = sp.csr_array(scaling @ matrix @ scaling), scaling @ units
    rows = matrix[size:, :size]
    rows = rows[np.diff(rows.indptr) <= _DENSE_ROW]
    # This is definite only if the curvature is so along the equations.
    stiffened, shift = matrix[:size, :size] + 1e5 * rows.T @ rows, 0.0
    while not _is_definite(stiffened + (shift + _FLAT) * sp.eye_array(size)):
        shift = 4 * shift or max(last_shift / 4, 1e-6)
    diagonal = np.r_[np.full(size, 2 * shift + 1e-12), np.full(len(units) - size, -1e-13)]
    factors = splu((matrix + sp.diags_array(diagonal)).tocsc())

    def solve(upper: Floats, lower: Floats) -> tuple[Floats, Floats]:
        solution = units * factors.solve(units * np.r_[upper, lower])
        return solution[:size], solution[size:]

    return _System(solve, curvature + sp.diags_array(diagonal[:size] / units[:size] ** 2), shift)


def _is_definite(matrix: sp.csr_array) -> bool:
    try:
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())
