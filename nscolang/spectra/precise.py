"""Coefficients close to an end, where a float cannot tell the place from the end itself."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import mpmath
import numpy as np

from nscolang.ir.algebra import NUMPY
from nscolang.ir.functions import ELEMENTWISE, Floats
from nscolang.ir.lowering import Dataset, Lowering
from nscolang.ir.nodes import Call, Gather, Index, Loop, Node, Unknown
from nscolang.ir.traversal import substitute
from nscolang.spectra.modes import Line

_NEAR = 1e-4
_ROUNDING = 1e-15
_SAME_NAME = "sqrt exp log log10 sin cos asin acos atan sinh cosh tanh sign floor ceil"
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(mpmath, name) for name in _SAME_NAME.split()},
    **{name: getattr(operator, name) for name in ("neg", "mul", "pow", "abs")},
    "add": lambda *terms: mpmath.fsum(terms),
    "div": operator.truediv,
    "min": min,
    "max": max,
    "lt": lambda a, b: mpmath.mpf(a < b),
    "le": lambda a, b: mpmath.mpf(a <= b),
    "eq": lambda a, b: mpmath.mpf(a == b),
    "where": lambda test, a, b: a if test else b,
}


def tabulated(data: Dataset, nodes: Sequence[Node], given: dict[Index, Floats]) -> list[Floats]:
    """Each node with a row for each of the given values of its free indices."""
    count = len(next(iter(given.values())))
    loop = Loop(Index("#row"), 1, count)
    columns = {index: Unknown(f"#{index.name}", (count,)) for index in given}
    lowering = Lowering(data, NUMPY, {columns[index]: given[index] for index in given})
    rows: dict[Index, Node] = {index: Gather(columns[index], loop.index) for index in given}
    return [lowering.lower(substitute(n, rows), [loop]).reshape(count, *n.shape) for n in nodes]


def along(data: Dataset, nodes: Sequence[Node], axis: Index, line: Line, t: Floats) -> Floats:
    """Scalar expressions of the axis at stretched places, a row an expression."""
    table = np.array(tabulated(data, nodes, {axis: line.place(t)}))
    reach = max(line.length, abs(line.first), abs(line.last))
    is_near = np.abs(t) > max(math.log(line.length / (_NEAR * reach)), 2)
    for end, sign in ((line.first, -1), (line.last, 1)):
        if (chosen := is_near & (sign * t > 0)).any():
            with mpmath.workprec(80 + int(3 * np.abs(t[chosen]).max())):
                gaps = [line.length / (1 + mpmath.mpf(math.exp(abs(s)))) for s in t[chosen]]
                exact = _Extended(data, axis, [mpmath.mpf(end), *(end - sign * d for d in gaps)])
                table[:, chosen] = [[float(value) for value in exact[node][1:]] for node in nodes]
    return table


class _Extended(dict[Node, list[Any]]):
    """The values of each node at an end and at places near it, in the working precision."""

    def __init__(self, data: Dataset, axis: Index, places: list[Any]) -> None:
        super().__init__({axis: places})
        self._data, self._axis = data, axis

    def __missing__(self, node: Node) -> list[Any]:
        if isinstance(node, Call) and node.free and node.name == "tan":
            values = self[Call("sin", *node.args) / Call("cos", *node.args)]
        elif isinstance(node, Call) and node.free:
            rule = _FUNCTIONS.get(node.name) or _in_floats(node.name)
            arguments = list(zip(*(self[arg] for arg in node.args)))
            values = [_real(rule, args) for args in arguments]
            # `sin(x)` is meant to vanish at the end `pi`, though that end is a rounded number.
            rounding = _ROUNDING * max(map(abs, arguments[0]))
            if node.name in ("add", "sin", "cos", "log") and abs(values[0]) < rounding:
                values = [value - values[0] for value in values]
        else:
            places = np.array(self[self._axis], float)
            (column,) = tabulated(self._data, [node], {self._axis: places})
            values = list(map(mpmath.mpf, column.tolist()))
        self[node] = values
        return values


def _in_floats(name: str) -> Callable[..., Any]:
    return lambda *args: mpmath.mpf(float(ELEMENTWISE[name].value(*np.array(args, float))))


def _real(rule: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    try:
        value = rule(*args)
    except ZeroDivisionError:
        return mpmath.nan
    return mpmath.nan if isinstance(value, mpmath.mpc) else value
