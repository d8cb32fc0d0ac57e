"""The guaranteed range of an expression over a box, by branch and bound.

A box shrinks to its face along each coordinate in which the expression is monotone, so affine and
monotone cases end at a corner at once. Elsewhere the mean-value form gives the bound.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nscolang.intervals.arithmetic import Interval
from nscolang.intervals.boxes import Box, BoxFunction, Point, centres, halves, total
from nscolang.ir.functions import INF, Floats, Ints
from nscolang.ir.lowering import Dataset
from nscolang.ir.nodes import Loop, Node, Unknown

EFFORT = 20_000
"""How many boxes a search examines before it settles for a looser bound."""
_WORK = 3e7
"""The most slopes that a search computes; with many coordinates this ends it first."""
_MOST_SLOPES = 2e6
"""With more on one box, the bound is the plain enclosure."""
_ROUNDS = 300
_BATCH = 256
_NARROWEST = 1e-13


@dataclass(frozen=True)
class Extreme:
    """One end of the range of each element, as flat vectors."""

    bound: Floats
    """No member of the box goes beyond this. NaN if the element is undefined at `where`."""
    value: Floats
    """The member `where` goes at least this far."""
    where: dict[Unknown, Floats]
    """For each unknown of the box, its values, with a leading axis for the element."""
    defined: Any
    """Whether the element is proved to have a value on the whole box."""


def maximum(
    data: Dataset,
    node: Node,
    box: Box,
    point: Point | None = None,
    loops: Iterable[Loop] = (),
    *,
    tolerance: float = 1e-9,
    enough: float = -INF,
    effort: int = EFFORT,
) -> Extreme:
    """The largest value of each element. A bound at or below `enough` is not made tighter."""
    with np.errstate(all="ignore"):
        function = BoxFunction(data, node, box, point or {}, loops)
        width = function.whole.lower.size
        if (slopes := max(function.size, width) * max(width, 1)) > _MOST_SLOPES:
            return _without_search(function)
        return _Search(function, tolerance, enough).run(min(effort, int(_WORK / max(slopes, 1))))


def minimum(data: Dataset, node: Node, box: Box, *more: Any, **settings: Any) -> Extreme:
    """As `maximum`; a bound at or above `enough` is not made tighter."""
    settings["enough"] = -settings.get("enough", INF)
    found = maximum(data, -node, box, *more, **settings)
    return replace(found, bound=0.0 - found.bound, value=0.0 - found.value)


def _without_search(function: BoxFunction) -> Extreme:
    """The bound is exact if each coordinate occurs once. The only member tried is the centre."""
    middle = centres(function.whole)
    over, at = (function.enclose(x, slopes=False) for x in (function.whole, Interval.of(middle)))
    value = np.where(at.gaps, -INF, at.value.lower).ravel()
    ends = np.where(np.isfinite(function.at(middle[0])), [over.value.upper.ravel(), value], np.nan)
    where = function.members(np.broadcast_to(middle, (function.size, middle.size)))
    return Extreme(ends[0], ends[1], where, ~over.gaps.ravel())


class _Search:
    def __init__(self, function: BoxFunction, tolerance: float, enough: float) -> None:
        self._function, self._tolerance, self._enough = function, tolerance, enough
        size = function.size
        self._best = np.full(size, -INF)
        self._where = np.repeat(centres(function.whole), size, axis=0)
        self._bound = np.full(size, -INF)
        """The largest bound of the boxes that are done with."""
        self._defined = np.ones(size, bool)
        self._undefined = np.zeros(size, bool)
        self._span = (function.whole.upper - function.whole.lower)[0]

    def run(self, effort: int) -> Extreme:
        size = self._function.size
        boxes, owners = self._function.whole[np.zeros(size, np.intp)], np.arange(size)
        bounds, gaps = np.full(size, INF), np.ones(size, bool)
        effort += 2 * size
        for _ in range(_ROUNDS):
            if effort <= 0 or not len(owners):
                break
            order = np.argsort(self._best[owners] - bounds, kind="stable")
            now, later = np.split(order, [max(_BATCH, size)])
            effort -= len(now)
            parts, *facts = self._examine(boxes[now], owners[now], bounds[now])
            boxes = Interval(
                np.vstack([parts.lower, boxes.lower[later]]),
                np.vstack([parts.upper, boxes.upper[later]]),
            )
            owners, bounds, gaps = (
                np.concatenate([new, old[later]]) for new, old in zip(facts, (owners, bounds, gaps))
            )
            done = self._is_close(owners, bounds) & ~gaps | self._undefined[owners]
            self._retire(owners[done], bounds[done], gaps[done])
            boxes, owners, bounds, gaps = boxes[~done], owners[~done], bounds[~done], gaps[~done]
        self._retire(owners, bounds, gaps)
        bound, value = np.where(self._undefined, np.nan, [self._bound, self._best])
        members = self._function.members(self._where)
        return Extreme(bound, value, members, self._defined & ~self._undefined)

    def _is_close(self, owners: Ints, bounds: Floats) -> Any:
        best = self._best[owners]
        near = bounds <= best + self._tolerance * np.maximum(1, np.abs(best))
        return near | (bounds <= self._enough)

    def _retire(self, owners: Ints, bounds: Floats, gaps: Any) -> None:
        np.maximum.at(self._bound, owners, bounds)
        self._defined[owners[gaps]] = False

    def _examine(self, boxes: Interval, owners: Ints, known: Floats) -> tuple[Any, ...]:
        """The boxes that replace these, each with its element, its bound and its gaps."""
        over = self._function.bounds(boxes, owners)
        slope, smooth = over.slope, ~over.gaps[:, None]
        rises = (slope.lower >= 0) & (slope.upper > 0) & smooth
        falls = (slope.upper <= 0) & (smooth | (slope.lower == 0) & (boxes.lower == boxes.upper))
        faces = Interval(
            np.where(rises, boxes.upper, boxes.lower), np.where(falls, boxes.lower, boxes.upper)
        )
        middle = centres(faces)
        centre = self._try(middle, owners)
        mean_value = (centre + total(slope * (faces - middle))).upper
        bounds = np.fmin(np.fmin(known, over.value.upper), np.where(over.gaps, INF, mean_value))

        widths = faces.upper - faces.lower
        shares = np.nan_to_num(widths / self._span)
        can_split = (shares > _NARROWEST) & (faces.lower < middle) & (middle < faces.upper)
        done = ~can_split.any(axis=1) | (self._is_close(owners, bounds) & ~over.gaps)
        self._retire(owners[done], bounds[done], over.gaps[done])
        if done.all():
            return faces[:0], owners[:0], bounds[:0], over.gaps[:0]
        # The largest value is often at the corner that the slopes lean to.
        corners = np.where(slope.upper > -slope.lower, faces.upper, faces.lower)
        self._try(corners[~done], owners[~done])
        effect = np.where(can_split, widths * slope.magnitude, -1)
        rough = np.isinf(effect).any(axis=1, keepdims=True)
        axes = np.argmax(np.where(rough, shares * np.isinf(effect), effect), axis=1)
        twice = np.tile(np.flatnonzero(~done), 2)
        return halves(faces[~done], axes[~done]), owners[twice], bounds[twice], over.gaps[twice]

    def _try(self, points: Floats, owners: Ints) -> Interval:
        found = self._function.bounds(Interval.of(points), owners)
        values = np.where(found.gaps, -INF, found.value.lower)
        np.maximum.at(self._best, owners, values)
        better = (values == self._best[owners]) & ~found.gaps & ~self._undefined[owners]
        self._where[owners[better]] = points[better]
        doubtful = np.flatnonzero(found.gaps & ~self._undefined[owners])
        for row in doubtful[np.unique(owners[doubtful], return_index=True)[1]]:
            if not np.isfinite(self._function.at(points[row])[owners[row]]):
                self._undefined[owners[row]], self._where[owners[row]] = True, points[row]
        return found.value
