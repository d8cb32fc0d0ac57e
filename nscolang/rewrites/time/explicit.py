"""A model's equations in first-order form: `x' = rates` where `residual = 0`.

Both are static expressions of flat unknowns: the time, the integrated levels `x`, the controls
`u`, the static unknowns `p`, the delayed values `past`, and `w`, which holds the highest
derivatives and algebraic states that have no closed form. In discrete time `x` is empty, each
equation is shifted so that its newest term is at the current step, and `tops` gives that step.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from nscolang.ir import build
from nscolang.ir.algebra import NUMPY
from nscolang.ir.curves import Curves
from nscolang.ir.evaluator import Evaluator
from nscolang.ir.functions import Floats, Ints
from nscolang.ir.lowering import Dataset, Lowering
from nscolang.ir.nodes import (
    ZERO,
    Const,
    Data,
    Generator,
    Index,
    Loop,
    Node,
    OverTime,
    Reduce,
    Sample,
    Stack,
    Table,
    Unknown,
)
from nscolang.ir.problem import Constraint, Problem, Trajectory
from nscolang.ir.traversal import find, rewriter, substitute
from nscolang.rewrites.time.isolation import isolated
from nscolang.rewrites.time.recurrences import with_running_equations
from nscolang.rewrites.time.survey import Survey, survey

Place = tuple[Trajectory, int, int]
"""A trajectory, an order of derivative, and a flat element."""

_MOST_DELAYS = 2000


class NotExplicit(Exception):
    """Its text is the reason, fit for a method's refusal."""


