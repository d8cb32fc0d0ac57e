"""An expression as a function of boxes, which are rows of ends of the unknowns that range."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nscolang.intervals.algebra import INTERVALS, Enclosure, enclosed, join
from nscolang.intervals.arithmetic import Interval
from nscolang.ir.algebra import NUMPY, Algebra
from nscolang.ir.functions import Floats, Ints
from nscolang.ir.lowering import Dataset, Lowering
from nscolang.ir.nodes import Loop, Node, Unknown
from nscolang.ir.traversal import find

Box = Mapping[Unknown, tuple[Floats, Floats]]
"""The lower and upper ends of each unknown that ranges. They are finite."""
Point = Mapping[Unknown, Floats]

_CHUNK = 200_000
"""About how many numbers one array of one evaluation holds."""


@dataclass(frozen=True)
class Bounds:
    """What is known of one element for each box."""

    value: Interval
    slope: Interval
    gaps: Any


class BoxFunction:
    def __init__(
        self, data: Dataset, node: Node, box: Box, point: Point, loops: Iterable[Loop] = ()
    ) -> None:
        self._data, self._node, self._loops, self._box = data, node, tuple(loops), box
        used = find(Unknown, [node])
        self._point = {u: point[u] for u in used if u not in box}
        ranging = [u for u in used if u in box]
        stops = np.cumsum([u.size for u in ranging])
        self.slices = {u: slice(stop - u.size, stop) for u, stop in zip(ranging, stops)}
        self.whole = Interval(
            *(np.concatenate([[], *(self._end(u, side) for u in ranging)])[None] for side in (0, 1))
        )
        self.size = node.size * Lowering(data, INTERVALS, {}).scope_of(self._loops).size

    def _end(self, unknown: Unknown, side: int) -> Floats:
        return np.broadcast_to(np.ravel(self._box[unknown][side]), unknown.size).astype(float)

    def members(self, rows: Floats) -> dict[Unknown, Floats]:
        """Each unknown of the box at each row. One that plays no part is at its centre."""
        found = {}
        for u in self._box:
            centre = np.broadcast_to(self._end(u, 0) / 2 + self._end(u, 1) / 2, (len(rows), u.size))
            values = rows[:, self.slices[u]] if u in self.slices else centre
            found[u] = values.reshape(len(rows), *u.shape)
        return found

    def at(self, row: Floats) -> Floats:
        """The elements at one member, in plain floats."""
        return self.lowered(NUMPY, np.asarray, row)

    def lowered(self, algebra: Algebra[Any], vector: Callable[[Any], Any], row: Any) -> Any:
        """The elements at one member. `vector` makes the algebra's own kind from flat numbers."""
        point = {u: vector(np.ravel(values)) for u, values in self._point.items()}
        point |= {u: vector(row[where]) for u, where in self.slices.items()}
        return Lowering(self._data, algebra, point).lower(self._node, self._loops)

    def enclose(self, boxes: Interval, slopes: bool = True) -> Enclosure:
        """Every element on every box. Slopes are by the coordinates that have some width."""
        wide: Any = (boxes.lower < boxes.upper).any(axis=0) & slopes
        units = (np.arange(len(wide))[:, None] == np.flatnonzero(wide))[:, None].astype(float)
        leaves = {u: enclosed(value) for u, value in self._point.items()}
        for u, where in self.slices.items():
            slope = Interval.of(units[where]) if wide[where].any() else None
            value = boxes[:, where].each(lambda ends: ends.T[..., None])
            leaves[u] = Enclosure(value, slope, np.zeros((u.size, 1, 1), bool))
        return join([Lowering(self._data, INTERVALS, leaves).lower(self._node, self._loops)])

    def bounds(self, boxes: Interval, elements: Ints) -> Bounds:
        """For each box, the element that `elements` names."""
        count, width = boxes.lower.shape
        distinct, which = np.unique(
            np.hstack([boxes.lower, boxes.upper, np.zeros((count, 1))]), axis=0, return_inverse=True
        )
        wide = (boxes.lower < boxes.upper).any(axis=0)
        step = max(1, _CHUNK // (max(self.size, width, 1) * max(wide.sum(), 1)))
        value, slope = np.zeros((2, count)), np.zeros((2, count, width))
        gaps = np.zeros(count, bool)
        for first in range(0, len(distinct), step):
            ends = distinct[first : first + step]
            some = Interval(ends[:, :width], ends[:, width:-1])
            rows = np.flatnonzero((first <= which) & (which < first + step))
            found = self.enclose(some)

            def picked(array: Any, rows: Ints = rows, first: int = first) -> Any:
                return array[elements[rows], (which[rows] - first) % array.shape[1]]

            value[:, rows] = picked(found.value.lower)[:, 0], picked(found.value.upper)[:, 0]
            gaps[rows] = picked(found.gaps)[:, 0]
            if found.slope is not None and (moving := (some.lower < some.upper).any(axis=0)).any():
                slope[0][np.ix_(rows, moving)] = picked(found.slope.lower)
                slope[1][np.ix_(rows, moving)] = picked(found.slope.upper)
        return Bounds(Interval(*value), Interval(*slope), gaps)


def centres(boxes: Interval) -> Floats:
    return np.clip(boxes.lower / 2 + boxes.upper / 2, boxes.lower, boxes.upper)


def total(terms: Interval) -> Interval:
    """The sum along the last axis."""
    while (count := terms.lower.shape[-1]) != 1:
        padding = [(0, 0)] * (terms.lower.ndim - 1) + [(0, count % 2 if count else 2)]
        even = Interval(np.pad(terms.lower, padding), np.pad(terms.upper, padding))
        terms = even[..., ::2] + even[..., 1::2]
    return terms[..., 0]


def halves(boxes: Interval, axes: Ints) -> Interval:
    """Each box cut across its axis: all the lower halves, then all the upper ones."""
    cut = np.arange(boxes.lower.shape[1]) == axes[:, None]
    middle = centres(boxes)
    return Interval(
        np.vstack([boxes.lower, np.where(cut, middle, boxes.lower)]),
        np.vstack([np.where(cut, middle, boxes.upper), boxes.upper]),
    )
