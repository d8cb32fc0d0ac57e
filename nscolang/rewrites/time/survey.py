"""Which elements of the states and controls a model uses, at which times and in which rows."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from nscolang.diagnostics import error
from nscolang.ir.algebra import Algebra, summing_matrix
from nscolang.ir.curves import CurveLowering, Curves, horizon_of, samples_of, terms_exist
from nscolang.ir.functions import Floats, Ints
from nscolang.ir.nodes import ONE, Index, Loop, Node, OverTime, Sample, Unknown
from nscolang.ir.problem import Comparison, Constraint, Point, Problem, Trajectory
from nscolang.ir.scopes import Scope
from nscolang.ir.traversal import find

_PROBES = 64


class _Incidence(Algebra[Any]):
    """A value is a sparse matrix that says which columns each element depends on."""

    def take(self, vector: Any, positions: Ints) -> Any:
        return vector[positions]

    def join(self, parts: Sequence[Any]) -> Any:
        width = next(part.shape[1] for part in parts if sp.issparse(part))
        return sp.vstack([_as_rows(part, width) for part in parts], "csr")

    def linear(self, matrix: sp.csr_array, vector: Any) -> Any:
        return (matrix != 0) @ vector

    def apply(self, name: str, args: Sequence[Any]) -> Any:
        return functools.reduce(lambda a, b: a + b, filter(sp.issparse, args))

    def reduce(self, name: str, terms: Any, groups: Ints, count: int) -> Any:
        return self.linear(summing_matrix(groups, count), terms)

    def matrix(self, name: str, args: Sequence[Any], count: int, order: int) -> Any:
        each = [self._merged(arg, count) for arg in args if sp.issparse(arg)]
        return self.apply(name, each)[np.repeat(np.arange(count), self.node.size)]

    def choose(self, options: Any, index: Any, width: int) -> Any:
        return index + self._merged(options, index.shape[0]) if sp.issparse(options) else index

    def _merged(self, rows: Any, count: int) -> Any:
        return self.reduce("sum", rows, np.arange(rows.shape[0]) * count // rows.shape[0], count)


def _as_rows(value: Any, width: int) -> Any:
    return value if sp.issparse(value) else sp.csr_array((len(value), width), dtype=bool)


@dataclass(frozen=True)
class Reading:
    """The times at which a sample, or an end of an `OverTime`, was asked for."""

    times: Floats
    now: Floats | None
    """The current time at each, if the times move with it."""


class _Probe(CurveLowering):
    def __init__(
        self, problem: Problem, curves: Curves, point: Point, columns: dict[Sample, Ints]
    ) -> None:
        super().__init__(problem, curves, point, _Incidence())
        self.width = sum(map(len, columns.values()))
        self.readings: dict[Node, list[Reading]] = defaultdict(list)
        self._columns = columns

    def _note(self, node: Node, when: Node, times: Floats, scope: Scope) -> None:
        index = self.horizon.index
        self.readings[node].append(
            Reading(times, scope.column(index) if index in when.free else None)
        )

    def read(self, node: Sample, times: Floats, scope: Scope) -> Any:
        if self.horizon.discrete:
            self._whole(node.when, node, scope, "the step")
        self._note(node, node.when, times, scope)
        columns = np.tile(self._columns[node], len(times))
        marks, count = np.ones(len(columns), bool), len(columns)
        return sp.csr_array((marks, columns, np.arange(count + 1)), (count, self.width))

    def over_time(self, node: OverTime, scope: Scope) -> Any:
        for end in node.loops[0].args[:2]:
            self._note(node, end, self.plain.lower_in(end, scope), scope)
        return super().over_time(node, scope)

    def rows(self, nodes: Sequence[Node], scope: Scope, size: int) -> Any:
        values = [_as_rows(self.at(node, scope, size), self.width) for node in nodes]
        return self.algebra.apply("add", values)


class Survey:
    """What one pass over the model finds, with the static unknowns at `point`."""

    def __init__(self, problem: Problem, point: Point) -> None:
        self.problem, self.point, self.horizon = problem, point, horizon_of(problem)
        self.first, self.last = ends_of(problem, point)
        samples = samples_of(problem)
        offsets = np.cumsum([0] + [sample.size for sample in samples])
        self.columns = {s: np.arange(s.size) + offset for s, offset in zip(samples, offsets)}
        ends = np.array([self.first, self.last])
        self.curves = Curves(ends, ends, {})
        self.times = self._probe_times()
        probe = _Probe(problem, self.curves, point, self.columns)
        self.rows: dict[Constraint, Any] = {}
        """For each scalar relation of a constraint, the `columns` that it depends on."""
        used = np.zeros(probe.width, bool)
        for constraint in problem.constraints:
            self.rows[constraint] = self._rows_of(constraint, probe)
            used[self.rows[constraint].indices] = True
        if problem.objective:
            used[probe.rows([problem.objective.node], probe.scope_at(None), 1).indices] = True
        self.readings = dict(probe.readings)
        self.orders = {t.node: np.zeros(t.node.size, np.intp) for t in problem.trajectories}
        """The highest derivative that the model takes of each element."""
        for sample, columns in self.columns.items():
            orders = self.orders[sample.trajectory]
            np.maximum(orders, sample.order * used[columns], out=orders)

    def _probe_times(self) -> Floats:
        if self.horizon.discrete:
            return np.arange(self.first, self.last + 1)
        # Data by the hour has no entry for the instant at which the last hour ends.
        return self.first + (self.last - self.first) * np.linspace(1e-9, 1 - 1e-9, _PROBES + 1)

    def _rows_of(self, constraint: Constraint, probe: _Probe) -> Any:
        if not self.is_running(constraint):
            scope = probe.scope_at(None, constraint.loops)
            return probe.rows(constraint.sides, scope, constraint.size)
        times = self.times
        scope = probe.scope_at(times, passes_of(constraint, self.problem))
        rows = probe.rows(constraint.sides, scope, constraint.size)
        height, ragged = divmod(rows.shape[0], len(times))
        if ragged or self.horizon.discrete or not height:
            return rows
        return probe.algebra.reduce("sum", rows, np.arange(rows.shape[0]) % height, height)

    @functools.cached_property
    def clocks(self) -> set[Index]:
        """The indices that run through time."""
        spans = find(OverTime, self.problem.expressions())
        return {self.horizon.index, *(node.loops[0].index for node in spans)}

    @functools.cached_property
    def instants(self) -> Floats:
        """The single times at which the model reads a state or control."""
        nodes = [n for n in self.readings if isinstance(n, Sample) and not n.free & self.clocks]
        return np.unique(np.concatenate([[], *(r.times for n in nodes for r in self.readings[n])]))

    @functools.cached_property
    def observations(self) -> list[Sample]:
        """The samples that the objective reads at single times, if it reads several: a fit."""
        goal = self.problem.objective
        samples = find(Sample, [goal.node] if goal and not self.horizon.discrete else [])
        samples = [s for s in samples if s in self.readings and not s.free & self.clocks]
        times = {time for s in samples for reading in self.readings[s] for time in reading.times}
        return samples if len(times) > 2 else []

    def is_running(self, constraint: Constraint) -> bool:
        return self.horizon.index in constraint.free

    def touched(self, constraint: Constraint, sample: Sample) -> Any:
        """For each element of the sample, whether the constraint depends on it."""
        return np.isin(self.columns[sample], self.rows[constraint].indices)

    def is_top(self, sample: Sample) -> Any:
        """For each element, whether this is its highest derivative, which is free to jump."""
        return self.orders[sample.trajectory] == sample.order

    def can_jump(self, constraint: Constraint) -> bool:
        return any(
            (self.touched(constraint, sample) & self.is_top(sample)).any()
            for sample in self.columns
            if self.horizon.index in sample.free
        )

    @functools.cached_property
    def equations(self) -> list[Comparison]:
        """The equations that hold at all times."""
        return [c for c in filter(is_equation, self.problem.constraints) if self.is_running(c)]  # type: ignore[misc]

    def is_free(self, trajectory: Trajectory) -> Any:
        """For each element, whether its highest derivative is chosen and not set by an equation."""
        is_set = np.zeros(trajectory.node.size, bool)
        for sample in self.columns if trajectory.is_state else ():
            if sample.trajectory is trajectory.node:
                for equation in self.equations:
                    is_set |= self.touched(equation, sample) & self.is_top(sample)
        return ~is_set

    def is_read_at_start(self, trajectory: Unknown, order: int) -> bool:
        """Whether the model names this derivative at the first time."""
        return any(
            not node.free & self.clocks
            and np.abs(reading.times - self.first).min() <= self.curves.rounding
            for node, readings in self.readings.items()
            if isinstance(node, Sample) and (node.trajectory, node.order) == (trajectory, order)
            for reading in readings
        )


@functools.lru_cache(maxsize=1)
def survey(problem: Problem) -> Survey:
    return Survey(problem, nominal_point(problem))


def is_equation(constraint: Constraint) -> bool:
    return isinstance(constraint, Comparison) and constraint.is_equation


def passes_of(constraint: Constraint, problem: Problem) -> tuple[Loop, ...]:
    """The constraint's loops, which in discrete time skip the steps where a term is missing."""
    horizon = horizon_of(problem)
    exist = terms_exist(constraint.sides, horizon.index, problem) if horizon.discrete else ONE
    if exist is ONE:
        return constraint.loops
    return (*constraint.loops, Loop(Index("#exists"), 1, 1, exist))


