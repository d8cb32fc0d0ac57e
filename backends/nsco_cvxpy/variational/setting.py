"""What the methods share: the map in the set's units, a start, projection, and the answer."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from nsco_cvxpy.variational.conditions import Conditions, refined
from nsco_cvxpy.variational.inequality import inequality_of
from nsco_cvxpy.variational.region import ConvexSet, Pair
from nscolang.ir.algebra import NUMPY
from nscolang.ir.functions import Floats
from nscolang.ir.lowering import Lowering
from nscolang.method import Answer, Status, Task
from nscolang.rewrites.complementarity import turned
from nscolang.verify.jets import Jet, linearise

_RANDOM_STARTS = 6


class Setting:
    def __init__(self, task: Task) -> None:
        inequality = inequality_of(task.facts)
        assert inequality is not None and inequality.region.conic is not None
        self.task, self.inequality, self.problem = task, inequality, inequality.problem
        self.region = region = ConvexSet(inequality.region.conic, task)
        self._count = count = self.problem.layout.size
        self._to_unknowns = sp.diags_array(region.units, format="csr")[:count]
        self.metric = sp.diags_array(1.0 * region.is_unknown, format="csr")
        """Distance counts the unknowns alone, and not what the conic form added to them."""
        self.evaluations = 0
        self._affine: Jet | None = None
        if inequality.known.is_affine:
            self._affine = self.jet(np.zeros(region.size))

    def jet(self, z: Floats) -> Jet | None:
        if self._affine:
            return Jet(self.value(z), self._affine.jacobian)
        self.evaluations += 1
        stretch = self._to_unknowns
        value, slope = linearise(self.problem, stretch @ z).of(self.inequality.map)
        if not np.isfinite(value).all():
            return None
        slope = sp.csr_array(stretch.T @ slope @ stretch)
        # A root has no slope at 0, and the safeguard copes with a wrong one.
        slope.data[~np.isfinite(slope.data)] = 0
        return Jet(stretch.T @ value, slope)

    def value(self, z: Floats) -> Floats:
        self.evaluations += 1
        if self._affine:
            return self._affine.value + self._affine.jacobian @ z
        point = self.problem.layout.unpack(self._to_unknowns @ z)
        value = Lowering(self.problem.data, NUMPY, point).lower(self.inequality.map)
        return self.region.units * np.pad(value, (0, len(z) - self._count))

    def project(self, target: Floats) -> Pair | None:
        def pull(z: Floats) -> Jet:
            return Jet(self.metric @ (z - target), self.metric)

        if (pair := self.region.solve(self.metric, -(self.metric @ target))) is None:
            return None
        return refined(Conditions(self.region, pair, pull(pair.z)), pull, self.task).pair

    def start(self) -> Floats | None:
        """A point of the set at which the map is defined."""
        for pair in self._starts():
            if pair is not None and np.isfinite(self.value(z := self.region.clip(pair.z))).all():
                return z
        return None

    def _starts(self) -> Iterator[Pair | None]:
        region, given = self.region, self.problem.layout.start
        if not np.isnan(given).all():
            given = np.pad(np.nan_to_num(given), (0, region.size - self._count))
            yield self.project(given / region.units)
        # A loose projection stops short of the boundary, where a map is most often undefined.
        yield region.solve(self.metric, np.zeros(region.size), aim=1e-2)
        yield self.project(np.ones(region.size))
        yield region.solve(0 * self.metric, np.zeros(region.size))
        random = np.random.default_rng(self.task.options["seed"])
        for power in range(_RANDOM_STARTS):
            yield self.project(3**power * random.normal(1, size=region.size))

    def solved(self, pair: Pair, iterations: int) -> Answer:
        answer = self._answer(Status.SOLVED, pair.z, iterations)
        answer.duals = self.region.duals(pair)
        if pairs := self.task.problem.pairs:
            # Each side of a pair has the other as its multiplier.
            point = self.problem.layout.unpack(self._to_unknowns @ pair.z)
            lowering = Lowering(self.problem.data, NUMPY, point)
            for side in filter(None, [*pairs, *map(turned, pairs)]):
                answer.duals[side.constraint] = lowering.lower(side.partner, side.constraint.loops)
        return answer

    def missed(self, message: str, z: Floats | None = None, iterations: int = 0) -> Answer:
        """`infeasible` if a convex solver proves the set empty, and otherwise `not_found`."""
        if not self.task.seconds_left:
            message = "the time limit stopped the method"
        elif self.task.delegate(self.inequality.region.problem).status is Status.INFEASIBLE:
            return Answer(Status.INFEASIBLE, message="the constraints cannot all hold")
        answer = self._answer(Status.NOT_FOUND, z, iterations)
        answer.message = message
        return answer

    def _answer(self, status: Status, z: Floats | None, iterations: int) -> Answer:
        return Answer(
            status,
            None if z is None else self.region.program.point(z * self.region.units),
            iterations=iterations,
            evaluations=self.evaluations,
            solver_seconds=self.region.seconds,
        )


NO_START = "the map is undefined at every point of the set that was tried; give a `start`"
