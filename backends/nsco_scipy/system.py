"""A model's first-order form as the functions that an integrator calls."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from nsco_scipy.conditions import start_of
from nsco_scipy.newton import Follower
from nsco_scipy.track import Track
from nscolang.diagnostics import ModelError, error
from nscolang.ir import build
from nscolang.ir.derivative import time_derivative
from nscolang.ir.evaluator import Evaluator
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Sample, Unknown
from nscolang.ir.traversal import find
from nscolang.rewrites.time.explicit import Explicit, name_of

NOTHING: Floats = np.empty(0)
_REUSES = 10


class System:
    """An initial-value problem. `track` must hold the steps so far if there are delays."""

    def __init__(self, form: Explicit) -> None:
        self.form, self.first, self.last = form, form.found.first, form.found.last
        self.is_timed = form.time in find(Unknown, [form.rates, form.residual])
        self._rates = form.evaluator(form.rates).one
        self._residual = form.evaluator(form.residual).one
        self._algebraic = form.evaluator(form.values_of(form.algebraic))
        self.delay_times = form.delay_times()
        self._readers = [self._reader(sample) for sample in form.delays]
        self._lower = np.array([-np.inf if o else t.lower.flat[i] for t, o, i in form.levels])
        self._upper = np.array([np.inf if o else t.upper.flat[i] for t, o, i in form.levels])
        self._is_bounded = np.isfinite(np.r_[self._lower, self._upper]).any()
        self.start, self.p, self._first_w = start_of(form, self._past_at_start)
        self.rewind()

    def rewind(self) -> None:
        self.track, self._follower = Track(self.first, self.start), Follower(self._first_w)
        self._trail: list[tuple[float, Floats]] = [(self.first, self._first_w)]

    def _past_at_start(self, x: Floats, p: Floats) -> Floats:
        self.track, self.p = Track(self.first, x), p
        return self._past(self.first)

    def _reader(self, sample: Sample) -> Callable[[float], Any]:
        """The sample's elements at an earlier time."""
        form = self.form
        trajectory = next(t for t in form.problem.trajectories if t.node is sample.trajectory)
        is_top = form.found.is_top(sample)
        column_of = {place: column for column, place in enumerate(form.levels)}
        columns = np.array(
            [
                column_of[trajectory, sample.order - top, at]
                for at, top in enumerate(is_top.tolist())
            ]
        )
        is_neutral, history = is_top.any(), None
        if (node := trajectory.history) is not None:
            for _ in range(sample.order):
                node = time_derivative(node, form.found.horizon.index)
            values = form.rewrite(build.filled(sample.shape, node))
            history = Evaluator(form.data, (form.time, form.p), values).one

        def read(time: float) -> Any:
            if history and time <= self.first and (sample.free or time < self.first):
                return history(time, self.p)
            values = self.track.at(time)[columns]
            if is_neutral:
                return np.where(is_top, self.track.at(time, slope=True)[columns], values)
            return values

        return read

    def _past(self, time: float) -> Floats:
        if not self._readers:
            return NOTHING
        times = self.delay_times.one(time, self.p)
        return np.concatenate([read(when) for read, when in zip(self._readers, times)])

    def rates_within(self, left: float, right: float) -> Callable[[float, Floats], Any]:
        """`x'` on a stretch at whose ends the equations may jump."""
        low, high = map(float, self.inside(left, right))
        explicit, p = self._rates, self.p
        if not (self._readers or self.form.w.size or self._is_bounded):
            return lambda t, x: explicit(
                low if t < low else high if t > high else t, x, NOTHING, p, NOTHING, NOTHING
            )

        def rates(time: float, x: Floats) -> Any:
            time = min(max(time, low), high)
            values = self.rates(time, x)
            if self._is_bounded and math.isnan(sum(values)):
                # A step may overshoot a bound that keeps the equations defined.
                return self.rates(time, np.clip(x, self._lower, self._upper))
            return values

        return rates

    def jacobian_within(self, left: float, right: float, sizes: Floats) -> Callable[..., Floats]:
        """The slopes of `x'`, with all the differences taken in one pass."""
        evaluator, ends = self.form.evaluator(self.form.rates), self.inside(left, right)
        slopes, reuses = np.zeros((len(sizes), len(sizes))), 0

        def jacobian(time: float, x: Floats) -> Floats:
            nonlocal slopes, reuses
            if (reuses := reuses - 1) < 0:
                time, before = np.clip(time, *ends), slopes
                inputs = time, x, NOTHING, self.p, self._past(time), NOTHING
                slopes = np.nan_to_num(evaluator.slopes(1, *inputs, sizes=1e-2 * sizes)[0])
                # LSODA asks again at each change of step, even if the equations are linear.
                reuses = _REUSES if np.allclose(slopes, before, 1e-3, 0) else 0
            return slopes.copy()

        return jacobian

    def inside(self, left: Any, right: Any) -> tuple[Any, Any]:
        """Times just within a stretch, by more than the error with which jumps are found."""
        margin = 1e-13 * (self.last - self.first) + 2 * np.spacing(np.abs(right))
        margin = np.minimum(margin, 1e-2 * (right - left))
        return left + margin, right - margin

    def rates(self, time: float, x: Floats) -> Any:
        past = self._past(time)
        return self._rates(time, x, NOTHING, self.p, past, self._solved(time, x, past))

    def _solved(self, time: float, x: Floats, past: Floats) -> Floats:
        if not self.form.w.size:
            return NOTHING
        w = self._follower.solve(lambda w: self._residual(time, x, NOTHING, self.p, past, w))
        while len(self._trail) > 1 and self._trail[-1][0] >= time:
            self._trail.pop()
        if not math.isnan(w[0]):
            self._trail.append((time, w))
        return w

    def algebraic(self, times: Floats, x: Floats) -> Floats:
        """The algebraic states in rows, on the branch that the integrator followed."""
        past = np.array([self._past(time) for time in times]) if self._readers else NOTHING
        w = NOTHING
        if self.form.w.size:
            known, values = (np.array(part) for part in zip(*self._trail))
            w = np.stack([np.interp(times, known, column) for column in values.T], axis=1)
            w = self._polished(times, x, past, w)
        return self._algebraic.many(times[:, None], x, NOTHING, self.p, past, w)

    def _polished(self, times: Floats, x: Floats, past: Floats, w: Floats) -> Floats:
        residual, sizes = self.form.evaluator(self.form.residual), np.abs(w).max(axis=0)
        sizes = np.where(sizes > 0, sizes, 1)
        for _ in range(30):
            inputs = times[:, None], x, NOTHING, self.p, past, w
            slopes = np.nan_to_num(residual.slopes(5, *inputs, sizes=1e-2 * sizes))
            gaps = residual.many(*inputs)[:, :, None]
            try:
                step = np.linalg.solve(slopes, gaps)[:, :, 0]
            except np.linalg.LinAlgError:
                step = (np.linalg.pinv(slopes) @ gaps)[:, :, 0]
            w = w - step
            if not (np.abs(step) > 1e-10 * sizes).any():
                break
        return w

    def blow_up(self, time: float, column: int, is_rate: bool = False) -> ModelError:
        trajectory, order, element = self.form.levels[column]
        name = name_of((trajectory, order + is_rate, element))
        return error(
            f"the solution blows up at {self.form.moment(time)}: `{name}` grows without bound",
            trajectory.span,
            "end the horizon before then, or check the signs in the equations",
        )
