"""Static values: vectors as bars or lines, and matrices as heat maps."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from nscolang.plots.panel import Panel, literal
from nscolang.result import Result
from nscolang.series import labels_of

_MOST_BARS = 30


def panels(result: Result) -> list[Panel]:
    found: list[Panel] = []
    for group in ("values", "reports"):
        numeric = {
            name: np.asarray(values, float)
            for name, values in getattr(result, group).items()
            if np.size(values) and np.asarray(values).dtype.kind in "bif"
        }
        if scalars := {name: values for name, values in numeric.items() if not values.ndim}:
            found.append(partial(_vector, group, list(scalars.values()), list(scalars)))
        for name, values in numeric.items():
            labels = labels_of(result, group, name)
            if values.ndim == 1:
                found.append(partial(_vector, name, values, labels[0]))
            elif values.ndim > 1:
                rows = values.reshape(-1, values.shape[-1])
                down = labels[0] if values.ndim == 2 else range(1, len(rows) + 1)
                found.append(partial(_matrix, name, rows, down, labels[-1]))
    return found


def _vector(title: str, values: Any, labels: Any, axes: Any) -> None:
    places = np.arange(1, len(values) + 1)
    if len(values) <= _MOST_BARS:
        axes.bar(places, values, zorder=2)
    else:
        axes.plot(places, values)
    _label(axes.xaxis, labels)
    axes.set_title(title)


def _matrix(title: str, values: Any, down: Any, across: Any, axes: Any) -> None:
    extent = (0.5, len(across) + 0.5, len(down) + 0.5, 0.5)
    image = axes.imshow(values, aspect="auto", extent=extent, interpolation="nearest")
    axes.figure.colorbar(image, ax=axes)
    _label(axes.xaxis, across)
    _label(axes.yaxis, down)
    axes.grid(False)
    axes.set_title(title)


def _label(axis: Any, labels: Any) -> None:
    if len(labels) <= _MOST_BARS:
        texts = list(map(literal, labels))
        is_crowded = axis.axis_name == "x" and sum(map(len, texts)) > 45
        axis.set_ticks(range(1, len(texts) + 1), texts, rotation=90 * is_crowded)
