"""Functions of a square matrix by elimination, so that a singular one gives NaN and no error."""

from __future__ import annotations

import functools
import math
from typing import Any

import casadi as ca

_LARGEST_BY_MINORS = 4


def on_each(name: str, order: int, count: int, *args: Any) -> Any:
    """`det`, `logdet`, `pivots` or `linsolve` of `count` matrices, all flat by rows."""
    width = args[-1].numel() // (count * order)
    columns = (ca.reshape(arg, -1, count) for arg in args)
    return ca.vec(_function(name, order, width).map(count)(*columns))


@functools.lru_cache(maxsize=64)
def _function(name: str, order: int, width: int) -> Any:
    flat = ca.SX.sym("a", order * order)
    matrix = ca.reshape(flat, order, order).T
    if name == "linsolve":
        sides = ca.SX.sym("b", order * width)
        solution = _solve(matrix, ca.reshape(sides, width, order).T)
        return ca.Function(name, [flat, sides], [ca.densify(ca.vec(solution.T))])
    rule = {"det": _determinant, "logdet": _log_determinant, "pivots": _symmetric_pivots}[name]
    return ca.Function(name, [flat], [ca.densify(rule(matrix))])


def _triangulate(matrix: Any, exchange: bool) -> tuple[list[Any], Any]:
    """The rows of Gauss's upper triangle, each from its pivot on, and the exchanges' sign."""
    rows, sign = ca.vertsplit(matrix), 1
    for k in range(len(rows)):
        for i in range(k + 1, len(rows) if exchange else 0):
            swap = ca.fabs(rows[i][0]) > ca.fabs(rows[k][0])
            rows[k], rows[i] = (
                ca.if_else(swap, rows[i], rows[k]),
                ca.if_else(swap, rows[k], rows[i]),
            )
            sign *= 1 - 2 * swap
        pivot = rows[k][0] + (rows[k][0] == 0)
        for i in range(k + 1, len(rows)):
            rows[i] = rows[i][1:] - rows[i][0] / pivot * rows[k][1:]
    return rows, sign


def _determinant(matrix: Any) -> Any:
    if matrix.size1() <= _LARGEST_BY_MINORS:
        return ca.det(matrix)
    rows, sign = _triangulate(matrix, exchange=True)
    return sign * math.prod(row[0] for row in rows)


def _pivots(matrix: Any) -> Any:
    return ca.vcat([row[0] for row in _triangulate(matrix, exchange=False)[0]])


def _symmetric_pivots(matrix: Any) -> Any:
    """All positive exactly where the matrix is positive definite."""
    return _pivots((matrix + matrix.T) / 2)


def _log_determinant(matrix: Any) -> Any:
    is_definite = ca.logic_all(_symmetric_pivots(matrix) > 0)
    return ca.if_else(is_definite, ca.sum1(ca.log(_pivots(matrix))), math.nan)


def _solve(matrix: Any, sides: Any) -> Any:
    rows, _ = _triangulate(ca.horzcat(matrix, sides), exchange=True)
    solution = ca.SX(0, sides.size2())
    for known, row in enumerate(reversed(rows)):
        rest = row[:, 1 + known :] - row[:, 1 : 1 + known] @ solution
        solution = ca.vertcat(rest / row[0], solution)
    is_regular = ca.logic_all(ca.vcat([row[0] != 0 for row in rows]))
    return ca.if_else(is_regular, solution, math.nan)
