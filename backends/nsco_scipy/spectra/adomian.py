"""Adomian's decomposition.

The first term meets the condition at the left end, and each next one is the double integral of
`(q - λ w)` times the last, with `r = 1/p` between the two integrals. Terms are polynomials in λ.
They grow large and cancel, so their coefficients are long integers with a fixed binary point.
The integrals are Gauss rules on the mesh. Their error is the same small change of the problem in
every term, so the cancellation does not magnify it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import mpmath
import numpy as np

from nsco_scipy.spectra.mesh import INTEGRATE, Mesh
from nscolang.ir.functions import Floats
from nscolang.spectra.modes import WEIGHTS

_RULE_BITS = 60
_FACTOR_BITS = 256
_SCAN = 0.02
"""The step in the root of the eigenvalue, on a scale where neighbours are about 1 apart."""


def _fixed(values: Any, bits: int) -> Any:
    return np.frompyfunc(lambda value: int(Fraction(value) * (1 << bits)), 1, 1)(values)


_RULE = _fixed(np.vstack([INTEGRATE, WEIGHTS]).T, _RULE_BITS)


class Series:
    """Partial sums. A polynomial maps each power of `λ / unit` to its coefficient."""

    def __init__(self, mesh: Mesh, most_terms: int) -> None:
        self.mesh, self.unit, self.terms = mesh, mesh.unit, 1
        self._bits = bits = 192 + 12 * most_terms
        # With `z` in units of 1 / span, the first integral of `r` is 1.
        self._span = span = mesh.integral(mesh.r)
        self._r = _fixed(mesh.halves * mesh.r / span, _FACTOR_BITS)
        self._q = _fixed(mesh.halves * mesh.q * span, _FACTOR_BITS) if mesh.q.any() else None
        self._w = _fixed(mesh.halves * mesh.w * (span * self.unit), _FACTOR_BITS)
        starts = mesh.starts * [1, span]
        starts /= np.abs(starts).max(1, keepdims=True)
        (y, z), self._far = _fixed(starts, bits)
        slopes = np.full(mesh.r.shape, z, object)
        values, rise = _integral(self._r * slopes >> _FACTOR_BITS)
        self._last = {0: values + y}
        self._y, self._z = dict(self._last), {0: slopes}
        self._miss = {0: self._cross(y + rise, z)}

    def _cross(self, y: int, z: int) -> int:
        return (y * self._far[1] - z * self._far[0]) >> self._bits

    def extend(self) -> None:
        loads = {power + 1: -self._w * term for power, term in self._last.items()}
        if self._q is not None:
            for power, term in self._last.items():
                loads[power] = loads.get(power, 0) + self._q * term
        self._last = {}
        for power, load in loads.items():
            z, far_z = _integral(load >> _FACTOR_BITS)
            self._last[power], far_y = _integral(self._r * z >> _FACTOR_BITS)
            self._y[power] = self._y.get(power, 0) + self._last[power]
            self._z[power] = self._z.get(power, 0) + z
            self._miss[power] = self._miss.get(power, 0) + self._cross(far_y, far_z)
        self.terms += 1

    def roots(self, floor: float, count: int, tick: Callable[[], None]) -> list[float]:
        """The lowest roots above `floor` of the far condition on the partial sum."""

        def miss(eigenvalue: float) -> Any:
            return mpmath.polyval(polynomial, mpmath.mpf(eigenvalue / self.unit))

        found: list[float] = []
        with mpmath.workprec(self._bits):
            polynomial = self._polynomial()
            # No partial sum follows more half waves than it has terms.
            steps = np.arange(0, self.terms + math.sqrt(abs(floor) / self.unit), _SCAN)
            low, sign = floor, miss(floor) > 0
            for high in (floor + self.unit * steps[1:] ** 2).tolist():
                if (miss(high) > 0) != sign:
                    tick()
                    found.append(_bisect(miss, low, high))
                    sign = not sign
                if len(found) == count:
                    break
                low = high
        return found

    def eigenfunction(self, root: float) -> tuple[Floats, Floats]:
        """The values and slopes of the partial sum."""
        exact = self._sharpened(root)
        y, z = (self._summed(polynomial, exact) for polynomial in (self._y, self._z))
        return y, z * self.mesh.r / self._span

    def last_share(self, root: float) -> float:
        """The size of the last term against that of the sum."""
        exact = self._sharpened(root)
        last, whole = (np.abs(self._summed(p, exact)).max() for p in (self._last, self._y))
        return float(last / whole)

    def _polynomial(self) -> list[Any]:
        return [mpmath.mpf(self._miss[power]) for power in sorted(self._miss, reverse=True)]

    def _sharpened(self, root: float) -> int:
        """`root / unit` to many bits: where a mode dies away, a float's error would outgrow it."""
        with mpmath.workprec(self._bits):
            exact, polynomial = mpmath.mpf(root) / self.unit, self._polynomial()
            for _ in range(4):
                value, slope = mpmath.polyval(polynomial, exact, derivative=True)
                exact -= value / slope
            return int(mpmath.ldexp(exact, _FACTOR_BITS))

    def _summed(self, polynomial: dict[int, Any], root: int) -> Floats:
        total: Any = 0
        for power in range(max(polynomial), -1, -1):
            total = (total * root >> _FACTOR_BITS) + polynomial.get(power, 0)
        return (total / (1 << self._bits)).astype(float)


def _integral(values: Any) -> tuple[Any, int]:
    """From the left end to each node, and to the right end."""
    parts = values @ _RULE >> _RULE_BITS
    totals = np.cumsum(parts[:, -1])
    return parts[:, :-1] + (totals - parts[:, -1])[:, None], totals[-1]


def _bisect(function: Callable[[float], Any], low: float, high: float) -> float:
    sign = function(low) > 0
    for _ in range(56):
        middle = (low + high) / 2
        low, high = (middle, high) if (function(middle) > 0) == sign else (low, middle)
    return high
