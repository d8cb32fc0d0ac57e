"""Recognising a closed loop `A + B F` by its values, however the model wrote it."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from nscolang.ir import build
from nscolang.ir.derivative import gradient
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Node, Transpose, Unknown
from nscolang.ir.problem import Problem
from nscolang.ir.systems import Placement, stable_matrices
from nscolang.ir.traversal import find

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts


@dataclass(frozen=True, eq=False)
class Plant:
    """The matrix is `a + b @ F`, or for an observer the transpose of that."""

    a: Floats
    b: Floats
    gain: Unknown
    is_observer: bool
    is_turned: bool
    """Whether the unknown holds the transpose of `F`."""

    def as_declared(self, gain: Node) -> Node:
        return build.reshape(Transpose(gain) if self.is_turned else gain, self.gain.shape)

    def flat(self, gain: Floats) -> Floats:
        return (gain.T if self.is_turned else gain).ravel()

    def from_flat(self, flat: Floats) -> Floats:
        order = len(self.a)
        return flat.reshape(order, -1).T if self.is_turned else flat.reshape(-1, order)

    def riccati_gain(self) -> Floats | None:
        """The regulator for unit weights, if the plant can be stabilised."""
        from scipy.linalg import solve_continuous_are

        try:
            cost = solve_continuous_are(self.a, self.b, *map(np.eye, self.b.shape))
        except (np.linalg.LinAlgError, ValueError):
            return None
        return -self.b.T @ cost

    def fixed_modes(self) -> Any:
        """The eigenvalues that no gain moves."""
        from scipy.linalg import null_space, orth

        reached = orth(self.b)
        for _ in self.a:
            if reached.size:
                step = self.a @ reached / (np.abs(self.a).max() or 1)
                reached = orth(np.hstack([reached, step]), 1e-11)
        rest = null_space(reached.T) if reached.size else np.eye(len(self.a))
        return np.sort_complex(np.linalg.eigvals(rest.T @ self.a @ rest))


def plant_of(facts: Facts, matrix: Node) -> Plant | None:
    unknowns, order, data = find(Unknown, [matrix]), matrix.shape[0], facts.problem.data
    if len(unknowns) != 1 or matrix.free or facts.degrees[matrix] != 1 or unknowns[0].size % order:
        return None
    (gain,) = unknowns
    origin = {gain: np.zeros(gain.shape)}
    a, slopes = data.evaluate(matrix, origin), data.evaluate(gradient(matrix, gain), origin)
    for is_observer, is_turned in itertools.product((False, True), repeat=2):
        rates = slopes.reshape(
            (order, order, order, -1) if is_turned else (order, order, -1, order)
        )
        rates = rates.swapaxes(2, 3) if is_turned else rates
        rates = rates.swapaxes(0, 1) if is_observer else rates
        b = rates[:, 0, :, 0]
        if np.isfinite(a).all() and np.array_equal(
            rates, np.einsum("ik,jl->ijkl", b, np.eye(order))
        ):
            return Plant(a.T if is_observer else a, b, gain, is_observer, is_turned)
    return None


def placed_plants(facts: Facts) -> dict[Placement, Plant]:
    """The constraints that can each be solved for a gain of their own."""
    placements = [c for c in facts.problem.constraints if isinstance(c, Placement)]
    taken = set(find(Unknown, [side for c in placements for side in c.sides[1:]]))
    plants = {}
    for placement in placements:
        plant = None if placement.loops else plant_of(facts, placement.matrix)
        if plant and plant.gain not in taken:
            taken.add(plant.gain)
            plants[placement] = plant
    return plants


def to_stabilise(problem: Problem) -> list[Node]:
    return [m for m in stable_matrices(problem.expressions()) if m.varies and not m.free]


def listed(poles: Any) -> str:
    return ", ".join(f"{p.real:.4g}" + (f"{p.imag:+.4g}i" if p.imag else "") for p in poles)
