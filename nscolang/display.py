"""Results as plain text for a person, with large arrays shortened."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nscolang.columns import aligned
from nscolang.result import Result
from nscolang.series import (
    axis_names,
    clock_of,
    elements,
    grid_axes,
    labels_of,
    resampled,
    title_of,
)

_ROWS, _COLUMNS = 12, 8
_GAP = "..."
_UNKNOWN_NOTES = {
    "lower": "the lower bound of {}",
    "upper": "the upper bound of {}",
    "rises": "towards +inf: {}",
    "falls": "towards -inf: {}",
}


@dataclass(frozen=True)
class Table:
    rows: Sequence[Sequence[str]]
    is_numeric: bool = True
    """Whether the first row names columns of numbers."""
    heading: str = ""
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        heading = [self.heading] if self.heading else []
        return "\n".join([*heading, *aligned(self.rows, self.is_numeric), *self.notes])


def result_text(result: Result) -> str:
    return "\n\n".join(map(str, result_blocks(result)))


def result_blocks(result: Result) -> list[Table | str]:
    blocks: list[Table | str] = [Table(list(_summary(result)), is_numeric=False)]
    if result.reason:
        blocks.append("\n".join(_reason(result.reason)))
    for group in ("values", "reports", "duals"):
        blocks += _blocks(result, group)
    return blocks


def number(value: Any, digits: int = 7) -> str:
    if isinstance(value, bool | np.bool_ | str):
        return str(value).lower()
    return str(value) if isinstance(value, int | np.integer) else f"{value:.{digits}g}"


def inline(values: Any, digits: int = 7) -> str:
    """An array on one line."""
    if not np.ndim(values):
        return number(np.asarray(values)[()], digits)
    parts = (
        _GAP if i is None else inline(values[i], digits) for i in _shown(len(values), _COLUMNS)
    )
    return f"[{', '.join(parts)}]"


def _summary(result: Result) -> Iterator[tuple[str, str]]:
    yield "status", result.status
    if np.ndim(result.objective):
        mean = number(result.objective.mean(), 9)
        yield "objective", f"{mean}, the mean of {len(result.objective)} epochs"
    elif result.objective is not None:
        yield "objective", number(result.objective, 9)
    if result.noise:
        yield "paths", _sampling(result.noise)
    if result.message:
        yield "note", result.message
    polish = ", then a polish" if result.stats.get("polish") else ""
    where = f"{result.problem_class}, {result.backend}"
    yield "method", f"{result.method}{polish} ({where}), {result.stats['seconds']:.2f} s"
    if result.check["violation"] is not None:
        outcome = "passed" if result.check["passed"] else "not passed"
        yield "check", f"{outcome}, violation {result.check['violation']:.1g}"


def _reason(reason: dict[str, Any]) -> Iterator[str]:
    """Each source line once, and under it what is meant there."""
    summary, items = reason["summary"], reason["items"]
    yield f"{summary[0].upper()}{summary[1:]}{':' if items else '.'}"
    width = max((len(str(item["line"] or "")) for item in items), default=0) + 1
    lines = [list(group) for _, group in itertools.groupby(items, lambda item: item["line"])]
    for index in _shown(len(lines), 2 * _ROWS):
        if index is None:
            yield f"{_GAP} ({len(lines)} lines in all)"
            continue
        first = lines[index][0]
        yield f"{first['line'] or '':>{width}} | {_label(first['source'] or '')}"
        for note in dict.fromkeys(filter(None, map(_meant, lines[index]))):
            yield f"{'':>{width}} = {_label(note)}"


def _meant(item: dict[str, Any]) -> str:
    elements, kind = item["elements"], item["kind"]
    listed = "; ".join(_GAP if i is None else elements[i] for i in _shown(len(elements), 4))
    listed += f" ({len(elements)} in all)" if len(elements) > 4 else ""
    if kind in _UNKNOWN_NOTES:
        return _UNKNOWN_NOTES[kind].format(listed or item["name"])
    if kind == "objective":
        return "the objective must have a value"
    notes = [f"at {listed}"] if listed else []
    if "violation" in item:
        amount = float(item["violation"])  # Saved as JSON, an infinite one is a string.
        most = "up to " if len(elements) > 1 else ""
        notes.insert(0, f"by {most}{amount:.3g}" if np.isfinite(amount) else "undefined")
    return " ".join(notes)


def _sampling(noise: dict[str, Any]) -> str:
    parts = [str(noise["paths"])]
    if (error := noise["standard_errors"]["objective"]) is not None:
        parts.append(f"the objective's standard error is {error:.2g}")
    if noise["control"]:
        kind = "a feedback law" if noise["control"] == "feedback" else "a function of time alone"
        parts.append(f"the control is {kind}")
    return "; ".join([*parts, "values over time are means"])


def _blocks(result: Result, group: str) -> Iterator[Table | str]:
    """A line for each scalar, and one table for all that runs along each set, or along time."""
    lines: list[str] = []
    tables: list[Table | str] = []
    along: dict[str, dict[str, Any]] = {}
    is_tracked = bool(np.ndim(result.objective))
    if is_tracked and group == "values":
        clock = str(clock_of(result))
        rows = _sample_times(result.axes[clock]) - result.axes[clock][0]
        along[clock] = {"objective": result.objective[rows]}
    for name, values in getattr(result, group).items():
        if values is None:
            continue
        title, axes = title_of(group, name), axis_names(result, group, name)
        labels = labels_of(result, group, name)
        if not np.size(values) or not np.ndim(values) or axes == [None]:
            size = f"  ({len(values)} elements)" if np.size(values) > _COLUMNS else ""
            errors = result.noise["standard_errors"].get(group, {}) if result.noise else {}
            error = f" ± {inline(errors[name], 2)}" if np.any(errors.get(name, 0)) else ""
            lines.append(f"{title} = {inline(values)}{error}{size}")
        elif len(own := grid_axes(result, group, name)) > 1:
            grids = {axis: result.axes[axis] for axis in own}
            first = itertools.islice(elements(result, group, name), _COLUMNS)
            tables += [_field(*element, grids) for element in first]
        elif len(axes) == 1 or _is_grid(labels[0]):
            if _is_grid(labels[0]):
                values = resampled(result, group, name, _sample_times(labels[0]))
            along.setdefault(str(axes[0]), {}).update(_columns(title, values, labels[1:]))
        else:
            tables += _array(title, values, labels)
    if lines:
        yield "\n".join(lines)
    for axis, columns in along.items():
        names, down = list(columns), result.axes[axis]
        shown = _sample_times(down) if _is_grid(down) else down
        unit = "epochs" if is_tracked else "points"
        notes = (f"({len(down)} {unit} in all)",) if len(shown) < len(down) else ()
        for part in (names[i : i + _COLUMNS] for i in range(0, len(names), _COLUMNS)):
            table = _table(axis, list(zip(*map(columns.get, part))), shown, part)
            yield replace(table, notes=table.notes + notes)
    yield from tables


def _is_grid(labels: Any) -> bool:
    return isinstance(labels, np.ndarray)


def _sample_times(grid: Any) -> Any:
    if len(grid) <= _ROWS:
        return grid
    return np.linspace(grid[0], grid[-1], 11, dtype=grid.dtype)


def _columns(title: str, values: Any, labels: list[Any]) -> Iterator[tuple[str, Any]]:
    """Some of the vectors along the first axis, each with its name."""
    for flat in _shown(values[0].size, _COLUMNS):
        if flat is not None:
            place = np.unravel_index(flat, values.shape[1:])
            inside = ", ".join(_label(axis[i]) for axis, i in zip(labels, place))
            yield f"{title}[{inside}]" if inside else title, values[:, *place]


def _field(title: str, values: Any, grids: dict[str, Any]) -> Table:
    """Some evenly spread nodes of the last two axes, at the middle of any others."""
    *outer, (down, rows), (across, columns) = grids.items()
    held = [f"{name} = {number(grid[len(grid) // 2], 4)}" for name, grid in outer]
    plane = values[tuple(len(grid) // 2 for _, grid in outer)]
    i, j = (np.unique(np.linspace(0, n - 1, 7).round().astype(int)) for n in plane.shape)
    size = " × ".join(str(len(grid)) for grid in grids.values())
    heading = ", ".join([title, *held, f"on {size} points"])
    labels = ([number(at, 4) for at in grid] for grid in (rows[i], columns[j]))
    return replace(_table(f"{down} \\ {across}", plane[np.ix_(i, j)], *labels), heading=heading)


def _array(title: str, values: Any, labels: list[Any]) -> list[Table | str]:
    if values.ndim == 2:
        return [_table(title, values, labels[0], labels[1])]
    parts: list[Table | str] = []
    for i in _shown(len(values), 3):
        if i is None:
            parts.append(_GAP)
        else:
            parts += _array(f"{title}[{_label(labels[0][i])}]", values[i], labels[1:])
    return parts


def _table(corner: str, values: Any, down: Sequence[Any], across: Sequence[Any]) -> Table:
    rows, columns = _shown(len(down), _ROWS), _shown(len(across), _COLUMNS)
    cells = [[corner, *(_GAP if j is None else _label(across[j]) for j in columns)]]
    for i in rows:
        body = (_GAP if i is None or j is None else number(values[i][j]) for j in columns)
        cells.append([_GAP if i is None else _label(down[i]), *body])
    sizes = [f"{len(down)} rows"] if None in rows else []
    sizes += [f"{len(across)} columns"] if None in columns else []
    return Table(cells, notes=(f"({', '.join(sizes)} in all)",) if sizes else ())


def _label(label: Any) -> str:
    if not isinstance(label, str):
        return number(label)
    return "".join(c if c.isprintable() or c == "\u200c" else " " for c in label)


def _shown(count: int, most: int) -> Sequence[int | None]:
    """The positions to print, with None for those left out."""
    if count <= most:
        return list(range(count))
    return [*range(most // 2), None, *range(count - (most - 1) // 2, count)]
