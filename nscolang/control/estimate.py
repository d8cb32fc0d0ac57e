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
    regrets = jumps * mesh.widths**2 * (scheme.found.problem.objective is not None)
    orders = np.where(drawing.stepped | (bends > 30 * mesh.widths), 2.0, DEGREE + 0.5)
    return Estimate(drawing.curves, errors, regrets, orders, _chatter(scheme, drawing))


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


def _roughness(scheme: Collocation, inspection: Inspection) -> tuple[Floats, Floats]:
    """For each interval, how far the signals that may jump bend in it, and jump in or beside it."""
    flow = inspection.flow
    tops = [i for i, (t, o, e) in enumerate(flow.names) if scheme.found.orders[t.node][e] == o]
    values = flow.table(inspection.curves.grid[1:])[:, tops] / flow.scales[tops]
    bends, last = _bends(values).max(axis=1, initial=0), values[DEGREE - 1 :: DEGREE]
    openings = scheme.bases[False].coefficients(values)[0]
    is_control = [flow.names[i][1] == 0 and not flow.names[i][0].is_state for i in tops]
    is_chosen = is_control if any(is_control) else np.ones(len(tops), bool)
    gaps = np.abs(openings[1:] - last[:-1])[:, is_chosen].max(axis=1, initial=0)
    return bends, np.minimum(np.maximum(np.r_[gaps, 0], np.r_[0, gaps]), 1)


def _bends(values: Floats) -> Floats:
    """By interval and column, how far values at the collocation points are from a line."""
    first, middle, last = values.reshape(len(values) // DEGREE, DEGREE, -1).swapaxes(0, 1)
    share = (RADAU_POINTS[1] - RADAU_POINTS[0]) / (1 - RADAU_POINTS[0])
    return np.abs(middle - first - share * (last - first))


def _chatter(scheme: Collocation, drawing: _Drawing) -> Marks:
    flow, marks = drawing.inspection.flow, {}
    bends = _bends(flow.table(drawing.curves.grid[1:]) / flow.scales)
    is_rough = (bends > 0.05) & (drawing.errors > _AIM * drawing.curves.tolerance)[:, None]
    is_long = binary_opening(is_rough, np.ones((_CHATTER, 1)))
    is_near = binary_dilation(is_long, np.ones((3, 1)))
    for control in scheme.found.problem.trajectories:
        if not control.is_state and (own := is_near[:, flow.slices[control.node, 0]]).any():
            marks[control.node] = own
    return marks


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
