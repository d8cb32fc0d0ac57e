"""First guesses, in the order in which they are worth trying."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nscolang.analysis.structure import Degrees
from nscolang.ir.curves import Curves
from nscolang.ir.functions import Floats
from nscolang.ir.problem import Point
from nscolang.rewrites.time import horizon_starts
from nscolang.rewrites.time.guess import Tables, first_guess, polyline
from nscolang.rewrites.time.survey import Survey
from nscolang.verify.dynamics_flow import Flow, integrate

_MOST_STEPS = 1000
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
    is_forward = found.instants.max(initial=found.first) == found.first
    if found.horizon.discrete or has_linear_equations(found):
        yield lines
    elif is_forward and (simulated := _simulated(found, lines.curves, point, _TAME)):
        # With no target ahead, the free motion is feasible and shows the size of each state.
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


def _stretched(found: Survey, factor: float) -> Point:
    """A free final time that lasts so many times as long, if its bound lets it."""
    wanted = found.first + factor * (found.last - found.first)
    ends = [v for v in found.problem.variables if v.node is found.horizon.last]
    return {end.node: np.asarray(np.minimum(wanted, end.upper)) for end in ends}


def _simulated(found: Survey, guess: Curves, point: Point, growth: float) -> Curves | None:
    """The states under the guess's controls, with its delayed values. None if they grow more."""
    flow = Flow(found, guess, point)
    levels, times = flow.integrated, guess.grid
    if not len(levels):
        return None

    def rates(time: float, state: Floats) -> Floats:
        row = flow.table(np.array([time]))
        row[0, levels] = state
        return flow.settle(np.array([time]), row)[0, flow.rates]

    table, inset = flow.table(times), 1e-9 * np.ptp(times)
    inside = np.clip(times, times[0] + inset, times[-1] - inset)
    accuracy = {"rtol": 1e-3, "atol": 1e-4 * flow.scales[levels]}
    table[:, levels] = integrate(rates, table[0, levels], inside, _MOST_STEPS, **accuracy)
    if not np.abs(table[:, levels]).max() < growth * max(flow.scales[levels].max(), 1):
        return None
    return _drawn(flow, flow.settle(inside, table))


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
