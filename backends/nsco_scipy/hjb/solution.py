"""The value and the feedback law over a whole horizon, on one grid."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nsco_scipy.hjb.grid import Grid
from nsco_scipy.hjb.scheme import Breakdown, Game, Scheme, Slice
from nscolang.ir.functions import Floats
from nscolang.stopping import is_past

_SETTLED = 1e-6
_MOST_ITERATIONS = 150


@dataclass(frozen=True)
class Solution:
    game: Game
    grid: Grid
    times: Floats
    """The time from which each of `slices` holds. A stationary policy has one."""
    slices: list[Slice]
    """For a singular control, `controls` holds the whole amount to apply at once."""
    iterations: int
    is_settled: bool = True

    def value_at(self, states: Floats) -> Floats:
        return self.grid.interpolate(self.slices[0].value[:, None], states)[:, 0]

    def controls(self, time: float, states: Floats, step: float) -> Floats:
        """The controls to hold for a step of time, in which a push is completed."""
        number = max(int(np.searchsorted(self.times, time + 1e-6 * step)) - 1, 0)
        found = self.grid.interpolate(self.slices[number].controls, states)
        lower, upper = self.game.lower.copy(), self.game.upper.copy()
        for control, sign in self.game.pushes:
            (upper if sign > 0 else lower)[control] = sign * np.inf
        for control in {push.control for push in self.game.pushes}:
            found[:, control] /= step
        return np.minimum(np.maximum(found, lower), upper)


def backward(
    game: Game, grid: Grid, times: Floats, final: Floats, rest: Floats, deadline: float
) -> Solution:
    """Implicit steps from the cost `final` at the last time."""
    if not np.isfinite(final).all():
        raise Breakdown("the final cost has no value at some states of the grid")
    scheme = Scheme(game, grid)
    slices: list[Slice] = []
    now = _resting(grid, final, rest)
    for first, last in zip(times[-2::-1], times[:0:-1]):
        _keep(deadline)
        middle, rate = (first + last) / 2, 1 / (last - first)
        # The policy of the step after is so near that one improvement is enough, but for pushes.
        most = 30 if game.pushes or not slices else 1
        after = now.value
        now, _ = scheme.step(middle, rate, rate * after, now, 1e-4, most)
        slices.append(_law(scheme, middle, now, (now.value + after) / 2))
    return Solution(game, grid, times[:-1], slices[::-1], scheme.iterations)


def stationary(
    game: Game, grid: Grid, time: float, discount: float, rest: Floats, deadline: float
) -> Solution:
    """Each grid starts from one half as fine, as a free boundary moves by a cell an iteration."""
    sizes = [grid.intervals]
    while sizes[-1] > 30:
        sizes.append(sizes[-1] // 2)
    iterations, scheme = 0, None
    for size in reversed(sizes):
        _keep(deadline)
        coarse, scheme = scheme, Scheme(game, Grid(grid.low, grid.high, grid.is_log, size))
        if coarse is None:
            now = _resting(scheme.grid, np.zeros(scheme.grid.size), rest)
            # Ever longer horizons lead to a policy under which the cost is finite.
            for rate in discount * 2.0 ** np.arange(9, -3, -1):
                now, _ = scheme.step(time, discount + rate, rate * now.value, now, 1e-3, 2)
        else:
            table = np.column_stack([now.value, now.controls])
            table = coarse.grid.interpolate(table, scheme.grid.states)
            now = _resting(scheme.grid, table[:, 0], np.clip(table[:, 1:], game.lower, game.upper))
        nothing = np.zeros(scheme.grid.size)
        now, is_settled = scheme.step(time, discount, nothing, now, _SETTLED, _MOST_ITERATIONS)
        iterations += scheme.iterations
    assert scheme is not None
    law = _law(scheme, time, now, now.value)
    return Solution(game, grid, np.array([time]), [law], iterations, is_settled)


def _keep(deadline: float) -> None:
    if is_past(deadline):
        raise TimeoutError


def _resting(grid: Grid, value: Floats, controls: Floats) -> Slice:
    return Slice(value, controls + np.zeros((grid.size, 1)), np.full(grid.size, -1))


def _law(scheme: Scheme, time: float, found: Slice, value: Floats) -> Slice:
    """Controls from central differences, free of the upwind bias, and the amounts of pushes."""
    game, grid = scheme.game, scheme.grid
    regular = scheme.best_controls(time, value, found.controls, is_monotone=False)
    controls = regular.copy()
    for number, push in enumerate(game.pushes):
        heading = game.pushed(push, time, grid.states, regular).drift / grid.stretch
        nodes = np.flatnonzero(found.pushing == number)
        places = grid.cells[nodes].astype(float)
        here = nodes
        for count in range(2 * grid.intervals):
            # The boundary is half a cell short of the first node that waits.
            amounts = 1 / np.abs(heading[here]).max(axis=1, initial=0)
            controls[nodes, push.control] += push.sign * amounts * (1 if count else 0.5)
            places += amounts[:, None] * heading[here]
            here = grid.nearest(places)
            goes_on = found.pushing[here] == number
            nodes, places, here = nodes[goes_on], places[goes_on], here[goes_on]
            if not nodes.size:
                break
    return Slice(found.value, controls, found.pushing)
