"""The check of curves against the model as it was written.

Each piece of the curves is integrated afresh from where the piece before it ended, so an unstable
plant cannot wreck the check. Bounds and path constraints are tested along that new solution, and
integrals by Gauss quadrature.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nscolang.analysis.facts import Facts
from nscolang.ir.curves import ROW, Curves, samples_of
from nscolang.ir.functions import Floats, group_maxima
from nscolang.ir.logic import shortfall
from nscolang.ir.nodes import Node, OverTime, Sample
from nscolang.ir.problem import Comparison, Constraint, Membership, Point, Problem
from nscolang.ir.scopes import Scope
from nscolang.ir.traversal import find
from nscolang.method import Answer
from nscolang.rewrites.time.landmarks import Timetable
from nscolang.rewrites.time.mesh import distinct
from nscolang.rewrites.time.survey import ends_of, passes_of, survey
from nscolang.rewrites.time.transcription import initial_conditions
from nscolang.verify.dynamics_flow import Flow, integrate
from nscolang.verify.dynamics_jets import SampleJets
from nscolang.verify.dynamics_stiff import is_large_or_stiff, stiff_drift
from nscolang.verify.verdict import FEASIBILITY, Verdict

BETWEEN_NODES = 1e-4
"""The largest relative error of a mesh that passes, unless the user asked for less accuracy."""

_ALONG = np.array([0, 0.07, 0.25, 0.4, 0.55, 0.72, 0.85, 0.94, 1])
_MOST_STEPS = 3000
_NUDGE = 1e-7
_ASTRAY = 3.0
"""A piece that has drifted this far has failed, and is held there so that it cannot blow up."""


@dataclass(frozen=True)
class Finding:
    """Relative errors of one kind, each at a time if there are times."""

    subject: str
    errors: Floats
    times: Floats | None = None
    is_exact: bool = False
    """Whether the relation must hold on any mesh, however coarse."""

    @property
    def worst(self) -> float:
        return float(np.nan_to_num(self.errors, nan=np.inf, posinf=np.inf).max(initial=0))

    def describe(self) -> str:
        at = np.argmax(np.where(np.isnan(self.errors), np.inf, self.errors))
        where = "" if self.times is None else f" at time {self.times[at]:.6g}"
        amount = f"is off by {self.worst:.2g}" if np.isfinite(self.worst) else "has no value"
        return f"{self.subject} {amount}{where}"


def check_curves(facts: Facts, answer: Answer) -> Verdict:
    problem, curves = facts.problem, answer.curves
    vector = np.empty(0) if answer.point is None else answer.point
    if curves is None or len(vector) != problem.layout.size or not _is_finite(curves, vector):
        return Verdict("the method gave no finite states, controls and unknowns", np.inf)
    inspection = Inspection(problem, curves, problem.layout.unpack(vector))
    findings = inspection.findings(answer.objective)
    allowed = max(BETWEEN_NODES, curves.tolerance)
    failed = [f for f in findings if f.worst > (FEASIBILITY if f.is_exact else allowed)]
    fault = max(failed, key=lambda f: f.worst).describe() if failed else None
    violation = max((finding.worst for finding in findings), default=0.0)
    return Verdict(fault, violation, inspection.objective)


def _is_finite(curves: Curves, vector: Floats) -> bool:
    arrays = [vector, *(array for orders in curves.pieces.values() for array in orders)]
    return all(np.isfinite(array).all() for array in arrays)


class Inspection:
    def __init__(self, problem: Problem, curves: Curves, point: Point) -> None:
        self.problem, self.curves, self.point = problem, curves, point
        self.found = survey(problem)
        self.flow = Flow(self.found, curves, point)
        self.objective: float | None = None
        conditions = initial_conditions(self.found)
        self._constraints = [*problem.constraints, *conditions]
        samples = [*samples_of(problem), *find(Sample, [c.body for c in conditions])]
        self._samples = list(dict.fromkeys(samples))
        self._sizes = self._sample_sizes(self.flow.scales)

    def _sample_sizes(self, scales: Floats) -> Floats:
        sizes = self.flow.current(scales[None])
        return np.concatenate(
            [np.maximum(np.abs(self.problem.layout.pack(self.point)), 1e-3)]
            + [sizes.get((s.trajectory, s.order), np.ones(s.size)).ravel() for s in self._samples]
        )

    @cached_property
    def _usual_sizes(self) -> Floats:
        """Sizes for sums over time, in which a brief spike must not excuse an error."""
        grid = self.curves.grid
        means = np.diff(grid) @ np.abs(self.flow.table(grid[1:])) / np.ptp(grid)
        scales = self.flow.scales.copy()
        tops = np.setdiff1d(np.arange(len(scales)), self.flow.integrated)
        scales[tops] = np.minimum(scales, np.maximum(10 * means, 1e-3 * np.minimum(scales, 1)))[
            tops
        ]
        return self._sample_sizes(scales)

    def findings(self, claimed: float | None) -> list[Finding]:
        with np.errstate(all="ignore"):
            along = self._steps() if self.found.horizon.discrete else self._between_nodes()
            return [*self._statics(), *along, *self._points(), *self._objective(claimed)]

    def _jets(self) -> SampleJets:
        return SampleJets(self.problem, self.curves, self.point, self._samples)

    def _statics(self) -> Iterator[Finding]:
        for variable in self.problem.variables:
            values = np.ravel(self.point[variable.node])
            yield _bounds(variable, values[None], np.maximum(np.abs(values), 1e-3), None, True)
        ends = np.array(ends_of(self.problem, self.point))
        gaps = np.abs(self.curves.grid[[0, -1]] - ends) / (np.ptp(ends) or 1)
        yield Finding("the end of the horizon", gaps, is_exact=True)

    def _steps(self) -> Iterator[Finding]:
        times = self.found.times
        yield from self._paths(times, self.flow.table(times), self._jets())

    def _between_nodes(self) -> Iterator[Finding]:
        flow, (left, right) = self.flow, self._pieces()
        margin = np.minimum(20 * self.curves.rounding, (right - left) / 2)

        def times_at(along: Any) -> Floats:
            return np.clip(left + along * (right - left), left + margin, right - margin)

        drift = self._drift(times_at, left, right - left)
        times = times_at(_ALONG[:, None]).ravel()
        shown = flow.table(times)
        table = shown.copy()
        scales = flow.scales[flow.integrated]
        table[:, flow.integrated] += np.nan_to_num(drift.reshape(len(times), -1)) * scales
        settled = flow.settle(times, table)
        yield from self._drift_findings(drift, times_at(0.5))
        algebraic = [column for column in flow.solved if flow.names[column][1] == 0]
        gaps = np.abs(settled - np.clip(shown, flow.lower, flow.upper))[:, algebraic]
        yield Finding(
            "an algebraic state", (gaps / flow.scales[algebraic]).max(1, initial=0), times
        )
        jets = self._jets()
        jets.current = flow.current(settled.copy())
        # A control is applied within its bounds; a state must keep to its own.
        settled[:, flow.integrated] = table[:, flow.integrated]
        yield from self._paths(times, settled, jets)

    def _pieces(self) -> tuple[Floats, Floats]:
        """The curves' pieces, cut again wherever a delay looks back to a break."""
        timetable = Timetable(self.found, self.curves, self.point)
        breaks = self.curves.breaks
        echoes = breaks[0] + np.ptp(breaks) * timetable.echoes(timetable.place_of(breaks))
        gap = 100 * self.curves.rounding
        apart = np.searchsorted(breaks, echoes - gap) == np.searchsorted(breaks, echoes + gap)
        cuts = distinct(np.r_[breaks, echoes[apart]], gap)
        return cuts[:-1], cuts[1:]

    def _drift(self, times_at: Any, left: Floats, widths: Floats) -> Floats:
        """The new solution less the curves, in their own scale, by `_ALONG`, piece and column."""
        flow = self.flow
        levels, scales = flow.integrated, flow.scales[flow.integrated]
        if not len(levels):
            return np.zeros((len(_ALONG), len(left), 0))
        inside = times_at(0.0)
        shown = flow.on_pieces(inside)
        opening = shown(left)[0]
        jumps = (flow.table(left) - opening)[:, levels] / scales
        if is_large_or_stiff(flow):
            return stiff_drift(flow, times_at, widths, jumps, _ALONG)

        def rates(along: float, drift: Floats) -> Floats:
            times = times_at(along)
            table, slopes = shown(times)
            table[:, levels] += np.clip(drift, -_ASTRAY, _ASTRAY).reshape(jumps.shape) * scales
            gaps = flow.settle(times, table)[:, flow.rates] - slopes[:, levels]
            return (gaps * widths[:, None] / scales).ravel()

        band = len(levels) - 1

        def slopes(along: float, drift: Floats) -> Floats:
            """Banded. LSODA's own differences would be lost in the rounding of the states."""
            here, packed = rates(along, drift), np.zeros((2 * band + 1, *jumps.shape))
            for column, step in enumerate(_NUDGE * np.eye(band + 1)):
                moved = rates(along, (drift.reshape(jumps.shape) + step).ravel())
                rows = slice(band - column, 2 * band + 1 - column)
                packed[rows, :, column] = (moved - here).reshape(jumps.shape).T / _NUDGE
            return packed.reshape(len(packed), -1)

        accuracy = min(self.curves.tolerance, 1e-6) * 1e-2
        options = {"rtol": 1e-2, "atol": accuracy, "lband": band, "uband": band, "max_step": 0.25}
        rows = integrate(
            rates, jumps.ravel(), _ALONG, _MOST_STEPS, first_step=1e-2, jac=slopes, **options
        )
        return rows.reshape(len(_ALONG), *jumps.shape)

    def _drift_findings(self, drift: Floats, times: Floats) -> Iterator[Finding]:
        local, ends = np.abs(drift).max(axis=0), np.abs(drift[-1])
        # Errors too small to see on any one piece may add up; each takes its share of the sum.
        totals = np.abs(np.cumsum(drift[-1], axis=0)).max(axis=0)
        errors = np.maximum(local, totals * ends / np.maximum(ends.max(axis=0), 1e-300))
        owners = [self.flow.names[column][0].node.name for column in self.flow.integrated]
        for name in dict.fromkeys(owners):
            own = errors[:, [owner == name for owner in owners]].max(axis=1)
            yield Finding(f"`{name}`, integrated again from its equations,", own, times)

    def _paths(self, times: Floats, table: Floats, jets: SampleJets) -> Iterator[Finding]:
        is_exact = self.found.horizon.discrete
        for trajectory in self.problem.trajectories:
            columns = self.flow.slices[trajectory.node, 0]
            yield _bounds(trajectory, table[:, columns], self.flow.scales[columns], times, is_exact)
        for constraint in filter(self.found.is_running, self._constraints):
            scope = jets.scope_at(times, passes_of(constraint, self.problem))
            errors = self._violations(constraint, jets, scope)
            errors = np.where(np.isnan(errors), np.inf, errors)
            errors = group_maxima(errors, scope.column(ROW).astype(np.intp), len(times))
            yield Finding(constraint.describe(), np.maximum(errors, 0), times, is_exact)

    def _points(self) -> Iterator[Finding]:
        jets = self._jets()
        for constraint in self._constraints:
            if not self.found.is_running(constraint):
                errors = self._violations(constraint, jets, jets.scope_at(None, constraint.loops))
                is_exact = self.found.horizon.discrete or not find(OverTime, constraint.sides)
                yield Finding(constraint.describe(), errors, is_exact=is_exact)

    def _objective(self, claimed: float | None) -> Iterator[Finding]:
        if self.problem.objective is None:
            return
        jets = self._jets()
        value, scale = self._measured(self.problem.objective.node, jets, jets.scope_at(None), 1)
        self.objective = float(value.item())
        gap = np.abs(value - (value if claimed is None else claimed)) / np.maximum(scale, 1e-3)
        yield Finding("the objective", gap.ravel(), is_exact=self.found.horizon.discrete)

    def _measured(
        self, node: Node, jets: SampleJets, scope: Scope, size: int
    ) -> tuple[Floats, Floats]:
        """Values by row and element, and how large the terms that make them up can be."""
        value, jacobian = jets.jet(node, scope, size)
        is_sum = any(total.name == "integral" for total in find(OverTime, [node]))
        sizes = self._usual_sizes if is_sum else self._sizes
        jacobian = abs(jacobian)
        jacobian.data[~np.isfinite(jacobian.data)] = 0
        scale = np.abs(np.nan_to_num(value, posinf=0, neginf=0)) + jacobian @ sizes
        return value.reshape(scope.size, size), scale.reshape(scope.size, size)

    def _violations(self, constraint: Constraint, jets: SampleJets, scope: Scope) -> Floats:
        """For each row of the scope, the worst violation relative to the relation's own scale."""
        size = constraint.size
        if isinstance(constraint, Comparison):
            body, scale = self._measured(constraint.body, jets, scope, size)
            excess = np.zeros(body.shape)
            for side, sign in ((constraint.lower, -1), (constraint.upper, 1)):
                if side is not None:
                    bound, own = self._measured(side, jets, scope, size)
                    gap = np.maximum(sign * (body - bound), 0) / np.maximum(scale + own, 1e-300)
                    excess = np.maximum(excess, gap)
            return excess.max(axis=1, initial=0)
        if isinstance(constraint, Membership):
            body, scale = self._measured(constraint.body, jets, scope, size)
            if constraint.cone == "psd":
                matrices = np.nan_to_num(body).reshape(-1, *constraint.shape)
                lack = -np.linalg.eigvalsh(matrices + matrices.swapaxes(1, 2))[:, :1] / 2 + 0 * body
            else:
                shortfalls = constraint.shortfalls()
                lack = self._measured(shortfalls, jets, scope, shortfalls.size)[0]
            return np.maximum(lack.max(axis=1), 0) / np.maximum(scale.max(axis=1), 1e-300)
        lack, scale = self._measured(shortfall(constraint.body), jets, scope, 1)
        return (np.maximum(lack, 0) / np.maximum(scale, 1e-300)).ravel()


def _bounds(owner: Any, values: Floats, scales: Floats, times: Any, is_exact: bool) -> Finding:
    """How far rows of a variable's or a trajectory's values are from its declaration."""
    excess = np.maximum(owner.lower.ravel() - values, values - owner.upper.ravel()) / scales
    if owner.integer:
        excess = np.maximum(excess, np.abs(values - np.rint(values)))
    subject = f"the declared range of `{owner.node.name}`"
    return Finding(subject, excess.max(axis=1, initial=0), times, is_exact)
