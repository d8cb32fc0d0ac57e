"""`sin`, `cos`, `exp` and `log` on whole vectors, within 2 ulp.

Each reduces its argument to a short interval and sums a Taylor series there. A lane outside the
range of the reduction (huge, subnormal, infinite or NaN) gets the C library's value.
"""

from __future__ import annotations

import math
import struct
import sys
from fractions import Fraction
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from nsco_numba.kernels.lanes import Lanes


def _pieces(digits: str, count: int) -> list[float]:
    """A constant as a sum. All terms but the last have 33 bits, so small multiples are exact."""
    rest, pieces = Fraction(digits), []
    for _ in range(count - 1):
        mantissa, exponent = math.frexp(rest)
        pieces.append(math.ldexp(round(mantissa * 2**33), exponent - 33))
        rest -= Fraction(pieces[-1])
    return [*pieces, float(rest)]


_HALF_PI = _pieces("1.570796326794896619231321691639751442098584699687552910487472", 4)
_LOG_2 = _pieces("0.693147180559945309417232121458176568075500134360255254120680", 2)
_ROOT_HALF_BITS = struct.unpack("q", struct.pack("d", math.sqrt(0.5)))[0]
_MANTISSA_BITS = 52
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS
"""Adding it rounds to a whole number, and leaves that number in the low bits."""


def _polynomial(x: Lanes, coefficients: list[float]) -> Lanes:
    """Estrin's scheme: its steps, unlike Horner's, need not wait for each other."""
    terms = [x.like(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = [x.times_plus(high, low) for low, high in zip(terms[::2], terms[1::2])]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


def _sine(x: Lanes, quarter_turns: int) -> Lanes:
    """sin(x + quarter_turns·π/2), from x = k·π/2 + r with |r| ≤ π/4."""
    rounded = x.times_plus(2 / math.pi, _ROUNDER)
    k = rounded - _ROUNDER
    exact = k.times_plus(-_HALF_PI[0], x)
    head = k.times_plus(-_HALF_PI[1], exact)
    lost = k.times_plus(-_HALF_PI[1], exact - head)
    r = k.times_plus(-_HALF_PI[3], head + k.times_plus(-_HALF_PI[2], lost))
    z = r * r
    odd, even = (
        _polynomial(z, [(-1) ** n / math.factorial(2 * n + shift) for n in range(1, 9)])
        for shift in (1, 0)
    )
    quadrant = rounded.bits() + quarter_turns
    sine, cosine = (r * z).times_plus(odd, r), z.times_plus(even, 1)
    value = (quadrant & 1).equals(0).pick(sine, cosine)
    return (value.bits() ^ ((quadrant & 2) << 62)).from_bits()


def sin(x: Lanes) -> Lanes:
    return x.equals(0).pick(x, _sine(x, 0)).patched(abs(x) < 1e6, "sin", x)


def cos(x: Lanes) -> Lanes:
    return _sine(x, 1).patched(abs(x) < 1e6, "cos", x)


def exp(x: Lanes) -> Lanes:
    """2^k·exp(r), from x = k·log 2 + r."""
    rounded = x.times_plus(1 / math.log(2), _ROUNDER)
    k = rounded - _ROUNDER
    r = k.times_plus(-_LOG_2[1], k.times_plus(-_LOG_2[0], x))
    tail = _polynomial(r, [1 / math.factorial(n) for n in range(2, 14)])
    near_one = (r * r).times_plus(tail, r) + 1
    value = (near_one.bits() + (rounded.bits() << _MANTISSA_BITS)).from_bits()
    vanishes = x < -746
    return vanishes.pick(0, value).patched(vanishes | (abs(x) < 700), "exp", x)


def log(x: Lanes) -> Lanes:
    """k·log 2 + 2·atanh(s), from x = 2^k·(1 + f) with √½ ≤ 1 + f < √2 and s = f/(2 + f)."""
    exponent = (x.bits() - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    f = (x.bits() - (exponent << _MANTISSA_BITS)).from_bits() - 1
    k = (x.like(_ROUNDER).bits() + exponent).from_bits() - _ROUNDER
    s = f / (f + 2)
    z = s * s
    tail = z * _polynomial(z, [2 / (2 * n + 1) for n in range(1, 11)])
    # 2s = f - s·f, and f is exact, so only the small correction is rounded.
    value = k * _LOG_2[0] + (f - (s * (f - tail) - k * _LOG_2[1]))
    return value.patched((x >= sys.float_info.min) & (x < math.inf), "log", x)
