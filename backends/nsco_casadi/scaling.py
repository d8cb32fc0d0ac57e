"""Units in which the unknowns, the objective and the rows are all of moderate size."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nsco_casadi.nlp import Slopes
from nsco_casadi.presolve import Presolved
from nscolang.ir.functions import Floats

_STEEPEST = 100.0
_FLATTEST = 1e-20


@dataclass(frozen=True)
class Scales:
    units: Floats
    """The size of each unknown."""
    objective: float
    """The most that the objective changes with one unit of one unknown."""
    rows: Floats
    """The same for each kept row."""

    @property
    def factors(self) -> Floats:
        """For the objective and then the rows, what brings that change between 1 and 100."""
        sizes = np.append(self.objective, self.rows)
        return np.clip(sizes, 1, _STEEPEST) / sizes


def least_units(presolved: Presolved) -> Floats:
    """1 for each unknown, or less where its bounds or its start show that it is small."""
    guessed = np.ones(presolved.nlp.size)
    problem = presolved.nlp.problem
    for variable in problem.variables:
        if variable.start is not None and variable.node.size:
            # Down the first axis, since one element may pass through zero by chance.
            sizes = np.nan_to_num(np.abs(np.atleast_1d(variable.start))).max(axis=0)
            sizes = np.where(sizes > 1e-13, 100 * sizes, 1)
            where = problem.layout.slices[variable.node]
            guessed[where] = np.broadcast_to(sizes, variable.node.shape).ravel()
    reach = np.maximum(np.abs(presolved.lower), np.abs(presolved.upper))
    return np.minimum(np.minimum(guessed, np.where(reach > 0, reach, 1)), 1)


def scales_at(presolved: Presolved, x: Floats, least: Floats, reach: float) -> Scales:
    """Scales from the slopes at `x` and a little way off, since at an optimum they vanish.

    The step is a hundredth of each unknown, and of `reach` times its unit.
    """
    units = np.maximum(np.abs(x), least)
    step = 0.01 * (np.abs(x) + reach * units) * _patternless(len(x))
    room = (presolved.lower < x + step) & (x + step < presolved.upper)
    free = np.where(presolved.lower < presolved.upper, units, 0)
    # The latest slopes are kept, and the caller goes on at `x`.
    beside, here = (presolved.nlp.slopes(point) for point in (np.where(room, x + step, x), x))
    sizes = np.fmax(_changes(here, free), _changes(beside, free))
    # A long step must bear out the slope of a large unknown: sin(x) is small wherever x is.
    sure = _changes(here, np.minimum(free, least))[1:]
    capped = np.fmin(sizes[1:], np.fmax(sure, 1e3 * np.abs(beside.rows - here.rows)))
    sizes[1:] = np.where(presolved.nlp.graph.is_linear, sizes[1:], capped)
    # On a plateau the slope says nothing, and the value is the better guide.
    sizes[0] = np.fmax(sizes[0], 1e-9 * min(abs(here.objective), 1e3))
    sizes = np.where(np.isfinite(sizes) & (sizes > 0), np.maximum(sizes, _FLATTEST), 1)
    return Scales(units, float(sizes[0]), sizes[1:][presolved.kept])


@lru_cache(maxsize=1)
def _patternless(size: int) -> Floats:
    return np.cos(np.arange(size) ** 2.0)


def _changes(slopes: Slopes, units: Floats) -> Floats:
    jacobian = slopes.jacobian
    sizes = np.zeros(1 + len(slopes.rows))
    sizes[0] = np.fmax.reduce(np.abs(slopes.gradient) * units, initial=0)
    entries = np.abs(jacobian.data) * np.repeat(units, np.diff(jacobian.indptr))
    np.fmax.at(sizes, 1 + jacobian.indices, entries)
    return sizes
