"""The method `semismooth_newton`: runs from the model's start, and then from seeded points."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Iterator

import numpy as np

from nsco_casadi.descent import Effort
from nsco_casadi.semismooth.conditions import fischer_burmeister, minimum
from nsco_casadi.semismooth.newton import Iterate, Run, Style, error_of
from nsco_casadi.semismooth.system import System
from nsco_casadi.solvers import catching_interrupt
from nscolang.ir.functions import Floats
from nscolang.method import Answer, Status, Task

_TOLERANCE = 1e-10
_ACCEPTABLE = 1e-7
_SPREADS = (1.0, 3.0, 10.0, 0.3, 100.0)
_DRAWS = 40
_NEAR = Style(fischer_burmeister, 1e-3, 1, False)
_STYLES = (
    Style(fischer_burmeister, 1, 1, False, leash=0.3),
    Style(fischer_burmeister, 0.01, 5, True),
    Style(minimum, 10, 5, False, leash=0.1),
    Style(minimum, 0.1, 1, True),
)


def run(task: Task) -> Answer:
    with catching_interrupt() as pressed, np.errstate(all="ignore"):
        system, effort = System(task.facts), Effort(task, pressed)
        if (is_empty := system.lower > system.upper).any():
            name = task.problem.layout.name_of(int(np.argmax(is_empty)))
            return Answer(Status.INFEASIBLE, message=f"the bounds of `{name}` leave it no value")
        began = time.perf_counter()
        answer = _search(system, effort)
        answer.iterations, answer.solver_seconds = effort.iterations, time.perf_counter() - began
        answer.interrupted = pressed.is_set()
        return answer


def _search(system: System, effort: Effort) -> Answer:
    options = effort.task.options
    tolerance = options["tolerance"] or _TOLERANCE
    enough = max(tolerance, _ACCEPTABLE)
    # IPOPT takes its turn at plain equations, so they get fewer starts.
    most = 24 if effort.task.problem.features else 8
    starts = options["starts"] or int(np.clip(10_000 // system.size, 4, most))
    best, tried = Iterate(np.empty(0), math.inf), 0
    for z, style in itertools.islice(_attempts(system, effort), starts):
        tried += 1
        effort.stage = f"start {tried}, "
        reached = Run(system, style, effort, tolerance).from_point(z)
        if reached.error <= enough:
            reached = _on_bounds(system, reached, enough)
        best = min(best, reached, key=lambda iterate: iterate.error)
        if best.error <= enough or effort.limit_reached:
            break
    if best.error == math.inf:
        message = effort.limit_reached or "the model had no value at any start; give a `start`"
        return Answer(Status.NOT_FOUND, message=message)
    answer = Answer(Status.SOLVED, best.z[: effort.task.facts.size], stats={"starts": tried})
    answer.duals = system.duals(best.z)
    if best.error > enough:
        cause = effort.limit_reached or f"Newton's method found no solution from {tried} starts"
        answer.status = Status.NOT_FOUND
        answer.message = f"{cause}; the least residual was {best.error:.2g}"
    return answer


def _on_bounds(system: System, reached: Iterate, enough: float) -> Iterate:
    """The point with what is all but on a bound put there, if that leaves it as good."""
    x, prices = np.split(reached.z, [system.own])
    inside = snapped = np.clip(x, system.lower, system.upper)
    for bound in (system.lower, system.upper):
        snapped = np.where(np.abs(x - bound) <= 2 * reached.error, bound, snapped)
    for point, allowed in ((snapped, max(reached.error, _TOLERANCE)), (inside, enough)):
        z = np.append(point, prices)
        if (error := error_of(system, z, system.values(z), system.slopes(z))) <= allowed:
            return Iterate(z, error)
    return reached


def _attempts(system: System, effort: Effort) -> Iterator[tuple[Floats, Style]]:
    given = effort.task.problem.layout.start
    random = np.random.default_rng(effort.task.options["seed"])
    lower, upper = system.lower[: len(given)], system.upper[: len(given)]
    # Zero itself is too often a pole, or a point where slopes vanish.
    base = np.clip(0, lower, upper)
    room = np.minimum(np.maximum(upper - base, base - lower), np.maximum(np.abs(base), 1))
    shift = np.where(upper - base >= base - lower, room, -room)
    shift *= 0.5 if system.is_affine else random.uniform(0.45, 0.55, len(given))
    centre = np.clip(np.where(np.isfinite(given), given, base + shift), lower, upper)

    def near(spread: float) -> Floats:
        x = centre + spread * np.maximum(np.abs(centre), 1) * random.normal(size=len(centre))
        mirrored = 2 * np.clip(x, lower, upper) - x
        is_outside = (mirrored < lower) | (mirrored > upper)
        return np.where(is_outside, lower + (upper - lower) * random.random(len(x)), mirrored)

    def usable(x: Floats) -> Floats:
        for draw in range(_DRAWS):
            z = system.completed(x)
            is_defined = np.isfinite(system.values(z)).all()
            if effort.limit_reached or (is_defined and np.isfinite(system.slopes(z).data).all()):
                break
            x = near(0.01 * 1.4**draw)
            x = np.clip(np.abs(x), lower, upper) if draw % 2 else x
        return z

    first = usable(centre)
    if np.isfinite(given).any():
        yield first, _NEAR
    styles = itertools.cycle(_STYLES)
    yield first, next(styles)
    yield first, next(styles)
    for spread, style in zip(itertools.cycle(_SPREADS), styles):
        yield usable(near(spread)), style
