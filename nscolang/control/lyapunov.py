"""The largest Lyapunov exponent: how fast a small change grows along a simulated solution."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm

from nscolang.diagnostics import error
from nscolang.ir.curves import Curves
from nscolang.ir.evaluator import Evaluator
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Node, Unknown
from nscolang.ir.problem import Problem
from nscolang.program import LYAPUNOV
from nscolang.rewrites.time.explicit import Explicit, NotExplicit, explicit

_SETTLING = 0.1
"""The share of the horizon in which the change turns to its fastest direction, uncounted."""
_BATCH = 2_000_000
"""The most entries of Jacobians that are held at once."""
_GAUSS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
_MIX = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6
"""A fourth-order Magnus method: two exponentials of mixed Jacobians a step."""


def lyapunov_exponent(problem: Problem, curves: Curves, statics: Floats) -> float:
    """Per unit of time, or per step."""
    try:
        along = _Along(explicit(problem), curves, statics)
        with np.errstate(all="ignore"):
            return along.of_map() if along.form.found.horizon.discrete else along.of_flow()
    except NotExplicit as reason:
        message = f"this model has no `lyapunov_exponent`: {reason}"
        raise error(message, problem.spans.get(LYAPUNOV)) from None


class _Along:
    def __init__(self, form: Explicit, curves: Curves, statics: Floats) -> None:
        self.form, self.curves, self.statics = form, curves, statics
        self.counted_from = curves.grid[0] + _SETTLING * np.ptp(curves.grid)

    def _jacobians(self, output: Node, by: Unknown, times: Floats) -> Iterator[Floats]:
        """Batches of the output's slopes, with `w` following its equations."""
        form, point = self.form, self.form.problem.layout.unpack(self.statics)
        function, residual = form.evaluator(output), form.evaluator(form.residual)
        count = 2 * max(_BATCH // (2 * (by.size + form.w.size + output.size) ** 2), 1)
        for part in np.split(times, np.arange(count, len(times), count)):
            past = [
                np.broadcast_to(
                    self.curves.evaluate(form.problem, s, point, part).reshape(-1, s.size),
                    (len(part), s.size),
                )
                for s in form.delays
            ]
            x, w = (
                form.sampled(self.curves, places, part)
                for places in (form.levels, form.solved[: form.w.size])
            )
            inputs: tuple = part[:, None], x, [], self.statics, np.hstack([x[:, :0], *past]), w

            def slopes(of: Evaluator, wrt: Unknown, inputs: tuple = inputs) -> Floats:
                at = form.inputs.index(wrt)
                sizes = np.nan_to_num(np.abs(inputs[at])).max(axis=0)
                return of.slopes(at, *inputs, sizes=np.where(sizes > 1e-100, 1e-2 * sizes, 1e-2))

            jacobians = slopes(function, by)
            if form.w.size:
                follow = np.linalg.pinv(slopes(residual, form.w)) @ slopes(residual, by)
                jacobians = jacobians - slopes(function, form.w) @ follow
            yield jacobians

    def of_flow(self) -> float:
        form, breaks = self.form, self.curves.breaks
        if form.delays or not form.x.size:
            raise NotExplicit("it has delays" if form.delays else "no state has a derivative")
        even = np.linspace(breaks[0], breaks[-1], 101)
        edges = np.union1d(breaks, (breaks[1:] + breaks[:-1]) / 2)
        edges = np.union1d(edges, np.r_[even, self.counted_from])
        widths = np.diff(edges)
        times = (edges[:-1, None] + np.outer(widths, _GAUSS)).ravel()
        change = np.random.default_rng(0).normal(size=form.x.size)
        growth: list[float] = []
        for batch in self._jacobians(form.rates, form.x, times):
            if not np.isfinite(batch).all():
                return math.nan
            pairs = batch.reshape(-1, 2, *batch.shape[1:])
            own = widths[len(growth) : len(growth) + len(pairs)]
            powers = np.einsum("ab,sbij,s->saij", _MIX, pairs, own)
            # Long steps near a rest point would underflow, so their leading rate is taken out.
            shifts, is_long = np.zeros(powers.shape[:2]), np.abs(powers).sum(3).max(2) > 50
            shifts[is_long] = np.linalg.eigvals(powers[is_long]).real.max(axis=1, initial=-np.inf)
            flows = expm(powers - shifts[:, :, None, None] * np.eye(form.x.size))
            for flow, shift in zip(flows[:, 1] @ flows[:, 0], shifts.sum(axis=1)):
                change = flow @ change
                change /= (length := np.sqrt(change @ change))
                growth.append(np.log(length) + shift)
        is_counted = edges[:-1] >= self.counted_from
        return float(np.sum(growth, where=is_counted) / widths[is_counted].sum())

    def of_map(self) -> float:
        form, steps = self.form, self.curves.grid
        if not form.delays or len(steps) < 3:
            raise NotExplicit("too few steps depend on earlier ones")
        owners, columns = form.past_columns()
        rows = np.rint(form.delay_times().many(steps[:, None], self.statics)) - steps[0]
        back = np.nan_to_num(np.arange(len(steps))[:, None] - rows, nan=1).astype(np.intp)
        depth = int(np.where(rows >= 0, back, 1).max())
        # Rows before the horizon read the last row, which stays zero: a history does not change.
        rows = np.where(rows >= 0, rows, -1).astype(np.intp)[:, owners]
        changes = np.zeros((len(steps) + 1, len(form.algebraic)))
        changes[:depth] = np.random.default_rng(0).normal(size=changes[:depth].shape)
        begin = max(int(self.counted_from - steps[0]), depth)
        row, growth = depth, 0.0
        for batch in self._jacobians(form.tops, form.past, steps[depth:]):
            for jacobian in batch:
                changes[row] = jacobian @ changes[rows[row], columns]
                row += 1
                if row % 4 == 0 or row in (begin + 1, len(steps)):
                    window = changes[row - depth : row]
                    if (length := np.abs(window).max()) == 0:
                        return -math.inf
                    window /= length
                    growth += np.log(length) if row > begin + 1 else 0
        return float(np.divide(growth, len(steps) - 1 - begin))
