"""The equation on panels of the stretched axis, as the system `y' = r z`, `z' = (q - λ w) y`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from nscolang.ir.functions import Floats
from nscolang.spectra.form import SturmLiouville
from nscolang.spectra.modes import NODES, POINTS, TO_SERIES, WEIGHTS, spread

INTEGRATE = legendre.legval(NODES, legendre.legint(TO_SERIES, lbnd=-1)).T
"""From values at the nodes to integrals from -1 up to each node."""

_RIMS = np.array([-1, 1]) * (1 - 1e-7)
_TO_RIMS = legendre.legval(_RIMS, TO_SERIES).T
_SURVEYED = 10_000
"""Evenly spaced places, at which a feature too narrow for the first panels still shows."""
_SMOOTH = 1e-9
_NARROWEST = 1e-11
_MOST_PANELS = 20_000
_MOST_PHASE = 2.5
"""Below pi, so that no panel holds two zeros."""
_DECAY = 32
"""An end is cut off where what is left of each integral has shrunk by this power of e."""
_DEEPEST = 650.0
_SINGULAR_DEPTH = 45.0


class Unresolved(Exception):
    """Why no mesh serves, in the user's terms."""


@dataclass(frozen=True)
class Mesh:
    """Coefficients have a row for each panel and a column for each node."""

    edges: Floats
    r: Floats
    q: Floats
    w: Floats
    starts: Floats
    """For each end, a pair `y, z` that meets its condition."""

    @property
    def halves(self) -> Floats:
        return np.diff(self.edges)[:, None] / 2

    def integral(self, values: Floats) -> float:
        return float(np.sum(self.halves * WEIGHTS * values))

    @property
    def unit(self) -> float:
        """About the distance between the lowest eigenvalues."""
        return (math.pi / self.integral(np.sqrt(self.r * self.w))) ** 2


