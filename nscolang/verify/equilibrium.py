"""Whether a feasible point solves a variational inequality: its KKT conditions, row by row."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from nscolang.analysis.facts import Facts
from nscolang.analysis.structure import roughest
from nscolang.ir.functions import Floats, Ints
from nscolang.ir.lowering import Lowering
from nscolang.ir.problem import Comparison, Constraint, Membership, Problem
from nscolang.verify.jets import Linearisation, linearise, scale_rows
from nscolang.verify.pairing import Mismatch, in_units, mismatch, projected, scale_of
from nscolang.verify.scales import Surroundings
from nscolang.verify.stationarity import in_dual_cone
from nscolang.verify.verdict import Verdict

BALANCE = 1e-5
"""The largest error in a KKT condition that passes, relative to that condition's own scale."""

_MOST_SLOPES = 400

Duals = Mapping[Constraint, Floats]


@np.errstate(all="ignore")
def check_equilibrium(
    facts: Facts, around: Surroundings, duals: Duals, feasible: Verdict
) -> Verdict:
    problem, point, layout = facts.problem, around.point, facts.problem.layout

    def operator(at: Lowering[Floats]) -> Floats:
        assert problem.equilibrium is not None
        return at.lower(problem.equilibrium)

    force = operator(around.here)
    if not np.isfinite(force).all():
        name = layout.name_of(int(np.argmin(np.isfinite(force))))
        return Verdict(f"the map is undefined for `{name}`", np.inf)
    linear = linearise(problem, point)
    places = _places_in_simple_set(facts, linear, point)
    implied = {c: force[at] for c, at in (places or {}).items() if isinstance(c, Membership)}
    given: dict[Constraint, Floats] = dict([*implied.items(), *duals.items()])
    duals = {c: np.nan_to_num(np.ravel(given[c])) for c in problem.constraints if c in given}
    normals = {c: _normals(c, dual, linear) for c, dual in duals.items()}
    scale = _row_scales(scale_of(operator, around), normals, duals)
    slacks = {c: _slackness(c, duals[c], normals[c], scale, around) for c in duals}
    rest = force - sum(duals[c] @ normals[c] for c in duals)
    if _imbalance(rest, scale, around).max(initial=0) > BALANCE and _has_kinks(duals):
        rest = _least_across_kinks(force, rest, duals, scale, around)

    below, above = point - layout.lower, layout.upper - point
    residuals = [np.clip(rest, -above, below), *(slack.residual for slack in slacks.values())]
    if places is not None:
        residuals = [point - _nearest(problem, places, point - force, around.here)]
    measures = {"residual": max(float(np.abs(part).max(initial=0)) for part in residuals)}
    errors, worst, fault = _imbalance(rest, scale, around), BALANCE, None
    if errors.max(initial=0) > worst:
        row = int(np.argmax(errors))
        worst = errors[row]
        fault = f"`{layout.name_of(row)}` is out of equilibrium by {abs(rest[row]):.3g}"
    for constraint, slack in slacks.items():
        if slack.relative.max(initial=0) > worst:
            worst = slack.relative.max()
            fault = f"the dual of {constraint.describe()} is not complementary to it"
    if fault:
        return Verdict(fault, max(float(worst), feasible.violation), measures=measures)
    if _is_convex_set(facts):
        # What is left in an open direction is a solver's last digits: it counts for one step.
        room = np.where(rest > 0, below, above)
        room = np.where(np.isfinite(room), room, around.sizes)
        measures["gap"] = float(np.abs(rest) @ room) + sum(s.gap for s in slacks.values())
    return replace(feasible, measures=measures)


def _normals(constraint: Constraint, dual: Floats, linear: Linearisation) -> sp.csr_array:
    """The slopes of what each element of the dual prices: the body, less the side it presses."""
    loops, size = constraint.loops, constraint.size
    normals = linear.of(constraint.body, loops, size).jacobian
    if isinstance(constraint, Comparison):
        for side, presses in ((constraint.lower, dual >= 0), (constraint.upper, dual < 0)):
            if side is not None and side.varies:
                normals = normals - scale_rows(linear.of(side, loops, size).jacobian, 1.0 * presses)
    normals = normals.copy()
    normals.data = np.nan_to_num(normals.data, posinf=1e30, neginf=-1e30)
    normals.eliminate_zeros()
    return normals


def _row_scales(own: Floats, normals: Mapping[Constraint, sp.csr_array], duals: Duals) -> Floats:
    """The size of the terms that must cancel for each unknown."""
    pushes, is_held = np.zeros(len(own)), np.zeros(len(own), bool)
    for constraint, slopes in normals.items():
        pushes += np.abs(duals[constraint]) @ abs(slopes)
        is_held[slopes.indices] = True
    # An unknown with no force of its own is measured by the others.
    own = np.where(own > 0, own, own.max(initial=0) or 1.0)
    # Huge duals that cancel each other must not make the force look small.
    return own + np.minimum(
        pushes + 1e-3 * pushes.max(initial=0) * is_held, 1e2 * own.max(initial=0)
    )


def _imbalance(rest: Floats, scale: Floats, around: Surroundings) -> Floats:
    """The natural residual on the box, with each unknown and each force in its own units."""
    layout, point = around.problem.layout, around.point
    below = in_units(point - layout.lower, around.sizes)
    above = in_units(layout.upper - point, around.sizes)
    return np.nan_to_num(np.abs(np.clip(rest / scale, -above, below)), nan=np.inf)


