"""Discrete time to a static problem: a row of unknowns for each step. Nothing is approximated."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nscolang.ir import build
from nscolang.ir.curves import CurveLowering, Curves
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Call, Gather, Loop, Node, Sample, Unknown
from nscolang.ir.problem import Constraint, Point, Trajectory, Variable
from nscolang.ir.traversal import substitute
from nscolang.rewrites.time.survey import Survey, passes_of
from nscolang.rewrites.time.transcription import Transcription


class Steps(Transcription):
    def __init__(self, found: Survey, guess: Curves, statics: Point) -> None:
        super().__init__(found)
        self._trajectories = {t.node: t for t in found.problem.trajectories}
        self._tables = dict(zip(self._trajectories, self.variables(guess)))
        self.assemble(list(self._tables.values()), statics, [])

    def variables(self, guess: Curves) -> list[Variable]:
        return [self._variable(trajectory, guess) for trajectory in self._trajectories.values()]

    def _variable(self, trajectory: Trajectory, guess: Curves) -> Variable:
        steps = self.found.times
        if not trajectory.is_state and len(steps) > 1 and not self._is_read_last(trajectory.node):
            steps = steps[:-1]
        node = Unknown(f"{trajectory.node.name}#steps", (len(steps), *trajectory.node.shape))
        lower, upper = np.full(node.shape, trajectory.lower), np.full(node.shape, trajectory.upper)
        start = np.clip(guess.sample(trajectory.node, steps).reshape(node.shape), lower, upper)
        return Variable(node, lower, upper, trajectory.integer, start, trajectory.span)

    def _is_read_last(self, trajectory: Unknown) -> bool:
        return any(
            reading.times.max() > self.found.last - 0.5
            for sample in self.found.columns
            if sample.trajectory is trajectory
            for reading in self.found.readings.get(sample, [])
        )

    def sample(self, node: Sample) -> Node:
        value = Gather(self._tables[node.trajectory].node, node.when + (1 - self.found.first))
        history, index = self._trajectories[node.trajectory].history, self.found.horizon.index
        if history is None or node.when is index:
            return value
        earlier = build.filled(node.shape, substitute(history, {index: node.when}))
        return Call("where", Call("lt", node.when, self.found.first - 0.5), earlier, value)

    def running(self, constraint: Constraint) -> Constraint:
        every_step = Loop(self.found.horizon.index, self.found.first, self.found.last)
        loops = (every_step, *passes_of(constraint, self.found.problem))
        return replace(constraint.map(self.rewrite), loops=loops)

    def dual_over_time(self, constraint: Constraint, dual: Floats, length: float) -> Floats | None:
        found, passes = self.found, passes_of(constraint, self.found.problem)
        lowering = CurveLowering(found.problem, found.curves, found.point)
        scope = lowering.scope_at(found.times, constraint.loops)
        if scope.size % len(found.times):
            return None
        imposed = np.ones(scope.size, bool)
        if passes != constraint.loops:
            imposed = lowering.at(passes[-1].condition, scope) != 0
        rates = np.zeros((scope.size, constraint.size))
        rates[imposed] = dual.reshape(-1, constraint.size)
        return rates.reshape(len(found.times), -1)

    def curves(self, vector: Floats) -> Curves:
        point, steps = self.problem.layout.unpack(vector), self.found.times
        tables = {}
        for trajectory, variable in self._tables.items():
            rows = np.minimum(np.arange(len(steps)), variable.node.shape[0] - 1)
            tables[trajectory] = [point[variable.node][rows].reshape(1, len(steps), -1)]
        return Curves(steps, np.r_[steps[0] - 1, steps], tables)
