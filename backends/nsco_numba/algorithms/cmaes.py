"""CMA-ES with active updates (Hansen, 2016), restarted with twice the points each time (IPOP).

A generation draws λ points m + σ·y, with y = A·z, z standard normal and A·Aᵀ = C. By rank, weights
w_i ∝ ln((λ + 1)/2) − ln i are positive for the better half. With ⟨·⟩ that half's weighted mean:

    m ← m + σ·⟨y⟩
    s ← (1 − c_s)·s + √(c_s·(2 − c_s)·μ)·⟨z⟩
    p ← (1 − c_p)·p + h·√(c_p·(2 − c_p)·μ)·⟨y⟩
    C ← (1 − c_1 − c_μ·Σ w_i)·C + c_1·p·pᵀ + c_μ·Σ w_i·y_i·y_iᵀ
    σ ← σ·exp((c_s/d)·(‖s‖/E‖z‖ − 1))

where μ = 1/Σ w_i² over that half, h is 0 while s is long, and a negative w_i is scaled by n/‖z_i‖².
A is Cholesky's factor (Krause and others, 2016). Lengths are in widths of the box, and space is
folded smoothly onto the box, so that a bound is like any other minimum.
"""

import math
from typing import NamedTuple

import numpy as np

from nsco_numba.driver import drive
from nsco_numba.evaluation import evaluate, outranks
from nsco_numba.jit import entry_point, helper
from nsco_numba.racing import is_outrun
from nsco_numba.randomness import fill_normal
from nsco_numba.runs import best_lane, end_run, next_generation, start_run
from nsco_numba.selection import rank_lanes
from nsco_numba.state import Population, Search
from nscolang.ir.functions import Floats, Ints
from nscolang.method import Answer, Task

_FIRST_STEP = 0.2
_MARGIN = 1e-6
"""The share of the box over which a fold bends. A wider bend curves valleys, and runs creep."""
_MOST_DOUBLINGS = 7
_MOST_SIZE = 4096


class _Rates(NamedTuple):
    mu: float
    c_s: float
    c_p: float
    c_1: float
    c_mu: float
    damping: float
    usual_length: float


class _Gaussian(NamedTuple):
    mean: Floats
    covariance: Floats
    """Only the lower triangle is kept."""
    factor: Floats
    paths: Floats
    """Rows s and p."""
    z: Floats
    y: Floats


def run(task: Task) -> Answer:
    sizes = doubling_sizes(task.options["population"] or usual_size(task.facts.size))
    return drive(task, sizes[-1], _restart, sizes)


def usual_size(variables: int) -> int:
    return 4 + int(3 * math.log(variables))


def doubling_sizes(first: int) -> list[int]:
    doubled = (first << k for k in range(1, _MOST_DOUBLINGS + 1))
    return [first, *(size for size in doubled if size <= _MOST_SIZE)]


def _restart(search: Search, sizes: list[int]) -> None:
    while run_once(search, sizes[search.tally["runs"][0] % len(sizes)]):
        pass


def run_once(search: Search, size: int) -> bool:
    """One run, from the best of `size` fresh points. False if the search was already over."""
    n = len(search.lower)
    steps = np.zeros((2, n, size))
    gaussian = _Gaussian(np.zeros(n), np.eye(n), np.eye(n), np.zeros((2, n)), steps[0], steps[1])
    scratch = np.zeros(size, np.int64), np.zeros(size)
    has_run: bool = _adapt(search, Population.of(n, size), gaussian, *_constants(n, size), *scratch)
    return has_run


def _constants(n: int, size: int) -> tuple[Floats, _Rates]:
    raw = np.log((size + 1) / 2 / np.arange(1, size + 1))
    good, bad = raw[raw > 0], raw[raw < 0]
    mu, bad_mu = (float(part.sum() ** 2 / (part @ part)) for part in (good, bad))
    c_s, c_p = (mu + 2) / (n + mu + 5), (4 + mu / n) / (n + 4 + 2 * mu / n)
    c_1 = 2 / ((n + 1.3) ** 2 + mu)
    c_mu = min(1 - c_1, 2 * (mu - 1.75 + 1 / mu) / ((n + 2) ** 2 + mu))
    # The last of these keeps the covariance positive definite.
    bad_sum = min(1 + c_1 / c_mu, 1 + 2 * bad_mu / (mu + 2), (1 - c_1 - c_mu) / (n * c_mu))
    weights = np.where(raw > 0, raw / good.sum(), -raw * bad_sum / bad.sum())
    damping = 1 + c_s + 2 * max(0, math.sqrt((mu - 1) / (n + 1)) - 1)
    usual_length = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
    return weights, _Rates(mu, c_s, c_p, c_1, c_mu, damping, usual_length)


