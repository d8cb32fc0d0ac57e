"""How wrong a solution on a mesh is, interval by interval, and how to cut the mesh next."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import binary_dilation, binary_opening

from nscolang.ir.curves import CurveLowering, Curves
from nscolang.ir.functions import Floats, Ints, group_maxima, group_sums
from nscolang.ir.nodes import OverTime
from nscolang.ir.problem import Point, Problem
from nscolang.ir.scopes import Scope
from nscolang.method import Answer
from nscolang.rewrites.time.mesh import DEGREE, RADAU_POINTS, RADAU_WEIGHTS
from nscolang.rewrites.time.radau import Collocation, Marks
from nscolang.rewrites.time.reconstruction import reconstruct
from nscolang.rewrites.time.survey import Survey
from nscolang.verify.dynamics import Inspection
from nscolang.verify.dynamics_flow import Flow
from nscolang.verify.jets import Linearisation

_AIM = 0.2
"""A new mesh aims at this share of the tolerance, so that one more is seldom needed."""
_MOST_PARTS = 8
_CHATTER = 4
"""So many rough intervals in a row are more than a switch or two."""


@dataclass(frozen=True)
class Estimate:
    curves: Curves
    errors: Floats
    """For each interval, the relative error that the check measures."""
    regrets: Floats
    """For each interval, what the objective may lose if a switch there is out of place."""
    orders: Floats
    """For each interval, the power of its length with which its error falls."""
    chatter: Marks
    """Where a control swings from node to node, interval after interval."""
    faults: Marks
    """Where a control is rough, in or beside an interval whose error is too great."""

    @property
    def error(self) -> float:
        return float(self.errors.max())

    def parts(self, tolerance: float, has_settled: bool, most: int) -> Ints:
        """Into how many parts to cut each interval, with at most `most` in all."""
        wanted = np.ones(len(self.errors))
        if self.error > tolerance:
            wanted = (self.errors / (_AIM * tolerance)) ** (1 / self.orders)
        if not has_settled and self.regrets.max() > tolerance:
            wanted = np.maximum(wanted, np.sqrt(self.regrets / (_AIM * tolerance)))
        parts = np.ceil(np.clip(wanted, 1, _MOST_PARTS)).astype(np.intp)
        worst_first = np.argsort(-wanted, kind="stable")
        parts[worst_first[np.cumsum(parts[worst_first] - 1) > most - len(parts)]] = 1
        return parts


def estimate(scheme: Collocation, inner: Answer, tolerance: float) -> Estimate:
    """Draws each interval as a polynomial or in steps, whichever measures better."""
    assert inner.point is not None
    mesh, vector = scheme.mesh, inner.point
    drawing = _Drawing(scheme, vector, inner.objective, tolerance, np.zeros(mesh.size, bool))
    bends, jumps = _roughness(scheme, drawing.inspection)
    errors = drawing.errors
    suspects = (bends > mesh.widths) & (errors > _AIM * tolerance) & ~_is_read_inside(scheme)
    if suspects.any():
        rival = _Drawing(scheme, vector, inner.objective, tolerance, suspects)
        stepped = suspects & (rival.errors < errors)
        if stepped.any():
            is_rival = (stepped == suspects).all()
            drawing = (
                rival if is_rival else _Drawing(scheme, vector, inner.objective, tolerance, stepped)
            )
    errors = np.maximum(drawing.errors, drawing.shares_of_totals())
    regrets = (jumps * _stakes(scheme, inner, drawing.inspection)).max(axis=1, initial=0)
    regrets = np.maximum(np.r_[regrets, 0], np.r_[0, regrets]) * mesh.widths**2
    orders = np.where(drawing.stepped | (bends > 30 * mesh.widths), 2.0, DEGREE + 0.5)
    return Estimate(drawing.curves, errors, regrets, orders, *_chatter(scheme, drawing, errors))


class _Drawing:
    """One way to draw a solution, with what the check finds along it."""

    def __init__(
        self, scheme: Collocation, vector: Floats, claimed: Any, tolerance: float, stepped: Any
    ) -> None:
        self._mesh, self._problem, self.stepped = scheme.mesh, scheme.found.problem, stepped
        self.curves = reconstruct(scheme, vector, stepped)
        self.curves.tolerance = tolerance
        self._point = self._problem.layout.unpack(vector)
        self.inspection = Inspection(self._problem, self.curves, self._point)
        self.errors, self._total = np.zeros(scheme.mesh.size), 0.0
        for finding in self.inspection.findings(claimed):
            if finding.times is None:
                self._total = max(self._total, min(finding.worst, 1.0))
            else:
                errors = np.nan_to_num(finding.errors, nan=1, posinf=1)
                self.errors = np.maximum(self.errors, self._by_interval(errors, finding.times))

    def _by_interval(self, errors: Floats, times: Floats) -> Floats:
        grid = self.curves.grid
        intervals = self._mesh.interval_of((times - grid[0]) / np.ptp(grid))
        return group_maxima(errors, intervals, self._mesh.size)

    def shares_of_totals(self) -> Floats:
        """The error of integrals and extremes, laid on the intervals whose sums are to blame."""
        if self._total <= _AIM * self.curves.tolerance:
            return np.full(self._mesh.size, self._total)
        fine, coarse = (
            kind(self._problem, self.curves, self._point) for kind in (_Sums, _NodeSums)
        )
        blame = np.zeros(len(self.curves.breaks) - 1)
        for node, sums in fine.sums.items():
            own = coarse.sums[node]
            gaps = np.abs(sums - own) if node.name == "integral" else sums - own.max()
            size = (
                np.abs(sums[np.isfinite(sums)]).sum() if node.name == "integral" else abs(own.max())
            )
            blame += np.nan_to_num(np.maximum(gaps, 0) / max(size, 1e-300), nan=1, posinf=1)
        middles = (self.curves.breaks[1:] + self.curves.breaks[:-1]) / 2
        shares = self._by_interval(blame, middles) + self.stepped * self._mesh.widths**2 + 1e-15
        return self._total * shares / shares.max()


class _Sums(CurveLowering):
    """What each piece adds to each integral of a model, or its extreme, signed as a maximum."""

    def __init__(self, problem: Problem, curves: Curves, point: Point) -> None:
        super().__init__(problem, curves, point)
        self.sums: dict[OverTime, Floats] = {}
        if problem.objective:
            self.lower(problem.objective.node)
        for constraint in problem.constraints:
            times = curves.grid[[1, -2]] if self.horizon.index in constraint.free else None
            for side in constraint.sides:
                self.at(side, self.scope_at(times, constraint.loops))

    def terms(self, node: OverTime, scope: Scope) -> tuple[Ints, Floats, Any]:
        rows, times, terms = super().terms(node, scope)
        pieces, count = (
            np.repeat(self.curves.piece_of(times), node.size),
            len(self.curves.breaks) - 1,
        )
        if node.name == "integral":
            self.sums[node] = group_sums(terms, pieces, count)
        else:
            self.sums[node] = group_maxima(terms if node.name == "max" else -terms, pieces, count)
        return rows, times, terms


class _NodeSums(_Sums):
    points, weights, probes = RADAU_POINTS - 1e-9, RADAU_WEIGHTS, RADAU_POINTS


def _tops(flow: Flow) -> list[int]:
    """The columns that may jump."""
    return [
        i for i, (t, order, e) in enumerate(flow.names) if flow.found.orders[t.node][e] == order
    ]


def _roughness(scheme: Collocation, inspection: Inspection) -> tuple[Floats, Floats]:
    """How far the signals that may jump bend in each interval, and jump at each inner edge."""
    flow, tops = inspection.flow, _tops(inspection.flow)
    values = flow.table(inspection.curves.grid[1:]) / flow.scales
    bends, last = _bends(values[:, tops]).max(axis=1, initial=0), values[DEGREE - 1 :: DEGREE]
    openings = scheme.bases[False].coefficients(values)[0]
    return bends, np.minimum(np.abs(openings[1:] - last[:-1]), 1)


def _stakes(scheme: Collocation, inner: Answer, inspection: Inspection) -> Floats:
    """By inner edge and column, from 0 to 1: how much the objective cares for a chosen signal.

    A control that hardly matters is left anywhere by the solver, and its jumps are no switches.
    """
    problem, flow, mesh = scheme.problem, inspection.flow, scheme.mesh
    stakes = np.zeros((mesh.size, len(flow.names)))
    if problem.objective is None or inner.point is None:
        return stakes[1:]
    at = Linearisation(problem, inner.point)
    pulls = abs(at.of(problem.objective.node).jacobian).sum(axis=0)
    for constraint, dual in inner.duals.items():
        for side in (side for side in constraint.sides if side.varies):
            pulls += np.abs(dual) @ abs(at.of(side, constraint.loops, constraint.size).jacobian)
    pulls = problem.layout.unpack(np.nan_to_num(pulls, nan=np.inf, posinf=np.inf))
    worth = 0.1 * max(abs(inner.objective or 0), 1e-3) * mesh.widths[:, None]
    for chain in scheme.chains:
        node = chain.trajectory.node
        columns = flow.slices[node, chain.top].start + chain.elements
        stake = np.ones((mesh.size, len(columns)))
        if inner.duals and not chain.top:
            own = pulls[chain.levels[0]].reshape(mesh.size, DEGREE, -1).sum(axis=1)
            stake = np.minimum(own * flow.scales[columns] / worth, 1)
        stakes[:, columns] = stake * scheme.found.is_free(chain.trajectory)[chain.elements]
    return np.maximum(stakes[1:], stakes[:-1])


def _bends(values: Floats) -> Floats:
    """By interval and column, how far values at the collocation points are from a line."""
    first, middle, last = values.reshape(len(values) // DEGREE, DEGREE, -1).swapaxes(0, 1)
    share = (RADAU_POINTS[1] - RADAU_POINTS[0]) / (1 - RADAU_POINTS[0])
    return np.abs(middle - first - share * (last - first))


def _chatter(scheme: Collocation, drawing: _Drawing, errors: Floats) -> tuple[Marks, Marks]:
    flow, found = drawing.inspection.flow, scheme.found
    bends = _bends(flow.table(drawing.curves.grid[1:]) / flow.scales)
    is_wrong = (errors > _AIM * drawing.curves.tolerance)[:, None]
    near = np.ones((3, 1))
    swings = binary_dilation(
        binary_opening((bends > 0.05) & is_wrong, np.ones((_CHATTER, 1))), near
    )
    faults = binary_dilation((bends > 1e-3) & is_wrong, near)
    chatter, rough = {}, {}
    for trajectory in found.problem.trajectories:
        node = trajectory.node
        if (is_free := found.is_free(trajectory)).any():
            orders = found.orders[node].tolist()
            tops = [flow.slices[node, top].start + at for at, top in enumerate(orders)]
            chatter[node], rough[node] = swings[:, tops] & is_free, faults[:, tops] & is_free
    return chatter, rough


def _is_read_inside(scheme: Collocation) -> Any:
    """The intervals in which the model names a time whose value steps would change."""
    found: Survey = scheme.found
    mesh, is_read = scheme.mesh, np.zeros(scheme.mesh.size, bool)
    places = (found.instants - found.first) / (found.last - found.first)
    intervals = mesh.interval_of(places)
    is_inside = (places > 1e-12) & (mesh.edges[intervals + 1] - places > 1e-12)
    is_read[intervals[is_inside]] = True
    is_read[0] |= any(
        found.is_read_at_start(sample.trajectory, sample.order) and found.is_top(sample).any()
        for sample in found.columns
    )
    return is_read
