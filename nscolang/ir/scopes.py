"""The index values under which an expression is evaluated, all at once."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from nscolang.ir.functions import Floats, Ints
from nscolang.ir.nodes import Index


@dataclass(frozen=True)
class _Level:
    index: Index
    home: Scope
    """The scope that bound the index."""
    rows: Ints | None
    """For each row here, the row of `home` that it came from; None in `home` itself."""


class Scope:
    """A table with a column for each bound index and a row for each combination of values.

    An expression's value in a scope is one flat vector: its elements for the first row, then
    for the second, and so on.
    """

    def __init__(self, size: int = 1) -> None:
        self.size = size
        self.memo: dict[Any, Any] = {}
        """Results that depend on the data alone, shared by every evaluation."""
        self._levels: list[_Level] = []
        self._values: Floats = np.empty(0)
        self._projections: dict[int, tuple[Scope, Ints | None]] = {}

    def select(self, rows: Ints) -> Scope:
        """The scope of the given rows, which must not decrease."""
        return self._select(rows, len(self._levels))

    def bind(self, index: Index, values: Floats, rows: Ints) -> Scope:
        """The given rows, with one more column."""
        inner = self.select(rows)
        inner._values = values
        inner._levels.append(_Level(index, inner, None))
        return inner

    def column(self, index: Index) -> Floats:
        level = self._levels[self._depth(index) - 1]
        return level.home._values if level.rows is None else level.home._values[level.rows]

    def project(self, indices: frozenset[Index]) -> tuple[Scope, Ints | None]:
        """The smallest enclosing scope that binds the indices, and each row's place in it.

        Rows that a filter dropped stay dropped: an index may be out of range there.
        """
        depth = max(map(self._depth, indices))
        if depth not in self._projections:
            self._projections[depth] = self._project(depth)
        return self._projections[depth]

    def _project(self, depth: int) -> tuple[Scope, Ints | None]:
        level = self._levels[depth - 1]
        if level.rows is None:
            return self, None
        is_first = np.diff(level.rows, prepend=-1) != 0
        firsts = np.flatnonzero(is_first)
        if len(firsts) == self.size:
            return (level.home if self.size == level.home.size else self), None
        if len(firsts) == level.home.size:
            return level.home, level.rows
        return self._select(firsts, depth), np.cumsum(is_first) - 1

    def _select(self, rows: Ints, depth: int) -> Scope:
        inner = Scope(len(rows))
        inner._levels = [
            _Level(level.index, level.home, rows if level.rows is None else level.rows[rows])
            for level in self._levels[:depth]
        ]
        return inner

    def _depth(self, index: Index) -> int:
        for depth in range(len(self._levels), 0, -1):
            if self._levels[depth - 1].index is index:
                return depth
        raise LookupError(f"{index} is not bound")

    def describe(self, row: int) -> str:
        """The user's own indices in one row, as in `i = 3, j = 1`."""
        names = {level.index: level.index.name.partition("#")[0] for level in self._levels}
        return ", ".join(
            f"{name} = {self.column(index)[row]:g}" for index, name in names.items() if name
        )


def blocks(rows: Ints, size: int) -> Ints:
    """The flat positions of the given rows, when each row holds `size` elements."""
    return rows if size == 1 else (rows[:, None] * size + np.arange(size)).ravel()


def counting(counts: Ints) -> Ints:
    """0 to n - 1 for each count n, one after another."""
    ends = np.cumsum(counts)
    return np.arange(ends[-1] if len(ends) else 0) - np.repeat(ends - counts, counts)
