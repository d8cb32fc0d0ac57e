"""How each built-in function is written in CasADi.

A rule takes the `casadi` module as `c`, so that asking what is here loads no solver. CasADi's
comparisons, `fmin` and `fmax` swallow NaN; these rules put it back, since it marks an undefined
point.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

Rule = Callable[..., Any]


def only(c: Any, condition: Any, value: Any) -> Any:
    """The value where the condition holds. Elsewhere it and its derivatives are 0, never NaN."""
    return c.MX.binary(c.OP_IF_ELSE_ZERO, c.MX(condition), c.MX(value))


def is_undefined(c: Any, x: Any) -> Any:
    return c.logic_not(c.logic_or(c.lt(x, 0), c.le(0, x)))


def undefined_with(c: Any, *args: Any) -> Any:
    """NaN where any argument is, and 0 elsewhere."""
    return only(c, functools.reduce(c.logic_or, (is_undefined(c, x) for x in args)), math.nan)


def root(c: Any, x: Any) -> Any:
    """The square root, with slope 0 at 0: right for the length of a vector."""
    return only(c, x != 0, c.sqrt(only(c, x != 0, x)))


def _plain(name: str) -> Rule:
    return lambda c, *args: getattr(c, name)(*args)


def _strict(name: str) -> Rule:
    return lambda c, *args: getattr(c, name)(*args) + undefined_with(c, *args)


def _is_zero(c: Any, x: Any) -> bool:
    return isinstance(x, c.DM) and x.is_zero()


def _product(c: Any, a: Any, b: Any) -> Any:
    if _is_zero(c, a) or _is_zero(c, b):
        return only(c, c.logic_not(c.fabs(a + b) < math.inf), math.nan)
    return a * b


def _quotient(c: Any, a: Any, b: Any) -> Any:
    if _is_zero(c, a):
        return only(c, c.logic_not(c.fabs(b) > 0), math.nan)
    return a * math.inf if _is_zero(c, b) else a / b


def _power(c: Any, a: Any, b: Any) -> Any:
    if not isinstance(b, c.DM):
        return c.power(a, b) + undefined_with(c, a, b)
    if b.is_scalar() and float(b) == 2 and isinstance(a, c.MX):
        return c.MX.unary(c.OP_SQ, a)  # Several times as fast as a general power.
    if b.is_scalar() and float(b) != 0:
        return a if float(b) == 1 else c.constpow(a, b)
    # The slopes of x^0 and x^1 would otherwise be 0 times infinity at 0.
    curved = c.logic_and(b != 0, b != 1)
    powers = only(c, curved, c.constpow(only(c, curved, a), b))
    return powers + only(c, b == 1, a) + (b == 0) + undefined_with(c, a)


def _xlogy(c: Any, x: Any, y: Any) -> Any:
    needed = c.logic_not(c.logic_and(x == 0, c.logic_or(y == 0, y == math.inf)))
    return only(c, needed, _product(c, x, c.log(only(c, needed, y) + (1 - needed))))


def _round(c: Any, x: Any) -> Any:
    whole = c.floor(c.fabs(x))
    return c.sign(x) * (whole + (c.fabs(x) - whole >= 0.5))


def _mod(c: Any, a: Any, b: Any) -> Any:
    rest = c.fmod(a, b)
    return rest + only(c, c.sign(rest) * c.sign(b) < 0, b) + only(c, b == 0, math.nan)


def _where(c: Any, condition: Any, a: Any, b: Any) -> Any:
    return only(c, condition != 0, a) + only(c, condition == 0, b) + undefined_with(c, condition)


def _and(c: Any, a: Any, b: Any) -> Any:
    return only(c, c.logic_and(a != 0, b != 0), 1 + undefined_with(c, a, b))


_SAME_NAME = "sqrt exp log log10 sin cos tan asin acos atan atan2 sinh cosh tanh sign floor ceil"

ELEMENTWISE: dict[str, Rule] = {
    **{name: _plain(name) for name in _SAME_NAME.split()},
    **{name: _strict(name) for name in ("lt", "le", "eq", "ne")},
    "add": lambda c, *terms: functools.reduce(operator.add, terms),
    "neg": lambda c, x: -x,
    "mul": _product,
    "div": _quotient,
    "pow": _power,
    "and": _and,
    "or": lambda c, a, b: 1 - _and(c, 1 - a, 1 - b),
    "not": lambda c, a: 1 - a,
    "undefined": is_undefined,
    "where": _where,
    "abs": _plain("fabs"),
    "min": _strict("fmin"),
    "max": _strict("fmax"),
    "xlogy": _xlogy,
    "round": _round,
    "mod": _mod,
}

FOLDS: dict[str, tuple[str, float]] = {
    "prod": ("mul", 1),
    "min": ("min", math.inf),
    "max": ("max", -math.inf),
    "any": ("or", 0),
    "all": ("and", 1),
}
"""Reductions that repeat a function of two arguments, with its neutral element."""

NAMES = {*ELEMENTWISE, *FOLDS, "sum", "norm", "logsumexp", "det", "logdet", "linsolve"}
"""Every built-in that has a CasADi form."""
