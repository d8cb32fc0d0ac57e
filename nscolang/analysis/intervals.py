"""The range of each kind of atom, from the ranges of its operands."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nscolang.analysis.forms import any_in, starts_of
from nscolang.analysis.region import Range
from nscolang.ir.functions import (
    ELEMENTWISE,
    INF,
    REDUCTIONS,
    Floats,
    Ints,
    group_maxima,
    group_minima,
    group_sums,
)


def atom_range(kind: str, operands: Range, groups: Ints, count: int) -> Range:
    if kind in _OF_GROUPS:
        return _OF_GROUPS[kind](operands, groups, count)
    lower, upper = (ends.reshape(count, -1).T for ends in operands)
    if kind in _OF_OPERANDS:
        return _OF_OPERANDS[kind](*zip(lower, upper))
    function = ELEMENTWISE[kind]
    if function.rises is None:
        return np.full(count, float(function.image[0])), np.full(count, float(function.image[1]))
    first, last = (function.value(np.clip(end[0], *function.domain)) for end in (lower, upper))
    return (first, last) if function.rises else (last, first)


def _magnitude(x: Range) -> Range:
    return np.maximum(np.maximum(x[0], -x[1]), 0), np.maximum(-x[0], x[1])


def _square(x: Range) -> Range:
    least, most = _magnitude(x)
    return least**2, most**2


def _product(a: Range, b: Range) -> Range:
    corners = np.array([np.where((x == 0) | (y == 0), 0, x * y) for x in a for y in b])
    return corners.min(axis=0), corners.max(axis=0)


def _reciprocal(x: Range) -> Range:
    straddles = (x[0] < 0) & (x[1] > 0)
    lower = np.where(straddles | (x[1] == 0), -INF, 1 / x[1])
    return lower, np.where(straddles | (x[0] == 0), INF, 1 / x[0])


def _power(base: Range, exponent: Range) -> Range:
    p = exponent[0]
    ends = np.where(p % 2 == 0, _magnitude(base), np.where(p % 1 == 0, base, np.maximum(base, 0)))
    lower, upper = ends ** np.abs(p)
    inverse = _reciprocal((lower, upper))
    return np.where(p < 0, inverse[0], lower), np.where(p < 0, inverse[1], upper)


def _relative_entropy(x: Range, y: Range) -> Range:
    ends = [ELEMENTWISE["xlogy"].value(end, end / y[0]) for end in np.maximum(x, 0)]
    return -y[1] / np.e, np.maximum(*ends)


def _truth(a: Range, *_: Range) -> Range:
    return np.zeros_like(a[0]), np.ones_like(a[0])


def _rising(name: str) -> Callable[[Range, Ints, int], Range]:
    value = REDUCTIONS[name].value
    return lambda x, groups, count: (value(x[0], groups, count), value(x[1], groups, count))


def _after_first(x: Range, groups: Ints, count: int) -> tuple[Floats, Range, Ints]:
    """Each group's first operand, which is a setting, and then the others."""
    firsts = starts_of(np.bincount(groups, minlength=count))[:-1]
    return (
        x[0][firsts],
        (np.delete(x[0], firsts), np.delete(x[1], firsts)),
        np.delete(groups, firsts),
    )


def _norm(x: Range, groups: Ints, count: int) -> Range:
    p, terms, groups = _after_first(x, groups, count)
    lower, upper = (group_sums(end ** p[groups], groups, count) for end in _magnitude(terms))
    return lower ** (1 / p), upper ** (1 / p)


def _choice(x: Range, groups: Ints, count: int) -> Range:
    _, options, groups = _after_first(x, groups, count)
    return group_minima(options[0], groups, count), group_maxima(options[1], groups, count)


def _long_product(x: Range, groups: Ints, count: int) -> Range:
    least, most = (REDUCTIONS["prod"].value(end, groups, count) for end in _magnitude(x))
    return np.where(any_in(x[0] < 0, groups, count), -most, np.fmax(least, 0)), most


_OF_OPERANDS: dict[str, Callable[..., Range]] = {
    "abs": _magnitude,
    "square": _square,
    "mul": _product,
    "div": lambda a, b: _product(a, _reciprocal(b)),
    "pow": _power,
    "relative_entropy": _relative_entropy,
    "where": lambda c, a, b: (np.minimum(a[0], b[0]), np.maximum(a[1], b[1])),
    "le": lambda x: (1.0 * (x[1] <= 0), 1.0 * (x[0] <= 0)),
    "eq": _truth,
}

_OF_GROUPS: dict[str, Callable[[Range, Ints, int], Range]] = {
    "max": _rising("max"),
    "any": _rising("max"),
    "logsumexp": _rising("logsumexp"),
    "squares": lambda x, groups, count: _rising("sum")(_square(x), groups, count),
    "norm": _norm,
    "choose": _choice,
    "prod": _long_product,
    "logdet": lambda x, groups, count: (np.full(count, -INF), np.full(count, INF)),
}
