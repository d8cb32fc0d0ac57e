"""A model as the control of an initial value problem, which is what a sweep can solve."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nscolang.analysis.facts import Facts
from nscolang.control.bolza import Unfit, at_ends, costs, limits
from nscolang.control.partials import replaced
from nscolang.control.shooting import differential_equations, ode
from nscolang.ir import build
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Node, OverTime, Sample
from nscolang.ir.problem import Problem
from nscolang.ir.traversal import find
from nscolang.rewrites.time.explicit import Explicit, NotExplicit
from nscolang.rewrites.time.survey import Survey, is_equation, survey
from nscolang.rewrites.time.transcription import initial_conditions


class InitialValue(NamedTuple):
    """Expressions of the inputs of `form`. The costs are signed to be minimised."""

    form: Explicit
    running: Node
    final: Node
    start: Node
    """Zero at the first states."""
    lower: Floats
    upper: Floats


def obstacles(facts: Facts) -> list[str]:
    """The reasons why a model in continuous time, with an objective, has no such form."""
    problem = facts.problem
    if problem.variables:
        return [f"`{v.node.name}` is a static unknown" for v in problem.variables]
    found = survey(problem)
    bounds, others = limits(found)
    reasons = [
        f"`{node.name}` is integrated, and has bounds"
        for node, orders in found.orders.items()
        if np.isfinite(bounds[node]).reshape(2, -1)[:, orders > 0].any()
    ]
    equations = differential_equations(problem)
    for constraint in others:
        is_opening = is_equation(constraint) and _is_at(
            constraint.sides, found.horizon.first, found
        )
        if not (is_opening or constraint in equations):
            kinds = "a differential equation, an initial value or a bound on a control"
            reasons.append(f"{constraint.describe()} is not {kinds}")
    try:
        return list(dict.fromkeys(reasons)) or _faults(initial_value(problem))
    except NotExplicit as reason:
        return [str(reason)]
    except Unfit as unfit:
        return [f"{facts.quote(unfit.node)} {unfit.reason}"]


def _faults(model: InitialValue) -> list[str]:
    form = model.form
    if not form.u.size:
        return ["the model has no control"]
    if model.start.size != form.x.size:
        return [f"it needs {form.x.size} initial values, and the model has {model.start.size}"]
    return []


def _is_at(roots: tuple[Node, ...], end: Node, found: Survey) -> bool:
    """Whether the expressions read only integrated values, and only at one end."""
    try:
        samples = find(Sample, [at_ends(root, found) for root in roots])
    except Unfit:
        return False
    is_level = all((found.orders[s.trajectory] > s.order).any() for s in samples)
    return is_level and not find(OverTime, roots) and all(s.when is end for s in samples)


def initial_value(problem: Problem) -> InitialValue:
    found, form, goal = survey(problem), ode(problem), problem.objective
    assert goal is not None
    now = found.horizon.index
    running, final = costs(goal.node, found)
    for sample in [*form.delays, *find(Sample, [running])]:
        if sample.when is not now:
            raise Unfit(sample, "is not read at the current time")
    for sample in find(Sample, [final]):
        if not _is_at((sample,), found.horizon.last, found):
            raise Unfit(sample, "is in the objective, and is not a final state")

    def current(node: Node) -> Node:
        moved = {s: Sample(s.trajectory, now, s.order) for s in find(Sample, [node])}
        return form.rewrite(replaced(node, moved))

    bounds, others = limits(found)
    openings = [c for c in [*others, *initial_conditions(found)] if not found.is_running(c)]
    start = build.concatenate(current(form.gaps(c)) for c in openings)
    lower, upper = (
        np.array(
            [open_ if order else bounds[t.node][side].flat[at] for t, order, at in form.controls]
        )
        for side, open_ in enumerate((-np.inf, np.inf))
    )
    running, final = (current(cost) * goal.sign for cost in (running, final))
    return InitialValue(form, running, final, start, lower, upper)