class Explicit:
    def __init__(self, found: Survey) -> None:
        self.found, self.problem, self._now = found, found.problem, found.horizon.index
        self.data = Dataset(self.problem.data.values)
        self.leads = [self._lead(equation) for equation in found.equations]
        """In discrete time, by how many steps each equation was shifted back."""
        gaps = [
            substitute(self.gaps(equation), {self._now: self._now - lead} if lead else {})
            for equation, lead in zip(found.equations, self.leads)
        ]
        gaps = [rewriter(self._plain_step)(gap) for gap in gaps]
        self.delays = [s for s in find(Sample, gaps) if s.when is not self._now]
        """The samples whose elements, one after another, make up `past`."""
        self.levels: list[Place] = []
        self.controls: list[Place] = []
        self.solved: list[Place] = []
        """What `x`, `u` and `w` hold."""
        self._defined = self._definitions(gaps)
        for trajectory in self.problem.trajectories:
            self._lay_out(trajectory)
        self.time = Unknown("#t")
        self.x = Unknown("#x", (len(self.levels),))
        self.u = Unknown("#u", (len(self.controls),))
        self.p = Unknown("#p", (self.problem.layout.size,))
        self.past = Unknown("#past", (sum(sample.size for sample in self.delays),))
        self.w = Unknown("#w", (len(self.solved),))
        self._closed: Node = self.w
        self._images: dict[Node, Node] = {}
        self.residual = build.concatenate(map(self.rewrite, gaps))
        if self.residual.size != self.w.size:
            extra = self.residual.size - self.w.size
            raise NotExplicit(f"it has {'more' if extra > 0 else 'fewer'} equations than states")
        closed = isolated(self.residual, self.w, self.data, self.hold) if self.w.size else None
        if closed is not None:
            self._closed, self._images = closed, {}
            self.w, self.residual = Unknown("#w", (0,)), build.concatenate([])
        self.rates = self.values_of([(t, order + 1, at) for t, order, at in self.levels])

    @property
    def inputs(self) -> tuple[Unknown, ...]:
        return self.time, self.x, self.u, self.p, self.past, self.w

    @property
    def tops(self) -> Node:
        """All the states' current values, flat and in order of declaration."""
        states = [t.node for t in self.problem.trajectories if t.is_state]
        return build.concatenate(self.rewrite(Sample(node, self._now)) for node in states)

    def evaluator(self, node: Node) -> Evaluator:
        """A rewritten expression as a function of `inputs`."""
        return Evaluator(self.data, self.inputs, node)

    @property
    def algebraic(self) -> list[Place]:
        """The elements of states that have no derivative."""
        states = [t for t in self.problem.trajectories if t.is_state]
        flat = {t: np.flatnonzero(self.found.orders[t.node] == 0).tolist() for t in states}
        return [(state, 0, at) for state in states for at in flat[state]]

    def delay_times(self) -> Evaluator:
        """The time at which each of `delays` is read, from the current time and `p`."""
        times = build.concatenate(self.rewrite(sample.when) for sample in self.delays)
        return Evaluator(self.data, (self.time, self.p), times)

    def past_columns(self) -> tuple[Ints, Ints]:
        """For each element of `past`, its number in `delays` and its position in `tops`."""
        states = [t.node for t in self.problem.trajectories if t.is_state]
        offsets = dict(zip(states, np.cumsum([0] + [state.size for state in states])))
        columns = [offsets[s.trajectory] + at for s in self.delays for at in range(s.size)]
        owners = [number for number, s in enumerate(self.delays) for _ in range(s.size)]
        return np.array(owners, np.intp), np.array(columns, np.intp)

    def sampled(self, curves: Curves, places: list[Place], times: Floats) -> Floats:
        """A row for each time, and a column for each place."""
        kinds = {(trajectory, order) for trajectory, order, _ in places}
        tables = {(t, order): curves.sample(t.node, times, order) for t, order in kinds}
        columns = [tables[trajectory, order][:, at] for trajectory, order, at in places]
        return np.reshape(columns, (len(places), len(times))).T

    def moment(self, time: float) -> str:
        """As in `t = 2.5`."""
        digits = ".0f" if self.found.horizon.discrete else ".6g"
        return f"{self._now.name.partition('#')[0]} = {time:{digits}}"

    def hold(self, values: Any) -> Data:
        node = Data(f"#explicit {len(self.data.values)}", values.shape)
        self.data.values[node] = values
        return node

    def rewrite(self, node: Node) -> Node:
        """An expression of the model at the current time, as one of `inputs`."""
        if node not in self._images:
            self._images[node] = self._image(node)
        return self._images[node]

    def values_of(self, places: list[Place]) -> Node:
        samples = list(dict.fromkeys(Sample(t.node, self._now, order) for t, order, _ in places))
        offsets = dict(zip(samples, np.cumsum([0] + [sample.size for sample in samples])))
        positions = [offsets[Sample(t.node, self._now, order)] + at for t, order, at in places]
        return self._picked(build.concatenate(map(self.rewrite, samples)), np.array(positions))

    def gaps(self, equation: Constraint) -> Node:
        """An equation's left side less its right, for all passes of its loops."""
        left, right = equation.sides[:2]
        gap = left - right
        if equation.loops:
            loops = self.steady_loops(equation)
            gap = Table(gap, loops, (self.passes(loops).size,))
        return rewriter(self._unrolled)(gap)

    def steady_loops(self, equation: Constraint) -> list[Loop]:
        """Its loops, less any filter by step. The form then holds where all the filters pass."""
        return [
            Loop(loop.index, loop.first, loop.last)
            if self.problem.is_simulation
            and self.found.horizon.discrete
            and loop.condition.free == {self._now}
            else loop
            for loop in equation.loops
        ]

    def passes(self, loops: Iterable[Loop]) -> Any:
        loops = tuple(loops)
        if Table(ZERO, loops, ()).free:
            raise NotExplicit("a `for` in an equation depends on the time or on an outer index")
        return Lowering(self.data, NUMPY, {}).scope_of(loops)

    def _unrolled(self, node: Node) -> Node:
        """A generator written out, if its index picks the time of a sample."""
        if isinstance(node, OverTime):
            raise NotExplicit("an equation holds an integral or an extreme over time")
        if not isinstance(node, Generator):
            return node
        indices = [loop.index for loop in node.loops]
        if all(sample.free.isdisjoint(indices) for sample in find(Sample, [node.body])):
            return node
        scope = self.passes(node.loops)
        if not 0 < scope.size <= _MOST_DELAYS:
            raise NotExplicit(f"a generator reads the states at {scope.size} times")
        rows = zip(*(map(Const, scope.column(index)) for index in indices))
        terms = [substitute(node.body, dict(zip(indices, row))) for row in rows]
        if not isinstance(node, Reduce):
            return Stack(terms, node.shape)
        stack = Stack(terms, (len(terms), *node.shape))
        (loop,) = build.loops_over(stack.shape[:1], stack)
        return Reduce(node.name, build.item(stack, loop.index), [loop])

    def _lead(self, equation: Constraint) -> float:
        if not self.found.horizon.discrete:
            return 0
        states = {t.node for t in self.problem.trajectories if t.is_state}
        leads = [
            float((reading.times - reading.now).max())
            for sample in find(Sample, equation.sides)
            for reading in self.found.readings.get(sample, [])
            if reading.now is not None and sample.trajectory in states
        ]
        return max(leads, default=0)

    def _plain_step(self, node: Node) -> Node:
        """`x(k - 1 + 1)` as `x(k)`."""
        if isinstance(node, Sample) and _offset(node.when, self._now, self.data) == 0:
            return Sample(node.trajectory, self._now, node.order)
        return node

    def _definitions(self, gaps: list[Node]) -> dict[Node, Node]:
        """Takes from `gaps` each equation such as `x' == e`, where `e` needs only earlier ones."""
        orders = {
            t.node: self.found.orders[t.node] for t in self.problem.trajectories if t.is_state
        }
        defined: dict[Node, Node] = {}

        def is_open(node: Node) -> bool:
            if not isinstance(node, Sample) or node.when is not self._now or node in defined:
                return False
            return node.trajectory in orders and (orders[node.trajectory] == node.order).any()

        def take(gap: Node) -> bool:
            if gap.head != "add":
                return False
            left, negated = gap.args
            right = negated.args[0] if negated.head == "neg" else -negated
            for top, value in ((left, right), (right, left)):
                if not (isinstance(top, Sample) and is_open(top) and top.shape == gap.shape):
                    continue
                is_whole = (orders[top.trajectory] == top.order).all()
                if is_whole and not any(map(is_open, find(Sample, [value]))):
                    defined[top] = build.filled(top.shape, value)
                    return True
            return False

        while len(rest := [gap for gap in gaps if not take(gap)]) < len(gaps):
            gaps[:] = rest
        return defined

    def _lay_out(self, trajectory: Trajectory) -> None:
        orders = self.found.orders[trajectory.node].tolist()
        for order in range(max(orders, default=0)):
            self.levels += [(trajectory, order, at) for at, top in enumerate(orders) if top > order]
        tops = [(trajectory, top, at) for at, top in enumerate(orders)]
        if not trajectory.is_state:
            self.controls += tops
        elif Sample(trajectory.node, self._now, max(orders, default=0)) not in self._defined:
            self.solved += tops

    def _image(self, node: Node) -> Node:
        if node is self._now:
            return self.time
        if node in self._defined:
            return self.rewrite(self._defined[node])
        if isinstance(node, Sample):
            return self._current(node) if node.when is self._now else self._delayed(node)
        if isinstance(node, Unknown):
            return part_of(self.p, self.problem.layout.slices[node].start, node)
        if isinstance(node, Loop) and self._now in node.free:
            raise NotExplicit("a `for` in an equation depends on the time")
        return node.with_args(map(self.rewrite, node.args))

    def _delayed(self, node: Sample) -> Node:
        if node not in self.delays:
            raise NotExplicit(f"`{node.trajectory.name}` is read at another time")
        return part_of(self.past, sum(s.size for s in self.delays[: self.delays.index(node)]), node)

    def _current(self, node: Sample) -> Node:
        # An element's derivatives beyond its highest are never used.
        parts: list[Node] = [ZERO]
        positions = np.zeros(node.size, np.intp)
        pools = (self.x, self.levels), (self.u, self.controls), (self._closed, self.solved)
        for vector, places in pools:
            own = [
                (number, at)
                for number, (trajectory, order, at) in enumerate(places)
                if trajectory.node is node.trajectory and order == node.order
            ]
            if len(own) == node.size:
                return part_of(vector, own[0][0] if own else 0, node)
            if own:
                numbers, elements = np.array(own).T
                positions[elements] = sum(part.size for part in parts) + numbers
                parts.append(vector)
        return build.reshape(self._picked(build.concatenate(parts), positions), node.shape)

    def _picked(self, vector: Node, positions: Ints) -> Node:
        if np.array_equal(positions, np.arange(vector.size)):
            return vector
        table = self.hold(positions + 1.0)
        return build.tabulate(
            table.shape, lambda i: build.item(vector, build.item(table, i)), vector
        )


