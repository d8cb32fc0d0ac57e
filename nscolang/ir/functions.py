"""The built-in functions, each defined once.

A derivative is written against a namespace `m` of these same functions, so that one rule gives
numbers for the check and expressions for `grad`.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
INF = math.inf


class Smoothness(Enum):
    SMOOTH = "smooth"
    KINKED = "continuous, with kinks"
    JUMPS = "discontinuous"


class Whole(Enum):
    """When a function's value is a whole number."""

    NEVER = 0
    IF_ARGUMENTS_ARE = 1
    ALWAYS = 2


@dataclass(frozen=True)
class Function:
    """A function applied element by element."""

    value: Callable[..., Floats]
    slopes: Callable[..., tuple[Any, ...]] | None = None
    """The partial derivatives; None where they are zero wherever they exist."""
    arity: int = 1
    domain: tuple[float, float] = (-INF, INF)
    """The closure of the set where the last argument gives a value."""
    rises: bool | None = None
    """True if it never falls on its domain, False if it never rises."""
    image: tuple[float, float] = (-INF, INF)
    smoothness: Smoothness = Smoothness.SMOOTH
    whole: Whole = Whole.NEVER
    spelled: bool = True
    """Whether a model calls it by name, and not through an operator."""


def _power(base: Floats, exponent: Floats) -> Floats:
    if np.all(exponent == 2) and np.shape(base) == np.shape(exponent):
        return base * base
    # IEEE gives NaN^0 and 1^NaN the value 1, which would hide an undefined point.
    return np.where(np.isnan(base) | np.isnan(exponent), np.nan, np.power(base, exponent))


def _round(x: Floats) -> Floats:
    whole = np.trunc(x)
    return np.where(np.abs(x - whole) >= 0.5, whole + np.sign(x), whole)


def _xlogy(x: Floats, y: Floats) -> Floats:
    return np.where((x == 0) & (y >= 0), 0.0, x * np.log(y))


def _choose(condition: Floats, then: Floats, otherwise: Floats) -> Floats:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, then, otherwise))


def _truth(value: Callable[..., Floats], arity: int = 2) -> Function:
    return Function(
        value,
        arity=arity,
        image=(0, 1),
        smoothness=Smoothness.JUMPS,
        whole=Whole.ALWAYS,
        spelled=False,
    )


def _comparison(test: Callable[..., Any]) -> Function:
    return _truth(lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b)))


def _step(value: Callable[..., Floats]) -> Function:
    return Function(value, rises=True, smoothness=Smoothness.JUMPS, whole=Whole.ALWAYS)


_operator = functools.partial(Function, arity=2, spelled=False, whole=Whole.IF_ARGUMENTS_ARE)
_kinked = functools.partial(Function, smoothness=Smoothness.KINKED, whole=Whole.IF_ARGUMENTS_ARE)

ELEMENTWISE: dict[str, Function] = {
    # `add` takes any number of terms, so that a long sum is not a deep tree.
    "add": _operator(lambda *terms: functools.reduce(np.add, terms), lambda m, *t: (1,) * len(t)),
    "neg": _operator(np.negative, lambda m, x: (-1,), arity=1),
    "mul": _operator(np.multiply, lambda m, a, b: (b, a)),
    "div": _operator(np.divide, lambda m, a, b: (1 / b, -a / b**2), whole=Whole.NEVER),
    "pow": _operator(
        _power,
        lambda m, a, b: (m.where(m.eq(b, 0), 0, b * a ** (b - 1)), m.xlogy(a**b, a)),
        whole=Whole.NEVER,
    ),
    "lt": _comparison(np.less),
    "le": _comparison(np.less_equal),
    "eq": _comparison(np.equal),
    "ne": _comparison(np.not_equal),
    # One side can settle `and` and `or` though the other is undefined.
    "and": _truth(lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b)),
    "or": _truth(lambda a, b: np.where((a == 1) | (b == 1), 1.0, a + b)),
    "not": _truth(lambda a: 1 - a, arity=1),
    "undefined": _truth(lambda a: np.isnan(a).astype(float), arity=1),
    "where": _operator(_choose, arity=3, smoothness=Smoothness.JUMPS),
    "abs": _kinked(np.abs, lambda m, x: (m.sign(x),), image=(0, INF)),
    "min": _kinked(np.minimum, lambda m, a, b: (m.le(a, b), m.lt(b, a)), arity=2, rises=True),
    "max": _kinked(np.maximum, lambda m, a, b: (m.le(b, a), m.lt(a, b)), arity=2, rises=True),
    "sqrt": Function(np.sqrt, lambda m, x: (0.5 / m.sqrt(x),), domain=(0, INF), rises=True),
    "exp": Function(np.exp, lambda m, x: (m.exp(x),), rises=True),
    "log": Function(np.log, lambda m, x: (1 / x,), domain=(0, INF), rises=True),
    "log10": Function(np.log10, lambda m, x: (1 / math.log(10) / x,), domain=(0, INF), rises=True),
    "xlogy": Function(
        _xlogy,
        lambda m, x, y: (m.log(y), m.where(m.eq(x, 0), 0, x / y)),
        arity=2,
        domain=(0, INF),
    ),
    "sin": Function(np.sin, lambda m, x: (m.cos(x),), image=(-1, 1)),
    "cos": Function(np.cos, lambda m, x: (-m.sin(x),), image=(-1, 1)),
    "tan": Function(np.tan, lambda m, x: (1 + m.tan(x) ** 2,)),
    "asin": Function(np.arcsin, lambda m, x: (1 / m.sqrt(1 - x**2),), domain=(-1, 1), rises=True),
    "acos": Function(np.arccos, lambda m, x: (-1 / m.sqrt(1 - x**2),), domain=(-1, 1), rises=False),
    "atan": Function(np.arctan, lambda m, x: (1 / (1 + x**2),), rises=True),
    "atan2": Function(
        np.arctan2,
        lambda m, y, x: (x / (x**2 + y**2), -y / (x**2 + y**2)),
        arity=2,
        image=(-math.pi, math.pi),
    ),
    "sinh": Function(np.sinh, lambda m, x: (m.cosh(x),), rises=True),
    "cosh": Function(np.cosh, lambda m, x: (m.sinh(x),), image=(1, INF)),
    "tanh": Function(np.tanh, lambda m, x: (1 - m.tanh(x) ** 2,), rises=True),
    "sign": _step(np.sign),
    "floor": _step(np.floor),
    "ceil": _step(np.ceil),
    "round": _step(_round),
    "mod": Function(
        np.mod,
        lambda m, a, b: (1, -m.floor(a / b)),
        arity=2,
        smoothness=Smoothness.JUMPS,
        whole=Whole.IF_ARGUMENTS_ARE,
    ),
}


