"""Fuzzy clusters: each point in the colour of its strongest membership, and the centres."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from nscolang.analysis.clusters import Clustering, clustering_of
from nscolang.analysis.facts import Facts
from nscolang.ir.functions import Floats
from nscolang.plots.panel import Panel
from nscolang.result import Result


def panels(result: Result) -> list[Panel]:
    reading = result._reading
    if reading is None or reading.answer.point is None or not result.values:
        return []
    model = clustering_of(Facts(reading.problem))
    if isinstance(model, str):
        return []
    return [partial(_scatter, model, reading.answer.point, result.stats.get("outliers", []))]


def _scatter(model: Clustering, point: Floats, outliers: list[int], axes: Any) -> None:
    from matplotlib.colors import to_rgba_array

    shares = point[model.memberships]
    points, centres = model.points, point[model.centres][shares.any(axis=0)]
    strongest, names = shares.max(axis=1), ("coordinate 1", "coordinate 2")
    if points.shape[1] == 1:
        points = np.column_stack([points, strongest])
        centres = np.column_stack([centres, np.ones(len(centres))])
        names = "coordinate", "strongest membership"
    elif points.shape[1] > 2:
        middle = points.mean(axis=0)
        plane = np.linalg.eigh(np.cov(points.T, bias=True))[1][:, :-3:-1]
        points, centres = (points - middle) @ plane, (centres - middle) @ plane
        names = "principal axis 1", "principal axis 2"
    colours = to_rgba_array([f"C{j}" for j in range(shares.shape[1])])[shares.argmax(axis=1)]
    colours[:, 3] = np.clip(strongest, 0.2, 1)
    is_out = np.isin(np.arange(1, len(points) + 1), outliers)
    axes.scatter(*points[~is_out].T, c=colours[~is_out], s=14, linewidths=0)
    if is_out.any():
        axes.scatter(*points[is_out].T, c="0.5", marker="x", s=14, linewidths=0.8, label="noise")
    axes.scatter(*centres.T, c="black", marker="P", s=70, edgecolors="white", label="centres")
    axes.legend(fontsize="small", framealpha=0.8)
    axes.set(xlabel=names[0], ylabel=names[1], title="clusters")
