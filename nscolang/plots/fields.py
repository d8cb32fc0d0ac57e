"""Fields over two or more axes as heat maps; with more than two, as slices along the first."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from nscolang.plots.panel import Panel, literal
from nscolang.result import Result
from nscolang.series import elements, grid_axes

_MOST_ELEMENTS = 16


def panels(result: Result) -> list[Panel]:
    return [
        panel
        for group in ("values", "costates", "reports")
        for name in getattr(result, group)
        if len(names := grid_axes(result, group, name)) > 1
        for title, values in itertools.islice(elements(result, group, name), _MOST_ELEMENTS)
        for panel in _slices(title, np.asarray(values, float), {n: result.axes[n] for n in names})
    ]


def _slices(title: str, values: Any, grids: dict[str, Any]) -> Iterator[Panel]:
    """All the slices of one field share their colours."""
    finite = values[np.isfinite(values)]
    limits = finite.min(initial=0), finite.max(initial=0)
    names = list(grids)
    if len(names) == 2:
        yield partial(_heat_map, title, values, grids, limits)
        return
    first, middle = grids[names[0]], ""
    if len(names) == 4:
        centre = values.shape[3] // 2
        values, middle = values[..., centre], f", {names[3]} = {grids[names[3]][centre]:.3g}"
    shown = {name: grids[name] for name in names[1:3]}
    for place in np.unique(np.rint(np.array([0.1, 0.5, 0.9]) * (len(first) - 1)).astype(int)):
        caption = f"{title} at {names[0]} = {first[place]:.3g}{middle}"
        yield partial(_heat_map, caption, values[place], shown, limits)


def _heat_map(
    title: str, values: Any, grids: dict[str, Any], limits: tuple[float, float], axes: Any
) -> None:
    (across, x), (up, y) = grids.items()
    reach = max(-limits[0], limits[1])
    colours: dict[str, Any] = {"vmin": limits[0], "vmax": limits[1]}
    if min(-limits[0], limits[1]) > 1e-3 * reach:
        # White is zero, which shows where a sparse control is off.
        colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    mesh = axes.pcolormesh(x, y, values.T, shading="nearest", rasterized=True, **colours)
    axes.figure.colorbar(mesh, ax=axes)
    axes.grid(False)
    axes.set(xlabel=across, ylabel=up, xlim=x[[0, -1]], ylim=y[[0, -1]], title=literal(title))
