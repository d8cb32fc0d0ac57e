"""Linear rows of one unknown become bounds, which an interior-point method never crosses."""

from __future__ import annotations

import numpy as np

from nsco_casadi.nlp import Nlp
from nscolang.analysis.forms import Mask
from nscolang.ir.functions import Floats

_ROUNDING = 1e-9


class Presolved:
    """Tighter bounds on x, and the rows that the solver must still see."""

    def __init__(self, nlp: Nlp) -> None:
        self.nlp = nlp
        self.lower, self.upper = nlp.lower.copy(), nlp.upper.copy()
        self.contradiction: str | None = None
        """What proves that no point is feasible, if anything here does."""
        self._sources = np.full((2, nlp.size), -1)
        """The row that gives each lower and each upper bound."""
        self._coefficients = np.zeros(len(nlp.graph.row_lower))
        is_kept = (nlp.graph.row_lower != -np.inf) | (nlp.graph.row_upper != np.inf)
        if len(is_kept):
            is_kept &= ~self._absorb_rows()
        self.kept = np.flatnonzero(is_kept & (nlp.graph.fenced | ~nlp.graph.is_domain))
        self.row_lower = nlp.graph.row_lower[self.kept]
        self.row_upper = nlp.graph.row_upper[self.kept]
        self._reconcile_bounds()

    def _absorb_rows(self) -> Mask:
        """Takes in the linear rows of one unknown or none, and says which they are."""
        nlp = self.nlp
        _, _, offsets, jacobian = nlp.slopes(np.zeros(nlp.size))
        matrix = jacobian.tocsr()
        matrix.eliminate_zeros()
        counts = np.diff(matrix.indptr)
        is_known = nlp.graph.is_linear & np.isfinite(offsets + abs(matrix).sum(axis=1))
        low, high = nlp.graph.row_lower - offsets, nlp.graph.row_upper - offsets
        is_empty = is_known & (counts == 0)
        slack = _ROUNDING * np.abs(offsets)
        if (is_empty & ~((low <= slack) & (high >= -slack))).any():
            self.contradiction = "a constraint fails whatever the unknowns are"
        # Where the model's own row gives the same bound as a domain, it gets the dual.
        rows = np.flatnonzero(is_known & (counts == 1))
        rows = rows[np.argsort(~nlp.graph.is_domain[rows], kind="stable")]
        columns, slopes = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
        self._coefficients[rows] = slopes
        ends = np.array([low[rows], high[rows]]) / slopes
        ends = np.where(slopes > 0, ends, ends[::-1])
        for side, (bounds, tighten) in enumerate([(self.lower, np.fmax), (self.upper, np.fmin)]):
            tighten.at(bounds, columns, ends[side])
            binds = (ends[side] == bounds[columns]) & np.isfinite(ends[side])
            self._sources[side, columns[binds]] = rows[binds]
        return is_known & (counts <= 1)

    def _reconcile_bounds(self) -> None:
        is_integer = self.nlp.is_integer
        self.lower = np.where(is_integer, np.ceil(self.lower - _ROUNDING), self.lower)
        self.upper = np.where(is_integer, np.floor(self.upper + _ROUNDING), self.upper)
        gap = self.lower - self.upper
        is_crossed = gap > _ROUNDING * np.minimum(np.abs(self.lower), np.abs(self.upper))
        is_crossed |= (self.lower == np.inf) | (self.upper == -np.inf)
        layout = self.nlp.problem.layout
        if is_crossed.any() and (at := int(np.argmax(is_crossed))) < layout.size:
            self.contradiction = (
                f"`{layout.name_of(at)}` must be at least {self.lower[at]:g} "
                f"and at most {self.upper[at]:g}"
            )
        meeting = np.clip(self.lower, self.nlp.lower, self.nlp.upper)
        self.lower, self.upper = (np.where(gap > 0, meeting, b) for b in (self.lower, self.upper))

    def rates(self, x: Floats, multipliers: Floats) -> Floats:
        """How fast f follows the bound of each row, given the multipliers of the kept rows."""
        rates = np.zeros(len(self._coefficients))
        rates[self.kept] = -multipliers
        _, gradient, _, jacobian = self.nlp.slopes(x)
        costs = gradient - jacobian[self.kept].T @ rates[self.kept]
        sources = np.where(costs > 0, self._sources[0], self._sources[1])
        columns = np.flatnonzero((sources >= 0) & np.isfinite(costs))
        rates[sources[columns]] = costs[columns] / self._coefficients[sources[columns]]
        return rates
