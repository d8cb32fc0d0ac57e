"""Arrays of intervals, and the four operations with each end rounded outward.

The error of a sum or a product is itself a float, and is computed. So an end moves only if it was
rounded the wrong way, and exact results stay exact.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nscolang.ir.functions import INF, Floats

_SPLITTER = 2.0**27 + 1
_TINY = 1e-280
"""Below this, the error of a product may underflow."""


@dataclass(frozen=True)
class Interval:
    lower: Floats
    upper: Floats

    __array_ufunc__ = None

    @staticmethod
    def of(value: Any) -> Interval:
        if isinstance(value, Interval):
            return value
        point = np.asarray(value, dtype=float)
        return Interval(point, point)

    def each(self, arrange: Callable[[Floats], Floats]) -> Interval:
        return Interval(arrange(self.lower), arrange(self.upper))

    def __getitem__(self, key: Any) -> Interval:
        return Interval(self.lower[key], self.upper[key])

    @property
    def magnitude(self) -> Floats:
        return np.maximum(-self.lower, self.upper)

    def holds(self, value: float) -> Any:
        return (self.lower <= value) & (value <= self.upper)

    def hull(self, other: Interval) -> Interval:
        return Interval(np.minimum(self.lower, other.lower), np.maximum(self.upper, other.upper))

    def meet(self, other: Interval) -> Interval:
        return Interval(np.fmax(self.lower, other.lower), np.fmin(self.upper, other.upper))

    def unless(self, mask: Any, other: Interval) -> Interval:
        """This, but `other` where the mask is true."""
        return Interval(
            np.where(mask, other.lower, self.lower), np.where(mask, other.upper, self.upper)
        )

    def __neg__(self) -> Interval:
        return Interval(-self.upper, -self.lower)

    def __abs__(self) -> Interval:
        return Interval(np.maximum(np.maximum(self.lower, -self.upper), 0), self.magnitude)

    def __add__(self, other: Any) -> Interval:
        other = Interval.of(other)
        return Interval(_sum_down(self.lower, other.lower), -_sum_down(-self.upper, -other.upper))

    __radd__ = __add__

    def __sub__(self, other: Any) -> Interval:
        return self + -Interval.of(other)

    def __rsub__(self, other: Any) -> Interval:
        return -self + other

    def __mul__(self, other: Any) -> Interval:
        return _corners(_product, self, Interval.of(other))

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Interval:
        other = Interval.of(other)
        # A zero at an end gets the sign of the rest of the divisor.
        signed = Interval(other.lower + 0.0, np.where(other.upper == 0, -0.0, other.upper))
        straddles = other.holds(0) & ((other.lower < 0) == (other.upper > 0))
        return _corners(_quotient, self, signed).unless(straddles, WHOLE)

    def __rtruediv__(self, other: Any) -> Interval:
        return Interval.of(other) / self

    def __pow__(self, other: Any) -> Interval:
        from nscolang.intervals.functions import power

        return power(self, Interval.of(other))


WHOLE = Interval(np.array(-INF), np.array(INF))


def _down(value: Floats, error: Floats) -> Floats:
    """A float at or below `value + error`. An error that is NaN has an unknown sign."""
    return np.where(error >= 0, value, np.nextafter(value, -INF))


def _sum_down(a: Floats, b: Floats) -> Floats:
    total = a + b
    share = total - a
    return np.fmax(_down(total, (a - (total - share)) + (b - share)), -INF)


def _halves(a: Floats) -> tuple[Floats, Floats]:
    scaled = _SPLITTER * a
    high = scaled - (scaled - a)
    return high, a - high


def _product(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """The rounded product and its error, by Dekker's method. Zero times anything is zero."""
    value, (a1, a2), (b1, b2) = a * b, _halves(a), _halves(b)
    error = a2 * b2 - (((value - a1 * b1) - a2 * b1) - a1 * b2)
    error = np.where((np.abs(value) < _TINY) | np.isinf(error), np.nan, error)
    zero = (a == 0) | (b == 0)
    return np.where(zero, 0.0, value), np.where(zero, 0.0, error)


def _quotient(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """The rounded quotient, and a number with the sign of its error."""
    value = a / b
    back, error = _product(value, b)
    zero = (a == 0) | np.isinf(b)
    return np.where(zero, 0.0, value), np.where(zero, 0.0, ((a - back) - error) * np.sign(b))


def _corners(operation: Callable[..., tuple[Floats, Floats]], a: Interval, b: Interval) -> Interval:
    lower, upper = np.array(INF), np.array(-INF)
    for x in _ends(a):
        for y in _ends(b):
            value, error = operation(x, y)
            lower = np.minimum(lower, _down(value, error))
            upper = np.maximum(upper, -_down(-value, -error))
    return Interval(lower, upper)


def _ends(x: Interval) -> tuple[Floats, ...]:
    return (x.lower,) if x.lower is x.upper else (x.lower, x.upper)


def square_root(x: Interval) -> Interval:
    """IEEE rounds a root correctly, so its square tells which way it went."""

    def rounded(square: Floats, side: float) -> Floats:
        root = np.sqrt(square)
        back, error = _product(root, root)
        return side * _down(side * root, side * ((square - back) - error))

    return Interval(np.maximum(rounded(x.lower, 1), 0), rounded(x.upper, -1))