def ends_of(problem: Problem, point: Point) -> tuple[float, float]:
    horizon = horizon_of(problem)
    first, last = (float(problem.data.evaluate(e, point)) for e in (horizon.first, horizon.last))
    if not (np.isfinite(last - first) and (first < last or (horizon.discrete and first == last))):
        is_free = horizon.first.varies or horizon.last.varies
        raise error(
            f"the horizon from {first:g} to {last:g} must be finite, and end after it starts",
            horizon.span,
            "give its unknown end bounds or a `start` that allow this" if is_free else None,
        )
    return first, last


def nominal_point(problem: Problem) -> Point:
    """Likely values of the static unknowns, which make the horizon last a while if they can."""
    layout, horizon = problem.layout, horizon_of(problem)
    lower, upper = layout.lower, layout.upper
    with np.errstate(all="ignore"):
        middle = np.where(lower > 0, np.sqrt(lower * upper), (lower + upper) / 2)
        inside = np.where(lower >= 1, 2 * lower, np.where(upper <= 1, upper - 1, 1.0))
        guess = np.where(
            (upper - lower <= 100) | (np.isfinite(upper) & (lower > 0)), middle, inside
        )
    point = layout.unpack(
        np.clip(np.where(np.isnan(layout.start), guess, layout.start), lower, upper)
    )
    if isinstance(horizon.last, Unknown):
        first = float(problem.data.evaluate(horizon.first, point))
        if point[horizon.last] <= first:
            most = upper[layout.slices[horizon.last]][0]
            point[horizon.last] = np.array(min(first + 1, most))
    return point
