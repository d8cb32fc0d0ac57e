"""Errors in how a model uses noise."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nscolang.diagnostics import Diagnostic, ModelError, Span
from nscolang.ir import build
from nscolang.ir.curves import horizon_of
from nscolang.ir.nodes import ZERO, Node, Sample, Unknown
from nscolang.ir.problem import Constraint, Problem
from nscolang.ir.traversal import find, rewriter
from nscolang.noise.ito import ito
from nscolang.noise.linearity import bare_samples, bend, is_dynamics, pathwise
from nscolang.program import Program
from nscolang.rewrites.time import validate
from nscolang.rewrites.time.explicit import NotExplicit
from nscolang.rewrites.time.survey import is_equation, nominal_point


def validate_noise(program: Program) -> None:
    """Raises `ModelError` with the faults in a model's use of noise and of time."""
    problem = program.problem
    noisy = noisy_trajectories(problem)
    faults = [*_rough(program, set()), *_bare_objective(problem, noisy)]
    for constraint in problem.constraints:
        faults += _foresight(constraint, problem, noisy) or _sure(constraint, problem, noisy)
    if faults:
        raise ModelError(*dict.fromkeys(faults))
    validate(_without_noise(problem))
    with contextlib.suppress(NotExplicit):
        model = ito(problem)
        samples = find(Sample, [*problem.expressions(), *(r.node for r in program.reports)])
        own = [s for s in samples if s.trajectory not in problem.noises]
        own = [s for s in own if s.trajectory in model.found.orders]
        white = {s for s in own if model.white in find(Unknown, [model.current(s)])}
        if faults := list(_rough(program, white)):
            raise ModelError(*dict.fromkeys(faults))


def noisy_trajectories(problem: Problem) -> set[Unknown]:
    """The Brownian motions, and the states whose equations they reach."""
    states = {t.node for t in problem.trajectories if t.is_state}
    noisy = set(problem.noises)
    equations = [find(Sample, c.sides) for c in problem.constraints if is_dynamics(c, problem)]
    for _ in equations:
        for samples in equations:
            if any(s.trajectory in noisy for s in samples):
                own = [s for s in samples if s.trajectory in states]
                top = max(s.order for s in own)
                noisy.update(s.trajectory for s in own if s.order == top)
    return noisy


def _rough(program: Program, white: set[Sample]) -> Iterator[Diagnostic]:
    """`white` holds the derivatives of states that white noise is a part of."""
    problem = program.problem
    roots: list[tuple[Node, Span | None]] = [(r.node, r.span) for r in program.reports]
    roots += [(side, c.span) for c in problem.constraints for side in c.sides]
    roots += [(problem.objective.node, problem.objective.span)] if problem.objective else []

    def is_white(node: Node) -> bool:
        return isinstance(node, Sample) and node.order > 0 and node.trajectory in problem.noises

    for root, span in roots:
        for sample in filter(is_white, find(Sample, [root])):
            if sample.order > 1:
                message = f"the white noise `{sample.trajectory.name}'` has no derivative"
                yield Diagnostic(message, problem.spans.get(sample, span))
        if (curved := bend(root, lambda n: is_white(n) or n in white, "integral")) is not None:
            hint = "white noise has a meaning only as a factor: `x' == drift + spread * W'`"
            yield Diagnostic("the noise enters non-linearly", problem.spans.get(curved, span), hint)


def _bare_objective(problem: Problem, noisy: set[Unknown]) -> Iterator[Diagnostic]:
    goal = problem.objective
    names = [
        s.trajectory.name
        for s in bare_samples([goal.node] if goal else [])
        if s.trajectory in noisy
    ]
    if goal and names:
        message = f"the objective is random: `{names[0]}` differs from path to path"
        yield Diagnostic(message, goal.span, "take its mean with `expectation(…)`")


def _foresight(constraint: Constraint, problem: Problem, noisy: set[Unknown]) -> list[Diagnostic]:
    """A fault if a relation ties a control or a state to noise that is yet to come."""
    horizon, point = horizon_of(problem), nominal_point(problem)
    samples = [s for s in bare_samples(constraint.sides) if s.free <= {horizon.index}]
    controls = {t.node for t in problem.trajectories if not t.is_state}
    samples = [s for s in samples if not find(Sample, [s.when])]
    tied = [s for s in samples if s.trajectory in controls]
    if is_dynamics(constraint, problem):
        tied += [s for s in samples if s.when is horizon.index]
    start = rewriter(lambda node: horizon.first if node is horizon.index else node)

    def time_of(sample: Sample) -> float:
        return float(problem.data.evaluate(start(sample.when), point))

    for sample in samples:
        for early in tied if sample.trajectory in noisy else ():
            if time_of(sample) > time_of(early):
                kind = "control" if early.trajectory in controls else "equation of"
                message = f"the {kind} `{early.trajectory.name}` would use future noise"
                hint = f"read `{sample.trajectory.name}` no later, or take its `expectation`"
                return [Diagnostic(message, problem.spans.get(sample, constraint.span), hint)]
    return []


def _sure(constraint: Constraint, problem: Problem, noisy: set[Unknown]) -> list[Diagnostic]:
    """A fault if an equation fixes a random value after the start."""
    if not is_equation(constraint) or horizon_of(problem).index in constraint.free:
        return []
    first = horizon_of(problem).first
    for sample in bare_samples(constraint.sides):
        is_known = sample.trajectory in noisy and sample.when.fixed and first.fixed
        if is_known and problem.data.evaluate(sample.when) > np.asarray(
            problem.data.evaluate(first)
        ):
            message = f"`{sample.trajectory.name}` is random here, so no equation can fix it"
            span = problem.spans.get(sample, constraint.span)
            return [Diagnostic(message, span, "fix its mean: `expectation(…) == …`")]
    return []


def _without_noise(problem: Problem) -> Problem:
    def silent(node: Node) -> Node:
        is_noise = isinstance(node, Sample) and node.trajectory in problem.noises
        return build.filled(node.shape, ZERO) if is_noise else node

    def plain(node: Node) -> Node:
        return rewriter(silent)(pathwise(node))

    goal = problem.objective
    return replace(
        problem,
        objective=goal and replace(goal, node=plain(goal.node)),
        constraints=tuple(c.map(plain) for c in problem.constraints),
        noises=(),
    )
