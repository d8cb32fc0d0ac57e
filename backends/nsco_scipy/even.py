"""The integrators with even steps. Each measures its error against a run with half the step."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from nsco_scipy import schemes
from nsco_scipy.answers import require_time, simulation, table_of, tolerance_of
from nsco_scipy.fitting import fitted
from nsco_scipy.newton import Stopped
from nsco_scipy.system import System
from nsco_scipy.track import Polynomials
from nscolang.ir.functions import Floats
from nscolang.method import Answer, Status, Task
from nscolang.rewrites.time.explicit import explicit
from nscolang.rewrites.time.landmarks import landmarks

_ON_A_GIVEN_GRID = 0.1
"""The error that passes on a grid which the user chose, unless they gave a tolerance too."""
_WHEN_REFINED = 1e-3
"""The error that passes when the most steps do not reach the default tolerance."""
_MOST_STEPS = 50_000

Step = Callable[[schemes.Rates, float, Floats, float], Floats]
"""From rates, a time, a state and a step to the polynomial that a `Track` takes."""


def _hermite(scheme: Callable[..., Floats]) -> Step:
    """The scheme's step, with the cubic that has the equations' slopes at both its ends."""

    def step(f: schemes.Rates, t: float, x: Floats, h: float) -> Floats:
        slope = f(t, x)
        after = scheme(f, t, x, h, slope)
        rise, first, last = after - x, h * slope, h * f(t + h, after)
        return np.array([after, last, first + 2 * last - 3 * rise, first + last - 2 * rise]).T

    return step


@simulation
def rk4(task: Task) -> Answer:
    return _Run(task, lambda size: _hermite(schemes.rk4), 4).answer()


@simulation
def dso(task: Task) -> Answer:
    return _Run(task, lambda size: _hermite(schemes.dso), 2).answer()


@simulation
def gps(task: Task) -> Answer:
    return _Run(task, lambda size: _hermite(schemes.gps), 1).answer()


@simulation
def genocchi(task: Task) -> Answer:
    terms = task.options["terms"]
    return _Run(task, lambda size: schemes.Genocchi(terms, size).step, terms).answer()


class _Run:
    def __init__(self, task: Task, build: Callable[[int], Step], order: int) -> None:
        """`order` is that of the error at any time, which may be less than at the steps' ends."""
        self.task, self.build, self.order = task, build, order
        self.form = explicit(task.problem)
        self.system = System(self.form)
        self.marks = landmarks(self.form.found)
        self._reached = self.system.first

    def answer(self) -> Answer:
        options, tolerance = self.task.options, tolerance_of(self.task)
        count = options["grid"] or 16
        steps, error = self._measured(count)
        aim = tolerance / 10 if self.order > 2 else tolerance
        while not options["grid"] and error > aim and count < _MOST_STEPS:
            factor = 1.2 * (error / aim) ** (1 / self.order) if error < 0.1 else 4
            count = min(math.ceil(count * min(max(factor, 1.5), 100)), _MOST_STEPS)
            steps, error = self._measured(count)
        intervals = f"{count} interval{'s' * (count > 1)}"
        if error == math.inf:
            time = steps.ends[-1] if steps.ends[-1] < self.system.last else self._reached
            moment = self.form.moment(time)
            raise Stopped(f"on {intervals}, the steps blow up or have no value after {moment}")
        message = f"the error on {intervals} is about {error:.2g}" if error > tolerance else None
        allowed = options["tolerance"] or (_ON_A_GIVEN_GRID if options["grid"] else _WHEN_REFINED)
        if error > allowed:
            raise Stopped(f"{message}, and at most {allowed:g} passes")
        curves = fitted(self.form, table_of(self.system, steps), steps.ends, 1e-8, options["grid"])
        curves.tolerance = allowed if options["grid"] or message else tolerance
        stats = {"intervals": count, "error_estimate": error}
        return Answer(Status.SOLVED, self.system.p, message=message, stats=stats, curves=curves)

    def _measured(self, count: int) -> tuple[Polynomials, float]:
        """The steps, and their largest error relative to each state's size, by Richardson."""
        places = np.linspace(0, 1, count + 1)
        is_apart = np.abs(self.marks * count - np.rint(self.marks * count)) > 1e-6
        places = np.union1d(places, self.marks[is_apart])
        times = self.system.first + (self.system.last - self.system.first) * places
        times[-1] = self.system.last
        halved = np.union1d(times, (times[1:] + times[:-1]) / 2)
        fine, coarse = self._march(halved), self._march(times)
        self._reached = fine.ends[-1]
        if min(fine.ends[-1], coarse.ends[-1]) < self.system.last:
            return coarse, math.inf
        probes = np.r_[halved, (halved[1:] + halved[:-1]) / 2]
        sizes = np.abs(fine.states).max(axis=0)
        gaps = np.abs(coarse(probes) - fine(probes)) / (sizes + 1e-9 * sizes.max() + 1e-300)
        return coarse, float(gaps.max()) / (1 - 0.5**self.order)

    def _march(self, times: Floats) -> Polynomials:
        """The steps, as far as they stay finite."""
        system, step = self.system, self.build(self.form.x.size)
        system.rewind()
        self.task.progress(f"integrating on {len(times) - 1} intervals")
        track = system.track
        rates: Any = None

        def f(time: float, x: Floats) -> Floats:
            return np.asarray(rates(time, x))

        for number, (left, right) in enumerate(zip(times.tolist(), times[1:].tolist())):
            if system.is_timed or not number:
                rates = system.rates_within(left, right)
            track.add(right, right - left, step(f, left, track.state, right - left))
            if number % 64 == 0:
                require_time(self.task, self.form.moment(right))
                if not np.isfinite(track.state).all():
                    break
        track.drop_undefined()
        return track.finished()
