"""A model's own equations as a flow, integrated by LSODA with no use of any mesh's scheme."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.integrate import LSODA
from scipy.sparse.linalg import splu

from nscolang.ir.curves import ROW, Curves
from nscolang.ir.functions import Floats, Ints
from nscolang.ir.nodes import Unknown
from nscolang.ir.problem import Point
from nscolang.ir.scopes import Scope
from nscolang.rewrites.time.survey import Survey
from nscolang.verify.dynamics_jets import Current, Replaced, SampleJets

_NEWTON_STEPS = 12
_SETTLED = 1e-10
_TRUSTED = 4
"""After so many exact steps with one Jacobian, the equations are taken to be explicit."""


class Flow:
    """The current values of all trajectories and their derivatives, as the columns of a table.

    Columns below an element's highest order are integrated. A state's highest order follows from
    the equations, by the least change to the curves' own value, so that an inclusion keeps the
    rate that was chosen for it. Controls and delayed values come from the curves.
    """

    def __init__(self, found: Survey, curves: Curves, point: Point) -> None:
        self.found, self.curves, self.point = found, curves, point
        self.slices: dict[tuple[Unknown, int], slice] = {}
        self.names: list[tuple[Any, int, int]] = []
        """The trajectory, order and element of each column."""
        for trajectory in found.problem.trajectories:
            node = trajectory.node
            for order in range(found.orders[node].max(initial=0) + 1):
                self.slices[node, order] = slice(len(self.names), len(self.names) + node.size)
                self.names += [(trajectory, order, element) for element in range(node.size)]
        heights = np.array([found.orders[t.node][e] - order for t, order, e in self.names], int)
        self.integrated: Ints = np.flatnonzero(heights > 0)
        self.rates = self.integrated + [self.names[i][0].node.size for i in self.integrated]
        self.rates = self.rates.astype(np.intp)
        self.solved: Ints = np.flatnonzero((heights == 0) & [t.is_state for t, *_ in self.names])
        self.lower, self.upper = (
            np.array([np.inf * sign if o else getattr(t, side).flat[e] for t, o, e in self.names])
            for side, sign in (("lower", -1), ("upper", 1))
        )
        self.scales = self._magnitudes()
        self._equations = [equation for equation in found.equations if found.can_jump(equation)]
        self._gaps = [equation.sides[0] - equation.sides[1] for equation in self._equations]
        self._correct: Callable[[Floats], Floats]
        self._scopes: tuple[Any, dict[Any, Scope]] = None, {}
        self._shape, self._exact_steps = (0, 0), 0

    def _magnitudes(self) -> Floats:
        """Each column's largest size, but no less than is safely above a solver's noise."""
        sizes = np.nan_to_num(np.abs(self.table(self.curves.grid))).max(axis=0)
        orders = np.array([order for _, order, _ in self.names], int)
        largest = sizes[orders == 0].max(initial=0)
        floor = 1e-3 * (min(largest, 1.0) if largest > 1e-7 else 1.0)
        length = max(np.ptp(self.curves.grid), self.found.horizon.discrete)
        sizes = np.maximum(sizes, floor / length**orders)
        for level, rate in zip(self.integrated, self.rates):
            sizes[rate] = max(sizes[rate], 1e-3 * sizes[level] / length)
        return sizes

    def table(self, times: Floats, slope: int = 0) -> Floats:
        parts = [self.curves.sample(node, times, order, slope) for node, order in self.slices]
        return np.hstack([np.empty((len(times), 0)), *parts])

    def on_pieces(self, inside: Floats) -> Callable[[Floats], tuple[Floats, Floats]]:
        """A quick `table` and its slopes, for times that each stay in the piece of one given."""
        breaks, piece = self.curves.breaks, self.curves.piece_of(inside)
        left, widths = breaks[piece, None], np.diff(breaks)[piece, None]
        parts = [self.curves.coefficients(node, piece, order) for node, order in self.slices]
        powers = np.zeros((max(map(len, parts)), len(piece), len(self.names)))
        for part, columns in zip(parts, self.slices.values()):
            powers[: len(part), :, columns] = part

        def at(times: Floats) -> tuple[Floats, Floats]:
            along = (times[:, None] - left) / widths
            values, slopes = powers[-1].copy(), np.zeros(powers.shape[1:])
            for lower in powers[-2::-1]:
                slopes, values = slopes * along + values, values * along + lower
            return values, slopes / widths

        return at

    def current(self, table: Floats) -> Current:
        return {key: table[:, columns] for key, columns in self.slices.items()}

    def settle(self, times: Floats, table: Floats) -> Floats:
        """The table within its bounds, and then with the equations solved by Newton's method."""
        table = np.clip(table, self.lower, self.upper)
        if not (self._equations and len(self.solved)):
            return table
        sizes = [np.inf]
        while sizes[-1] > _SETTLED and len(sizes) <= _NEWTON_STEPS:
            residual = self._residual(times, table)
            is_slow = len(sizes) > 2 and sizes[-1] > 0.05 * sizes[-2]
            if is_slow or self._shape != (len(times), len(residual)):
                self._correct, self._exact_steps = self._factorise(times, table), 0
                self._shape = (len(times), len(residual))
            step = self._correct(np.nan_to_num(residual, posinf=0, neginf=0))
            table[:, self.solved] -= step.reshape(len(times), -1) * self.scales[self.solved]
            if self._exact_steps >= _TRUSTED:
                return table
            sizes.append(np.abs(step).max())
            if len(sizes) > 3 and sizes[-1] ** 2 < _SETTLED * sizes[-2]:
                break
        if len(sizes) > 2:
            is_exact = sizes[2] < 1e-10 * sizes[1] + 1e-14
            self._exact_steps = self._exact_steps + 1 if is_exact else 0
        return table

    def _residual(self, times: Floats, table: Floats) -> Floats:
        lowering = Replaced(self.found.problem, self.curves, self.point)
        lowering.current = self.current(table)
        loops = [equation.loops for equation in self._equations]
        if times is not self._scopes[0]:
            self._scopes = times, {own: lowering.scope_at(times, own) for own in set(loops)}
        scopes = self._scopes[1]
        return np.concatenate([lowering.at(g, scopes[own]) for g, own in zip(self._gaps, loops)])

    def _factorise(self, times: Floats, table: Floats) -> Callable[[Floats], Floats]:
        """The map from residuals to the least scaled change that removes them."""
        samples = [s for s in self.found.columns if s.when is self.found.horizon.index]
        jets = SampleJets(self.found.problem, self.curves, self.point, samples)
        jets.current = self.current(table)
        in_table = np.full(len(self.names), -1)
        in_table[self.solved] = np.arange(len(self.solved))
        position = np.full(jets.width, -1)
        for sample in samples:
            if (key := (sample.trajectory, sample.order)) in self.slices:
                position[jets.columns[sample]] = in_table[self.slices[key]]
        blocks = []
        for gap, equation in zip(self._gaps, self._equations):
            scope = jets.scope_at(times, equation.loops)
            slopes = jets.jet(gap, scope).jacobian.tocoo()
            keep = (position[slopes.col] >= 0) & np.isfinite(slopes.data)
            rows, at = slopes.row[keep], position[slopes.col[keep]]
            columns = scope.column(ROW).astype(np.intp)[rows // gap.size] * len(self.solved) + at
            entries = slopes.data[keep] * self.scales[self.solved][at]
            shape = (slopes.shape[0], len(times) * len(self.solved))
            blocks.append(sp.csr_array((entries, (rows, columns)), shape))
        jacobian = sp.vstack(blocks, "csr")
        norms = np.sqrt(jacobian.power(2).sum(axis=1))
        weights = np.divide(1, norms, out=np.zeros(len(norms)), where=norms > 0)
        jacobian = sp.diags_array(weights) @ jacobian
        normal = jacobian @ jacobian.T + sp.diags_array(1e-13 + (norms == 0))
        back = sp.csr_array(jacobian.T)
        if normal.nnz == len(norms):
            weights = weights / normal.diagonal()
            return lambda residual: back @ (weights * residual)
        factors = splu(normal.tocsc())
        return lambda residual: back @ factors.solve(weights * residual)


def integrate(
    rates: Callable[[float, Floats], Floats],
    start: Floats,
    times: Floats,
    steps: int,
    **options: Any,
) -> Floats:
    """The solution at each time, in rows; NaN from where the integrator fails or runs out."""
    rows = np.full((len(times), len(start)), np.nan)
    rows[0], done = start, 1
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        solver = LSODA(rates, times[0], start, times[-1], **options)
        for _ in range(steps):
            if solver.status != "running" or solver.step() or not np.isfinite(solver.y).all():
                break
            reached = int(np.searchsorted(times, solver.t, "right"))
            if reached > done:
                rows[done:reached] = solver.dense_output()(times[done:reached]).T
                done = reached
    return rows
