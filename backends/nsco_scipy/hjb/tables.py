"""A solution as the result shows it."""

from __future__ import annotations

from typing import Any

import numpy as np

from nsco_scipy.hjb.grid import Grid
from nsco_scipy.hjb.model import Model
from nsco_scipy.hjb.solution import Solution
from nscolang.ir.functions import Floats
from nscolang.rewrites.time.explicit import name_of

_MOST_TIMES = 21


def tables(model: Model, solution: Solution, sign: int) -> dict[str, Any]:
    grid, form = solution.grid, model.ito.form
    count = len(solution.times)
    rows = np.arange(0, count, -(-count // _MOST_TIMES))
    slices = [solution.slices[row] for row in rows]
    names = list(map(name_of, form.controls))
    boundaries: dict[str, dict[str, list[Floats]]] = {}
    for number, push in enumerate(model.game.pushes):
        sides = boundaries.setdefault(names[push.control], {})
        sides["up" if push.sign > 0 else "down"] = [
            _boundary(grid, found.pushing == number) for found in slices
        ]
    controls = np.reshape([found.controls for found in slices], (len(rows), *grid.shape, -1))
    return {
        "times": solution.times[rows],
        "states": dict(zip(map(name_of, form.levels), grid.axes)),
        "value": sign * np.reshape([found.value for found in slices], (len(rows), *grid.shape)),
        "controls": {name: controls[..., column] for column, name in enumerate(names)},
        "boundaries": boundaries,
    }


def _boundary(grid: Grid, acts: Any) -> Floats:
    """The points midway between a node where a push acts and one where it does not, in order."""
    region = acts.reshape(grid.shape)
    halves = np.eye(grid.rank) / 2
    cells = np.concatenate([np.argwhere(np.diff(region, axis=i)) + h for i, h in enumerate(halves)])
    # The box itself stops a push at its edge.
    cells = cells[((cells > 1) & (cells < grid.intervals - 1)).all(axis=1)]
    return grid.states_at(cells[np.lexsort(cells.T[::-1])])
