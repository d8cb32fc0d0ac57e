"""Whether a point meets a model for all of its uncertain data, judged on the model's text."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nscolang.ir import build
from nscolang.ir.functions import Floats
from nscolang.ir.logic import shortfall
from nscolang.ir.nodes import ZERO, Node
from nscolang.ir.problem import Comparison, Constraint, Layout, Membership, Problem
from nscolang.method import Answer, Status
from nscolang.robust.rows import DataDegrees, flat, one_sided, scenario, store, typical
from nscolang.robust.worst import Adversary, Worst
from nscolang.verify.scales import Surroundings
from nscolang.verify.static import check_feasibility
from nscolang.verify.verdict import FEASIBILITY, Verdict

_HUGE = 1e150
_AGREEMENT = 1e-5


@dataclass(frozen=True)
class Exposure:
    """One side of a constraint, `body <= limit`, at its worst."""

    constraint: Constraint
    body: Node
    limit: Node
    excess: Worst


class Trial:
    """A point against the worst of the data."""

    def __init__(self, problem: Problem, point: Floats) -> None:
        self.problem, self.point = problem, point
        self._values = problem.layout.unpack(point)
        self._typical = scenario(problem, typical(problem))
        self.adversary = Adversary(problem, self._values)
        degrees, goal = DataDegrees(problem), problem.objective
        self._certain = tuple(c for c in problem.constraints if not degrees.of(c))
        self.exposures = [e for c in problem.constraints if degrees.of(c) for e in self._expose(c)]
        self.cost = self.adversary.largest(flat(problem, goal.node * goal.sign)) if goal else None
        """The objective, as one to be minimised."""

    def _expose(self, constraint: Constraint) -> Iterator[Exposure]:
        problem, body, loops = self.problem, constraint.body, constraint.loops
        if not flat(problem, body, loops).size:
            return
        if isinstance(constraint, Comparison):
            for sign, side, limit in one_sided(problem, constraint):
                side = side * sign
                limit = store(problem, np.clip(sign * problem.data.evaluate(limit), -_HUGE, _HUGE))
                yield Exposure(constraint, side, limit, self.adversary.largest(side - limit, 0))
        elif isinstance(constraint, Membership) and constraint.cone == "psd":
            excess = self.adversary.indefiniteness(flat(problem, body, loops), body.shape[0])
            size = flat(problem, build.reduce_elements("norm", body), loops)
            yield Exposure(constraint, size, ZERO, excess)
        else:
            misses = (
                constraint.shortfalls() if isinstance(constraint, Membership) else shortfall(body)
            )
            misses = flat(problem, misses, loops)
            yield Exposure(constraint, misses, ZERO, self.adversary.largest(misses, 0))

    def _judge(self, *constraints: Constraint) -> Verdict:
        certain = replace(self.problem, objective=None, constraints=constraints, uncertain=())
        return check_feasibility(Surroundings(certain, self.point))

    def weigh(self, exposure: Exposure, excess: Floats) -> Verdict:
        """The verdict on these amounts, relative to the scale that typical data gives the rows."""
        if (excess <= 0).all():
            return Verdict(None, 0.0)
        body, source = self._typical(exposure.body), exposure.constraint
        shift = excess - self.problem.data.evaluate(body - exposure.limit, self._values)
        shifted = body + store(self.problem, np.clip(shift, -_HUGE, _HUGE))
        return self._judge(
            Comparison(shifted, None, exposure.limit, name=source.name, span=source.span)
        )

    def verdict(self) -> Verdict:
        verdict, doubt = self._judge(*self._certain), None
        for exposure in self.exposures:
            excess = exposure.excess
            seen = self.weigh(exposure, excess.value)
            if seen.violation > verdict.violation:
                fault = seen.fault and f"{seen.fault} when {self._witness(exposure)}"
                verdict = replace(seen, fault=fault)
            if excess.bound is not excess.value and not self.weigh(exposure, excess.bound).passed:
                doubt = (
                    f"no data was found that violates {exposure.constraint.describe()}, but it is"
                    f" not proven for all: the bound on its violation is {excess.bound.max():.3g}"
                )
        if not verdict.passed or self.cost is None or self.problem.objective is None:
            return replace(verdict, doubt=doubt)
        sign, value, bound = self.problem.objective.sign, self.cost.value[0], self.cost.bound[0]
        if not np.isfinite(value):
            return Verdict("the objective is undefined for some of the data", np.inf)
        if bound - value > FEASIBILITY * max(1, abs(value)):
            doubt = doubt or (
                f"the worst case of the objective is not proven: some data gives"
                f" {sign * value:.9g}, and none is worse than {sign * bound:.9g}"
            )
        return replace(verdict, objective=float(sign * value), doubt=doubt)

    def _witness(self, exposure: Exposure) -> str:
        box = Layout(self.problem.uncertain)
        row = int(np.argmax(exposure.excess.value))
        data = exposure.excess.where(row)
        slopes = self.adversary.slopes(exposure.body, typical(self.problem)).jacobian[[row]]
        places = np.unique(slopes.indices) if slopes.nnz else np.arange(box.size)
        parts = [f"{box.name_of(int(place))} = {data[place]:.6g}" for place in places[:4]]
        return ", ".join(parts + ["..."] * (len(places) > 4))


@np.errstate(all="ignore")
def check_robust(problem: Problem, claim: Answer) -> Verdict:
    """Optimality is not judged here: the check of the problem without uncertain data did that."""
    assert claim.point is not None
    verdict = Trial(problem, claim.point).verdict()
    value, said = verdict.objective, claim.objective
    is_claimed = claim.status in (Status.OPTIMAL, Status.LOCALLY_OPTIMAL)
    if value is None or said is None or not is_claimed:
        return verdict
    if abs(value - said) > _AGREEMENT * max(1, abs(value)):
        doubt = f"the worst objective is {value:.9g}, and the method says {said:.9g}"
        return replace(verdict, doubt=verdict.doubt or doubt)
    return verdict
