"""Expressions and ranks in rational arithmetic. A float stands for its shortest decimal."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp
from sympy import GF, QQ
from sympy.polys.matrices import DomainMatrix

from nscolang.intervals.algebra import call
from nscolang.ir.algebra import Algebra
from nscolang.ir.functions import Floats, Ints

Rationals = list[Fraction]

_PRIME = 2**61 - 1
_LARGEST_POWER = 64
_OPERATORS: dict[str, Callable[..., Any]] = {
    "add": lambda *terms: sum(terms),
    "neg": operator.neg,
    "mul": operator.mul,
    "div": operator.truediv,
    "abs": abs,
    "min": min,
    "max": max,
}


class NotRational(ArithmeticError):
    """The value is not known exactly."""


def decimal(number: Any) -> Fraction:
    if isinstance(number, Fraction):
        return number
    if not np.isfinite(number):
        raise NotRational
    return Fraction(repr(float(number)))


def rationals(vector: Any) -> Rationals:
    return [decimal(x) for x in vector]


def _applied(name: str, *args: Fraction) -> Fraction:
    if name in _OPERATORS:
        return _OPERATORS[name](*args)
    if name == "pow" and args[1].denominator == 1 and abs(args[1]) <= _LARGEST_POWER:
        return args[0] ** int(args[1])
    if name == "where":
        return args[1] if args[0] else args[2]
    found = call(name, *(np.array([float(x)]) for x in args))
    if any(float(x) != x for x in args) or found.gaps or found.value.lower < found.value.upper:
        raise NotRational
    return Fraction(found.value.lower.item())


class RationalAlgebra(Algebra[Rationals]):
    """What it cannot do exactly raises an `ArithmeticError` or a `NotImplementedError`."""

    def take(self, vector: Rationals, positions: Ints) -> Rationals:
        return [vector[i] for i in positions]

    def join(self, parts: Sequence[Rationals | Floats]) -> Rationals:
        return [x for part in parts for x in rationals(part)]

    def linear(self, matrix: sp.csr_array, vector: Rationals) -> Rationals:
        entries = matrix.tocoo()
        terms = self.apply("mul", [entries.data, self.take(vector, entries.col)])
        return self.reduce("sum", terms, entries.row, matrix.shape[0])

    def apply(self, name: str, args: Sequence[Rationals | Floats]) -> Rationals:
        return list(map(functools.partial(_applied, name), *map(rationals, args)))

    def reduce(self, name: str, terms: Rationals, groups: Ints, count: int) -> Rationals:
        if name not in ("sum", "prod"):
            raise NotRational
        results = [Fraction(name == "prod")] * count
        for group, term in zip(groups, terms):
            results[group] = results[group] * term if name == "prod" else results[group] + term
        return results


def _over(field: Any, matrix: Any) -> Any:
    rows = [[field(x.numerator) / field(x.denominator) for x in row] for row in matrix]
    return DomainMatrix(rows, matrix.shape, field)


def _has_full_krylov_rank(field: Any, a: Any, b: Any) -> bool:
    step, span, rank = _over(field, a.T), _over(field, b.T), -1
    while True:
        reduced, pivots = span.rref()
        if len(pivots) in (0, rank, len(a)):
            return len(pivots) == len(a)
        rank = len(pivots)
        span = reduced[:rank, :].vstack(reduced[:rank, :] * step)


def is_controllable(a: Any, b: Any) -> bool:
    """For arrays of fractions. Full rank modulo a prime is a proof, and avoids long numbers."""
    is_integral = all(x.denominator % _PRIME for x in (*a.flat, *b.flat))
    return (is_integral and _has_full_krylov_rank(GF(_PRIME), a, b)) or _has_full_krylov_rank(
        QQ, a, b
    )


def is_controllable_in_floats(a: Floats, b: Floats) -> bool:
    """It must hold for the binary numbers and for the decimals, since 0.1 + 0.2 means 0.3."""
    readings = (np.frompyfunc(read, 1, 1) for read in (decimal, Fraction))
    return all(is_controllable(read(a), read(b)) for read in readings)


def solution(matrix: Any, side: Any) -> Any:
    """A solution of a linear system of fractions, with free unknowns at 0; None if it has none."""
    reduced, pivots = _over(QQ, np.column_stack([matrix, side])).rref()
    if matrix.shape[1] in pivots:
        return None
    found = np.full(matrix.shape[1], Fraction(0))
    for row, column in zip(reduced.to_list(), pivots):
        found[column] = Fraction(int(row[-1].numerator), int(row[-1].denominator))
    return found
