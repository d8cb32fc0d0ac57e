"""The steps that an integrator has taken, as one polynomial each."""

from __future__ import annotations

import bisect
import itertools
from typing import Any

import numpy as np

from nscolang.ir.functions import Floats

_POWERS = np.arange(13)


class Track:
    def __init__(self, first: float, start: Floats) -> None:
        self.ends, self._widths, self._terms = [first], [1.0], [start[:, None]]

    def add(self, end: float, width: float, terms: Floats) -> None:
        """`terms` has a row for each state, by rising power of `(t - end) / width`."""
        self.ends.append(end)
        self._widths.append(width)
        self._terms.append(terms)

    def drop_undefined(self) -> None:
        while not np.isfinite(self._terms[-1]).all():
            del self.ends[-1], self._widths[-1], self._terms[-1]

    @property
    def state(self) -> Floats:
        return self._terms[-1][:, 0]

    def at(self, time: float, slope: bool = False) -> Floats:
        """Past the last step it extrapolates, as a delay shorter than a step needs."""
        step = min(bisect.bisect_left(self.ends, time), len(self.ends) - 1)
        if slope:
            step = min(max(step, 1), len(self.ends) - 1)
        terms, width = self._terms[step], self._widths[step]
        along, powers = (time - self.ends[step]) / width, _POWERS[: terms.shape[1]]
        if slope:
            return terms[:, 1:] @ (powers[1:] * along ** powers[:-1]) / width
        return terms @ along**powers

    def finished(self) -> Polynomials:
        count, size = len(self.ends), len(self.state)
        terms, step = np.zeros((max(t.shape[1] for t in self._terms), count, size)), 0
        for length, run in itertools.groupby(self._terms, lambda own: own.shape[1]):
            block = np.array(list(run))
            terms[:length, step : step + len(block)] = block.transpose(2, 0, 1)
            step += len(block)
        return Polynomials(np.array(self.ends), np.array(self._widths), terms)


class Polynomials:
    """A `Track` at many times at once. `terms` is by power, step and state."""

    def __init__(self, ends: Floats, widths: Floats, terms: Floats) -> None:
        self.ends, self._widths, self._terms = ends, widths, terms

    @property
    def states(self) -> Floats:
        return self._terms[0]

    def __call__(self, times: Floats) -> Floats:
        step = np.minimum(np.searchsorted(self.ends, times), len(self.ends) - 1)
        along = ((times - self.ends[step]) / self._widths[step])[:, None]
        values: Any = self._terms[-1].take(step, 0)
        for terms in self._terms[-2::-1]:
            values *= along
            values += terms.take(step, 0)
        return values
