"""Expressions of the model along sample paths, and the standard errors of their means."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from nscolang.ir.curves import CurveLowering, Curves
from nscolang.ir.evaluator import Evaluator, _Slot, _Tape
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Expected, Loop, Node, OverTime, Sample, Unknown
from nscolang.ir.scopes import Scope
from nscolang.ir.traversal import find
from nscolang.noise.paths import Paths

_BATCHES = 100
"""A standard error comes from the scatter among so many batches of paths."""


class _Recording(_Tape):
    """Each case is a path. The first input holds the path at which each batch starts."""

    def table(self, rows: Floats) -> _Slot:
        self.values.append(rows)
        return _Slot(len(self.values) - 1, len(rows))

    def mean(self, rows: _Slot) -> _Slot:
        return self._record(_batch_means, [rows, _Slot(0, 1)], rows.size)

    def run(self, result: int, starts: Any) -> Floats:
        values = [starts, *self.values[1:]]
        last_use = {arg: number for number, _, args in self.steps for arg in args}
        with np.errstate(all="ignore"):
            for number, call, args in self.steps:
                values[number] = call(*[values[arg] for arg in args])
                for arg in args:
                    if last_use[arg] == number and arg != result:
                        values[arg] = None
        return values[result]


def _batch_means(rows: Floats, starts: Any) -> Floats:
    if rows.shape[1] == 1 or len(starts) == 1:
        return rows.mean(axis=1, keepdims=True)
    counts = np.diff(starts, append=rows.shape[1])
    return np.repeat(np.add.reduceat(rows, starts, axis=1) / counts, counts, axis=1)


class _AlongPaths(CurveLowering):
    """States are straight between the times of the grid. Controls and white noise are held."""

    points, weights, probes = np.array([0.5]), np.ones(1), np.array([0.0, 1.0])

    def __init__(self, paths: Paths, point: Mapping[Unknown, Floats], as_means: bool) -> None:
        self.tape, self._paths, self._as_means = _Recording(1), paths, as_means
        grid = Curves(paths.times, paths.times, {})
        super().__init__(paths.ito.problem, grid, point, self.tape)

    def _at_home(self, node: Node, home: Scope) -> Any:
        if not isinstance(node, Expected):
            return super()._at_home(node, home)
        outer = self._as_means, self._memo
        self._as_means, self._memo = False, {}
        body = self._value(node.args[0], home)
        self._as_means, self._memo = outer
        return self.tape.mean(self.tape.slot(body))

    def over_time(self, node: OverTime, scope: Scope) -> Any:
        # Itô's integral reads each step at its start.
        is_rough = any(sample.order for sample in find(Sample, [node.body]))
        outer, self.points = self.points, np.array([0.0 if is_rough else 0.5])
        value = super().over_time(node, scope)
        self.points = outer
        return value

    def read(self, node: Sample, times: Floats, scope: Scope) -> Any:
        grid, slack = self._paths.times, self.curves.rounding
        table, is_held = _tabulated(self._paths, node)
        step = np.clip(np.searchsorted(grid, times + slack) - 1, 0, len(grid) - 1)
        rows = table[step]
        if not is_held and (between := np.flatnonzero(times - grid[step] > slack)).size:
            left = np.minimum(step[between], len(grid) - 2)
            along = (times[between] - grid[left]) / (grid[left + 1] - grid[left])
            rows[between] += along[:, None, None] * (table[left + 1] - table[left])
        missing = ~((times >= grid[0] - slack) & (times <= grid[-1] + slack))
        self.require_inside(node, times, missing)
        rows[missing] = np.nan
        slot = self.tape.table(rows.swapaxes(1, 2).reshape(-1, rows.shape[1]))
        return self.tape.mean(slot) if self._as_means else slot


def _tabulated(paths: Paths, node: Sample) -> tuple[Floats, bool]:
    """A sample's values by time, path and element, and whether each holds until the next."""
    ito, form, noises = paths.ito, paths.ito.form, paths.ito.problem.noises
    for table, places in ((paths.x, form.levels), (paths.u, form.controls)):
        own = [
            i
            for i, (t, order, _) in enumerate(places)
            if (t.node, order) == (node.trajectory, node.order)
        ]
        if len(own) == node.size:
            return table[:, :, own[0] : own[-1] + 1], table is paths.u
    if node.trajectory in noises:
        first = sum(noise.size for noise in noises[: noises.index(node.trajectory)])
        motion = paths.brownian[:, :, first : first + node.size]
        return (_slopes(paths.times, motion), True) if node.order else (motion, False)
    if node.order > ito.found.orders[node.trajectory].max():
        return np.full((len(paths.times), 1, node.size), np.nan), True
    evaluator = Evaluator(ito.data, (*ito.inputs, ito.white), ito.current(node))
    rows = zip(paths.times, paths.x, paths.u, _slopes(paths.times, paths.brownian))
    return np.array(
        [evaluator.many(t, x, u, paths.point, white) for t, x, u, white in rows]
    ), node.order > 0


def _slopes(times: Floats, table: Floats) -> Floats:
    slopes = np.diff(table, axis=0) / np.diff(times)[:, None, None]
    return np.concatenate([slopes, slopes[-1:]])


class Measurement:
    """An expression with a row for each time (if it moves), pass of the loops, and element.

    With `as_means`, a state or control outside every `expectation` stands for its mean.
    """

    def __init__(
        self,
        paths: Paths,
        node: Node,
        point: Mapping[Unknown, Floats] | None = None,
        times: Floats | None = None,
        loops: Iterable[Loop] = (),
        as_means: bool = True,
    ) -> None:
        point = paths.ito.problem.layout.unpack(paths.point) if point is None else point
        lowering, loops = _AlongPaths(paths, point, as_means), tuple(loops)
        moves = any(lowering.horizon.index in part.free for part in (node, *loops))
        self.times = (paths.times if times is None else np.asarray(times, float)) if moves else None
        self._tape, self._count = lowering.tape, paths.x.shape[1]
        self._result = self._tape.slot(lowering.at(node, lowering.scope_at(self.times, loops)))
        self._shape = node.shape if self.times is None else (len(self.times), *node.shape)

    def columns(self) -> Floats:
        """A column for each path, or one for all."""
        return self._tape.run(self._result.number, np.zeros(1, np.intp))

    def value(self) -> Floats:
        return self.columns().mean(axis=1).reshape(self._shape)

    def errors(self) -> Floats:
        """The standard error of each row. A batch holds whole antithetic pairs."""
        pairs = self._count // 2
        batches = min(_BATCHES, pairs)
        if batches < 2:
            return np.full(self._result.size, np.nan)
        starts = 2 * (np.arange(batches) * pairs // batches)
        rows = self._tape.run(self._result.number, starts)
        if rows.shape[1] == 1:
            return np.zeros(len(rows))
        with np.errstate(all="ignore"):
            return (rows[:, starts] - rows[:, :1]).std(axis=1, ddof=1) / np.sqrt(batches)

    def error(self) -> Floats:
        return self.errors().reshape(self._shape)


def measure(paths: Paths, node: Node) -> tuple[Floats, Floats]:
    """An expression's value, and its standard error. Time, if it matters, is the first axis."""
    found = Measurement(paths, node)
    return found.value(), found.error()