@dataclass(frozen=True)
class Reduction:
    """A function of any number of terms. `value(terms, groups, count)` gives one per group."""

    value: Callable[[Floats, Ints, int], Floats]
    empty: float | None
    """The value of no terms; None where that is an error."""
    slope: Callable[..., Any] | None = None
    """The derivative by a term, from `(m, term, result)`, where it is so simple."""
    smoothness: Smoothness = Smoothness.SMOOTH
    whole: Whole = Whole.IF_ARGUMENTS_ARE


def group_sums(terms: Floats, groups: Ints, count: int) -> Floats:
    if count == 1:
        return terms.sum(keepdims=True)
    return np.bincount(groups, terms, count).astype(float, copy=False)


def _folded(operation: np.ufunc, start: float) -> Callable[[Floats, Ints, int], Floats]:
    def fold(terms: Floats, groups: Ints, count: int) -> Floats:
        result = np.full(count, start, dtype=float)
        operation.at(result, groups, terms)
        return result

    return fold


group_maxima = _folded(np.maximum, -INF)
group_minima = _folded(np.minimum, INF)


def _logsumexp(terms: Floats, groups: Ints, count: int) -> Floats:
    top = np.nan_to_num(group_maxima(terms, groups, count), posinf=0, neginf=0)
    return top + np.log(group_sums(np.exp(terms - top[groups]), groups, count))


def _settled_by(deciding: float) -> Callable[[Floats, Ints, int], Floats]:
    def settle(terms: Floats, groups: Ints, count: int) -> Floats:
        settled = np.bincount(groups[terms == deciding], minlength=count) > 0
        return np.where(settled, deciding, 1 - deciding + 0 * group_sums(terms, groups, count))

    return settle


REDUCTIONS: dict[str, Reduction] = {
    "sum": Reduction(group_sums, 0),
    "prod": Reduction(_folded(np.multiply, 1), 1),
    "min": Reduction(group_minima, None, smoothness=Smoothness.KINKED),
    "max": Reduction(group_maxima, None, smoothness=Smoothness.KINKED),
    "any": Reduction(_settled_by(1), 0, smoothness=Smoothness.JUMPS, whole=Whole.ALWAYS),
    "all": Reduction(_settled_by(0), 1, smoothness=Smoothness.JUMPS, whole=Whole.ALWAYS),
    "norm": Reduction(
        lambda terms, groups, count: np.sqrt(group_sums(terms * terms, groups, count)),
        0,
        lambda m, term, result: m.where(m.eq(result, 0), 0, term / result),
        Smoothness.KINKED,
        Whole.NEVER,
    ),
    "logsumexp": Reduction(
        _logsumexp, None, lambda m, term, result: m.exp(term - result), whole=Whole.NEVER
    ),
}


SYSTEM_QUESTIONS = ("controllable", "observable", "cancellation_free")
"""The matrix functions whose value is a truth about a linear system."""


class Namespace:
    """The `m` of the derivative rules: `m.cos(x)` is `call("cos", x)`."""

    def __init__(self, call: Callable[..., Any]) -> None:
        self._call = call

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return functools.partial(self._call, name)
