"""Continuous time to a static problem, by Radau collocation of degree 3.

The horizon is mapped to places from 0 to 1, so a free end only scales the derivatives. An element
whose highest derivative is of order m becomes m continuous cubics, each the derivative of the one
before; one with no derivative becomes a quadratic that may jump between intervals. Relations hold
at the collocation points, and integrals are the Radau sums.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from nscolang.ir import build
from nscolang.ir.curves import ROUNDING, Curves
from nscolang.ir.derivative import time_derivative
from nscolang.ir.functions import Floats, Ints
from nscolang.ir.nodes import (
    ONE,
    ZERO,
    Call,
    Const,
    Gather,
    Index,
    Interpolate,
    Loop,
    Node,
    OverTime,
    Reduce,
    Sample,
    Unknown,
)
from nscolang.ir.problem import Comparison, Constraint, Point, Trajectory, Variable
from nscolang.ir.traversal import find, rewriter, substitute
from nscolang.rewrites.time.landmarks import Timetable
from nscolang.rewrites.time.mesh import Basis, Delayed, Mesh
from nscolang.rewrites.time.survey import Survey, is_equation
from nscolang.rewrites.time.transcription import Transcription, at_times

_NUDGE = 1e-11
"""How far to one side of a jump in the data its one-sided value is read."""

Marks = dict[Unknown, Any]
"""For some trajectories, a value for each interval and element."""

STRAIGHT, CONSTANT = 1, 2
"""Marks that hold a control, or a rate that is free, to less than a parabola."""


def constant(found: Survey, mesh: Mesh) -> Marks:
    """Marks that hold all that is chosen to one value on each interval."""
    return {
        t.node: np.tile(CONSTANT * found.is_free(t), (mesh.size, 1))
        for t in found.problem.trajectories
    }


@dataclass(frozen=True, eq=False)
class Chain:
    """The elements of a trajectory that share a highest order, and their unknown node values."""

    trajectory: Trajectory
    elements: Ints
    top: int
    levels: tuple[Unknown, ...]
    """The values, then each derivative below `top`."""


@dataclass(frozen=True, eq=False)
class _Stations:
    """Places at which a relation is imposed."""

    places: Floats
    clock: Floats
    """The places at which functions of time alone are read."""
    factors: Floats
    """What the relation is multiplied by."""


class Collocation(Transcription):
    def __init__(
        self,
        found: Survey,
        mesh: Mesh,
        guess: Curves,
        statics: Point,
        marks: Marks | None = None,
    ) -> None:
        super().__init__(found)
        self.mesh, self.marks = mesh, marks or {}
        self.bases = {continuous: Basis(mesh, continuous) for continuous in (False, True)}
        self.chains = [chain for t in found.problem.trajectories for chain in self._chains_of(t)]
        self.links: dict[tuple[Chain, int], Constraint] = {}
        """The equation that makes a level the derivative of the one before."""
        self._timetable = Timetable(found, found.curves, found.point)
        first, last = found.horizon.first, found.horizon.last
        self._first = first if first.varies else Const(found.first)
        self._length = (
            (last if found.first == 0 and not first.varies else last - first)
            if first.varies or last.varies
            else Const(found.last - found.first)
        )
        self._lay_stations()
        self._stations_of: dict[Constraint, _Stations] = {}
        self.assemble(self.variables(guess), statics, [*self._link_levels(), *self._holds()])

    def variables(self, guess: Curves) -> list[Variable]:
        return [self._variable(c, j, guess) for c in self.chains for j in range(len(c.levels))]

    def _chains_of(self, trajectory: Trajectory) -> list[Chain]:
        orders, name = self.found.orders[trajectory.node], trajectory.node.name
        chains = []
        for top in map(int, np.unique(orders)):
            elements = np.flatnonzero(orders == top)
            shape = (len(self.bases[top > 0].places), len(elements))
            names = [f"{name}{chr(39) * level}#{top}" for level in range(max(top, 1))]
            chains.append(Chain(trajectory, elements, top, tuple(Unknown(n, shape) for n in names)))
        return chains

    def _variable(self, chain: Chain, level: int, guess: Curves) -> Variable:
        node, trajectory = chain.levels[level], chain.trajectory
        times = guess.grid[0] + np.ptp(guess.grid) * self.bases[chain.top > 0].places
        lower, upper = (
            np.full(node.shape, bound.ravel()[chain.elements] if level == 0 else unbounded)
            for bound, unbounded in ((trajectory.lower, -np.inf), (trajectory.upper, np.inf))
        )
        start = np.clip(
            guess.sample(trajectory.node, times, level)[:, chain.elements], lower, upper
        )
        return Variable(node, lower, upper, start=start, span=trajectory.span)

    def _lay_stations(self) -> None:
        points, jumps = self.mesh.nodes[1:], self._timetable.jumps()
        at = np.minimum(np.searchsorted(points, jumps - ROUNDING), len(points) - 1)
        at = np.unique(at[np.abs(points[at] - jumps) <= ROUNDING])
        clock = points.copy()
        clock[at] -= _NUDGE
        # An equation's rows are as long as its intervals, which undoes the 1/h of a derivative.
        self._collocated = _Stations(points, clock, self.mesh.weights * len(points))
        edges = points[at]
        inner = edges[edges < 1]
        places = np.r_[0.0, points, edges, inner]
        clock = np.r_[0.0, clock, edges, inner + _NUDGE]
        self._closed = _Stations(places, clock, np.ones(len(places)))

    def _link_levels(self) -> list[Constraint]:
        loop = Loop(Index("#node"), 1, len(self._collocated.places))
        place = Gather(self.constant(self._collocated.places), loop.index)
        factor = Gather(self.constant(self._collocated.factors), loop.index)
        basis = self.hold(self.bases[True])
        for chain in self.chains:
            for level in range(1, chain.top):
                slope = Interpolate(chain.levels[level - 1], basis, place, 1) / self._length
                gap = factor * (slope - Interpolate(chain.levels[level], basis, place))
                span = chain.trajectory.span
                self.links[chain, level] = Comparison(gap, ZERO, ZERO, loops=(loop,), span=span)
        return list(self.links.values())

    def _holds(self) -> Iterator[Constraint]:
        """On a singular arc the optimiser gains by a parabola whose effect the sums misjudge."""
        for chain in self.chains:
            if (marks := self.marks.get(chain.trajectory.node)) is None:
                continue
            for least, order in ((STRAIGHT, 2), (CONSTANT, 1)):
                if (is_held := marks[:, chain.elements] >= least).any():
                    yield self._vanishing(chain, order + (chain.top > 0), is_held)

    def _vanishing(self, chain: Chain, order: int, where: Any) -> Constraint:
        """A derivative of the chain's last level is 0 in the middle of some intervals."""
        intervals, elements = np.nonzero(where)
        loop = Loop(Index("#node"), 1, len(intervals))
        columns: Any = self.mesh.middles[intervals], self.mesh.widths[intervals], elements + 1.0
        place, width, element = (Gather(self.constant(values), loop.index) for values in columns)
        slopes = Interpolate(chain.levels[-1], self.hold(self.bases[chain.top > 0]), place, order)
        slope = width**order * Gather(slopes, element)
        return Comparison(slope, ZERO, ZERO, loops=(loop,), span=chain.trajectory.span)

    def _run(self, index: Index, stations: _Stations) -> tuple[Loop, dict[Index, Node]]:
        """A loop over the stations, and what a clock and its place are in it."""
        loop = Loop(Index(f"#node of {index.name}"), 1, len(stations.places))
        time = self._first + self._length * Gather(self.constant(stations.clock), loop.index)
        place = Gather(self.constant(stations.places), loop.index)
        return loop, {index: time, _place_index(index): place}

    def running(self, constraint: Constraint) -> Constraint:
        is_closed = not is_equation(constraint) and not self.found.can_jump(constraint)
        stations = self._stations_of[constraint] = self._closed if is_closed else self._collocated
        loop, values = self._run(self.found.horizon.index, stations)
        rewritten = constraint.map(self.rewrite)
        imposed = at_times(rewritten, loop, values)
        self.carry_spans(rewritten.sides, imposed.sides)
        if not is_equation(constraint):
            return imposed
        factor = Gather(self.constant(stations.factors), loop.index)
        return imposed.map(lambda side: side if side is ZERO else factor * side)

    def over_time(self, node: OverTime) -> Node:
        (span,) = node.loops
        is_integral = node.name == "integral"
        loop, values = self._run(span.index, self._collocated if is_integral else self._closed)
        body = substitute(node.body, values)
        self.carry_spans([node.body], [body])
        whole = (self.found.horizon.first, self.found.horizon.last)
        is_whole = span.args[:2] == whole
        first, last = (self._place(end) for end in span.args[:2])
        if not is_integral:
            place = values[_place_index(span.index)]
            if self._can_jump(node):
                # The station at a stretch's start holds the value from before it.
                first = first + Call("where", Call("lt", ROUNDING, first), 2 * ROUNDING, ZERO)
            inside = Call(
                "and", *(Call("le", a, b + ROUNDING) for a, b in ((first, place), (place, last)))
            )
            return Reduce(
                node.name, body, [loop.with_args([*loop.args[:2], ONE if is_whole else inside])]
            )
        weight: Node = Gather(self.constant(self.mesh.weights), loop.index)
        if not is_whole:
            cells = self.constant(self.mesh.cells)
            left, right = Gather(cells, loop.index), Gather(cells, loop.index + 1)
            low, high = (Call("min", Call("max", end, left), right) for end in (first, last))
            weight = high - low
            loop = loop.with_args([*loop.args[:2], Call("lt", ROUNDING, Call("abs", weight))])
        return self._length * Reduce("sum", weight * body, [loop])

    def _can_jump(self, node: OverTime) -> bool:
        """Whether the rewritten body reads a control, or a state's highest derivative."""
        jumping = {chain.levels[0] for chain in self.chains if not chain.top}
        return any(r.order or r.args[0] in jumping for r in find(Interpolate, [node.body]))

    def _place(self, when: Node) -> Node:
        """A time as a share of the horizon, which no unknown changes."""
        if when in self.found.clocks:
            return _place_index(when)  # type: ignore[arg-type]
        found = self.found
        length = found.last - found.first
        known = rewriter(lambda n: self.constant(found.point[n]) if isinstance(n, Unknown) else n)
        times = {i: _place_index(i) * length + found.first for i in when.free & found.clocks}
        return (substitute(known(when), times) - found.first) / length

    def sample(self, node: Sample) -> Node:
        chains = [chain for chain in self.chains if chain.trajectory.node is node.trajectory]
        parts = [self._read(chain, node) for chain in chains]
        value = parts[0]
        if len(parts) > 1:
            joined = build.concatenate(parts)
            order = self.constant(
                np.argsort(np.hstack([c.elements for c in chains])).astype(float) + 1
            )
            value = build.tabulate(joined.shape, lambda i: Gather(joined, Gather(order, i)), joined)
        value = build.reshape(value, node.shape)
        history = chains[0].trajectory.history
        if history is None or node.when in self.found.clocks:
            return value
        index = self.found.horizon.index
        for _ in range(node.order):
            history = time_derivative(history, index)
        # A delay that lands on the start has come from the left, like every collocation point.
        limit = ROUNDING if node.free & self.found.clocks else -ROUNDING
        earlier = build.filled(node.shape, substitute(history, {index: node.when}))
        return Call("where", Call("lt", self._place(node.when), limit), earlier, value)

    def _read(self, chain: Chain, node: Sample) -> Node:
        if node.order > chain.top:
            return build.filled(chain.elements.shape, ZERO)
        level = min(node.order, len(chain.levels) - 1)
        basis: Any = self.bases[chain.top > 0]
        place = self._place(node.when)
        is_delayed = self._timetable.is_timed(node.when) and node.when not in self.found.clocks
        if is_delayed:
            basis = Delayed(basis, self._timetable.source(node.when))
            place = _place_index(*node.when.free)
        value = Interpolate(chain.levels[level], self.hold(basis), place, node.order - level)
        return value / self._length if node.order > level else value

    def dual_over_time(self, constraint: Constraint, dual: Floats, length: float) -> Floats | None:
        stations = self._stations_of.get(constraint, self._collocated)
        if dual.size % len(stations.places):
            return None
        masses = dual.reshape(len(stations.places), -1)
        if is_equation(constraint):
            masses = masses * stations.factors[:, None]
        points = self.mesh.nodes[1:]
        rates = np.zeros((len(points), masses.shape[1]))
        np.add.at(rates, np.searchsorted(points, stations.places), masses)
        rates /= length * self.mesh.weights[:, None]
        at_start = self.bases[False].weights(np.zeros(1)) @ rates
        return np.vstack([at_start if is_equation(constraint) else rates[:1], rates])


def _place_index(clock: Index) -> Index:
    return Index(f"#place of {clock.name}")
