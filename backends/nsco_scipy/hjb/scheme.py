"""The HJB equation as a Markov chain on a grid, and one implicit step of it by policy iteration.

Differences are central where the noise keeps every rate of the chain positive, and lean upwind
just as far as they must elsewhere. Beyond the box the value continues linearly, but at a bound
of a state the controls must keep the chain inside. A singular control is a push at so high a rate
that it takes no time to speak of.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from nsco_scipy.hjb.grid import Grid
from nsco_scipy.hjb.minimise import improved
from nscolang.ir.functions import Floats, Ints

_HASTE = 1e5
"""How many times faster a push is than anything else in the chain."""
_FINE = 1e3
"""What a move past a bound counts for, as a multiple of the largest value."""


class Breakdown(Exception):
    """Its text says why the grid has no answer."""


class Local(NamedTuple):
    """The model at some states and controls, with a row for each."""

    drift: Floats
    noise: Floats
    """A matrix of states by noises."""
    cost: Floats


class Push(NamedTuple):
    """One direction of a singular control."""

    control: int
    sign: int


@dataclass(frozen=True)
class Game:
    """A cost to minimise, on plain arrays."""

    local: Callable[[float, Floats, Floats], Local]
    lower: Floats
    upper: Floats
    """Bounds of the controls; both are 0 for a singular one."""
    pushes: tuple[Push, ...]
    floor: Floats
    ceiling: Floats
    """Bounds of the states."""

    def pushed(self, push: Push, time: float, states: Floats, controls: Floats) -> Local:
        """What one unit of a push adds."""
        moved = controls.copy()
        moved[:, push.control] = push.sign
        after, before = self.local(time, states, moved), self.local(time, states, controls)
        return Local(*(a - b for a, b in zip(after, before)))


class Slice(NamedTuple):
    """The answer at one time, with a row for each node."""

    value: Floats
    controls: Floats
    pushing: Ints
    """The number of the push that acts, or -1."""


class Scheme:
    def __init__(self, game: Game, grid: Grid) -> None:
        self.game, self.grid = game, grid
        units = np.eye(grid.rank, dtype=np.intp)
        diagonals = [(1, 1), (-1, -1), (1, -1), (-1, 1)] if grid.rank == 2 else []
        moves = np.array([*units, *-units, *diagonals])
        at_floor = np.isclose(grid.states[0], game.floor) | (grid.is_log & (game.floor == 0))
        self._walls = {-1: at_floor, 1: np.isclose(grid.states[-1], game.ceiling)}
        self._differences = sp.vstack([self._difference(move) for move in moves], "csr")
        nodes = np.tile(np.arange(grid.size), len(moves))
        self._total = sp.csr_array((np.ones(len(nodes)), (nodes, np.arange(len(nodes)))))
        self._exits = np.concatenate([grid.intervals == grid.cells.T, grid.cells.T == 0])
        self._barred = self._exits & np.append(self._walls[1], self._walls[-1])[:, None]
        self.iterations = 0

    def _difference(self, move: Ints) -> sp.csr_array:
        """The matrix that gives the change of the value along a move, from each node."""
        count = self.grid.intervals + 1
        shifts = []
        for axis, step in enumerate(move):
            shift = sp.eye_array(count, k=step, format="lil")
            if step:
                edge = count - 1 if step > 0 else 0
                weights = (1, 0) if self._walls[step][axis] else (2, -1)
                shift[edge, edge], shift[edge, edge - step] = weights
            shifts.append(shift)
        whole = sp.kron(*shifts) if len(shifts) == 2 else shifts[0]
        return sp.csr_array(whole - sp.eye_array(self.grid.size))

    def _rates(self, local: Local, is_monotone: bool = True) -> Floats:
        """A row for each move, and a column for each node."""
        grid = self.grid
        noise = local.noise / grid.stretch[:, :, None]
        spread = np.einsum("nik,nik->in", noise, noise) / 2
        # Ito's term of the logarithm.
        drift = (local.drift / grid.stretch).T - (grid.is_log * grid.widths)[:, None] * spread
        if is_monotone:
            spread = np.maximum(spread, np.abs(drift) / 2)
        diagonals = []
        if grid.rank == 2:
            shared = np.einsum("nk,nk->n", noise[:, 0], noise[:, 1]) / 2
            # Strongly correlated noise can make a rate negative. To lift it would add noise that
            # no finer grid takes away.
            spread = spread - np.abs(shared)
            diagonals = [np.maximum(shared, 0)] * 2 + [np.maximum(-shared, 0)] * 2
        return np.array([*(spread + drift / 2), *(spread - drift / 2), *diagonals])

    def _changes(self, value: Floats) -> Floats:
        return (self._differences @ value).reshape(-1, self.grid.size)

    def best_controls(
        self, time: float, value: Floats, controls: Floats, is_monotone: bool = True
    ) -> Floats:
        changes = self._changes(value)
        fine = _FINE * (np.abs(value).max() or 1)

        def hamiltonian(trial: Floats) -> Floats:
            local = self.game.local(time, self.grid.states, trial)
            total = local.cost + np.einsum("mn,mn->n", self._rates(local, is_monotone), changes)
            if self._barred.any():
                outward = self._rates(local)[: len(self._barred)] * self._barred
                total += fine * np.maximum(outward, 0).sum(axis=0)
            return np.where(np.isfinite(total), total, np.inf)

        return improved(hamiltonian, controls, self.game.lower, self.game.upper)

    def _pushes(self, time: float, controls: Floats) -> list[tuple[Floats, Floats]]:
        """For each push, the chances of its moves and the cost of one: infinite at an exit."""
        found = []
        for push in self.game.pushes:
            unit = self.game.pushed(push, time, self.grid.states, controls)
            rates = self._rates(unit)
            total = rates.sum(axis=0)
            leaves = (rates[: len(self._exits)] * self._exits).any(axis=0) | (total == 0)
            total[leaves] = 1
            found.append((rates / total, np.where(leaves, np.inf, unit.cost / total)))
        return found

    def step(
        self, time: float, decay: float, source: Floats, guess: Slice, tolerance: float, most: int
    ) -> tuple[Slice, bool]:
        """Solves `decay * V = source + min(cost + generator V)`, and says if it has settled."""
        value, controls, pushing = guess
        pushes = self._pushes(time, controls)
        for _ in range(most):
            self.iterations += 1
            controls = self.best_controls(time, value, controls)
            local = self.game.local(time, self.grid.states, controls)
            rates, cost = self._rates(local), local.cost + source
            if not (np.isfinite(rates).all() and np.isfinite(cost).all()):
                raise Breakdown("the model has no value at some states of the grid")
            if pushes:
                changes = self._changes(value)
                gains = [price + (chances * changes).sum(axis=0) for chances, price in pushes]
                haste = _HASTE * (decay + rates.sum(axis=0))
                pushing = np.argmin([np.zeros_like(value), *gains], axis=0) - 1
                for number, (chances, price) in enumerate(pushes):
                    acts = pushing == number
                    rates[:, acts] += haste[acts] * chances[:, acts]
                    cost[acts] += haste[acts] * price[acts]
            before, value = value, self._evaluate(decay, rates, cost)
            scale = np.abs(value - value.min()) + np.abs(value).min() + 1e-3 * np.ptp(value)
            if (np.abs(value - before) <= tolerance * scale).all():
                return Slice(value, controls, pushing), True
        return Slice(value, controls, pushing), False

    def _evaluate(self, decay: float, rates: Floats, cost: Floats) -> Floats:
        self._total.data = rates.T.ravel()
        matrix = decay * sp.eye_array(self.grid.size) - self._total @ self._differences
        try:
            value = splu(sp.csc_array(matrix), relax=1, panel_size=1).solve(cost)
        except RuntimeError:
            value = np.array(np.nan)
        if not np.isfinite(value).all():
            raise Breakdown("the value grows without bound")
        return value
