"""States and controls as functions of time, and the value of expressions along them."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nscolang.diagnostics import error
from nscolang.ir import nodes
from nscolang.ir.algebra import NUMPY, Algebra
from nscolang.ir.derivative import time_derivative
from nscolang.ir.functions import Floats, Ints
from nscolang.ir.lowering import Lowering
from nscolang.ir.nodes import ONE, Call, Index, Loop, Node, OverTime, Reduce, Sample, Unknown
from nscolang.ir.problem import Horizon, Problem
from nscolang.ir.scopes import Scope, blocks, counting
from nscolang.ir.traversal import find

ROUNDING = 1e-12
"""Two times are one if they differ by less than this share of the horizon."""

ROW = Index("#row")
"""Which of the times asked for a row of a scope belongs to, from 0."""

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(6)


@dataclass(eq=False)
class Curves:
    """Piecewise polynomials in real time. At a break, the piece that ends there gives the value.

    In discrete time, the value at step `k` is a constant piece from `k - 1` to `k`.
    """

    grid: Floats
    """The times at which a result shows them, both ends included."""
    breaks: Floats
    pieces: dict[Unknown, list[Floats]]
    """For each order of derivative from 0, coefficients by rising power, piece and element.

    A piece's variable runs from 0 to 1. Further derivatives come from the last entry.
    """
    tolerance: float = 1e-6
    """The relative accuracy that the user asked for between the times of the grid."""
    costates: dict[Unknown, Floats] = field(default_factory=dict)
    """On the grid, the rate at which the optimal objective grows with each state."""

    @property
    def rounding(self) -> float:
        first, last = self.grid[0], self.grid[-1]
        return ROUNDING * (last - first) + 4 * float(np.spacing(max(abs(first), abs(last))))

    def piece_of(self, times: Floats) -> Ints:
        return np.searchsorted(self.breaks[1:-1], times - self.rounding)

    def sample(self, trajectory: Unknown, times: Floats, order: int = 0, slope: int = 0) -> Floats:
        """A row for each time: the curve kept for `order`, differentiated `slope` more times."""
        piece = self.piece_of(times)
        left, right = self.breaks[piece, None], self.breaks[piece + 1, None]
        along = (times[:, None] - left) / (right - left)
        coefficients = self.coefficients(trajectory, piece, order, slope)
        return functools.reduce(lambda value, lower: value * along + lower, coefficients[::-1])

    def coefficients(self, trajectory: Unknown, piece: Ints, order: int, slope: int = 0) -> Floats:
        """Those of the curve that `sample` reads, for some of the pieces."""
        kept = self.pieces[trajectory]
        slope += max(order - len(kept) + 1, 0)
        coefficients = kept[min(order, len(kept) - 1)].take(piece, axis=1)
        if not slope:
            return coefficients
        widths = self.breaks[piece + 1, None] - self.breaks[piece, None]
        return np.polynomial.polynomial.polyder(coefficients, slope) / widths**slope

    def evaluate(
        self,
        problem: Problem,
        node: Node,
        point: Mapping[Unknown, Floats],
        times: Floats | None = None,
    ) -> Floats:
        """An expression's value. If it mentions the current time, time is the first axis."""
        lowering = CurveLowering(problem, self, point)
        if lowering.horizon.index not in node.free:
            return lowering.lower(node).reshape(node.shape)
        times = self.grid if times is None else np.asarray(times, float)
        return lowering.at(node, lowering.scope_at(times)).reshape(len(times), *node.shape)


def horizon_of(problem: Problem) -> Horizon:
    assert problem.horizon is not None
    return problem.horizon


