"""A moving optimum: the objective over the epochs, and the landscape at a few of them."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from nscolang.plots import trajectories
from nscolang.plots.panel import Panel, add_legend
from nscolang.plots.search import shade
from nscolang.result import Result

if TYPE_CHECKING:
    from nscolang.ir.problem import Problem
    from nscolang.method import Snapshot, Tracking

_MOST_LANDSCAPES = 4


def panels(result: Result) -> list[Panel]:
    if not np.ndim(result.objective):  # type: ignore[arg-type]
        return []
    reading = result._reading
    tracking = reading.answer.tracking if reading else None
    clock = next(iter(result.dimensions["values"].values()))[0]
    assert clock is not None
    found: list[Panel] = [partial(_objective, result, clock, tracking)]
    if reading and tracking and reading.problem.layout.size == 2:
        shots = tracking.snapshots if "extern" not in reading.problem.features else ()
        places = np.linspace(0, len(shots) - 1, min(len(shots), _MOST_LANDSCAPES), dtype=int)
        found += [partial(_landscape, reading.problem, tracking, shots[i]) for i in places]
    found += [partial(trajectories.against_time, result, clock, "values", n) for n in result.values]
    return found + trajectories.panels(result)


def _objective(result: Result, clock: str, tracking: Tracking | None, axes: Any) -> None:
    series = {"best of the epoch": result.objective}
    series |= {"running best": tracking.running_best} if tracking else {}
    grid = result.axes[clock]
    add_legend(axes, [(axes.plot(grid, y, ".-")[0], name) for name, y in series.items()])
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set(xlabel=clock, title="objective")


def _landscape(problem: Problem, tracking: Tracking, shot: Snapshot, axes: Any) -> None:
    from matplotlib.patches import Ellipse

    from nscolang.ir.epochs import in_epoch

    epochs, goal = problem.epochs, problem.objective
    assert epochs is not None and goal is not None
    x, y, heights = shade(in_epoch(problem, shot.epoch), axes)
    rows, columns = _peaks(-goal.sign * heights)
    best = tracking.points[shot.epoch - epochs.first]
    groups: list[tuple[str, Any, dict[str, Any]]] = [
        ("peak", np.c_[x[columns], y[rows]], {"marker": "^", "color": "black"}),
        ("free", shot.free, {"marker": ".", "color": "white"}),
        ("focused", shot.focused, {"marker": ".", "color": "C1"}),
        ("best", best[None], {"marker": "+", "color": "red", "markersize": 11}),
    ]
    marks = [
        (axes.plot(*points.T, linestyle="", **style)[0], name)
        for name, points, style in groups
        if len(points)
    ]
    for centre, radii in zip(shot.centres, shot.radii):
        axes.add_patch(Ellipse(centre, *(2 * radii), fill=False, color="C1"))
    if shot is tracking.snapshots[0]:
        add_legend(axes, marks)
    axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]], title=f"{epochs.name} = {shot.epoch}")


def _peaks(heights: Any) -> tuple[Any, Any]:
    """A cell of the grid for each top. With integers a top is flat, but a wide plain is none."""
    from scipy import ndimage

    heights = np.where(np.isnan(heights), -np.inf, heights)
    is_top = np.isfinite(heights) & (heights == ndimage.maximum_filter(heights, 13))
    labels, count = ndimage.label(is_top)
    names = np.flatnonzero(np.bincount(labels.ravel(), minlength=count + 1) < heights.size / 50)
    cells = np.reshape(ndimage.center_of_mass(is_top, labels, names[names > 0]), (-1, 2))
    rows, columns = np.rint(cells).astype(int).T
    return rows, columns
