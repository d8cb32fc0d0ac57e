"""A first guess: straight lines through the values that the model pins down."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from nscolang.ir.curves import CurveLowering, Curves
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Sample, Unknown
from nscolang.ir.problem import Point, Trajectory
from nscolang.ir.scopes import Scope
from nscolang.ir.traversal import find
from nscolang.rewrites.time.survey import Survey, ends_of, is_equation
from nscolang.rewrites.time.transcription import initial_conditions
from nscolang.verify.dynamics_jets import SampleJets
from nscolang.verify.jets import JETS, Jet, as_jet

Tables = dict[Unknown, list[Floats]]
"""For each trajectory and order of derivative, a row of values for each time."""
Pins = dict[tuple[Unknown, int], list[tuple[float, Floats]]]
"""For a trajectory and an order, times with values that are NaN where free."""


def polyline(times: Floats, tables: Tables) -> Curves:
    pieces = {
        node: [np.stack([rows[:-1], np.diff(rows, axis=0)]) for rows in orders]
        for node, orders in tables.items()
    }
    return Curves(times, times, pieces)


def first_guess(found: Survey, point: Point) -> Curves:
    first, last = ends_of(found.problem, point)
    times = np.linspace(first, last, max(101, min(2 * len(found.instants), 1001)))
    if found.horizon.discrete:
        times = np.arange(first, max(last, first + 1) + 1)
    tables = {t.node: [np.tile(_resting(t), (len(times), 1))] for t in found.problem.trajectories}
    pins = _pins(found, polyline(times, tables), point)
    resting = polyline(times, tables)
    for key, values in _observed(found, resting, point).items():
        pins.setdefault(key, []).extend(values)
    for trajectory in found.problem.trajectories:
        node, orders = trajectory.node, tables[trajectory.node]
        for order in range(max(found.orders[node].max(initial=0), 1)):
            if order:
                orders.append(np.gradient(orders[-1], times, axis=0))
            elif trajectory.start is not None:
                given = resting.evaluate(found.problem, trajectory.start, point)
                is_timed = found.horizon.index in trajectory.start.free
                orders[0][:] = given.reshape(len(times) if is_timed else 1, -1)
                continue
            _draw(orders[order], times, pins.get((node, order), []), is_level=order == 0)
    return polyline(times, tables)


def _resting(trajectory: Trajectory) -> Floats:
    """The middle of close bounds, or else 0 if it is well inside them."""
    lower, upper = trajectory.lower.ravel(), trajectory.upper.ravel()
    with np.errstate(invalid="ignore"):
        margin = np.where(np.isfinite(upper - lower), (upper - lower) / 2, 0.1)
    inside = np.clip(0, lower + np.minimum(margin, 1e3), upper - np.minimum(margin, 1e3))
    return np.where((lower < 0) & (upper > 0), 0.0, inside)


def _pins(found: Survey, curves: Curves, point: Point) -> Pins:
    """Times and values from one Newton step on the equations at single times; NaN where free."""
    problem = found.problem
    conditions = [c for c in problem.constraints if is_equation(c) and not found.is_running(c)]
    conditions += initial_conditions(found)
    conditions = [c for c in conditions if not any(s.free for s in find(Sample, c.sides))]
    samples = find(Sample, [side for c in conditions for side in c.sides])
    if not samples:
        return {}
    jets = SampleJets(problem, curves, point, samples)
    gaps = [jets.jet(c.sides[0] - c.sides[1], jets.scope_at(None, c.loops)) for c in conditions]
    jacobian = sp.vstack([gap.jacobian for gap in gaps], "csr")
    jacobian.data = np.nan_to_num(jacobian.data, posinf=0, neginf=0)
    jacobian.data[jacobian.indices < problem.layout.size] = 0
    jacobian.eliminate_zeros()
    normal = jacobian @ jacobian.T
    normal += sp.diags_array(1e-12 * normal.diagonal() + (normal.diagonal() == 0))
    residual = np.nan_to_num(np.concatenate([gap.value for gap in gaps]), posinf=0, neginf=0)
    step = jacobian.T @ spsolve(normal.tocsc(), residual)
    step[~np.isin(np.arange(len(step)), jacobian.indices)] = np.nan
    pins: Pins = {}
    for sample in samples:
        time = float(problem.data.evaluate(sample.when, point))
        values = jets.plain.lower(sample) - step[jets.columns[sample]]
        pins.setdefault((sample.trajectory, sample.order), []).append((time, values))
    return pins


class _Readings(CurveLowering):
    """Gives each observed value a column of its own, and adds one shift to them all."""

    def __init__(self, found: Survey, curves: Curves, point: Point, shift: float) -> None:
        super().__init__(found.problem, curves, point, JETS)
        self._observed, self._shift, self._used = found.observations, shift, 0
        self.width = sum(r.times.size * s.size for s in self._observed for r in found.readings[s])
        self.seen: list[tuple[Sample, Floats, Floats, slice]] = []

    def read(self, node: Sample, times: Floats, scope: Scope) -> Any:
        values = super().read(node, times, scope)
        if node not in self._observed:
            return values
        columns = slice(self._used, self._used + len(values))
        self.seen.append((node, times, values, columns))
        self._used = columns.stop
        return Jet(
            values + self._shift,
            sp.eye_array(len(values), self.width, k=columns.start, format="csr"),
        )


def _observed(found: Survey, curves: Curves, point: Point) -> Pins:
    """The data of a fit: where the objective is least in each value that it reads, if anywhere.

    A sum of squares has straight slopes, and so has the square of a norm.
    """
    goal, pins = found.problem.objective, Pins()
    if goal is None or not found.observations:
        return pins
    readers = [_Readings(found, curves, point, shift) for shift in (0, 1, 2)]
    jets = [as_jet(reader.lower(goal.node), reader.width) for reader in readers]
    for power in (0, 1):
        here, near, far = (goal.sign * j.value**power * j.jacobian.toarray()[0] for j in jets)
        with np.errstate(all="ignore"):
            is_straight = (near > here) & np.isclose(far - near, near - here, 1e-3, 0)
            steps = np.where(is_straight, here / (near - here), np.nan)
        if is_straight.any():
            break
    for sample, times, values, columns in readers[0].seen:
        rows = (values - steps[columns]).reshape(len(times), -1)
        pins.setdefault((sample.trajectory, sample.order), []).extend(zip(times, rows))
    return pins


def _draw(table: Floats, times: Floats, pins: list[tuple[float, Floats]], is_level: bool) -> None:
    """Puts lines through the pins in the table. A rate keeps the slope of a line that has one."""
    pins = sorted(pins, key=lambda pin: pin[0])
    for element, column in enumerate(table.T):
        known = [(time, values[element]) for time, values in pins if np.isfinite(values[element])]
        if known and (is_level or not column.any()):
            column[:] = np.interp(times, *zip(*known))
