"""An even grid over a box of one or two states, some of them on a logarithmic scale."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from nscolang.ir.functions import Floats, Ints


def scaled(states: Floats, is_log: Any) -> Floats:
    """The grid's coordinates of some states, which are in the last axis."""
    if not is_log.any():
        return states
    return np.where(is_log, np.log(np.maximum(states, 1e-300)), states)


class Grid:
    def __init__(self, low: Floats, high: Floats, is_log: Any, intervals: int) -> None:
        """`low` and `high` are coordinates: logarithms where `is_log`."""
        self.low, self.high, self.is_log, self.intervals = low, high, is_log, intervals
        self.rank = len(low)
        self.shape = (intervals + 1,) * self.rank
        self.widths = (high - low) / intervals
        self.cells: Ints = np.indices(self.shape).reshape(self.rank, -1).T
        self.size = len(self.cells)
        self.strides = (intervals + 1) ** np.arange(self.rank)[::-1]
        self.states = self.states_at(self.cells)
        self.stretch = np.where(is_log, self.states, 1.0) * self.widths
        """The length of a cell at each node, in the states' own units."""
        self._corners = np.array(list(itertools.product((0, 1), repeat=self.rank))) @ self.strides

    def states_at(self, cells: Any) -> Floats:
        coordinates = self.low + cells * self.widths
        return np.where(self.is_log, np.exp(np.where(self.is_log, coordinates, 0)), coordinates)

    @property
    def axes(self) -> list[Floats]:
        return list(self.states_at(np.arange(self.intervals + 1)[:, None]).T)

    def nearest(self, cells: Any) -> Ints:
        return np.clip(np.rint(cells), 0, self.intervals).astype(np.intp) @ self.strides

    def interpolate(self, table: Floats, states: Floats) -> Floats:
        """A table with a row for each node, read linearly between the nodes and beyond them."""
        cells = (scaled(states, self.is_log) - self.low) / self.widths
        first = np.fmin(np.fmax(cells, 0), self.intervals - 1).astype(np.intp)
        shares = cells - first
        nodes = first[:, 0] if self.rank == 1 else first[:, 0] * self.strides[0] + first[:, 1]
        values = [table.take(nodes + corner, axis=0) for corner in self._corners]
        for axis in reversed(range(self.rank)):
            share = shares[:, axis, None]
            values = [a + share * (b - a) for a, b in zip(values[::2], values[1::2])]
        return values[0]
