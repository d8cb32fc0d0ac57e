"""The algebra that lowers expressions to numbered scalar gates, whose ranges prune a search."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from nsco_numba.exhaustive.ranges import Kind
from nscolang.ir.algebra import Algebra
from nscolang.ir.functions import Floats, Ints

_KINDS = {kind.name.lower(): kind for kind in Kind} | {
    "sum": Kind.ADD,
    "prod": Kind.MUL,
    **dict.fromkeys(("and", "all"), Kind.MIN),
    **dict.fromkeys(("or", "any"), Kind.MAX),
}
_OF_NO_TERMS = {"prod": 1.0, "all": 1.0}


@dataclass(frozen=True)
class Gates:
    numbers: Ints

    def __len__(self) -> int:
        return len(self.numbers)


class Circuit(Algebra[Gates]):
    """Each gate comes after its operands. One with no operands keeps the value that it is given."""

    def __init__(self) -> None:
        self._size = 0
        self._parts: list[tuple[Any, ...]] = []

    def arrays(self) -> tuple[Ints, Ints, Ints, Floats]:
        """Each gate's kind, where its operands start, all the operands, and each gate's value."""
        kinds, counts, operands, values = map(np.concatenate, zip(*self._parts))
        return kinds, np.concatenate([[0], np.cumsum(counts)]), operands, values

    def constant(self, values: Floats) -> Gates:
        return self._add(Kind.OPAQUE, np.zeros(len(values), np.intp), np.empty(0, np.intp), values)

    def take(self, vector: Gates, positions: Ints) -> Gates:
        return Gates(vector.numbers[positions])

    def join(self, parts: Sequence[Gates | Floats]) -> Gates:
        return Gates(np.concatenate([self._numbers(part) for part in parts]))

    def linear(self, matrix: sp.csr_array, vector: Gates) -> Gates:
        terms = self.apply("mul", [matrix.data, self.take(vector, matrix.indices)])
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        return self.reduce("sum", terms, rows, matrix.shape[0])

    def apply(self, name: str, args: Sequence[Gates | Floats]) -> Gates:
        if name not in _KINDS:
            return self._opaque(len(args[0]))
        return self._by_rows(_KINDS[name], np.column_stack([self._numbers(arg) for arg in args]))

    def reduce(self, name: str, terms: Gates, groups: Ints, count: int) -> Gates:
        if name == "norm":
            squares = self.apply("pow", [terms, np.full(len(terms), 2.0)])
            return self.apply("sqrt", [self.reduce("sum", squares, groups, count)])
        if name not in _KINDS:
            return self._opaque(count)
        operands = terms.numbers[np.argsort(groups, kind="stable")]
        counts = np.bincount(groups, minlength=count)
        return self._add(_KINDS[name], counts, operands, _OF_NO_TERMS.get(name, 0.0))

    def matrix(self, name: str, args: Sequence[Gates | Floats], count: int, order: int) -> Gates:
        return self._opaque(len(args[1]) if name == "linsolve" else count)

    def choose(self, options: Gates | Floats, index: Gates, width: int) -> Gates:
        table = self._numbers(options).reshape(-1, width)
        return self._by_rows(Kind.CHOOSE, np.column_stack([index.numbers, table]))

    def extern(
        self, externs: Any, signature: Any, needed: Gates | Floats, args: Sequence[Gates | Floats]
    ) -> Gates:
        return self._opaque(len(needed))

    def _opaque(self, length: int) -> Gates:
        return self.constant(np.full(length, np.nan))

    def _numbers(self, vector: Gates | Floats) -> Ints:
        return (vector if isinstance(vector, Gates) else self.constant(vector)).numbers

    def _by_rows(self, kind: Kind, operands: Ints) -> Gates:
        return self._add(kind, np.full(len(operands), operands.shape[1]), operands.ravel(), np.nan)

    def _add(self, kind: Kind, counts: Ints, operands: Ints, values: Floats | float) -> Gates:
        length = len(counts)
        self._parts.append((np.full(length, int(kind)), counts, operands, np.full(length, values)))
        self._size += length
        return Gates(np.arange(self._size - length, self._size))