class CurveLowering(Lowering[Any]):
    """Lowers expressions along curves. A subclass changes `read` to see or replace the samples."""

    points, weights = (_GAUSS_POINTS + 1) / 2, _GAUSS_WEIGHTS / 2
    """The quadrature rule for each piece."""
    probes = np.linspace(0, 1, 65)
    """Where in each piece an extreme is looked for."""

    def __init__(
        self,
        problem: Problem,
        curves: Curves,
        point: Mapping[Unknown, Floats],
        algebra: Algebra[Any] = NUMPY,
        symbols: Mapping[Unknown, Any] | None = None,
    ) -> None:
        super().__init__(problem.data, algebra, point if symbols is None else symbols)
        self.problem, self.curves, self.horizon = problem, curves, horizon_of(problem)
        self.trajectories = {trajectory.node: trajectory for trajectory in problem.trajectories}
        is_plain = type(self) is CurveLowering
        self.plain: CurveLowering = self if is_plain else CurveLowering(problem, curves, point)
        """Gives numbers, from the curves as they are."""

    def scope_at(self, times: Floats | None, loops: Iterable[Loop] = ()) -> Scope:
        """A row for each time, if there are times, and each pass of the loops."""
        scope = self.data.root
        if times is not None:
            rows = np.arange(len(times))
            scope = scope.bind(ROW, rows.astype(float), 0 * rows).bind(
                self.horizon.index, times, rows
            )
        with np.errstate(all="ignore"):
            return self._expand(tuple(loops), scope)[0]

    def at(self, node: Node, scope: Scope, size: int | None = None) -> Any:
        """The node's elements for each row of the scope. A scalar is repeated to `size`."""
        with np.errstate(all="ignore"):
            return self._spread(node, scope, node.size if size is None else size)

    def _at_home(self, node: Node, home: Scope) -> Any:
        if not isinstance(node, Sample | OverTime):
            return super()._at_home(node, home)
        if (node, home) not in self._memo:
            self._memo[node, home] = (
                self.read(node, self.plain.lower_in(node.when, home), home)
                if isinstance(node, Sample)
                else self.over_time(node, home)
            )
        return self._memo[node, home]

    def read(self, node: Sample, times: Floats, scope: Scope) -> Any:
        if node.trajectory not in self.trajectories:
            return self._tabulated(node, times)
        curves, trajectory = self.curves, self.trajectories[node.trajectory]
        values = curves.sample(node.trajectory, times, node.order)
        if node.order == 0:
            values = np.clip(values, trajectory.lower.ravel(), trajectory.upper.ravel())
        if node.when is self.horizon.index:
            return values.ravel()
        first, last = curves.grid[0], curves.grid[-1]
        if self.horizon.discrete:
            self._whole(node.when, node, scope, "the step")
        before = times < first - curves.rounding
        missing = ~(times <= last + curves.rounding)
        if trajectory.history is None:
            missing |= before
        elif before.any():
            values[before] = self._history(node, trajectory.history, times[before])
        self.require_inside(node, times, missing)
        values[missing] = np.nan
        return values.ravel()

    def require_inside(self, node: Sample, times: Floats, missing: Any) -> None:
        first, last = self.curves.grid[[0, -1]]
        if missing.any() and self.horizon.index not in node.free:
            raise error(
                f"time {times[np.argmax(missing)]:g} is outside the horizon, "
                f"which runs from {first:g} to {last:g}",
                self.problem.spans.get(node),
            )

    def _tabulated(self, node: Sample, times: Floats) -> Floats:
        """A result such as a dual, which the point gives on the grid; straight between."""
        grid = self.curves.grid
        table = np.reshape(self._point[node.trajectory], (-1, node.size))
        table = np.broadcast_to(table, (len(grid), node.size))
        for _ in range(node.order):
            table = np.gradient(table, grid, axis=0)
        inside = (times >= grid[0] - self.curves.rounding) & (
            times <= grid[-1] + self.curves.rounding
        )
        columns = [np.where(inside, np.interp(times, grid, column), np.nan) for column in table.T]
        return np.stack(columns, axis=1).ravel()

    def _history(self, node: Sample, history: Node, times: Floats) -> Floats:
        for _ in range(node.order):
            history = time_derivative(history, self.horizon.index)
        return self.plain.at(history, self.scope_at(times), node.size).reshape(len(times), -1)

    def over_time(self, node: OverTime, scope: Scope) -> Any:
        name = "sum" if node.name == "integral" else node.name
        rows, _, terms = self.terms(node, scope)
        groups = blocks(rows, node.size)
        return self._for(node, [terms]).reduce(name, terms, groups, scope.size * node.size)

    def terms(self, node: OverTime, scope: Scope) -> tuple[Ints, Floats, Any]:
        """The terms of a quadrature or an extreme, after the row and the time of each."""
        (span,) = node.loops
        first, last = (self.plain.lower_in(end, scope) for end in span.args[:2])
        rows, left, widths = _overlaps(self.curves.breaks, first, last)
        along = self.points if node.name == "integral" else self.probes
        if node.name != "integral":
            # Where a curve jumps, the value at a piece's left end is that of the piece before.
            nudge = np.minimum(2 * self.curves.rounding, widths)
            left, widths = left + nudge, widths - nudge
        weights = np.outer(widths * np.sign(last - first)[rows], self.weights).ravel()
        rows, times = np.repeat(rows, len(along)), (left[:, None] + np.outer(widths, along)).ravel()
        terms = self._value(node.body, scope.bind(span.index, times, rows))
        if node.name == "integral":
            terms = self._for(node, [terms]).apply("mul", [terms, np.repeat(weights, node.size)])
        return rows, times, terms


def _overlaps(breaks: Floats, first: Floats, last: Floats) -> tuple[Ints, Floats, Floats]:
    """The parts into which breaks cut some spans: the span, start and length of each."""
    inner, low, high = breaks[1:-1], np.minimum(first, last), np.maximum(first, last)
    start = np.searchsorted(inner, low, "right")
    counts = np.maximum(np.searchsorted(inner, high) - start, 0) + 1
    rows = np.repeat(np.arange(len(low)), counts)
    piece = start[rows] + counting(counts)
    left = np.maximum(np.r_[-np.inf, inner][piece], low[rows])
    return rows, left, np.minimum(np.r_[inner, np.inf][piece], high[rows]) - left


def terms_exist(roots: Iterable[Node], step: Index, problem: Problem) -> Node:
    """In discrete time, the condition that each sample which moves with `step` has a value."""
    horizon = horizon_of(problem)
    has_history = {t.node for t in problem.trajectories if t.history is not None}

    def every(parts: Iterable[Node]) -> Node:
        # Simple terms come first and guard the rest, whose data may end a step sooner.
        tests = sorted(dict.fromkeys(map(exists, parts)), key=lambda test: test.depth)
        tests = [test for test in tests if test is not ONE]
        return functools.reduce(lambda a, b: Call("where", a, b, 0), tests) if tests else ONE

    @functools.cache
    def exists(node: Node) -> Node:
        if step not in node.free or not node.varies:
            return ONE
        if isinstance(node, Sample):
            if node.when is step:
                return ONE
            in_time = Call("le", node.when, horizon.last)
            if node.trajectory in has_history:
                return in_time
            return Call("and", in_time, Call("le", horizon.first, node.when))
        if isinstance(node, nodes.Generator):
            inner = exists(node.body)
            return ONE if inner is ONE else Reduce("all", inner, node.loops)
        if node.head == "where" and not node.args[0].varies and not node.args[0].shape:
            branches = [exists(branch) for branch in node.args[1:]]
            return ONE if branches == [ONE, ONE] else Call("where", node.args[0], *branches)
        return every(node.args)

    return every(roots)


def samples_of(problem: Problem) -> list[Sample]:
    return find(Sample, problem.expressions())
