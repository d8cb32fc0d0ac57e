"""The range of one gate from those of its operands, in compiled code.

A range holds every value that the gate can take, however its sums are ordered, and promises that
there is a value. Where no such promise can be made its ends are NaN, which rules nothing out.
"""

import math
from enum import IntEnum, auto
from typing import Any

import numpy as np

from nsco_numba.jit import helper

Range = tuple[float, float]
_OPEN = (math.nan, math.nan)
_EPSILON = 2.3e-16
_FUNCTION_ERROR = 1e-14


class Kind(IntEnum):
    OPAQUE = 0
    ADD, MUL, MIN, MAX, NEG, ABS, NOT = (auto() for _ in range(7))
    LT, LE, EQ, NE, UNDEFINED, WHERE, CHOOSE = (auto() for _ in range(7))
    DIV, POW, MOD, FLOOR, CEIL, SIGN, ROUND = (auto() for _ in range(7))
    SQRT, EXP, LOG, SIN, COS = (auto() for _ in range(5))


@helper
def range_of(kind: int, operands: Any, first: int, stop: int, ranges: Any) -> Range:
    """The gate's operands are `operands[first:stop]`, each a row of `ranges`."""
    lo, hi = ranges[operands[first], 0], ranges[operands[first], 1]
    if kind == Kind.ADD:
        size, is_whole = max(-lo, hi), (lo == np.floor(lo)) & (hi == np.floor(hi))
        for k in range(first + 1, stop):
            a, b = ranges[operands[k], 0], ranges[operands[k], 1]
            lo, hi, size = lo + a, hi + b, size + max(-a, b)
            is_whole &= (a == np.floor(a)) & (b == np.floor(b))
        error = 0.0 if is_whole and size < 2.0**53 else _EPSILON * (stop - first) * size
        return lo - error, hi + error
    if kind == Kind.UNDEFINED:
        return 0.0, (0.0 if lo <= hi else 1.0)
    if not lo <= hi:
        return _OPEN
    if kind == Kind.WHERE:
        then, otherwise = not lo == hi == 0, lo <= 0 <= hi
        return _hull(operands, first + (1 if then else 2), first + (3 if otherwise else 2), ranges)
    if kind == Kind.CHOOSE:
        if lo < 1 or hi >= stop - first:
            return _OPEN
        return _hull(operands, first + int(lo), first + int(math.ceil(hi)) + 1, ranges)
    if stop == first + 1:
        return _unary(kind, lo, hi)
    for k in range(first + 1, stop):
        a, b = ranges[operands[k], 0], ranges[operands[k], 1]
        if not (a <= b and hi - lo < math.inf):
            return _OPEN
        lo, hi = _binary(kind, lo, hi, a, b)
    return _widened(lo, hi) if kind == Kind.MUL and stop > first + 2 else (lo, hi)


@helper
def _hull(operands: Any, first: int, stop: int, ranges: Any) -> Range:
    lo, hi = math.inf, -math.inf
    for k in range(first, stop):
        a, b = ranges[operands[k], 0], ranges[operands[k], 1]
        if not a <= b:
            return _OPEN
        lo, hi = min(lo, a), max(hi, b)
    return lo, hi


@helper
def _widened(lo: float, hi: float) -> Range:
    return lo - _FUNCTION_ERROR * abs(lo), hi + _FUNCTION_ERROR * abs(hi)


@helper
def _magnitude(lo: float, hi: float) -> Range:
    return max(lo, -hi, 0.0), max(-lo, hi)


@helper
def _unary(kind: int, lo: float, hi: float) -> Range:
    if kind == Kind.NEG:
        return -hi, -lo
    if kind == Kind.ABS:
        return _magnitude(lo, hi)
    if kind == Kind.NOT:
        return 1 - hi, 1 - lo
    if kind == Kind.MUL or kind == Kind.MIN or kind == Kind.MAX:
        return lo, hi
    if kind == Kind.FLOOR:
        return np.floor(lo), np.floor(hi)
    if kind == Kind.CEIL:
        return np.ceil(lo), np.ceil(hi)
    if kind == Kind.ROUND:
        return np.ceil(lo - 0.5), np.floor(hi + 0.5)
    if kind == Kind.SIGN:
        return np.sign(lo), np.sign(hi)
    if kind == Kind.SQRT and lo >= 0:
        return math.sqrt(lo), math.sqrt(hi)
    if kind == Kind.EXP:
        return _widened(math.exp(lo), math.exp(hi))
    if kind == Kind.LOG and lo > 0:
        return _widened(math.log(lo), math.log(hi))
    if kind == Kind.SIN or kind == Kind.COS:
        value = math.sin(lo) if kind == Kind.SIN else math.cos(lo)
        reach = hi - lo + _FUNCTION_ERROR
        return max(value - reach, -1.0), min(value + reach, 1.0)
    return _OPEN


@helper
def _binary(kind: int, lo: float, hi: float, a: float, b: float) -> Range:
    if kind == Kind.MUL:
        return min(lo * a, lo * b, hi * a, hi * b), max(lo * a, lo * b, hi * a, hi * b)
    if kind == Kind.MIN:
        return min(lo, a), min(hi, b)
    if kind == Kind.MAX:
        return max(lo, a), max(hi, b)
    if kind == Kind.LT:
        return 1.0 * (hi < a), 1.0 * (lo < b)
    if kind == Kind.LE:
        return 1.0 * (hi <= a), 1.0 * (lo <= b)
    if kind == Kind.EQ or kind == Kind.NE:
        must, may = 1.0 * (lo == hi == a == b), 1.0 * (lo <= b and a <= hi)
        return (must, may) if kind == Kind.EQ else (1 - may, 1 - must)
    if kind == Kind.DIV and (a > 0 or b < 0):
        return min(lo / a, lo / b, hi / a, hi / b), max(lo / a, lo / b, hi / a, hi / b)
    if kind == Kind.MOD and a > 0:
        return (lo % a, lo % a) if lo == hi and a == b else (0.0, b)
    if kind == Kind.POW:
        return _power(lo, hi, a, b)
    return _OPEN


@helper
def _power(lo: float, hi: float, a: float, b: float) -> Range:
    if a == b == 2:
        lo, hi = _magnitude(lo, hi)
        return lo * lo, hi * hi
    if a == b and a > 0 and a == np.floor(a):
        lo, hi = _magnitude(lo, hi) if a % 2 == 0 else (lo, hi)
    elif not (lo > 0 or (lo == 0 and a > 0)):
        return _OPEN
    corners = lo**a, lo**b, hi**a, hi**b
    return _widened(min(corners), max(corners))
