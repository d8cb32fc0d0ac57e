"""Points to start from: inside the bounds, and where the model has a value and slopes."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from nsco_casadi.presolve import Presolved
from nscolang.ir.functions import Floats

_SPREADS = (1.0, 3.0, 10.0, 0.3)
_REPAIR_STEPS = 40
_DRAWS = 30


class Starts:
    def __init__(self, presolved: Presolved, least_units: Floats, seed: int) -> None:
        self._nlp = presolved.nlp
        self._lower, self._upper = presolved.lower, presolved.upper
        self._least = least_units
        self._random = np.random.default_rng(seed)
        self._centre = self._given_or_near_zero()

    def _given_or_near_zero(self) -> Floats:
        """Zero itself is too often a stationary point, a pole, or the same for all unknowns."""
        base = np.clip(0, self._lower, self._upper)
        above, below = self._upper - base, base - self._lower
        room = np.minimum(np.maximum(above, below), np.maximum(np.abs(base), 1))
        x = base + np.where(above >= below, room, -room) * self._random.uniform(0.3, 0.7, len(base))
        given = self._nlp.problem.layout.start
        x[: len(given)] = np.where(np.isfinite(given), given, x[: len(given)])
        return np.clip(x, self._lower, self._upper)

    def first(self) -> Floats:
        """The model's start, as it is if the model has a value there."""
        x = np.clip(self._nlp.completed(self._centre), self._lower, self._upper)
        if not (np.isfinite(x).all() and self._is_usable(self.inside(x))):
            return self._usable(x)
        return self.beside(x) if self._is_stuck(self.inside(x)) else x

    def _is_stuck(self, x: Floats) -> bool:
        """Whether some row is broken and has no slope to show the way."""
        graph, (_, _, rows, jacobian) = self._nlp.graph, self._nlp.slopes(x)
        is_broken = (rows < graph.row_lower) | (rows > graph.row_upper)
        return bool((is_broken & (abs(jacobian).sum(axis=1) == 0)).any())

    def others(self, box: tuple[Floats, Floats]) -> Iterator[Floats]:
        """Random points: all over a bounded range, and at several distances in an open one."""
        own = slice(len(box[0]))
        lower, upper = np.maximum(box[0], self._lower[own]), np.minimum(box[1], self._upper[own])
        width = upper - lower
        for count, spread in enumerate(itertools.cycle(_SPREADS)):
            x = self._near(self._centre, spread)
            # Very wide bounds are often no more than a formality.
            is_covered = width < (np.inf if count % 3 else 1e3 * np.maximum(np.abs(x[own]), 1))
            x[own] = np.where(is_covered, lower + width * self._random.random(len(width)), x[own])
            yield self._usable(x)

    def beside(self, x: Floats) -> Floats:
        return self._usable(self._near(x, 0.01))

    def inside(self, x: Floats, share: float = 0.01) -> Floats:
        """The point moved off its bounds, as an interior-point method needs."""
        margin = share * np.minimum(np.maximum(np.abs(x), self._least), self._upper - self._lower)
        return np.clip(x, self._lower + margin, self._upper - margin)

    def _near(self, x: Floats, spread: float) -> Floats:
        x = x + spread * np.maximum(np.abs(x), self._least) * self._random.normal(size=len(x))
        mirrored = 2 * np.clip(x, self._lower, self._upper) - x
        return np.clip(mirrored, self._lower, self._upper)

    def _is_usable(self, x: Floats) -> bool:
        return self._nlp.slopes(x).are_finite

    def _usable(self, x: Floats) -> Floats:
        """A point near `x` with finite values and slopes, if one can be found."""
        origin = x = np.where(np.isfinite(x), x, self._centre)
        for draw in range(_DRAWS):
            x = self._into_domains(x)
            if self._is_usable(self.inside(x)):
                break
            # Overflow is cured by coming nearer to zero, a pole or a hole by going elsewhere.
            shrunk = np.clip(origin * 0.1 ** (draw // 2), self._lower, self._upper)
            x = shrunk if draw % 2 else self._near(origin, 0.01 * 2 ** (draw / 2))
        return x

    def _into_domains(self, x: Floats) -> Floats:
        """Gauss-Newton steps on the domains that `x` is outside, innermost first."""
        own = self._nlp.problem.layout.size
        x = self._completed(x)
        for step in range(_REPAIR_STEPS if self._nlp.graph.domains else 0):
            margins, slopes = self._nlp.margins(x)
            rows = np.flatnonzero(np.isfinite(margins) & (margins <= 0))
            if not len(rows):
                break
            from scipy.sparse.linalg import lsqr

            slopes = slopes[rows][:, :own]
            slopes.data = np.nan_to_num(slopes.data, posinf=0, neginf=0)
            wanted = 0.7**step * (0.1 - margins[rows] / 2) - margins[rows]
            x[:own] += lsqr(slopes, wanted, iter_lim=50)[0]
            x = self._completed(x)
        return x

    def _completed(self, x: Floats) -> Floats:
        return self.inside(np.nan_to_num(self._nlp.completed(self.inside(x)), nan=1.0))
