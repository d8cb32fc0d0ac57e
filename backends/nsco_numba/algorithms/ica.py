"""Iterative clustering on good lattice points.

A lattice of N points has generators h_j coprime to N, with h₁ = 1 and the rest drawn at random:

    u_ij = i·h_j mod N, with 0 read as N        x_ij = (2·u_ij − 1)/(2N) on the unit box

A run samples the box and its boundary, and keeps to a face if that holds the best point. Each
iteration clusters the costs, shrinks the region to the bounding box of the best cluster, and
samples that, until the best costs of two samples have |f_(k+1) − f_k| ≤ ε·(1 + |f_k|).

Our choices: the clusters have the least sum of squares, and a best cluster of one point, which has
no box, joins the next. The box gets a margin and holds the run's best point. A side that would not
shrink by a tenth is cut round the cluster's mean, as in many dimensions none would. Restarts shift
the lattice at random, to see new points, and every second one leaves the boundary out.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nsco_numba.driver import drive
from nsco_numba.evaluation import evaluate
from nsco_numba.jit import entry_point, helper
from nsco_numba.randomness import uniform
from nsco_numba.runs import begin_run, best_lane, end_run, next_generation
from nsco_numba.selection import beats, copy_lane, rank_lanes, scalar_costs
from nsco_numba.state import Population, Search
from nscolang.ir.functions import Floats, Ints
from nscolang.method import Answer, Task

_DEFAULT_TOLERANCE = 1e-6
_LONGEST_SIDE = 0.9
"""Of the side before."""


class Clustering(NamedTuple):
    """Working space. `[k, end]` is of the best k + 1 clusters of the `end` least costs."""

    costs: Floats
    order: Ints
    sums: Floats
    gains: Floats
    last_starts: Ints

    @classmethod
    def of(cls, size: int, clusters: int) -> Clustering:
        shape = min(clusters, size), size + 1
        tables = np.zeros(size + 1), np.zeros(shape), np.zeros(shape, np.int64)
        return cls(np.zeros(size), np.zeros(size, np.int64), *tables)


def run(task: Task) -> Answer:
    options, variables = task.options, task.facts.size
    size = options["population"] or 50
    # 1 and N − 1 would put every point on a diagonal.
    generators = [h for h in range(2, size - 1) if math.gcd(h, size) == 1] or [1, size - 1]
    return drive(
        task,
        size,
        _search,
        *(Population.of(variables, lanes) for lanes in (size, size - size % 4, 1)),
        Clustering.of(size, options["clusters"]),
        np.array(generators),
        np.zeros((2, variables)),
        float(options["margin"]),
        float(options["tolerance"] or _DEFAULT_TOLERANCE),
    )


@entry_point
def _search(
    search: Search,
    sample: Population,
    rim: Population,
    best: Population,
    clustering: Clustering,
    generators: Ints,
    region: Floats,
    margin: float,
    tolerance: float,
) -> None:
    tally = search.tally[0]
    while begin_run(search):
        tally.leeway = 0  # A shrinking region could not follow an equation as it tightens.
        for j in range(len(sample.x)):
            region[0, j], region[1, j] = search.lower[j], search.upper[j]
        _lay_out(search, sample, generators, region)
        for j in range(len(sample.x)):
            # The last point is the far corner, which the boundary stands in for.
            if tally.runs == 1 and not math.isnan(search.start[j]):
                sample.x[j, -1] = search.start[j]
        evaluate(search, sample)
        if tally.runs % 2 and _moves_to_face(search, sample, rim, region):
            _lay_out(search, sample, generators, region)
            evaluate(search, sample)
        leader = best_lane(search, sample)
        copy_lane(sample, leader, best, 0)
        while next_generation(search, sample):
            cost, violation = sample.cost[leader], sample.violation[leader]
            rank_lanes(search, sample, clustering.order)
            scalar_costs(search, sample, clustering.costs)
            cluster = clustering.order[: best_cluster_size(clustering)]
            shrink(region, sample.x, cluster, best.x, margin)
            for j in range(len(sample.x)):
                region[0, j] = max(region[0, j], search.lower[j])
                region[1, j] = min(region[1, j], search.upper[j])
            _lay_out(search, sample, generators, region)
            evaluate(search, sample)
            leader = best_lane(search, sample)
            if beats(search, sample, leader, best, 0):
                copy_lane(sample, leader, best, 0)
            is_level = abs(sample.cost[leader] - cost) <= tolerance * (1 + abs(cost)) < math.inf
            if is_level and abs(sample.violation[leader] - violation) <= tolerance * violation:
                end_run(search)
                break


@helper
def lattice_row(row: Floats, generator: int, shift: float, lower: float, upper: float) -> None:
    """One coordinate of every point, moved round the unit box by `shift`."""
    size, u = len(row), 0
    for lane in range(size):
        u += generator
        u -= size * (u > size)
        place = (2 * u - 1) / (2 * size) + shift
        row[lane] = lower + (place - (place >= 1)) * (upper - lower)


@helper
def _lay_out(search: Search, sample: Population, generators: Ints, region: Floats) -> None:
    for j in range(len(sample.x)):
        generator = generators[int(uniform(search.generators) * len(generators))] if j else 1
        shift = uniform(search.generators) if search.tally[0].runs > 1 else 0.0
        lattice_row(sample.x[j], generator, shift, region[0, j], region[1, j])


@helper
def _moves_to_face(search: Search, sample: Population, rim: Population, region: Floats) -> bool:
    """Press the sample's points onto the faces in turn, and flatten the region if one wins."""
    faces = 2 * len(rim.x)
    first = int(uniform(search.generators) * faces)
    for lane in range(len(rim.cost)):
        copy_lane(sample, lane, rim, lane)
        j, side = divmod((first + lane) % faces, 2)
        rim.x[j, lane] = region[side, j]
    evaluate(search, rim)
    lane = best_lane(search, rim)
    if not beats(search, rim, lane, sample, best_lane(search, sample)):
        return False
    j, side = divmod((first + lane) % faces, 2)
    region[1 - side, j] = region[side, j]
    return True


