"""From an integrator's many short steps to `Curves` of a few long pieces."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import polynomial

from nscolang.ir.curves import Curves
from nscolang.ir.functions import Floats
from nscolang.rewrites.time.explicit import Explicit

_DEGREE = 8
_ALONG = (1 - np.cos(np.linspace(0, np.pi, 2 * _DEGREE + 1))) / 2
"""Chebyshev points to interpolate, and between them points to test."""
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_ALONG[::2], _DEGREE))
_TO_TESTS = polynomial.polyvander(_ALONG[1::2], _DEGREE) @ _TO_POWERS
_MOST_HALVINGS = 30
_LEAST_SHOWN, _SHOWN_A_PIECE = 200, 4

Table = Callable[[Floats], Floats]
"""For times by piece and node: the levels and then the algebraic states, along a third axis."""


class FineCurves(Curves):
    """A stiff start may be over in less than the usual rounding of a long horizon."""

    @property
    def rounding(self) -> float:
        return min(super().rounding, 1e-4 * float(self.breaks[1] - self.breaks[0]))


def fitted(
    form: Explicit, table: Table, edges: Floats, accuracy: float, grid: int | None
) -> Curves:
    """Pieces between the edges are halved until they follow the table to a relative accuracy."""
    left, right, most = edges[:-1], edges[1:], 8 * len(edges) + 20_000
    starts, kept, floor = [], [], None
    for halvings in range(_MOST_HALVINGS + 1):
        values = table(left[:, None] + np.outer(right - left, _ALONG))
        sizes = np.nan_to_num(np.abs(values).max(axis=1))
        if floor is None:
            floor = 1e-3 * sizes.max(axis=0) + 1e-9 * sizes.max()
        rises = values - values[:, :1]
        errors = np.abs(_TO_TESTS @ rises[:, ::2] - rises[:, 1::2]).max(axis=1)
        is_rough = (errors > accuracy * (sizes + floor)).any(axis=1)
        is_rough &= right - left > 1e4 * np.spacing(np.abs(right))
        is_rough &= halvings < _MOST_HALVINGS and is_rough.sum() < most
        terms = _TO_POWERS @ rises[~is_rough, ::2]
        terms[:, 0] = values[~is_rough, 0]
        starts.append(left[~is_rough])
        kept.append(terms)
        if not is_rough.any():
            break
        middle = (left + right)[is_rough] / 2
        left, right = np.r_[left[is_rough], middle], np.r_[middle, right[is_rough]]
        most -= len(middle)
    order = np.argsort(np.concatenate(starts))
    breaks = np.r_[np.concatenate(starts)[order], edges[-1]]
    terms = np.concatenate(kept)[order].swapaxes(0, 1)
    return FineCurves(_shown(breaks, grid), breaks, _by_trajectory(form, terms, np.diff(breaks)))


def _by_trajectory(form: Explicit, terms: Floats, widths: Floats) -> dict:
    column_of = {place: column for column, place in enumerate(form.levels + form.algebraic)}
    pieces = {}
    for state in form.problem.trajectories:
        orders: list[Floats] = []
        for order in range(max(form.found.orders[state.node].max(initial=0), 1)):
            columns = np.array(
                [column_of.get((state, order, i), -1) for i in range(state.node.size)]
            )
            own = terms[:, :, columns]
            if (columns < 0).any():
                slopes = polynomial.polyder(orders[-1]) / widths[:, None]
                own = np.where(columns < 0, np.concatenate([slopes, 0 * slopes[:1]]), own)
            orders.append(own)
        pieces[state.node] = orders
    return pieces


def _shown(breaks: Floats, grid: int | None) -> Floats:
    """Times that are close enough for straight lines between them to look smooth."""
    if grid is not None:
        return np.linspace(breaks[0], breaks[-1], grid + 1)
    widths = np.diff(breaks)
    least = _SHOWN_A_PIECE if len(widths) < 20_000 else 1
    parts = np.maximum(np.ceil(_LEAST_SHOWN * widths / widths.sum()), least)
    places = np.r_[0, np.cumsum(parts)]
    return np.interp(np.arange(places[-1] + 1), places, breaks)
