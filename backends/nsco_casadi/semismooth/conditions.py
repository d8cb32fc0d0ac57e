"""Complementarity as equations in a vector of values, each with a smoothed form.

With smoothing `mu`, a pair's equation holds where both sides are inside and their product is mu².
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from nscolang.ir.functions import Floats, Ints
from nscolang.ir.scopes import counting

Pairing = Callable[[Floats, Floats, float], tuple[Floats, Floats, Floats]]
"""A function that is 0 where `a` complements `b`, and its slopes along both."""

_TINY = 1e-300


def fischer_burmeister(a: Floats, b: Floats, mu: float) -> tuple[Floats, Floats, Floats]:
    length, total = np.hypot(np.hypot(a, b), np.sqrt(2) * mu) + _TINY, a + b
    # The quotient keeps the digits of a small side beside a large one.
    value = np.where(total > 0, 2 * (a * b - mu**2) / (total + length), total - length)
    return value, 1 - a / length, 1 - b / length


def minimum(a: Floats, b: Floats, mu: float) -> tuple[Floats, Floats, Floats]:
    length = np.hypot(a - b, 2 * mu) + _TINY
    lean = (a - b) / length
    return np.minimum(a, b) - 2 * mu**2 / (length + np.abs(a - b)), (1 - lean) / 2, (1 + lean) / 2


class Residual(NamedTuple):
    """Values of equations, and the entries of their slopes along the vector of values."""

    values: Floats
    entries: Callable[[], Sequence[tuple[Ints, Ints, Floats]]]


@dataclass(frozen=True)
class Zeros:
    """Places whose values are to be 0."""

    places: Ints

    def residual(self, v: Floats, mu: float, pairing: Pairing) -> Residual:
        rows = np.arange(len(self.places))
        return Residual(v[self.places], lambda: [(rows, self.places, np.ones(len(rows)))])


@dataclass(frozen=True)
class Ranges:
    """Places of the room above a lower end, of that below an upper end, and of a partner."""

    above: Ints
    below: Ints
    partner: Ints
    has_lower: Ints
    has_upper: Ints
    """The rows that have each end. Each has a place in `above` or `below`."""

    def residual(self, v: Floats, mu: float, pairing: Pairing) -> Residual:
        values, slope = v[self.partner], np.ones(len(self.partner))
        lower, upper = self.has_lower, self.has_upper
        inner, by_below, slope[upper] = pairing(v[self.below], -values[upper], mu)
        values[upper] = -inner
        outer = np.ones(len(values))
        values[lower], by_above, outer[lower] = pairing(v[self.above], values[lower], mu)
        return Residual(
            values,
            lambda: [
                (np.arange(len(values)), self.partner, slope * outer),
                (lower, self.above, by_above),
                (upper, self.below, -by_below * outer[upper]),
            ],
        )


@dataclass(frozen=True)
class Cones:
    """Places of two vectors in a product of second-order cones. The equation is a = P(a - b)."""

    body: Ints
    partner: Ints
    sizes: Ints

    @cached_property
    def heads(self) -> Ints:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def owners(self) -> Ints:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def _blocks(self) -> tuple[Ints, Ints]:
        widths = self.sizes[self.owners]
        rows = np.repeat(np.arange(len(widths)), widths)
        return rows, self.heads[self.owners[rows]] + counting(widths)

    def residual(self, v: Floats, mu: float, pairing: Pairing) -> Residual:
        tail, owners = v[self.body] - v[self.partner], self.owners
        head = tail[self.heads]
        tail[self.heads] = 0
        radius = np.sqrt(np.add.reduceat(tail**2, self.heads))
        spectrum = np.array([head - radius, head + radius])
        lengths = np.hypot(spectrum, 2 * mu) + _TINY
        shrink = 0.5 + head / lengths.sum(axis=0)
        projection = shrink[owners] * tail
        projection[self.heads] = (spectrum + lengths).sum(axis=0) / 4

        def entries() -> list[tuple[Ints, Ints, Floats]]:
            (i, j), axis = self._blocks, np.zeros(len(tail))
            axis[self.heads] = 1
            slopes = shrink[owners[i]] * (i == j)
            for side, slope in zip((-1, 1), (1 + spectrum / lengths) / 2):
                ray = axis + side * tail / (radius[owners] + _TINY)
                slopes += (slope - shrink)[owners[i]] * ray[i] * ray[j] / 2
            return [(i, self.body[j], (i == j) - slopes), (i, self.partner[j], slopes)]

        return Residual(v[self.body] - projection, entries)


Group = Zeros | Ranges | Cones


def values_of(residuals: Sequence[Residual]) -> Floats:
    return np.concatenate([np.empty(0), *(residual.values for residual in residuals)])


def slopes_of(residuals: Sequence[Residual], width: int) -> sp.csr_array:
    firsts = np.cumsum([0, *(len(residual.values) for residual in residuals)])
    triples = [
        (rows + first, places, slopes)
        for residual, first in zip(residuals, firsts)
        for rows, places, slopes in residual.entries()
    ]
    rows, places, slopes = map(np.concatenate, zip(*triples))
    return sp.csr_array((slopes, (rows, places)), (firsts[-1], width))
