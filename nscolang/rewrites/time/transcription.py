"""What the rewrites of continuous and discrete time share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nscolang.ir import build
from nscolang.ir.curves import Curves
from nscolang.ir.derivative import time_derivative
from nscolang.ir.functions import Floats
from nscolang.ir.lowering import Dataset
from nscolang.ir.nodes import Const, Data, Index, Loop, Node, OverTime, Sample
from nscolang.ir.problem import Comparison, Constraint, Point, Problem, Variable
from nscolang.ir.traversal import substitute
from nscolang.rewrites.time.survey import Survey

_SHORTEST = 1e-6
"""A free horizon lasts at least this share of its first guess."""


class Transcription:
    """A static problem that stands for one over time. Its first variables are the model's own."""

    problem: Problem

    def __init__(self, found: Survey) -> None:
        self.found = found
        self._values = dict(found.problem.data.values)
        self._held: dict[int, Data] = {}
        self._spans = dict(found.problem.spans)
        self._images: dict[Constraint, Constraint] = {}
        self._rewritten: dict[Node, Node] = {}

    def sample(self, node: Sample) -> Node:
        raise NotImplementedError

    def over_time(self, node: OverTime) -> Node:
        """The node, whose body is already rewritten, as a reduction."""
        raise NotImplementedError

    def running(self, constraint: Constraint) -> Constraint:
        """A constraint that holds at all times, under a loop."""
        raise NotImplementedError

    def dual_over_time(self, constraint: Constraint, dual: Floats, length: float) -> Floats | None:
        """A row for each time of the grid, or None if the rows would differ in length."""
        raise NotImplementedError

    def variables(self, guess: Curves) -> list[Variable]:
        """The unknowns that stand for the states and controls, starting on a guess."""
        raise NotImplementedError

    def started(self, guess: Curves, statics: Point) -> Problem:
        """The same static problem from another start."""
        own = self.problem.variables[: len(self.found.problem.variables)]
        own = tuple(replace(v, start=statics.get(v.node, v.start)) for v in own)
        return replace(self.problem, variables=(*own, *self.variables(guess)))

    def hold(self, value: Any, shape: tuple[int, ...] = ()) -> Data:
        if id(value) not in self._held:
            node = self._held[id(value)] = Data(f"#time {len(self._held)}", shape)
            self._values[node] = value
        return self._held[id(value)]

    def constant(self, values: Floats) -> Data:
        return self.hold(values, values.shape)

    def rewrite(self, node: Node) -> Node:
        if node not in self._rewritten:
            image = self._image(node)
            self._rewritten[node] = image
            if node in self._spans:
                self._spans.setdefault(image, self._spans[node])
        return self._rewritten[node]

    def carry_spans(self, old: Iterable[Node], new: Iterable[Node]) -> None:
        """Gives the parts of substituted expressions the places in the text of their originals."""
        pending, seen = list(zip(old, new)), set()
        while pending:
            before, after = pending.pop()
            if before is not after and after not in seen and type(before) is type(after):
                seen.add(after)
                pending += zip(before.args, after.args)
                if before in self._spans:
                    self._spans.setdefault(after, self._spans[before])

    def _image(self, node: Node) -> Node:
        if isinstance(node, Sample):
            return self.sample(node)
        image = node.with_args(map(self.rewrite, node.args))
        return self.over_time(image) if isinstance(image, OverTime) else image

    def assemble(self, variables: list[Variable], statics: Point, more: list[Constraint]) -> None:
        """Sets `problem`. `statics` has the starts that replace the model's own."""
        model = self.found.problem
        for constraint in model.constraints:
            is_running = self.found.is_running(constraint)
            self._images[constraint] = (
                self.running(constraint) if is_running else constraint.map(self.rewrite)
            )
        own = [replace(v, start=statics.get(v.node, v.start)) for v in model.variables]
        implied = [c.map(self.rewrite) for c in initial_conditions(self.found)]
        implied += self._keep_horizon_open(own)
        objective = model.objective and replace(
            model.objective, node=self.rewrite(model.objective.node)
        )
        self.problem = Problem(
            (*own, *variables),
            objective,
            (*self._images.values(), *implied, *more),
            Dataset(self._values),
            spans=self._spans,
        )

    def _keep_horizon_open(self, variables: list[Variable]) -> list[Constraint]:
        """Time must not run backward. A bound is best: solvers hold it at every iterate."""
        found, horizon = self.found, self.found.horizon
        least = _SHORTEST * (found.last - found.first)
        for at, variable in enumerate(variables):
            if variable.node is horizon.last and not horizon.first.varies:
                lower = np.maximum(variable.lower, found.first + least)
                variables[at] = replace(variable, lower=np.asarray(lower))
                return []
        length = horizon.last - horizon.first
        return [Comparison(length, Const(least), None, span=horizon.span)] if length.varies else []

    def statics(self, vector: Floats) -> Floats:
        return vector[: self.found.problem.layout.size]

    def duals(self, inner: Mapping[Constraint, Floats], length: float) -> dict[Constraint, Floats]:
        duals = {}
        for constraint, image in self._images.items():
            dual = inner.get(image)
            if dual is not None and self.found.is_running(constraint):
                dual = self.dual_over_time(constraint, dual, length)
            if dual is not None:
                duals[constraint] = dual.ravel()
        return duals


def at_times(constraint: Constraint, loop: Loop, values: Mapping[Index, Node]) -> Constraint:
    """The constraint under one more loop, with values in place of the current time."""
    inner = [own.with_args(substitute(a, values) for a in own.args) for own in constraint.loops]
    return replace(constraint.map(lambda side: substitute(side, values)), loops=(loop, *inner))


def initial_conditions(found: Survey) -> list[Constraint]:
    """A state starts where its history ends, and so do its rates unless the model sets them."""
    horizon = found.horizon
    conditions: list[Constraint] = []
    for state in found.problem.trajectories:
        if not state.is_state or (history := state.history) is None:
            continue
        orders = found.orders[state.node] + horizon.discrete
        for order in range(orders.max(initial=0)):
            if order:
                history = time_derivative(history, horizon.index)
                if found.is_read_at_start(state.node, order):
                    continue
            start = substitute(history, {horizon.index: horizon.first})
            gap = build.reshape(Sample(state.node, horizon.first, order) - start, orders.shape)
            if (orders <= order).any():
                elements = np.flatnonzero(orders > order)
                gap = build.concatenate(build.item(gap, Const(int(i) + 1)) for i in elements)
            conditions.append(Comparison(gap, Const(0), Const(0), span=state.span))
    return conditions
