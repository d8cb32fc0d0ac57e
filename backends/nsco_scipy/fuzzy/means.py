"""The two exact steps of fuzzy c-means, and their alternation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist, pdist

from nscolang.analysis.clusters import Clustering
from nscolang.ir.functions import Floats
from nscolang.method import Task

_TOLERANCE = 1e-9
_ITERATIONS = 5000


@dataclass(frozen=True)
class Fit:
    centres: Floats
    cost: float
    steps: int
    has_settled: bool
    interrupted: bool = False


def memberships(model: Clustering, centres: Floats) -> tuple[Floats, Floats]:
    """The best memberships for the centres, a row for each centre, and each point's cost."""
    squares = cdist(centres, model.points, "sqeuclidean")
    nearest = squares.min(axis=0)
    # Ratios to the nearest cannot overflow, and give a point on a centre wholly to it.
    ratios = np.divide(nearest, squares, out=np.ones_like(squares), where=squares > 0)
    shares = ratios ** (1 / (model.exponent - 1))
    totals = shares.sum(axis=0)
    return shares / totals, model.weights * nearest * totals ** (1 - model.exponent)


def alternate(model: Clustering, centres: Floats, task: Task) -> Fit:
    """Until no centre moves by more than the tolerance, as a share of the points' spread."""
    lower, upper = model.lower[: len(centres)], model.upper[: len(centres)]
    centres, middle = np.clip(centres, lower, upper), model.points.mean(axis=0)
    # About their middle, so that the sums keep the digits in which the points differ.
    points = model.points - middle
    least_move = (task.options["tolerance"] or _TOLERANCE) * np.sqrt((points**2).mean())
    steps, has_settled, interrupted = 0, False, False
    try:
        while steps < (task.options["iterations"] or _ITERATIONS) and not has_settled:
            pulls = memberships(model, centres)[0] ** model.exponent * model.weights
            totals = pulls.sum(axis=1, keepdims=True)
            moved = np.divide(pulls @ points, totals, out=centres - middle, where=totals > 0)
            moved = np.clip(moved + middle, lower, upper)
            has_settled = bool(
                (np.abs(moved - centres) <= least_move + np.spacing(abs(moved))).all()
            )
            centres, steps = moved, steps + 1
            if not task.seconds_left:
                break
    except KeyboardInterrupt:
        interrupted = True
    return Fit(centres, memberships(model, centres)[1].sum(), steps, has_settled, interrupted)


def spread_centres(model: Clustering, random: np.random.Generator) -> Floats:
    """Points drawn one by one, each the likelier the farther it is from those before."""
    points, chosen = model.points, []
    squares = np.full(len(points), np.inf)
    odds = model.weights
    for _ in model.centres:
        chosen.append(points[random.choice(len(points), p=odds / odds.sum())])
        squares = np.minimum(squares, ((points - chosen[-1]) ** 2).sum(axis=1))
        odds = model.weights * squares if squares.any() else model.weights
    return np.array(chosen)


def overlap(model: Clustering, centres: Floats) -> float:
    """The Xie–Beni index: cost over the least squared gap. It compares numbers of clusters."""
    gap = pdist(centres, "sqeuclidean").min() if len(centres) > 1 else 0.0
    return memberships(model, centres)[1].sum() / gap if gap else np.inf
