"""`fcm` and `modfcm`, from a task to an answer."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from nsco_scipy.fuzzy.density import NOISE, dbscan, usual_radius
from nsco_scipy.fuzzy.means import Fit, alternate, memberships, overlap, spread_centres
from nscolang.analysis.clusters import Clustering, clustering_of
from nscolang.ir.functions import Floats, Ints
from nscolang.method import Answer, Status, Task

_STARTS = 10
_SHRINKINGS = (1.0, 0.8, 0.64, 0.5)
"""The radii of DBSCAN's runs, as shares of the usual one."""
_WORTHWHILE = 0.9
"""A later run is kept if it cuts the overlap to this share. A slight gain only costs points."""
_UNSETTLED = "it stopped before the centres had settled"


def fcm(task: Task) -> Answer:
    started, model = time.monotonic(), _model(task)
    random = np.random.default_rng(task.options["seed"])
    given = task.problem.layout.start[model.centres]
    has_start = not np.isnan(given).any()
    fits: list[Fit] = []
    for _ in range(task.options["starts"] or (1 if has_start else _STARTS)):
        # Centres that start together never part.
        is_given = has_start and not fits and len(np.unique(given, axis=0)) == len(given)
        fits.append(alternate(model, given if is_given else spread_centres(model, random), task))
        if fits[-1].interrupted or not task.seconds_left:
            break
    best = min(fits, key=lambda fit: fit.cost)
    answer = _answer(task, model, best.centres, fits, started)
    if not best.has_settled:
        return replace(answer, message=_UNSETTLED)
    answer.status = Status.LOCALLY_OPTIMAL
    if len(model.sums) == len(task.problem.constraints):
        # A point's cost is homogeneous in its memberships, of degree `exponent`.
        rates = model.exponent * memberships(model, best.centres)[1]
        ends = np.cumsum([len(multiples) for multiples in model.sums.values()])
        for (equation, multiples), part in zip(model.sums.items(), np.split(rates, ends)):
            answer.duals[equation] = part / multiples
    return answer


def modfcm(task: Task) -> Answer:
    started, model = time.monotonic(), _model(task)
    (count, width), room = model.points.shape, len(model.centres)
    usual = min(max(4, 2 * width, math.isqrt(count) // 2), max(2, count // (2 * room)))
    neighbours, radius = task.options["neighbours"] or usual, task.options["radius"]
    widest = radius or usual_radius(model.points, neighbours)
    fits: list[Fit] = []
    runs: list[tuple[float, Ints]] = []
    for share in _SHRINKINGS[: 1 if radius else None]:
        labels = dbscan(model.points, share * widest, neighbours)
        if (labels == NOISE).all():
            break
        runs.append((share * widest, labels))
        fits.append(alternate(_dense(model, labels), _middles(model, labels)[:room], task))
        if fits[-1].interrupted or not task.seconds_left:
            break
    if not fits:
        message = f"no point has {neighbours} `neighbours` within the `radius` {widest:.3g}"
        return Answer(Status.NOT_FOUND, message=message)
    # All runs are judged on the same points, or dropping more would always win.
    overlaps, best = [overlap(_dense(model, runs[0][1]), fit.centres) for fit in fits], 0
    for later, value in enumerate(overlaps):
        best = later if value < _WORTHWHILE * overlaps[best] else best
    (radius, labels), fit = runs[best], fits[best]
    found, noise = int(labels.max()) + 1, np.flatnonzero(labels == NOISE) + 1
    stats: dict[str, Any] = {"clusters": found, "outliers": noise.tolist(), "radius": radius}
    notes = [f"the centres leave out {len(noise)} of {count} points, which the objective counts"]
    if found != room:
        rest = "the rest are empty" if found < room else "some are merged"
        notes.append(f"DBSCAN finds {found} where the model has {room} clusters, so {rest}")
    message = "; ".join(notes + [_UNSETTLED] * (not fit.has_settled))
    return replace(_answer(task, model, fit.centres, fits, started), message=message, stats=stats)


def _model(task: Task) -> Clustering:
    model = clustering_of(task.facts)
    assert isinstance(model, Clustering)
    return model


def _dense(model: Clustering, labels: Ints) -> Clustering:
    kept = labels != NOISE
    return replace(model, points=model.points[kept], weights=model.weights[kept])


def _middles(model: Clustering, labels: Ints) -> Floats:
    """The mean of each of DBSCAN's clusters, largest first."""
    order = np.argsort(-np.bincount(labels[labels != NOISE]), kind="stable")
    return np.array([model.points[labels == label].mean(axis=0) for label in order])


def _answer(
    task: Task, model: Clustering, centres: Floats, fits: list[Fit], started: float
) -> Answer:
    """Every point gets its best memberships. A spare cluster has none, and lies at the mean."""
    shares, costs = memberships(model, centres)
    point = np.zeros(task.problem.layout.size)
    point[model.centres] = np.clip(model.points.mean(axis=0), model.lower, model.upper)
    point[model.centres[: len(centres)]] = centres
    point[model.memberships[:, : len(centres)]] = shares.T
    return Answer(
        Status.FEASIBLE,
        point,
        model.offset + float(costs.sum()),
        iterations=sum(fit.steps for fit in fits),
        solver_seconds=time.monotonic() - started,
        interrupted=fits[-1].interrupted,
    )