def _slackness(
    constraint: Constraint, dual: Floats, normals: sp.csr_array, scale: Floats, around: Surroundings
) -> Mismatch:
    # A dual's scale is the least value at which it matters to some unknown.
    effect = np.zeros(len(dual))
    entries = normals.tocoo()
    np.maximum.at(effect, entries.row, np.abs(entries.data) / scale[entries.col])
    unit = np.maximum(np.where(effect > 0, 1 / effect, 0), np.abs(dual))
    if isinstance(constraint, Comparison):
        return mismatch(constraint, dual, np.where(effect > 0, unit, np.inf), around)
    if not isinstance(constraint, Membership):
        return Mismatch(np.abs(dual), np.where(dual != 0, np.inf, 0), 0.0)
    if constraint.cone != "expcone":
        return mismatch(constraint, dual, unit, around)

    def body(at: Lowering[Floats]) -> Floats:
        return at.lower(constraint.body, constraint.loops)

    products = np.abs((dual * body(around.here)).reshape(-1, 3).sum(axis=1))
    sizes = (unit * scale_of(body, around)).reshape(-1, 3).max(axis=1)
    is_inside = in_dual_cone(constraint, dual)
    relative = in_units(products, sizes) if is_inside else np.full(len(products), np.inf)
    return Mismatch(products, relative, float(products.sum()))


def _has_kinks(duals: Duals) -> bool:
    return roughest(side for constraint in duals for side in constraint.sides) is not None


def _least_across_kinks(
    force: Floats, rest: Floats, duals: Duals, scale: Floats, around: Surroundings
) -> Floats:
    """The least force left over, among mixtures of the slopes found right beside the point.

    This is Wolfe's method for the nearest point of a polytope, whose corners are those slopes.
    """
    from scipy.optimize import nnls

    problem, point, layout = around.problem, around.point, around.problem.layout
    reach, size = BALANCE * around.sizes, len(point)
    identity = sp.eye_array(size + 1, size, format="csc")
    at_lower, at_upper = point - layout.lower <= reach, layout.upper - point <= reach
    walls = sp.hstack([-identity[:, at_lower], identity[:, at_upper]]).toarray()
    target, corners = np.append(np.zeros(size), 1.0), rest[:, None]
    for _ in range(_MOST_SLOPES):
        count = corners.shape[1]
        columns = np.hstack([np.vstack([corners / scale[:, None], np.ones(count)]), walls])
        weights = nnls(columns, target, maxiter=30 * columns.shape[1])[0]
        shares, left = weights[:count] / weights[:count].sum(), (columns @ weights)[:-1]
        rest = corners @ shares
        if np.abs(left).max() <= 1e-3 * BALANCE:
            break
        step = -left / scale
        step /= np.abs(step / np.where(reach > 0, reach, np.inf)).max() or np.inf
        beside = linearise(problem, np.clip(point + step, layout.lower, layout.upper))
        corner = force - sum(dual @ _normals(c, dual, beside) for c, dual in duals.items())
        if not left @ ((rest - corner) / scale) > 1e-6 * (left @ left):
            break
        corners = np.column_stack([corners[:, shares > 0], corner])
    return rest


def _places_in_simple_set(
    facts: Facts, linear: Linearisation, point: Floats
) -> dict[Constraint, Ints] | None:
    """The unknowns of each constraint, if the set is a product of ranges and cones on them."""
    layout, places = facts.problem.layout, {}
    is_ranged = np.isfinite(layout.lower) | np.isfinite(layout.upper)
    cones = np.zeros(len(point))
    for constraint in facts.problem.constraints:
        is_cone = isinstance(constraint, Membership) and constraint.cone != "expcone"
        is_range = isinstance(constraint, Comparison)
        if not (is_cone or is_range) or facts.degrees[constraint.body] != 1:
            return None
        if any(side.varies for side in constraint.sides[1:]):
            return None
        value, slopes = linear.of(constraint.body, constraint.loops, constraint.size)
        is_plain = (np.diff(slopes.indptr) == 1).all() and (slopes.data == 1).all()
        if not (is_plain and np.array_equal(value, point[slopes.indices])):
            return None
        places[constraint] = slopes.indices
        is_ranged[slopes.indices] |= is_range
        np.add.at(cones, slopes.indices, is_cone)
    return places if (cones + is_ranged <= 1).all() else None


def _nearest(
    problem: Problem, places: Mapping[Constraint, Ints], target: Floats, here: Lowering[Floats]
) -> Floats:
    nearest = np.clip(target, problem.layout.lower, problem.layout.upper)
    for constraint, at in places.items():
        if isinstance(constraint, Membership):
            nearest[at] = projected(constraint, target[at])
        elif isinstance(constraint, Comparison):
            for side, limit in ((constraint.lower, np.maximum), (constraint.upper, np.minimum)):
                if side is not None:
                    limit.at(nearest, at, here.lower(side, constraint.loops, constraint.size))
    return nearest


def _is_convex_set(facts: Facts) -> bool:
    constraints = facts.problem.constraints
    if all(facts.degrees[side] <= 1 for constraint in constraints for side in constraint.sides):
        return True
    return Facts(replace(facts.problem, equilibrium=None)).is_convex
