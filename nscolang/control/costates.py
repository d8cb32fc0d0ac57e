"""Costates from the multipliers of the dynamics.

If a relation `body = bound` with multiplier `y` holds the rate `x'`, then adding `e` to that rate
changes the objective by `y * d(body - bound)/dx' * e` in each unit of time.
"""

from __future__ import annotations

import numpy as np

from nscolang.ir.curves import ROW, Curves
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Sample, Unknown
from nscolang.ir.problem import Comparison
from nscolang.ir.traversal import find
from nscolang.method import Answer
from nscolang.rewrites.time.radau import Collocation
from nscolang.verify.dynamics_jets import SampleJets


def costates(scheme: Collocation, inner: Answer, curves: Curves) -> dict[Unknown, Floats]:
    """The costates on the grid, of the states whose rates are set by equations alone."""
    found, problem, grid = scheme.found, scheme.found.problem, curves.grid
    if inner.point is None or not inner.duals:
        return {}
    length = float(np.ptp(grid))
    rates = {
        t.node: Sample(t.node, found.horizon.index, 1) for t in problem.trajectories if t.is_state
    }
    jets = SampleJets(problem, curves, problem.layout.unpack(inner.point), rates.values())
    totals = np.zeros((len(grid), jets.width))
    inside = np.clip(grid, grid[0] + 1e-9 * length, grid[-1] - 1e-9 * length)
    for constraint, dual in scheme.duals(inner.duals, length).items():
        if constraint in found.equations and isinstance(constraint, Comparison):
            scope = jets.scope_at(inside, constraint.loops)
            slopes = jets.jet(constraint.sides[0] - constraint.sides[1], scope).jacobian.tocoo()
            times = scope.column(ROW).astype(np.intp)[slopes.row // constraint.size]
            np.add.at(totals, (times, slopes.col), dual[slopes.row] * slopes.data)
    tables = {node: totals[:, jets.columns[rate]] for node, rate in rates.items()}
    for (chain, level), link in scheme.links.items():
        if level == 1 and chain.trajectory.is_state and link in inner.duals:
            table = tables[chain.trajectory.node]
            table[:, chain.elements] = scheme.dual_over_time(link, inner.duals[link], length)
    return {
        node: table.reshape(len(grid), *node.shape)
        for node, table in tables.items()
        if _has_costate(scheme, rates[node])
    }


def _has_costate(scheme: Collocation, rate: Sample) -> bool:
    """Whether each element is of second order, or has a rate that only equations mention."""
    found = scheme.found
    orders = found.orders[rate.trajectory]
    if (orders > 1).all():
        return True
    goal = found.problem.objective
    others = [c for c in found.problem.constraints if c not in found.equations]
    roots = [side for c in others for side in c.sides] + ([goal.node] if goal else [])
    is_elsewhere = any(s.trajectory is rate.trajectory and s.order for s in find(Sample, roots))
    return bool(orders.all()) and not is_elsewhere