@entry_point
def _adapt(
    search: Search,
    points: Population,
    gaussian: _Gaussian,
    ranked_weights: Floats,
    rates: _Rates,
    order: Ints,
    weights: Floats,
) -> bool:
    if not start_run(search, points):
        return False
    n, leader = len(points.x), best_lane(search, points)
    for i in range(n):
        gaussian.mean[i] = points.x[i, leader]
    step, best_cost, best_violation = _FIRST_STEP, math.inf, math.inf
    generation = best_generation = 0
    # Factoring takes n³ steps, and C changes little in this many generations.
    period = 1 + int(0.1 / (n * (rates.c_1 + rates.c_mu)))
    while next_generation(search, points):
        generation += 1
        _sample(search, gaussian, step, points.x)
        evaluate(search, points)
        rank_lanes(search, points, order)
        if is_outrun(search, points, order):
            break
        for rank in range(len(order)):
            weights[order[rank]] = ranked_weights[rank]
        length = _move(search, gaussian, step, weights, rates, generation)
        _reshape(gaussian, weights, rates)
        step *= math.exp(min(rates.c_s / rates.damping * (length - 1), 1.0))
        cost, violation = points.cost[order[0]], points.violation[order[0]]
        if outranks(cost, violation, best_cost, best_violation, search.tally[0].leeway):
            best_cost, best_violation, best_generation = cost, violation, generation
        is_stalled = generation - best_generation > 100 + 20 * n
        if is_stalled or (generation % period == 0 and not _factorise(gaussian)):
            end_run(search)
            break
    return True


@helper
def _sample(search: Search, gaussian: _Gaussian, step: float, x: Floats) -> None:
    fill_normal(search.generators, gaussian.z)
    for i in range(len(x)):
        y, lower, upper = gaussian.y[i], search.lower[i], search.upper[i]
        for lane in range(len(y)):
            y[lane] = 0
        for j in range(i + 1):
            factor, z = gaussian.factor[i, j], gaussian.z[j]
            for lane in range(len(y)):
                y[lane] += factor * z[lane]
        for lane in range(len(y)):
            x[i, lane] = _folded(gaussian.mean[i] + step * (upper - lower) * y[lane], lower, upper)


@helper
def _folded(value: float, lower: float, upper: float) -> float:
    """The value itself well inside the box; a parabola at each wall, and mirror images beyond."""
    margin = _MARGIN * (upper - lower)
    if lower + margin <= value <= upper - margin or margin == 0:
        return value
    width = upper - lower + 2 * margin
    depth = (value - lower + margin) % (2 * width)
    depth = min(depth, 2 * width - depth)
    if depth < 2 * margin:
        return lower + depth * (depth / (4 * margin))
    if depth > width - 2 * margin:
        return upper - (width - depth) * ((width - depth) / (4 * margin))
    return lower - margin + depth


@helper
def _move(
    search: Search, gaussian: _Gaussian, step: float, weights: Floats, rates: _Rates, age: int
) -> float:
    """Move the mean and both paths. Gives ‖s‖ over its usual length."""
    n, paths, c_s, c_p = len(gaussian.mean), gaussian.paths, rates.c_s, rates.c_p
    square = 0.0
    for i in range(n):
        z = _better_mean(gaussian.z[i], weights)
        paths[0, i] = (1 - c_s) * paths[0, i] + math.sqrt(c_s * (2 - c_s) * rates.mu) * z
        square += paths[0, i] * paths[0, i]
    length = math.sqrt(square) / rates.usual_length
    is_short = length < (1.4 + 2 / (n + 1)) * math.sqrt(1 - math.pow(1 - c_s, 2.0 * age))
    for i in range(n):
        y = _better_mean(gaussian.y[i], weights)
        paths[1, i] = (1 - c_p) * paths[1, i] + is_short * math.sqrt(c_p * (2 - c_p) * rates.mu) * y
        gaussian.mean[i] += step * (search.upper[i] - search.lower[i]) * y
    return length


@helper
def _better_mean(values: Floats, weights: Floats) -> float:
    total = 0.0
    for lane in range(len(values)):
        total += max(weights[lane], 0.0) * values[lane]
    return total


@helper
def _reshape(gaussian: _Gaussian, weights: Floats, rates: _Rates) -> None:
    n, y, p, covariance = len(gaussian.mean), gaussian.y, gaussian.paths[1], gaussian.covariance
    kept = 1 - rates.c_1
    for lane in range(len(weights)):
        kept -= rates.c_mu * weights[lane]
        if weights[lane] < 0:
            square = 0.0
            for i in range(n):
                square += gaussian.z[i, lane] * gaussian.z[i, lane]
            weights[lane] *= n / square
    for i in range(n):
        for j in range(i + 1):
            spread = 0.0
            for lane in range(len(weights)):
                spread += weights[lane] * y[i, lane] * y[j, lane]
            news = rates.c_1 * p[i] * p[j] + rates.c_mu * spread
            covariance[i, j] = kept * covariance[i, j] + news


@helper
def _factorise(gaussian: _Gaussian) -> bool:
    """False if rounding has left the covariance without a factor."""
    factor = gaussian.factor
    for i in range(len(factor)):
        for j in range(i + 1):
            rest = gaussian.covariance[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            factor[i, j] = rest / factor[j, j] if j < i else math.sqrt(rest)
        if not 0 < factor[i, i] < math.inf:
            return False
    return True
