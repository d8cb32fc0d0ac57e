"""A fixed function by iteration, with each end a piecewise polynomial that is refined as needed.

Distances are the largest difference of an end at any time.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from typing import NoReturn

import numpy as np
from scipy.optimize import NoConvergence, anderson

from nscolang.diagnostics import error
from nscolang.intervals.ends import PAIR
from nscolang.ir.curves import Curves, horizon_of
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Data, Gather, Node, Sample, Stack
from nscolang.ir.problem import Problem
from nscolang.ir.traversal import walk
from nscolang.method import Answer, Status, Task

_NODES = (1 - np.cos(np.pi * (np.arange(6) + 0.5) / 6)) / 2
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_NODES, increasing=True))
_PROBES = (1 - np.cos(np.pi * np.arange(13) / 12)) / 2
_PIECES, _MOST_PIECES, _SHOWN = 8, 400, 101
_NARROWEST = 1e-10
_PATIENCE = 200
"""So many steps in a row, none of them the shortest yet, end the iteration."""
_NUDGE = 1e-6
_ROUNDING = 1e-14


class _Map:
    """The map on one mesh. A function is its values, with the axes piece, node and end."""

    def __init__(self, problem: Problem, breaks: Floats, tolerance: float) -> None:
        assert problem.fixpoint is not None
        self.problem, self.breaks, self.tolerance = problem, breaks, tolerance
        self.goal, self.unknown = problem.fixpoint, problem.trajectories[0].node
        self.times = self.times_at(_NODES)

    def times_at(self, shares: Floats) -> Floats:
        return self.breaks[:-1, None] + np.outer(np.diff(self.breaks), shares)

    def curves(self, values: Floats) -> Curves:
        level = values[:, :1]
        pieces = np.einsum("cn,pne->cpe", _TO_COEFFICIENTS, values - level)
        pieces[0] += level[:, 0]
        pieces[0, np.abs(pieces[0]) < _ROUNDING * np.abs(values).max(axis=1)] = 0
        grid = np.linspace(self.breaks[0], self.breaks[-1], _SHOWN)
        return Curves(grid, self.breaks, {self.unknown: [pieces]}, self.tolerance)

    def read(self, node: Node, values: Floats, times: Floats) -> Floats:
        found = self.curves(values).evaluate(self.problem, node, {}, times.ravel())
        return np.broadcast_to(found, (times.size, *PAIR)).reshape(*times.shape, *PAIR)

    def __call__(self, values: Floats) -> Floats:
        return self.read(self.goal.image, values, self.times)

    def sampled(self, values: Floats, times: Floats) -> Floats:
        return self.read(Sample(self.unknown, horizon_of(self.problem).index), values, times)

    def residuals(self, values: Floats) -> Floats:
        """For each piece, the distance from the function to its image."""
        times = self.times_at(_PROBES)
        return np.abs(self.read(self.goal.image, values, times) - self.sampled(values, times)).max(
            axis=(1, 2)
        )

    def norm_of_derivative(self, values: Floats) -> float:
        """The most that a small change grows. For interval arithmetic, widening is the worst."""
        random, step = np.random.default_rng(0), _NUDGE * _scale(values)
        signs = [np.array(pair) for pair in itertools.product((-1, 1), repeat=2)]
        signs += list(random.choice((-1, 1), (16, len(values), 1, 2)))
        image = functools.partial(self.read, self.goal.image, times=self.times_at(_PROBES))
        here = image(values)
        growths = [np.abs(image(values + step * sign) - here) for sign in signs]
        return float(np.nan_to_num(growths).max() / step)


def run(task: Task) -> Answer:
    with np.errstate(all="ignore"):
        return _run(task)


def _run(task: Task) -> Answer:
    problem, horizon = task.problem, horizon_of(task.problem)
    first, last = (float(problem.data.evaluate(end)) for end in (horizon.first, horizon.last))
    tolerance = task.options["tolerance"] or 1e-9
    allowed, steps = task.options["iterations"] or 20_000, 0
    step = _Map(problem, np.linspace(first, last, _PIECES + 1), tolerance)
    start = problem.trajectories[0].start
    assert start is not None
    values = step.read(start, np.zeros((*step.times.shape, *PAIR)), step.times)
    _require_intervals(step, start, values)
    _require_intervals(step, step.goal.image, values, only_data=True)
    while True:
        values, taken, has_settled = _iterated(step, values, allowed - steps, task)
        steps += taken
        if not has_settled:
            message = f"the iteration had not settled after {steps} steps"
            return Answer(Status.NOT_FOUND, message=message, iterations=steps)
        if (q := step.norm_of_derivative(values)) >= 1 - _NUDGE:
            _refuse(step, q, values if _is_left(step, values) else None)
        residuals = step.residuals(values)
        aim = max(tolerance * (1 - q), 100 * _ROUNDING) * _scale(values)
        coarse = ~(residuals <= aim) & (np.diff(step.breaks) > _NARROWEST * (last - first))
        if not coarse.any() or len(values) + coarse.sum() > _MOST_PIECES:
            break
        breaks = np.union1d(step.breaks, step.times_at(np.array([0.5]))[coarse])
        finer = _Map(problem, breaks, tolerance)
        step, values = finer, step.sampled(values, finer.times)
    _require_intervals(step, step.goal.image, values)
    bound = float(residuals.max() + _ROUNDING * _scale(values)) / (1 - q)
    return Answer(
        Status.SOLVED,
        curves=step.curves(values),
        iterations=steps,
        message=f"the fixed function attracts: q is about {q:.4g}, and the error bound {bound:.2g}",
        stats={"q": q, "error_bound": bound, "verdict": "attracts"},
    )


def _scale(values: Floats) -> float:
    return max(1.0, float(np.abs(values).max()))


def _iterated(step: _Map, values: Floats, allowed: int, task: Task) -> tuple[Floats, int, bool]:
    """The last function, the steps taken, and whether they settled."""
    start, shortest, waited, distances = values, math.inf, 0, [math.inf]
    for taken in range(1, allowed + 1):
        before, values = values, step(values)
        if not np.isfinite(values).all() and waited < 3:
            when = step.times[~np.isfinite(values).all(axis=-1)][0]
            message = f"the map is undefined at time {when:.6g}, in step {taken} of the iteration"
            hint = "keep times inside the horizon and zero out of divisors; `start` gives a start"
            raise error(message, step.goal.span, hint)
        distances.append(float(np.abs(values - before).max()))
        waited = 0 if distances[-1] < shortest * (1 - _NUDGE) else waited + 1
        shortest = min(shortest, distances[-1])
        if waited > _PATIENCE or not distances[-1] < 1e100:
            early = np.array(distances[1:6])
            _diverged(step, start, max(early[1:] / early[:-1], default=math.inf))
        slack = 1 - min(distances[-1] / distances[-2], 1) if taken > 1 else 0
        if distances[-1] <= max(step.tolerance * slack / 100, _ROUNDING) * _scale(values):
            return values, taken, True
        if not task.seconds_left:
            return values, taken, False
    return values, allowed, False


def _is_left(step: _Map, fixed: Floats) -> bool:
    """Whether the iteration moves away from a fixed function after a small widening."""
    nudge = _NUDGE * _scale(fixed)
    values = fixed + nudge * np.array([-0.5, 1])
    for _ in range(_PATIENCE):
        values = step(values)
    return not np.abs(values - fixed).max() <= 2 * nudge


def _diverged(step: _Map, start: Floats, growth: float) -> NoReturn:
    """Iteration cannot reach a fixed function that repels, but a root finder may."""
    with contextlib.suppress(NoConvergence, ValueError, ArithmeticError):
        fixed = anderson(lambda x: step(x) - x, start, alpha=0.3, maxiter=60, f_tol=1e-9)
        if (np.diff(fixed) >= -1e-6 * _scale(fixed)).all():
            if (q := step.norm_of_derivative(fixed)) >= 1 - _NUDGE:
                _refuse(step, q, fixed if _is_left(step, fixed) else None)
            message = "the map does not contract from this start"
            raise error(message, step.goal.span, f"`start` nearer to {_described(step, fixed)}")
    _refuse(step, max(growth, step.norm_of_derivative(start)), None)


def _described(step: _Map, values: Floats) -> str:
    lower, upper = step.sampled(values, step.breaks[-1:])[0].round(8) + 0.0
    return f"[{lower:.6g}, {upper:.6g}] at time {step.breaks[-1]:g}"


def _refuse(step: _Map, q: float, repelling: Floats | None) -> NoReturn:
    message = f"the map does not contract: q is about {q:.4g}, and must be below 1"
    if repelling is not None:
        message += f"; the fixed function that is {_described(step, repelling)} repels"
    hint = "rearrange the equation, or with an integral, shorten the horizon"
    raise error(message, step.goal.span, hint)


def _require_intervals(step: _Map, root: Node, values: Floats, only_data: bool = False) -> None:
    """Each `[lo, hi]` that is written must have its ends in order."""
    time, times = horizon_of(step.problem).index, step.times_at(_PROBES)
    for node in walk([root]):
        is_written = node.shape == PAIR and isinstance(node, Stack | Data | Gather)
        if not (is_written and node.free <= {time}) or (only_data and node.varies):
            continue
        ends = step.read(node, values, times)
        if (flipped := ends[..., 0] - ends[..., 1] > 1e-7 * _scale(np.nan_to_num(ends))).any():
            lower, upper = ends[flipped][-1]
            where = f"at time {times[flipped][-1]:.6g}: {lower:.6g} is above {upper:.6g}"
            span = step.problem.spans.get(node, step.goal.span)
            raise error(
                f"this interval has its ends reversed {where}", span, "the lower end comes first"
            )
