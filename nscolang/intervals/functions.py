"""The built-in functions on intervals. Each encloses the values where the function has one."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from mpmath.ctx_iv import MPIntervalContext

from nscolang.intervals.arithmetic import WHOLE, Interval, square_root
from nscolang.ir.functions import ELEMENTWISE, INF, Floats, Smoothness

# A context of our own, since the precision of `mpmath.iv` is anyone's to change.
_IV = MPIntervalContext()
_IV.prec = 80
_FAR = 800.0
"""Beyond this, an exponential has overflowed or underflowed."""
_LARGEST_WHOLE_POWER = 2**31
_PI = math.nextafter(math.pi, INF)


def _tanh(x: Any) -> Any:
    return 1 - 2 / (_IV.exp(2 * x) + 1)


_PRECISE: dict[str, Callable[..., Any]] = {
    "exp": _IV.exp,
    "log": _IV.log,
    "log10": lambda x: _IV.log(x) / _IV.log(10),
    "sin": _IV.sin,
    "cos": _IV.cos,
    "tan": _IV.tan,
    "asin": lambda x: _IV.atan2(x, _IV.sqrt(1 - x**2)),
    "acos": lambda x: _IV.atan2(_IV.sqrt(1 - x**2), x),
    "atan": lambda x: _IV.atan2(x, 1),
    "atan2": _IV.atan2,
    "sinh": lambda x: (_IV.exp(x) - _IV.exp(-x)) / 2,
    "cosh": lambda x: (_IV.exp(x) + _IV.exp(-x)) / 2,
    "tanh": _tanh,
}


@functools.lru_cache(maxsize=1 << 16)
def _precise(name: str, *ends: float) -> tuple[float, float]:
    if not all(a <= b for a, b in zip(ends[::2], ends[1::2])):
        return -INF, INF
    value = _PRECISE[name](*(_IV.mpf(pair) for pair in zip(ends[::2], ends[1::2])))
    lower, upper = float(value.a), float(value.b)
    return (
        lower if lower <= value.a else math.nextafter(lower, -INF),
        upper if upper >= value.b else math.nextafter(upper, INF),
    )


def _by_mpmath(name: str, *args: Interval) -> Interval:
    ends = np.broadcast_arrays(*(end for x in args for end in (x.lower, x.upper)))
    rows = [_precise(name, *row) for row in zip(*(end.ravel().tolist() for end in ends))]
    lower, upper = np.array(rows).reshape(-1, 2).T.reshape(2, *ends[0].shape)
    return Interval(lower, upper).meet(Interval(*map(np.array, ELEMENTWISE[name].image)))


def _monotone(name: str, x: Interval) -> Interval:
    if name in ("exp", "sinh", "cosh", "tanh"):
        x = x.each(lambda end: np.clip(end, -_FAR, _FAR))
    first, last = (_by_mpmath(name, Interval.of(end)) for end in (x.lower, x.upper))
    value = first.hull(last)
    return value.meet(Interval(np.array(-1.0), np.array(1.0))) if name == "tanh" else value


def _whole_power(base: Interval, exponent: Floats) -> Interval:
    def of_end(end: Floats) -> Interval:
        value, factor, left = Interval.of(1.0), Interval.of(end), np.abs(exponent)
        while True:
            value = value.unless(left % 2 == 1, value * factor)
            if not (left := left // 2).any():
                return value
            factor = factor * factor

    even = exponent % 2 == 0
    base = base.unless(even, abs(base))
    lower, upper = of_end(base.lower).lower, of_end(base.upper).upper
    value = Interval(np.where(base.lower >= 0, np.maximum(lower, 0), lower), upper)
    return value.unless(exponent < 0, 1 / value) if (exponent < 0).any() else value


def _is_whole(x: Interval) -> Any:
    return (x.lower == x.upper) & (x.lower % 1 == 0) & (x.magnitude < _LARGEST_WHOLE_POWER)


def power(base: Interval, exponent: Interval) -> Interval:
    whole = _is_whole(exponent)
    value = _whole_power(base, np.where(whole, exponent.lower, 0))
    if whole.all():
        return value
    general = apply("exp", exponent * apply("log", base))
    signed = (base.lower < 0) & (np.floor(exponent.upper) >= exponent.lower)
    return value.unless(~whole, general.unless(signed, WHOLE))


def _truth(surely: Any, possibly: Any) -> Interval:
    return Interval(1.0 * surely, 1.0 * possibly)


def _equal(a: Interval, b: Interval) -> Interval:
    surely = (a.lower == b.upper) & (a.upper == b.lower)
    return _truth(surely, (a.lower <= b.upper) & (b.lower <= a.upper))


def where(condition: Interval, then: Interval, otherwise: Interval) -> Interval:
    either = then.hull(otherwise)
    return either.unless(~condition.holds(0), then).unless(condition.magnitude == 0, otherwise)


def _mod(a: Interval, b: Interval) -> Interval:
    return (a - b * apply("floor", a / b)).meet(b.hull(Interval.of(0.0)))


def _crosses_cut(y: Interval, x: Interval) -> Any:
    return y.holds(0) & (x.lower <= 0)


def _atan2(y: Interval, x: Interval) -> Interval:
    angle = _by_mpmath("atan2", y, x).each(
        lambda e: np.where(np.abs(e) == math.pi, e / math.pi * _PI, e)
    )
    return angle.unless(_crosses_cut(y, x), Interval(np.array(-_PI), np.array(_PI)))


def _endwise(name: str) -> Callable[..., Interval]:
    value = ELEMENTWISE[name].value
    return lambda *args: Interval(value(*(x.lower for x in args)), value(*(x.upper for x in args)))


_RULES: dict[str, Callable[..., Interval]] = {
    "add": lambda *terms: functools.reduce(Interval.__add__, terms),
    "neg": Interval.__neg__,
    "mul": Interval.__mul__,
    "div": Interval.__truediv__,
    "pow": power,
    "abs": Interval.__abs__,
    "sqrt": square_root,
    "lt": lambda a, b: _truth(a.upper < b.lower, a.lower < b.upper),
    "le": lambda a, b: _truth(a.upper <= b.lower, a.lower <= b.upper),
    "eq": _equal,
    "ne": lambda a, b: 1 - _equal(a, b),
    "not": lambda a: 1 - a,
    "and": _endwise("min"),
    "or": _endwise("max"),
    "where": where,
    "mod": _mod,
    "atan2": _atan2,
    "xlogy": lambda x, y: x * apply("log", y),
    "cosh": lambda x: _monotone("cosh", abs(x)),
    **{name: _endwise(name) for name in ("min", "max", "sign", "floor", "ceil", "round")},
    **{name: functools.partial(_by_mpmath, name) for name in ("sin", "cos", "tan")},
}


def apply(name: str, *operands: Any) -> Interval:
    """A function of `ELEMENTWISE`."""
    args = [Interval.of(x) for x in operands]
    if (domain := ELEMENTWISE[name].domain) != (-INF, INF):
        args[-1] = args[-1].each(lambda end: np.clip(end, *domain))
    return _RULES[name](*args) if name in _RULES else _monotone(name, *args)


def may_be_undefined(name: str, value: Interval, *args: Interval) -> Any:
    first, last = args[0], args[-1]
    if name in ("div", "mod"):
        return last.holds(0)
    if name == "pow":
        return ((first.lower < 0) & ~_is_whole(last)) | (first.holds(0) & (last.lower < 0))
    if name in ("log", "log10"):
        return last.lower <= 0
    if name == "tan":
        return np.isinf(value.magnitude)
    lowest, highest = ELEMENTWISE[name].domain
    return (last.lower < lowest) | (last.upper > highest)


def may_jump(name: str, value: Interval, *args: Interval) -> Any:
    if name == "mod":
        quotient = apply("floor", args[0] / args[1])
        return quotient.lower < quotient.upper
    if name == "atan2":
        return _crosses_cut(*args)
    return ELEMENTWISE[name].smoothness is Smoothness.JUMPS and value.lower < value.upper