@helper
def best_cluster_size(clustering: Clustering) -> int:
    """Given `costs` and their `order`, by Fisher's dynamic programme.

    The least sum of squares is the greatest gain, Σ (a cluster's sum)²/(its size).
    """
    costs, order, sums, gains, last_starts = clustering
    size, least = len(order), costs[order[0]]
    span = max(costs[order[-1]] - least, 1e-300)
    for end in range(1, size + 1):
        sums[end] = sums[end - 1] + (costs[order[end - 1]] - least) / span
        gains[0, end] = sums[end] * sums[end] / end
    for k in range(1, len(gains)):
        latest = size
        for end in range(size, k, -1):
            # The last cluster starts no earlier with more clusters, and no later with fewer costs.
            latest = min(latest, end - 1)
            gains[k, end] = -1
            for start in range(min(max(last_starts[k - 1, end], k), latest), latest + 1):
                total = sums[end] - sums[start]
                gain = gains[k - 1, start] + total * total / (end - start)
                if gain > gains[k, end]:
                    gains[k, end], last_starts[k, end] = gain, start
            latest = last_starts[k, end]
    end = size
    for k in range(len(gains) - 1, 0, -1):
        if last_starts[k, end] > 1:
            end = last_starts[k, end]
    return end


@helper
def shrink(region: Floats, x: Floats, cluster: Ints, best: Floats, margin: float) -> None:
    for j in range(len(x)):
        lower = upper = kept = best[j, 0]
        mean = 0.0
        for lane in cluster:
            lower, upper = min(lower, x[j, lane]), max(upper, x[j, lane])
            mean += x[j, lane] / len(cluster)
        extra = margin * (upper - lower)
        lower, upper = lower - extra, upper + extra
        half = _LONGEST_SIDE * (region[1, j] - region[0, j]) / 2
        if upper - lower > 2 * half:
            centre = min(max(mean, kept - half), kept + half)
            lower, upper = centre - half, centre + half
        region[0, j], region[1, j] = lower, upper
