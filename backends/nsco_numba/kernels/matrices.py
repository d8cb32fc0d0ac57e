"""Functions of matrices for kernels, lane by lane since each lane pivots its own way.

A routine's words are: the first slot of its scratch room, the number of matrices, their order, the
number of right sides, the slots of all the matrices, and those of all the right sides.
The scratch room `a` holds one matrix by rows, with its right sides as further columns.
"""

import functools
import math
from typing import Any

from nsco_numba.jit import callback, helper
from nsco_numba.kernels.lanes import WIDTH
from nsco_numba.kernels.routines import SIGNATURE, past

_SLOTS_START = 4
_SHORTFALL_ACCURACY = 1e-4


@functools.cache
def address_of(name: str) -> int:
    routines = {"det": _det, "logdet": _logdet, "linsolve": _linsolve, "psd": _psd_shortfall}
    return callback(routines[name], SIGNATURE).address


@helper
def _fetch(work: Any, words: Any, item: int, lane: int, a: Any) -> None:
    count, order, sides = words[1], words[2], words[3]
    for i in range(order):
        left = _SLOTS_START + (item * order + i) * order
        right = _SLOTS_START + count * order * order + (item * order + i) * sides - order
        for j in range(order + sides):
            slot = words[(left if j < order else right) + j]
            a[i * (order + sides) + j] = work[slot * WIDTH + lane]


@helper
def _clear_below(a: Any, order: int, columns: int, k: int) -> None:
    for i in range(k + 1, order):
        factor = a[i * columns + k] / a[k * columns + k]
        for j in range(k + 1, columns):
            a[i * columns + j] -= factor * a[k * columns + j]


@helper
def _triangulate(a: Any, order: int, columns: int) -> tuple[float, float]:
    """Gaussian elimination with row exchanges. Gives their parity, and log |det|."""
    sign, logarithm = 1.0, 0.0
    for k in range(order):
        row = k
        for i in range(k + 1, order):
            if abs(a[i * columns + k]) > abs(a[row * columns + k]):
                row = i
        for j in range(k, columns):
            a[k * columns + j], a[row * columns + j] = a[row * columns + j], a[k * columns + j]
        pivot = a[k * columns + k]
        if row != k:
            sign = -sign
        logarithm += math.log(abs(pivot))
        if pivot != 0:
            _clear_below(a, order, columns, k)
    return sign, logarithm


@helper
def _is_definite(a: Any, order: int, shift: float) -> bool:
    """Whether the symmetric part plus `shift`·I has only positive pivots."""
    for i in range(order):
        for j in range(i):
            a[i * order + j] = a[j * order + i] = (a[i * order + j] + a[j * order + i]) / 2
        a[i * order + i] += shift
    for k in range(order):
        if not a[k * order + k] > 0:
            return False
        _clear_below(a, order, order, k)
    return True


def _det(work: Any, first: int, words: Any, lanes: int, stop: Any) -> None:
    a, order = past(work, words[0] * WIDTH), words[2]
    for item in range(words[1]):
        for lane in range(lanes):
            _fetch(work, words, item, lane, a)
            value = _triangulate(a, order, order)[0]
            for k in range(order):
                value *= a[k * order + k]
            work[(first + item) * WIDTH + lane] = value


def _logdet(work: Any, first: int, words: Any, lanes: int, stop: Any) -> None:
    a, order = past(work, words[0] * WIDTH), words[2]
    for item in range(words[1]):
        for lane in range(lanes):
            _fetch(work, words, item, lane, a)
            logarithm = _triangulate(a, order, order)[1]
            _fetch(work, words, item, lane, a)
            is_defined = _is_definite(a, order, 0.0)
            work[(first + item) * WIDTH + lane] = logarithm if is_defined else math.nan


def _psd_shortfall(work: Any, first: int, words: Any, lanes: int, stop: Any) -> None:
    """The least shift that makes the matrix semidefinite, by bisection on its logarithm."""
    a, order = past(work, words[0] * WIDTH), words[2]
    for item in range(words[1]):
        for lane in range(lanes):
            _fetch(work, words, item, lane, a)
            enough = 0.0
            for k in range(order * order):
                enough += 2 * abs(a[k])
            too_little = enough * 2.0**-53
            if _is_definite(a, order, too_little):
                enough = 0.0
            while enough > too_little * (1 + _SHORTFALL_ACCURACY) > 1e-300:
                shift = math.sqrt(enough) * math.sqrt(too_little)
                _fetch(work, words, item, lane, a)
                if _is_definite(a, order, shift):
                    enough = shift
                else:
                    too_little = shift
            work[(first + item) * WIDTH + lane] = enough


def _linsolve(work: Any, first: int, words: Any, lanes: int, stop: Any) -> None:
    a, order, sides = past(work, words[0] * WIDTH), words[2], words[3]
    columns = order + sides
    for item in range(words[1]):
        for lane in range(lanes):
            _fetch(work, words, item, lane, a)
            is_regular = math.isfinite(_triangulate(a, order, columns)[1])
            for i in range(order - 1, -1, -1):
                for j in range(order, columns):
                    value = a[i * columns + j]
                    for k in range(i + 1, order):
                        value -= a[i * columns + k] * a[k * columns + j]
                    value = value / a[i * columns + i] if is_regular else math.nan
                    a[i * columns + j] = value
                    work[(first + (item * order + i) * sides + j - order) * WIDTH + lane] = value
