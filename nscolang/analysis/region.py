"""Where the unknowns can be, by their bounds and by linear inequalities."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from nscolang.analysis.forms import Forms, Mask
from nscolang.ir.functions import INF, Floats, group_maxima, group_minima

Range = tuple[Floats, Floats]

_ROUNDS = 8
_ROUNDING = 8 * np.finfo(float).eps


def range_of(forms: Forms, lower: Floats, upper: Floats) -> Range:
    """The range of each form while each column is within its bounds."""
    ends = forms.weights * lower[forms.columns], forms.weights * upper[forms.columns]
    return widened(
        forms.total(np.minimum(*ends)) + forms.offset, forms.total(np.maximum(*ends)) + forms.offset
    )


def widened(lower: Floats, upper: Floats) -> Range:
    """The range with every end that is not a number left open."""
    return np.fmax(lower, -INF), np.fmin(upper, INF)


class Region:
    """The points within bounds at which some forms are all at least 0."""

    def __init__(self, bounds: Range, integer: Mask, rows: Forms) -> None:
        self._bounds, self._integer = bounds, integer
        is_sound = np.isfinite(rows.offset) & ~rows.has(~np.isfinite(rows.weights))
        self._rows = rows[is_sound & ~rows.is_constant]
        self.has_long_rows = bool((self._rows.counts > 1).any())

    def cut_by(self, rows: Forms) -> Region:
        return Region(self.box, self._integer, Forms.join([self._rows, rows]))

    @cached_property
    def box(self) -> Range:
        """The bounds, tightened. If the region turns out empty, the last ones that were not."""
        box = self._bounds
        with np.errstate(all="ignore"):
            for _ in range(_ROUNDS if len(self._rows) else 0):
                lower, upper = self._tightened(*box)
                if (lower > upper).any():
                    break
                box, before = (lower, upper), box
                if np.allclose(box, before, rtol=0.05, atol=0):
                    break
        return box

    def _tightened(self, lower: Floats, upper: Floats) -> Range:
        """Each term of a row makes up for what the others lack when they are largest."""
        forms = self._rows
        rows, rises = forms.rows, forms.weights > 0
        most = forms.weights * np.where(rises, upper[forms.columns], lower[forms.columns])
        is_open = ~np.isfinite(most)
        most[is_open] = 0
        others = forms.total(most)[rows] - most + forms.offset[rows]
        doubt = _ROUNDING * (forms.total(np.abs(most)) * (forms.counts - 1))[rows]
        limit = np.where(np.abs(others) <= doubt, 0, -(others + doubt) / forms.weights)
        usable = forms.total(is_open)[rows] == is_open
        up, down = usable & rises, usable & ~rises
        least = group_maxima(limit[up], forms.columns[up], len(lower))
        greatest = group_minima(limit[down], forms.columns[down], len(lower))
        least = np.where(self._integer, np.ceil(least - 1e-6), least)
        greatest = np.where(self._integer, np.floor(greatest + 1e-6), greatest)
        return np.maximum(lower, least + 0.0), np.minimum(upper, greatest + 0.0)

    def floor_of(self, forms: Forms) -> Floats:
        """A lower bound on each form that is a multiple of a row, but for its offset."""
        keys, rows = self._directions
        match = rows[np.minimum(np.searchsorted(keys, _direction(forms)), len(keys) - 1)]
        zeros = np.zeros(len(forms))
        ratio = forms.with_offset(zeros).ratio_to(match.with_offset(zeros))
        return np.where(ratio > 0, forms.offset - ratio * match.offset, -INF)

    @cached_property
    def _directions(self) -> tuple[Floats, Forms]:
        """The rows of several terms, in order of direction, and the tightest first."""
        rows = self._rows[self._rows.counts > 1]
        keys = _direction(rows)
        order = np.lexsort((rows.offset / rows.total(np.abs(rows.weights)), keys))
        return keys[order], rows[order]


def _direction(forms: Forms) -> Floats:
    return np.round(forms.probe() / forms.total(np.abs(forms.weights)), 12)
