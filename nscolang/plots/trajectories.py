"""States, controls with their bounds, reports over time, and a phase plane."""

from __future__ import annotations

import itertools
from functools import partial
from typing import Any

import numpy as np

from nscolang.plots.panel import MOST_LINES, Panel, add_legend, literal
from nscolang.result import Result
from nscolang.series import clock_of, elements, over_time

_NEAR = 3
"""A bound is drawn if it lies within so many times the curves' own range of them."""


def panels(result: Result) -> list[Panel]:
    clock = clock_of(result)
    if clock is None:
        return []
    if result.problem_class == "fixpoint":
        reports = [
            partial(against_time, result, clock, "reports", r) for r in over_time(result, "reports")
        ]
        return [*(partial(_band, result, clock, name) for name in result.values), *reports]
    kinds = {name: entry["kind"] for name, entry in result.trajectories.items()}
    states = [name for name, kind in kinds.items() if kind == "state"]
    names = [("values", name) for name in dict.fromkeys([*states, *kinds])]
    names += [("reports", name) for name in over_time(result, "reports")]
    found: list[Panel] = [partial(against_time, result, clock, *key) for key in names]
    curves = [pair for name in states for pair in elements(result, "values", name)]
    if 2 <= len(curves) <= 4:
        pairs = itertools.combinations(curves, 2) if len(curves) == 3 else [curves[:2]]
        found += [partial(_phase_plane, *pair) for pair in pairs]
    return found


def against_time(result: Result, clock: str, group: str, name: str, axes: Any) -> None:
    grid = result.axes[clock]
    about = result.trajectories.get(name, {}) if group == "values" else {}
    style: dict[str, Any] = {"linewidth": 1.3 if len(grid) < 2000 else 0.7}
    if grid.dtype.kind == "i":
        is_held = about.get("kind") == "control"
        style |= {"drawstyle": "steps-post"} if is_held else {"marker": "." * (len(grid) <= 100)}
        axes.xaxis.get_major_locator().set_params(integer=True)
    curves = itertools.islice(elements(result, group, name), MOST_LINES)
    lines = [(axes.plot(grid, values, **style)[0], title) for title, values in curves]
    if about and result.noise:
        _shade(result.noise["bands"][name], grid, [line for line, _ in lines], axes)
    if about:
        lines += _bounds(np.append(about["lower"], about["upper"]), axes)
    add_legend(axes, lines)
    kind = "unknown" if group == "values" else "report"
    axes.set(xlabel=clock, title=f"{about.get('kind', kind)} {name}")
    axes.margins(x=0)
    if _is_early(grid):
        axes.set_xscale("log")


def _shade(bands: dict[str, Any], grid: Any, lines: list[Any], axes: Any) -> None:
    """Round each mean, where half of the paths are, and where nine in ten are."""
    for element, line in enumerate(lines):
        for ends in (("5", "95"), ("25", "75")):
            low, high = (bands[end].reshape(len(grid), -1)[:, element] for end in ends)
            axes.fill_between(grid, low, high, color=line.get_color(), alpha=0.18, linewidth=0)


def _band(result: Result, clock: str, name: str, axes: Any) -> None:
    grid, ends = result.axes[clock], result.values[name].T
    axes.fill_between(grid, *ends, alpha=0.2)
    lines = [axes.plot(grid, end, linewidth=1.3)[0] for end in ends]
    add_legend(axes, list(zip(lines, ("lower end", "upper end"))))
    axes.set(xlabel=clock, title=f"fixed function {name}")
    axes.margins(x=0)


def _is_early(grid: Any) -> bool:
    """Whether a third of the grid is in the first thousandth of the time, as with stiff decay."""
    return bool(grid[0] == 0 and grid[len(grid) // 3] < 1e-3 * grid[-1] and grid.dtype.kind == "f")


def _bounds(bounds: Any, axes: Any) -> list[tuple[Any, str]]:
    low, high = axes.get_ylim()
    reach = _NEAR * max(high - low, abs(low), abs(high))
    near = np.unique(bounds[(bounds > low - reach) & (bounds < high + reach)])
    style = {"color": "0.35", "linestyle": "--", "linewidth": 0.8, "zorder": 1}
    return [(axes.axhline(bound, **style), "bound") for bound in near][:1]


def _phase_plane(across: tuple[str, Any], up: tuple[str, Any], axes: Any) -> None:
    (x_name, x), (y_name, y) = across, up
    axes.plot(x, y, linewidth=1.3 if len(x) < 2000 else 0.4)
    (start,) = axes.plot(x[0], y[0], "o", color="C2")
    (end,) = axes.plot(x[-1], y[-1], "s", color="C3")
    add_legend(axes, [(start, "start"), (end, "end")])
    axes.set(xlabel=literal(x_name), ylabel=literal(y_name), title="phase plane")
