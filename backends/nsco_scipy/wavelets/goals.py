"""What a model with noise asks of its paths, and the reasons why it may not be taken."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from nsco_scipy.wavelets.statistic import Statistic
from nscolang.analysis.facts import Facts
from nscolang.control.bolza import Unfit
from nscolang.ir.derivative import NotDifferentiable
from nscolang.ir.functions import Smoothness
from nscolang.ir.nodes import Node, Sample, Table
from nscolang.ir.problem import Comparison, Problem
from nscolang.ir.traversal import find
from nscolang.noise.faults import noisy_trajectories
from nscolang.noise.ito import ito
from nscolang.noise.linearity import bare_samples
from nscolang.rewrites.time.explicit import NotExplicit


class Goal(NamedTuple):
    statistic: Statistic
    is_equation: bool = False
    is_running: bool = False
    reads_states: bool = True


@functools.lru_cache(maxsize=1)
def goals(problem: Problem) -> list[Goal]:
    """The cost to minimise, then the gaps that must be 0 or at least 0."""
    model, objective = ito(problem), problem.objective
    assert objective is not None
    found = [Goal(Statistic(model, objective.node * objective.sign))]
    controls = {t.node for t in problem.trajectories if not t.is_state}
    for c in model.constraints:
        assert isinstance(c, Comparison)
        gaps: list[Node] = [] if c.lower is None else [c.body - c.lower]
        gaps += [] if c.upper is None or c.is_equation else [c.upper - c.body]
        reads_states = any(sample.trajectory not in controls for sample in find(Sample, c.sides))
        kind = c.is_equation, model.found.is_running(c), reads_states
        for gap in gaps:
            if c.loops:
                gap = Table(gap, c.loops, (model.form.passes(c.loops).size,))
            if gap.size:
                found.append(Goal(Statistic(model, gap), *kind))
    return found


def obstacles(facts: Facts) -> list[str]:
    problem = facts.problem
    if problem.objective is None:
        return ["the model has no objective"]
    if facts.has_integers:
        return ["it takes no integer unknowns"]
    if facts.smoothness is Smoothness.JUMPS and facts.roughest is not None:
        return [f"{facts.quote(facts.roughest)} jumps, so the paths give no gradient"]
    try:
        reasons = _sure_conditions(problem)
        if not (ito(problem).u.size or problem.layout.size):
            reasons.append("the model has no control and no unknown")
        if not reasons:
            goals(problem)
    except NotExplicit as reason:
        return [str(reason)]
    except Unfit as unfit:
        return [f"{facts.quote(unfit.node)} {unfit.reason}"]
    except NotDifferentiable as fault:
        return [f"{facts.quote(fault.node)} has no derivative"]
    return reasons


def _sure_conditions(problem: Problem) -> list[str]:
    noisy = noisy_trajectories(problem)
    reasons = [
        f"`{t.node.name}` is a state with bounds; constrain its `expectation` instead"
        for t in problem.trajectories
        if t.is_state and np.isfinite([t.lower, t.upper]).any()
    ]
    for constraint in ito(problem).constraints:
        if not isinstance(constraint, Comparison):
            reasons.append(f"{constraint.describe()} is not an equation or an inequality")
        elif any(sample.trajectory in noisy for sample in bare_samples(constraint.sides)):
            reasons.append(f"{constraint.describe()} must hold on every path, not in `expectation`")
    return reasons
