"""From an integrator's many short steps to `Curves` of a few long pieces."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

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
_CLEAR, _JUMP = 1e-8, 1e-5
_LEAST_SHOWN, _SHOWN_A_PIECE = 200, 4

Table = Callable[[Floats], Floats]
"""For times by piece and node: the levels and then the algebraic states, along a third axis."""


class FineCurves(Curves):
    """A stiff start may be over in less than the usual rounding of a long horizon."""

    @property
    def rounding(self) -> float:
        return min(super().rounding, 1e-4 * float(self.breaks[1] - self.breaks[0]))


def fitted(
    form: Explicit,
    table: Table,
    edges: Floats,
    accuracy: float,
    grid: int | None,
    first_rates: Floats | None = None,
) -> Curves:
    """Pieces between the edges are halved until they follow the table to a relative accuracy."""
    span = edges[-1] - edges[0]
    sliver = 5e-14 * span + 8 * float(np.spacing(np.abs(edges).max()))
    breaks, terms, jumps = _pieces(table, edges, accuracy, sliver, np.empty(0))
    if len(
        jumps := jumps[(jumps > edges[0] + _CLEAR * span) & (jumps < edges[-1] - _CLEAR * span)]
    ):
        # An algebraic state jumps where a state crosses a threshold, so pieces must end there.
        jumps = jumps[np.diff(jumps, prepend=-np.inf) > _CLEAR * span]
        edges = np.union1d(jumps, edges[is_clear(edges, jumps, span)])
        breaks, terms, _ = _pieces(table, edges, accuracy, sliver, jumps)
    if first_rates is not None:
        _set_first_slopes(
            terms[:, :, : form.x.size], (breaks[1] - breaks[0]) * first_rates, accuracy
        )
    return FineCurves(_shown(breaks, grid), breaks, _by_trajectory(form, terms, np.diff(breaks)))


def is_clear(times: Floats, jumps: Floats, span: float) -> Any:
    """A piece next to a jump must be wide enough to tell which side of it a time is on."""
    gap = _CLEAR * span
    return np.searchsorted(jumps, times - gap) == np.searchsorted(jumps, times + gap)


def _pieces(
    table: Table, edges: Floats, accuracy: float, sliver: float, jumps: Floats
) -> tuple[Floats, Floats, Floats]:
    """Breaks, terms by power, piece and column, and the times of slivers that are still rough."""
    left, right, most = edges[:-1], edges[1:], 8 * len(edges) + 5000
    starts, kept, found, floor = [], [], [], None
    while len(left):
        times = left[:, None] + np.outer(right - left, _ALONG)
        times[:, 0] += sliver * np.isin(left, jumps)
        times[:, -1] -= sliver * np.isin(right, jumps)
        values = table(times)
        sizes = np.nan_to_num(np.abs(values).max(axis=1))
        if floor is None:
            floor = 1e-3 * sizes.max(axis=0) + 1e-6 * sizes.max()
        rises = values - values[:, :1]
        errors = np.abs(_TO_TESTS @ rises[:, ::2] - rises[:, 1::2]).max(axis=1) / (sizes + floor)
        is_rough, middle = (errors > accuracy).any(axis=1), (left + right) / 2
        found.append(middle[(errors > _JUMP).any(axis=1) & (right - left < sliver)])
        is_rough &= (right - left >= sliver) & (is_rough.sum() < most)
        terms = _TO_POWERS @ rises[~is_rough, ::2]
        terms[:, 0] = values[~is_rough, 0]
        starts.append(left[~is_rough])
        kept.append(terms)
        left, right = (
            np.r_[left[is_rough], middle[is_rough]],
            np.r_[middle[is_rough], right[is_rough]],
        )
        most -= is_rough.sum()
    order = np.argsort(np.concatenate(starts))
    breaks = np.r_[np.concatenate(starts)[order], edges[-1]]
    return breaks, np.concatenate(kept)[order].swapaxes(0, 1), np.sort(np.concatenate(found))


def _set_first_slopes(terms: Floats, slopes: Floats, accuracy: float) -> None:
    """First steps are too short to give a good slope, which an initial condition may name."""
    changes = slopes - terms[1, 0]
    changes[~(np.abs(changes) <= accuracy * np.abs(terms[0]).max(axis=0))] = 0
    terms[1:, 0] += np.outer(polynomial.polypow([1, -1], _DEGREE - 1), changes)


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
