"""The check of a tracker's answer: each epoch's point against that epoch's model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nscolang.analysis.facts import Facts
from nscolang.ir.algebra import NUMPY
from nscolang.ir.epochs import as_rows, in_epoch
from nscolang.ir.functions import Floats
from nscolang.ir.lowering import Lowering
from nscolang.ir.problem import Problem
from nscolang.method import Answer, Status
from nscolang.verify.verdict import FEASIBILITY, Verdict


def check_tracking(
    problem: Problem, claim: Answer, checked: Callable[[Facts, Answer], Answer]
) -> Answer:
    """`checked` is the check of a static answer. The result has the model's own objectives."""
    epochs, tracking, goal = problem.epochs, claim.tracking, problem.objective
    assert epochs is not None and goal is not None
    if not claim.status.is_answer:
        return claim
    if tracking is None or tracking.points.shape != (epochs.size, problem.layout.size):
        return replace(claim, status=Status.FAILED, message="the method missed an epoch")
    points, objectives, violation = [], [], 0.0
    plain = _plain_objectives(problem, tracking.points)
    rows = zip(tracking.points, tracking.objectives, tracking.running_best)
    for epoch, (point, objective, running_best) in enumerate(rows, epochs.first):
        place = f"{epochs.name} = {epoch}"
        if np.isnan(point).all():
            message = f"the run stopped before it had a point for {place}"
            return replace(claim, status=Status.NOT_FOUND, message=message)
        margin = FEASIBILITY * max(1, abs(objective))
        if goal.sign * (objective - running_best) > margin:
            message = f"for {place}, the method's running best is better than its best"
            return replace(claim, status=Status.FAILED, message=message)
        if abs((value := plain[epoch - epochs.first]) - objective) <= margin:
            points.append(point + 0.0)
            objectives.append(value)
            continue
        facts = Facts(in_epoch(problem, epoch))
        found = checked(facts, Answer(Status.FEASIBLE, point))
        verdict = found.verdict
        assert verdict is not None
        if found.objective is None:
            message = f"no feasible point was found for {place}: at the nearest, {verdict.fault}"
            return replace(claim, status=Status.NOT_FOUND, message=message, verdict=verdict)
        if abs(found.objective - objective) > margin and "extern" not in problem.features:
            found = checked(facts, Answer(Status.FEASIBLE, point, float(objective)))
        if found.objective is None:
            message = f"for {place}, {found.message}"
            return replace(claim, status=Status.FAILED, message=message, verdict=found.verdict)
        points.append(found.point)
        objectives.append(found.objective)
        violation = max(violation, verdict.violation)
    tracking = replace(tracking, points=np.array(points), objectives=np.array(objectives))
    return replace(
        claim, status=Status.FEASIBLE, tracking=tracking, verdict=Verdict(None, violation)
    )


def _plain_objectives(problem: Problem, points: Floats) -> Floats:
    """The objectives of all the epochs at once; NaN for a point that needs the whole check."""
    epochs, goal, layout = problem.epochs, problem.objective, problem.layout
    assert epochs is not None and goal is not None
    if problem.constraints or "extern" in problem.features:
        return np.full(epochs.size, np.nan)
    tables = {epochs.table(node): points[:, where] for node, where in layout.slices.items()}
    node = as_rows(epochs, goal.node, layout.slices)
    values = Lowering(problem.data, NUMPY, tables).lower(node, [epochs.loop])
    nearest = np.clip(np.where(layout.integer, np.rint(points), points), layout.lower, layout.upper)
    return np.where((nearest == points).all(axis=1) & np.isfinite(values), values, np.nan)
