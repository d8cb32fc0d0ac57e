"""A result's arrays along time and space: their elements, and values between grid points."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from nscolang.diagnostics import error

if TYPE_CHECKING:
    from nscolang.result import Result


def grids_of(result: Result) -> dict[str, Any]:
    """The model's own axes, which unlike sets are arrays."""
    return {name: axis for name, axis in result.axes.items() if isinstance(axis, np.ndarray)}


def clock_of(result: Result) -> str | None:
    """The name of the first of the model's own axes, which is most often time."""
    return next(iter(grids_of(result)), None)


def grid_axes(result: Result, group: str, name: str) -> list[str]:
    """Those of the model's own axes that an array has. They come first."""
    grids = grids_of(result)
    return [axis for axis in axis_names(result, group, name) if axis and axis in grids]


def over_time(result: Result, group: str) -> dict[str, Any]:
    """The arrays of `values`, `reports`, `duals` or `costates` whose first axis is time."""
    clock = clock_of(result)
    return {
        name: values
        for name, values in getattr(result, group).items()
        if values is not None and clock and axis_names(result, group, name)[:1] == [clock]
    }


def axis_names(result: Result, group: str, name: str) -> list[str | None]:
    return result.dimensions["values" if group == "costates" else group][name]


def labels_of(result: Result, group: str, name: str) -> list[Any]:
    """For each axis of an array, its members, its grid, or the numbers from 1."""
    lengths = np.shape(getattr(result, group)[name])
    axes = axis_names(result, group, name)
    return [result.axes[axis] if axis else range(1, n + 1) for axis, n in zip(axes, lengths)]


def title_of(group: str, name: str) -> str:
    return {"duals": f"dual({name})", "costates": f"costate({name})"}.get(group, name)


def elements(result: Result, group: str, name: str) -> Iterator[tuple[str, Any]]:
    """Each element of an array under its name, `x[2]`. An element keeps the grid's axes."""
    values, title = np.asarray(getattr(result, group)[name]), title_of(group, name)
    first = len(grid_axes(result, group, name))
    labels = labels_of(result, group, name)[first:]
    for place in np.ndindex(values.shape[first:]):
        inside = ", ".join(str(axis[i]) for axis, i in zip(labels, place))
        yield f"{title}[{inside}]" if inside else title, values[..., *place]


def values_at(result: Result, when: Any, *place: Any) -> dict[str, Any]:
    clock, grids = clock_of(result), grids_of(result)
    if clock and len(grids) != 1 + len(place):
        raise error(f"a point of this model has the coordinates {', '.join(grids)}")
    if place and clock:
        return _fields_at(result, np.broadcast_arrays(when, *place))
    if clock is None:
        cause = "the model has no time axis" if result.values else f"the status is {result.status}"
        raise error(f"there are no values over time: {cause}")
    times, found = _inside(when, result.axes[clock]), {}
    for group in ("reports", "values"):
        for name in over_time(result, group):
            rows = resampled(result, group, name, times)
            rows = rows.reshape(np.shape(when) + rows.shape[1:])
            found[name] = rows if rows.ndim else rows.item()
    return found


def _fields_at(result: Result, coordinates: Any) -> dict[str, Any]:
    from scipy.interpolate import interpn

    grids, found = grids_of(result), {}
    point = {n: _inside(c, grid, n) for (n, grid), c in zip(grids.items(), coordinates)}
    for group in ("reports", "values"):
        for name, table in getattr(result, group).items():
            if own := grid_axes(result, group, name):
                places = np.column_stack([point[axis] for axis in own])
                rows = interpn([grids[axis] for axis in own], np.asarray(table, float), places)
                rows = rows.reshape(coordinates[0].shape + rows.shape[1:])
                found[name] = rows if rows.ndim else rows.item()
    return found


def resampled(result: Result, group: str, name: str, times: Any) -> Any:
    """An array over time at other times: from the method's own curves, where they are at hand."""
    table, reading = getattr(result, group)[name], result._reading
    grid = result.axes[grid_axes(result, group, name)[0]]
    if grid.dtype.kind == "i":
        return table[(times - grid[0]).astype(int)]
    is_sampled = reading is None or (reading.problem.space and not reading.problem.spectrum)
    if reading is None or is_sampled or group not in ("values", "reports"):
        return np.apply_along_axis(lambda column: np.interp(times, grid, column), 0, table)
    node = next(output.node for output in getattr(reading.program, group) if output.name == name)
    return reading.value(node, times).astype(table.dtype)


def _inside(when: Any, grid: Any, name: str = "time") -> Any:
    try:
        times = np.asarray(when, float).ravel()
    except (TypeError, ValueError):
        raise error(f"a time is a number or an array of numbers, not {when!r}") from None
    rounding = 1e-9 * (grid[-1] - grid[0])
    if (outside := ~((times >= grid[0] - rounding) & (times <= grid[-1] + rounding))).any():
        span = f"from {grid[0]:g} to {grid[-1]:g}"
        whole = "the horizon" if name == "time" else "its axis"
        raise error(f"{name} {times[outside][0]:g} is outside {whole}, which runs {span}")
    if grid.dtype.kind == "i" and (between := times % 1 != 0).any():
        raise error(f"time is discrete, and {times[between][0]:g} is not a step")
    return np.clip(times, grid[0], grid[-1])
