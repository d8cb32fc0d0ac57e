"""The way to an answer: a network's flow, or a search's convergence, landscape and path."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from nscolang.plots.panel import MOST_LINES, Panel, add_legend
from nscolang.result import Result

if TYPE_CHECKING:
    from nscolang.ir.problem import Problem

_SIDE = 160


def panels(result: Result) -> list[Panel]:
    if flows := [trace for trace in result.traces if trace["clock"] == "time"]:
        return [partial(_flow, name, flows) for name in flows[0]["values"]]
    if not result.history:
        return []
    found: list[Panel] = [partial(_convergence, result)]
    reading = result._reading
    if reading and reading.problem.layout.size == 2 and not reading.problem.features:
        found.append(partial(_landscape, result))
    return found


def _flow(name: str, flows: list[dict[str, Any]], axes: Any) -> None:
    """An element keeps its colour from every start."""
    for flow in flows:
        values = flow["values"][name]
        axes.set_prop_cycle(None)
        lines = axes.plot(flow["at"], values.reshape(len(values), -1)[:, :MOST_LINES], linewidth=1)
    places = (", ".join(str(i + 1) for i in place) for place in np.ndindex(values.shape[1:]))
    add_legend(axes, [(line, f"{name}[{place}]") for line, place in zip(lines, places)])
    if max(flow["at"][-1] for flow in flows) > 100:
        axes.set_xscale("symlog")
    axes.set(xlabel="time", title=name)
    axes.margins(x=0)


def _convergence(result: Result, axes: Any) -> None:
    used, best = np.transpose(result.history)
    used = np.append(used, max(result.stats.get("evaluations") or 0, used[-1]))
    best = np.append(best, best[-1])
    axes.plot(used, best, drawstyle="steps-post")
    if best.min() >= 0 and best.max() > 100 * best.min() and best.any():
        axes.set_yscale("log", nonpositive="clip")
    axes.set(xscale="log", xlabel="evaluations", ylabel="best objective", title="convergence")


def shade(problem: Problem, axes: Any) -> tuple[Any, Any, Any]:
    """Draw the objective of two unknowns. Gives the grid and the heights, NaN if infeasible."""
    from nscolang.analysis.facts import Facts

    x, y = (np.linspace(*ends, _SIDE) for ends in zip(*Facts(problem).box))
    heights, is_feasible = _surveyed(problem, np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
    # Levels by rank, since a few steep corners would otherwise take all the colours.
    levels = np.unique(np.nanquantile(heights, np.linspace(0, 1, 21)))
    if len(levels) > 1:
        from matplotlib.colors import BoundaryNorm

        shades = axes.contourf(x, y, heights, levels, norm=BoundaryNorm(levels, 256))
        axes.figure.colorbar(shades, ax=axes, format="%.3g", label="objective")
    if is_feasible.any() and not is_feasible.all():
        axes.contourf(x, y, is_feasible, [-1, 0.5], colors="white", alpha=0.6)
    axes.grid(False)
    axes.set(xlabel=problem.layout.name_of(0), ylabel=problem.layout.name_of(1))
    return x, y, np.where(is_feasible, heights, np.nan)


def _landscape(result: Result, axes: Any) -> None:
    assert result._reading is not None
    answer = result._reading.answer
    shade(result._reading.problem, axes)
    marks = [
        (axes.plot(*trace.points.T, ".-", color="C1", linewidth=0.8)[0], "best so far")
        for trace in answer.traces
    ]
    if answer.point is not None:
        star = axes.plot(*answer.point, "*", color="red", markersize=11, clip_on=False)[0]
        marks.append((star, "answer"))
    add_legend(axes, marks)
    axes.set_title("landscape")


def _surveyed(problem: Problem, points: Any) -> tuple[Any, Any]:
    """The objective on the grid, and where the inequalities hold."""
    from nscolang.ir.batch import Batch
    from nscolang.ir.problem import Comparison

    assert problem.objective is not None
    batch = Batch(problem, np.where(problem.layout.integer, np.rint(points), points))
    is_feasible = np.ones(len(points), bool)
    for c in problem.constraints:
        if isinstance(c, Comparison) and not c.is_equation:
            for low, high in ((c.lower, c.body), (c.body, c.upper)):
                if low is not None and high is not None:
                    is_feasible &= (batch.values(high - low, c.loops) >= 0).all(axis=1)
    heights = batch.values(problem.objective.node)
    heights = np.where(np.isfinite(heights), heights, np.nan)
    return heights.reshape(_SIDE, _SIDE), is_feasible.reshape(_SIDE, _SIDE)