class Mesher:
    """Keeps one mesh, and refines it on demand."""

    def __init__(self, form: SturmLiouville) -> None:
        self._form = form
        self._known: dict[float, Floats] = {}
        self._depths = [self._depth(side) for side in (0, 1)]
        self._conditions = [self._condition(side) for side in (0, 1)]
        left, right = (np.geomspace(4, depth, 9)[1:] for depth in self._depths)
        middle = np.sinh(np.linspace(-1, 1, 33) * math.asinh(4))
        self.mesh = self._smooth(np.concatenate([-left[::-1], middle, right]))

    def resolving(self, eigenvalue: float) -> Mesh:
        """The mesh, with panels too short for a solution to turn or grow much in one."""
        while True:
            mesh = self.mesh
            rates = mesh.r.max(1) * np.abs(mesh.q - eigenvalue * mesh.w).max(1)
            needs = np.diff(mesh.edges) * np.sqrt(rates) / _MOST_PHASE
            _require_room(needs.sum() / 10)
            if not (is_long := needs > 1).any():
                return mesh
            self.mesh = self._build(_split(mesh.edges, is_long))

    def halved(self) -> Mesh:
        self.mesh = self._build(_split(self.mesh.edges, slice(None)))
        return self.mesh

    def _sample(self, t: Floats) -> Floats:
        places = t.ravel().tolist()
        if new := [place for place in places if place not in self._known]:
            table = self._form.stretched_coefficients(np.array(new))
            if not (is_finite := np.isfinite(table).all(0)).all():
                where = self._form.describe(new[int(np.argmin(is_finite))])
                raise Unresolved(f"the equation is singular or undefined near {where}")
            self._known.update(zip(new, table.T))
        return np.array([self._known[place] for place in places]).T.reshape(-1, *t.shape)

    def _depth(self, side: int) -> float:
        """How far towards an end the stretched axis is followed."""
        end = self._form.ends[side]
        deepest = _DEEPEST / max(1, 2 * abs(end.growth))
        if not end.is_regular:
            return min(_SINGULAR_DEPTH, deepest)
        if deepest * end.decay < _DECAY * 2 / 3:
            where = self._form.describe((2 * side - 1) * _DEEPEST)
            raise Unresolved(f"the solutions vary too close to {where} to be followed")
        return min(_DECAY / end.decay, deepest)

    def _condition(self, side: int) -> Floats:
        """`y` and `dy/dt` at the cut, up to a factor."""
        sign, held, free = 2 * side - 1, np.array([0.0, 1.0]), np.array([1.0, 0.0])
        t = sign * (self._depths[side] - np.array([0.0, 1.0]))
        drift, stiffness, potential, _ = self._sample(t)
        if not self._form.ends[side].is_regular:
            # Of the two powers that solve the equation there, the smaller at the end.
            root = math.sqrt(max(drift[0] ** 2 + 4 * potential[0], 0))
            return np.array([1.0, -(drift[0] + sign * root) / 2])
        value, slope = self._form.stretched_condition(side, t)
        if not (value.all() and slope.all()):
            return held if value.all() else free
        # The condition is a limit, in which one of its terms may outgrow the other.
        ratio = np.log(np.abs(value / slope) * stiffness)
        trend = ratio[0] - ratio[1] + sign * drift.mean()
        if abs(trend) > 1e-3:
            return held if trend > 0 else free
        return np.array([slope[0], -value[0]])

    def _smooth(self, edges: Floats) -> Mesh:
        """Splits panels until polynomials follow the coefficients, which isolates any jump."""
        shares = (np.arange(_SURVEYED) + math.sqrt(0.5)) / _SURVEYED
        survey = np.log(shares / (1 - shares))
        surveyed = self._form.stretched_coefficients(survey)
        while True:
            inside, rims = self._sample(spread(edges)), self._sample(spread(edges, _RIMS))
            misses = np.abs(inside @ _TO_RIMS.T - rims).max(2)
            sizes, widths = np.abs(inside).max(2), np.diff(edges)
            panel = np.searchsorted(edges, survey) - 1
            basis = legendre.legvander(2 * (survey - edges[panel]) / widths[panel] - 1, POINTS - 1)
            fitted = np.einsum("cpn,pn->cp", (inside @ TO_SERIES.T)[:, panel], basis)
            np.fmax.at(misses.T, panel, np.abs(fitted - surveyed).T)
            is_steep = widths * sizes[0] > 3
            sizes[0] = 1 + sizes[0]
            is_rough = misses > _SMOOTH * sizes
            mesh = self._build(edges)
            for row, load in ((2, mesh.q), (3, mesh.w)):
                loads = widths * np.abs(load).max(1)
                is_rough[row] &= loads * misses[row] >= 1e-14 * np.median(loads) * sizes[row]
            is_split = (is_rough.any(0) | is_steep) & (widths > _NARROWEST)
            if not is_split.any():
                return mesh
            edges = _split(edges, is_split)

    def _build(self, edges: Floats) -> Mesh:
        drift, stiffness, potential, weight = self._sample(spread(edges))
        halves = np.diff(edges)[:, None] / 2
        logs = np.concatenate([[0], np.cumsum(halves[:, 0] * (drift @ WEIGHTS))])
        logs -= logs[np.argmin(np.abs(edges))]
        p = stiffness * np.exp(logs[:-1, None] + halves * (drift @ INTEGRATE.T))
        at_cuts = self._sample(edges[[0, -1]])[1] * np.exp(logs[[0, -1]])
        starts = np.array(self._conditions) * np.column_stack([np.ones(2), at_cuts])
        starts /= np.abs(starts).max(1, keepdims=True)
        # Each eigenfunction is to be positive next to the end where it starts.
        starts *= np.sign(np.where(starts[:, 0], starts[:, 0], starts[:, 1] * [1, -1]))[:, None]
        return Mesh(edges, 1 / p, p * potential, p * weight, starts)


def _split(edges: Floats, which: Any) -> Floats:
    edges = np.union1d(edges, ((edges[1:] + edges[:-1]) / 2)[which])
    _require_room(len(edges))
    return edges


def _require_room(panels: float) -> None:
    if panels > _MOST_PANELS:
        raise Unresolved(
            f"the coefficients or the eigenfunctions vary too fast for {_MOST_PANELS} panels"
        )
