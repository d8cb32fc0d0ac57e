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

_RULE_BITS = 64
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
        self._r = _fixed(mesh.halves * mesh.r / span, 256)
        self._q = _fixed(mesh.halves * mesh.q * span, 256) if mesh.q.any() else None
        self._w = _fixed(mesh.halves * mesh.w * (span * self.unit), 256)
        starts = mesh.starts * [1, span]
        starts /= np.abs(starts).max(1, keepdims=True)
        (y, z), self._far = _fixed(starts, bits)
        slopes = np.full(mesh.r.shape, z, object)
        values, rise = _integral(self._r * slopes >> 256)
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
            z, far_z = _integral(load >> 256)
            self._last[power], far_y = _integral(self._r * z >> 256)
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
            polynomial = [mpmath.mpf(self._miss[k]) for k in sorted(self._miss, reverse=True)]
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

    def eigenfunction(self, eigenvalue: float) -> tuple[Floats, Floats]:
        """The values and slopes of the partial sum."""
        top, bottom = (eigenvalue / self.unit).as_integer_ratio()
        sums = []
        for polynomial in (self._y, self._z):
            total: Any = 0
            for power in sorted(polynomial, reverse=True):
                total = total * top // bottom + polynomial[power]
            sums.append((total / (1 << self._bits)).astype(float))
        return sums[0], sums[1] * self.mesh.r / self._span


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
