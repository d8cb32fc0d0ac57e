"""The check under noise: a policy is simulated on paths that its method has never seen."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nscolang.ir import build
from nscolang.ir.curves import horizon_of
from nscolang.ir.nodes import ONE, ZERO, Call, Expected, Node, Sample
from nscolang.ir.problem import Comparison, Constraint, Membership, Problem
from nscolang.ir.traversal import find
from nscolang.method import Answer
from nscolang.noise.ito import ito
from nscolang.noise.measuring import Measurement, measure
from nscolang.noise.paths import Paths, Policy, normals, simulate
from nscolang.rewrites.time.explicit import name_of
from nscolang.verify.verdict import FEASIBILITY, Verdict

_STANDARD_ERRORS = 5
"""Both the method's paths and the fresh ones scatter, and a constraint has many rows."""
_STEP_ERROR = 1e-3
_REPLAYED = 5


def check_policy(problem: Problem, claim: Answer) -> tuple[Verdict, Paths]:
    policy, model, paths = claim.policy, ito(problem), claim.paths
    assert policy is not None and claim.point is not None
    if paths is None or not problem.is_simulation:
        fresh = normals(policy.seed, policy.paths, model.white.size, stream=1)
        paths = simulate(model, policy, claim.point, fresh)
        fault = _undefined(paths)
    else:
        fault = _undefined(paths) or _departure(paths, policy)
    if fault:
        return Verdict(fault, np.inf), paths
    misses = [*_bounds(paths), *(_miss(paths, c, c.describe()) for c in model.constraints)]
    violation = max((size for size, _ in misses), default=0.0)
    verdict = Verdict(next((fault for _, fault in misses if fault), None), violation)
    if problem.objective is None:
        return verdict, paths
    value, error = map(float, measure(paths, problem.objective.node))
    if not np.isfinite(value):
        return replace(verdict, fault="the objective is not finite on some fresh paths"), paths
    return replace(verdict, objective=value, measures={"standard_error": error}), paths


def _undefined(paths: Paths) -> str | None:
    if (is_finite := np.isfinite(paths.x)).all():
        return None
    row, _, level = np.unravel_index(np.argmin(is_finite), is_finite.shape)
    form = paths.ito.form
    return (
        f"`{name_of(form.levels[level])}` has no finite value on some paths "
        f"at {form.moment(paths.times[row])}; a finer `grid` may help, "
        "or a guard such as `sqrt(max(x, 0))`"
    )


def _departure(paths: Paths, policy: Policy) -> str | None:
    """The first steps of a simulation are taken again, by the model's own expressions."""
    again = simulate(paths.ito, replace(policy, times=policy.times[: _REPLAYED + 1]), paths.point).x
    gaps = np.abs(paths.x[: len(again)] - again)
    is_close = (gaps <= FEASIBILITY * np.abs(again).max(axis=(0, 1))).all()
    return None if is_close else "the paths do not follow the equations"


def _bounds(paths: Paths) -> Iterator[tuple[float, str | None]]:
    problem = paths.ito.problem
    layout, point = problem.layout, paths.point
    outside = np.maximum(layout.lower - point, point - layout.upper)
    outside = np.maximum(outside, layout.integer * np.abs(point - np.rint(point)))
    if (outside > 0).any():
        yield outside.max(), f"`{layout.name_of(int(np.argmax(outside)))}` is outside its range"
    for state in problem.trajectories:
        if state.is_state and np.isfinite([state.lower, state.upper]).any():
            sample = Sample(state.node, horizon_of(problem).index)
            rows = Measurement(paths, sample, as_means=False).columns()
            values = rows.reshape(len(paths.times), sample.size, -1).swapaxes(1, 2)
            gap = np.maximum(state.lower.ravel() - values, values - state.upper.ravel()).max()
            size = max(gap, 0) / max(np.abs(values).max(), 1)
            fault = f"`{state.node.name}` leaves its bounds by {gap:.3g} on some paths"
            yield size, fault if size > FEASIBILITY else None


def _shortfall(constraint: Constraint) -> Node:
    """At most 0 where the constraint holds."""
    if isinstance(constraint, Membership):
        return constraint.shortfalls()
    if not isinstance(constraint, Comparison):
        return ONE - constraint.body
    body, lower, upper = constraint.body, constraint.lower, constraint.upper
    below, above = ZERO if lower is None else lower - body, ZERO if upper is None else body - upper
    return build.concatenate(build.filled(constraint.shape, side) for side in (below, above))


def _miss(paths: Paths, constraint: Constraint, name: str) -> tuple[float, str | None]:
    """A constraint's violation, and its fault if chance does not explain that."""
    if isinstance(constraint, Membership) and constraint.cone == "psd":
        return np.inf, f"{name} is semidefinite, which is not checked under noise"
    loops = constraint.loops
    found = Measurement(paths, _shortfall(constraint), loops=loops, as_means=False)
    gaps = found.columns().max(axis=1)
    sizes = Measurement(paths, Call("abs", constraint.body), loops=loops).columns()
    scale = sizes.max(initial=0, where=np.isfinite(sizes))
    in_mean = bool(find(Expected, constraint.sides))
    allowed = FEASIBILITY * max(scale, 1) + np.zeros(len(gaps))
    if in_mean:
        allowed += _STEP_ERROR * scale + _STANDARD_ERRORS * np.nan_to_num(found.errors())
    worst = float(gaps.max(initial=0))
    fault = f"{name} is missed by {worst:.3g} {'in the mean' if in_mean else 'on some paths'}"
    return worst / max(scale, 1), None if (gaps <= allowed).all() else fault
