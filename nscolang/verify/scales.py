"""The scale of an expression: how far it moves when the unknowns move by their own size.

It is measured by steps and not by derivatives, which near a pole or the end of a domain are so
large that any violation would look small.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from nscolang.ir.algebra import NUMPY
from nscolang.ir.functions import Floats
from nscolang.ir.lowering import Lowering
from nscolang.ir.problem import Problem

Measure = Callable[[Lowering[Floats]], Floats]
"""A vector computed from a model's expressions at one point."""

EXACT = 1e-3
"""The weight of whole numbers in a scale: they carry rounding, but no solver's tolerance."""


class Surroundings:
    """A point, and seeded steps from it that stay within the bounds."""

    def __init__(self, problem: Problem, point: Floats) -> None:
        self.problem, self.point = problem, point
        layout = problem.layout
        unit = np.minimum(1.0, layout.upper - layout.lower)
        self.sizes: Floats = np.where(layout.integer, 0.0, np.maximum(np.abs(point), unit))
        """Each unknown's own size; 0 for one that cannot move a little."""
        self.here = self.at(point)
        self._neighbours: dict[Any, list[Lowering[Floats]]] = {}

    def at(self, point: Floats) -> Lowering[Floats]:
        return Lowering(self.problem.data, NUMPY, self.problem.layout.unpack(point))

    def scales(self, measure: Measure, fraction: float = 1e-2) -> Iterator[tuple[str, Floats]]:
        """Estimates of the measure's scale, by kind of step. The largest is the best."""
        value, integer = measure(self.here), self.problem.layout.integer
        kinds = {
            "relative": (fraction * np.abs(self.point) * (self.sizes > 0), 1 / fraction),
            "absolute": (fraction * self.sizes, 1 / fraction),
            "whole": (1.0 * integer, EXACT),
        }
        # Random steps can cancel in one row, but hardly in every round.
        for seed in range(3):
            for kind, (lengths, weight) in kinds.items():
                if not lengths.any():
                    continue
                if (key := (kind, seed, fraction)) not in self._neighbours:
                    self._neighbours[key] = self._either_side(lengths, seed, kind == "whole")
                up, down = (np.abs(measure(side) - value) for side in self._neighbours[key])
                yield kind, weight * np.nan_to_num(np.fmin(up, down), posinf=0)

    def _either_side(self, lengths: Floats, seed: int, whole: bool) -> list[Lowering[Floats]]:
        draw = np.random.default_rng(seed).uniform(-1, 1, len(lengths))
        step = lengths * (np.rint(1.4 * draw) if whole else np.copysign(0.3, draw) + 0.7 * draw)
        lower, upper = self.problem.layout.lower, self.problem.layout.upper
        sides = []
        for move in (step, -step):
            is_inside = (lower <= self.point + move) & (self.point + move <= upper)
            moved = self.point + np.where(is_inside, move, -move)
            sides.append(self.at(np.clip(moved, lower, upper)))
        return sides

    def scale_of_objective(self) -> float:
        objective = self.problem.objective
        assert objective is not None

        def value(at: Lowering[Floats]) -> Floats:
            return at.lower(objective.node)

        # Long steps, since the objective is flat at its minimum.
        steps = self.scales(value, fraction=0.3)
        first_round = [scale[0] for _, (_, scale) in zip(range(2), steps)]
        return float(max([abs(value(self.here)[0]), *first_round]))
