"""First guesses, in the order in which they are worth trying."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nscolang.analysis.structure import Degrees
from nscolang.control.motion import integrated, stepped
from nscolang.ir.curves import Curves
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Sample
from nscolang.ir.problem import Point
from nscolang.ir.traversal import find
from nscolang.rewrites.time import horizon_starts
from nscolang.rewrites.time.explicit import NotExplicit
from nscolang.rewrites.time.guess import Tables, first_guess, polyline
from nscolang.rewrites.time.survey import Survey, is_equation
from nscolang.verify.dynamics_flow import Flow

_TAME = 100
"""A free motion that grows more than this is a worse guess than standing still."""


class Start(NamedTuple):
    curves: Curves
    statics: Point
    """Starts for some of the static unknowns."""
    is_fenced: bool = False
    """Whether the first descent must stay near the curves."""


def has_linear_equations(found: Survey) -> bool:
    degrees = Degrees()
    return all(degrees[side] <= 1 for equation in found.equations for side in equation.sides)


def starts(found: Survey, seed: int) -> Iterator[Start]:
    point = found.point
    lines = Start(first_guess(found, point), horizon_starts(found, point))
    if has_linear_equations(found):
        yield lines
    elif _is_forward(found) and (simulated := _simulated(found, lines.curves, point, _TAME)):
        yield Start(simulated, point, is_fenced=True)
        yield lines
    else:
        yield lines
        if simulated := _simulated(found, lines.curves, point, np.inf):
            yield Start(simulated, point, is_fenced=True)
    yield lines._replace(is_fenced=True)
    generator = np.random.default_rng(seed)
    for stretch in (5, 30):
        longer = point | _stretched(found, stretch)
        yield Start(_shaken(found, first_guess(found, longer), longer, generator), longer)


def scattered(found: Survey, seed: int) -> Iterator[Start]:
    """Random guesses without end, in pairs that push the unknowns opposite ways."""
    generator, layout = np.random.default_rng(seed), found.problem.layout
    for spread in itertools.cycle((3.0, 1.0, 10.0)):
        pushes = generator.normal(size=layout.size + sum(o.size for o in found.orders.values()))
        pushes += np.sign(pushes) / 2
        for push in (pushes, -pushes):
            centre, own = layout.pack(found.point), push[: layout.size]
            statics = _pushed(centre, centre * spread ** (own / 2), own, layout.lower, layout.upper)
            point = layout.unpack(statics)
            if not _has_horizon(found, point):
                point = found.point
            guess = _shaken(found, first_guess(found, point), point, generator)
            guess = _steered(found, guess, point, push[layout.size :], spread)
            simulated = _simulated(found, guess, point, _TAME) if _is_forward(found) else None
            yield Start(simulated or guess, point, is_fenced=True)


def _pushed(centre: Floats, far: Floats, push: Floats, lower: Floats, upper: Floats) -> Floats:
    """Part of the way from the centre to a bound where there is one, and else `far`."""
    with np.errstate(invalid="ignore"):
        toward = centre + np.tanh(np.abs(push)) * (np.where(push > 0, upper, lower) - centre)
    return np.clip(np.where(np.isfinite(upper - lower), toward, far), lower, upper)


def _steered(found: Survey, guess: Curves, point: Point, push: Floats, spread: float) -> Curves:
    flow = Flow(found, guess, point)
    table = flow.table(guess.grid)
    at = [i for i, (t, order, _) in enumerate(flow.names) if not (t.is_state or order)]
    centre, push = table[:, at], push[: len(at)]
    far = centre + spread * push * np.maximum(flow.scales[at], 1)
    table[:, at] = _pushed(centre, far, push, flow.lower[at], flow.upper[at])
    return _drawn(flow, table)


def _has_horizon(found: Survey, point: Point) -> bool:
    first, last = (
        found.problem.data.evaluate(e, point) for e in (found.horizon.first, found.horizon.last)
    )
    return bool(first < last)


def _is_forward(found: Survey) -> bool:
    """With no target ahead, the free motion is feasible and shows the size of each state."""
    targets = [c for c in found.problem.constraints if is_equation(c) and not found.is_running(c)]
    samples = find(Sample, [side for target in targets for side in target.sides])
    times = [r.times.max() for sample in samples for r in found.readings.get(sample, [])]
    return max(times, default=found.first) <= found.first and not found.observations


def _stretched(found: Survey, factor: float) -> Point:
    """A free final time that lasts so many times as long, if its bound lets it."""
    wanted = found.first + factor * (found.last - found.first)
    ends = [v for v in found.problem.variables if v.node is found.horizon.last]
    return {end.node: np.asarray(np.minimum(wanted, end.upper)) for end in ends}


def _simulated(found: Survey, guess: Curves, point: Point, growth: float) -> Curves | None:
    """The states under the guess's controls. None if they grow by more than a factor."""
    flow = Flow(found, guess, point)
    try:
        with np.errstate(all="ignore"):
            table = (stepped if found.horizon.discrete else integrated)(flow)
    except NotExplicit:
        return None
    columns = [i for i, (t, order, _) in enumerate(flow.names) if t.is_state and not order]
    largest = max(flow.scales[columns].max(initial=0), 1)
    is_tame = (
        np.isfinite(table).all() and np.abs(table[:, columns]).max(initial=0) < growth * largest
    )
    return _drawn(flow, table) if is_tame else None


def _shaken(found: Survey, guess: Curves, point: Point, generator: np.random.Generator) -> Curves:
    """The guess plus slow waves, to leave a point where symmetry makes every slope vanish."""
    flow = Flow(found, guess, point)
    places = np.linspace(0, 1, len(guess.grid))
    waves = np.sin(np.pi * np.outer(places, [1, 2, 3])) @ generator.normal(
        size=(3, len(flow.names))
    )
    reach = np.minimum(np.maximum(flow.scales, 1), flow.upper - flow.lower)
    return _drawn(flow, flow.table(guess.grid) + 0.2 * reach * waves)


def _drawn(flow: Flow, table: Floats) -> Curves:
    tables: Tables = {}
    for (trajectory, _), rows in flow.current(table).items():
        tables.setdefault(trajectory, []).append(rows)
    return polyline(flow.curves.grid, tables)
