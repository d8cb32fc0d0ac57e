"""A value function and a feedback law over the states, with the free boundaries."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from nscolang.plots.panel import Panel, add_legend, literal
from nscolang.result import Result

_MOST_TIMES = 4


def panels(result: Result) -> list[Panel]:
    found = result.feedback
    if not found:
        return []
    tables = {"value": found["value"]} | {
        f"{'push by' if name in found['boundaries'] else 'law of'} {name}": table
        for name, table in found["controls"].items()
    }
    draw = _curves if len(found["states"]) == 1 else _map
    return [partial(draw, found, title, table) for title, table in tables.items()]


def _boundaries(found: dict[str, Any]) -> list[tuple[str, Any]]:
    """Those at the first time."""
    return [
        (f"{name} {way}", points[0])
        for name, sides in found["boundaries"].items()
        for way, points in sides.items()
        if len(points[0])
    ]


def _curves(found: dict[str, Any], title: str, table: Any, axes: Any) -> None:
    ((name, grid),), times = found["states"].items(), found["times"]
    rows = np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).astype(int))
    lines = [(axes.plot(grid, table[row])[0], f"at time {times[row]:.3g}") for row in rows]
    for number, (label, points) in enumerate(_boundaries(found), len(rows)):
        marks = [axes.axvline(x, color=f"C{number}", linestyle="--") for (x,) in points]
        lines.append((marks[0], label))
    add_legend(axes, lines)
    axes.set(xlabel=literal(name), title=literal(title))
    axes.margins(x=0)
    if np.ptp(table[rows]) < 1e-3 * np.abs(table[rows]).max():
        axes.set_ylim(sorted([0, 2 * table[rows].mean()]))


def _map(found: dict[str, Any], title: str, table: Any, axes: Any) -> None:
    (across, x), (up, y) = found["states"].items()
    axes.figure.colorbar(axes.contourf(x, y, table[0].T, 20), ax=axes)
    marks = [
        (axes.plot(*points.T, ".", color=colour, markersize=3)[0], label)
        for (label, points), colour in zip(_boundaries(found), ["C1", "C3", "C6", "C9"] * 9)
    ]
    add_legend(axes, marks)
    when = f" at time {found['times'][0]:.3g}" if len(found["times"]) > 1 else ""
    axes.set(xlabel=literal(across), ylabel=literal(up), title=literal(title + when))