def name_of(place: Place) -> str:
    """As a model writes it: `x[2]'`."""
    trajectory, order, element = place
    indices = ", ".join(str(i + 1) for i in np.unravel_index(element, trajectory.node.shape))
    return trajectory.node.name + (f"[{indices}]" if indices else "") + "'" * order


def part_of(vector: Node, offset: int, like: Node) -> Node:
    if not like.shape:
        return build.item(vector, offset + 1)
    whole = like.size == vector.size
    return build.reshape(
        vector if whole else build.segment(vector, offset + 1, like.size), like.shape
    )


def _offset(when: Node, now: Index, data: Dataset) -> float | None:
    """The constant `c` of a time that is written as `now + c`."""
    if when is now:
        return 0
    moving = [term for term in when.args if not term.fixed] if when.head == "add" else []
    if len(moving) != 1 or (inner := _offset(moving[0], now, data)) is None:
        return None
    return inner + sum(float(data.evaluate(term)) for term in when.args if term.fixed)


@functools.lru_cache(maxsize=1)
def explicit(problem: Problem) -> Explicit:
    """Raises `NotExplicit` if the model has no such form."""
    if any(find(Sample, [sample.when]) for sample in find(Sample, problem.expressions())):
        raise NotExplicit("a delay depends on a state or control")
    running = with_running_equations(problem)
    return Explicit(survey(problem) if running is problem else Survey(running, {}))
