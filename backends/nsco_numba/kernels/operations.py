"""How a kernel computes each built-in function. Values and undefined points are NumPy's."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from math import inf, nan
from typing import TYPE_CHECKING

from nsco_numba.kernels import elementary

if TYPE_CHECKING:
    from nsco_numba.kernels.lanes import Lanes

Operation = Callable[..., "Lanes"]


def _libm(name: str) -> Operation:
    return lambda x, *others: x.libm(name, *others)


def _intrinsic(name: str) -> Operation:
    return lambda x: x.intrinsic(name)


def _elementary(body: Operation) -> Operation:
    return lambda x: x.through(f"vector_{body.__name__}", body)


def _comparison(test: Operation) -> Operation:
    return lambda a, b: a.is_nan(b).pick(nan, test(a, b).pick(1, 0))


def _sign(x: Lanes) -> Lanes:
    return (x > 0).pick(1, (x < 0).pick(-1, abs(x)))


def _round(x: Lanes) -> Lanes:
    whole = x.intrinsic("trunc")
    return (abs(x - whole) >= 0.5).pick(whole + _sign(x), whole)


def _mod(a: Lanes, b: Lanes) -> Lanes:
    rest = a.libm("fmod", b)
    signed = ((rest < 0) ^ (b < 0)).pick(rest + b, rest)
    return rest.equals(0).pick(rest.intrinsic("copysign", b), signed)


def _whole_power(x: Lanes, exponent: int) -> Lanes:
    if exponent == 1:
        return x
    root = _whole_power(x, exponent // 2)
    return root * root * x if exponent % 2 else root * root


def _valid_index(index: Lanes, length: Lanes) -> Lanes:
    is_valid = (index >= 1) & (index <= length) & index.equals(index.intrinsic("floor"))
    return is_valid.pick(index, nan)


_log = _elementary(elementary.log)

OPERATIONS: dict[str, Operation] = {
    "add": lambda *terms: functools.reduce(operator.add, terms),
    "neg": operator.neg,
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": lambda a, b: a.is_nan(b).pick(nan, a.libm("pow", b)),
    "lt": _comparison(operator.lt),
    "le": _comparison(operator.le),
    "eq": _comparison(lambda a, b: a.equals(b)),
    "ne": _comparison(lambda a, b: a.differs(b)),
    "and": lambda a, b: (a.equals(0) | b.equals(0)).pick(0, a * b),
    "or": lambda a, b: (a.equals(1) | b.equals(1)).pick(1, a + b),
    "not": lambda a: 1 - a,
    "undefined": lambda a: a.is_nan().pick(1, 0),
    "where": lambda test, then, other: test.is_nan().pick(nan, test.equals(0).pick(other, then)),
    "abs": abs,
    "min": lambda a, b: ((a < b) | a.is_nan()).pick(a, b),
    "max": lambda a, b: ((a > b) | a.is_nan()).pick(a, b),
    "sin": _elementary(elementary.sin),
    "cos": _elementary(elementary.cos),
    "exp": _elementary(elementary.exp),
    "log": _log,
    "xlogy": lambda x, y: (x.equals(0) & (y >= 0)).pick(0, x * _log(y)),
    "sign": _sign,
    "round": _round,
    "mod": _mod,
    **{name: _intrinsic(name) for name in ("sqrt", "floor", "ceil")},
    **{name: _libm(name) for name in ("log10", "tan", "asin", "acos", "atan", "atan2")},
    **{name: _libm(name) for name in ("sinh", "cosh", "tanh")},
    # The rest are not in the language: other nodes are built from them.
    "copy": lambda x: x,
    "finite_or_zero": lambda x: (abs(x) < inf).pick(x, 0),
    "valid_index": _valid_index,
    **{f"pow{n}": functools.partial(_whole_power, exponent=n) for n in range(2, 9)},
}

FOLDS: dict[str, tuple[str, float]] = {
    "sum": ("add", 0),
    "prod": ("mul", 1),
    "min": ("min", inf),
    "max": ("max", -inf),
    "any": ("or", 0),
    "all": ("and", 1),
}
"""Reductions that repeat one operation, and the value that they start from."""

REDUCTIONS = frozenset({*FOLDS, "norm", "logsumexp"})
MATRIX_FUNCTIONS = frozenset({"det", "logdet", "linsolve"})
