"""The frame round a tracking method: it changes the model, and keeps the score.

A method sees an `Arena`, and learns only what `measure` tells it. The epoch is the kernel's last
input, which the frame sets.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from nsco_numba.evaluation import call_kernel, outranks, total_violations
from nsco_numba.jit import helper
from nsco_numba.randomness import Generators
from nsco_numba.state import Population, Search
from nscolang.ir.functions import Floats

SCORE = np.dtype(
    [
        ("cost", "f8"),  # Of the epoch's best point, as is the next.
        ("violation", "f8"),
        ("total", "f8"),  # The sum of the best feasible cost after each evaluation,
        ("terms", "i8"),  # and the evaluations that there was one after.
        ("is_pictured", "i8"),
    ]
)


class Frame(NamedTuple):
    search: Search
    period: int
    first_epoch: int
    violations: Floats
    """For the lanes that the kernel was last given."""
    scores: Any
    """A record of `SCORE` for each epoch."""
    bests: Floats
    """A point for each epoch."""
    camera: int
    """A function with a kernel's arguments, the last of them an epoch to take a picture of."""


class Arena(NamedTuple):
    lower: Floats
    upper: Floats
    """The box that a method moves in. An integer's reaches ½ past its end values."""
    integer: Any
    start: Floats
    """NaN where the model gives none."""
    generators: Generators
    frame: Frame
    """For this module alone."""


@helper
def is_running(arena: Arena) -> bool:
    tally = arena.frame.search.tally[0]
    return tally.evaluations < tally.most_evaluations and not tally.must_stop


@helper
def measure(arena: Arena, population: Population) -> None:
    """Set every cost and violation. Points past the last epoch count as undefined."""
    measure_first(arena, population, len(population.cost))


@helper
def measure_first(arena: Arena, population: Population, count: int) -> None:
    """As `measure`, for the first lanes. An epoch can end between any two of them."""
    frame = arena.frame
    search = frame.search
    tally, done = search.tally[0], 0
    while done < count and tally.evaluations < tally.most_evaluations:
        epoch = tally.evaluations // frame.period
        lanes = min(count - done, (epoch + 1) * frame.period - tally.evaluations)
        _place(search, population, done, lanes, frame.first_epoch + epoch)
        call_kernel(search.kernel, search.tape, search.work, search.points, search.results, lanes)
        if len(search.scales) > 1:
            total_violations(search, frame.violations, lanes)
        score = frame.scores[epoch]
        for lane in range(lanes):
            cost, violation = search.results[0, lane], frame.violations[lane]
            if not (abs(cost) < math.inf and violation < math.inf):
                cost = violation = math.inf
            population.cost[done + lane], population.violation[done + lane] = cost, violation
            if outranks(cost, violation, score.cost, score.violation, 0.0):
                score.cost, score.violation = cost, violation
                for i in range(len(search.lower)):
                    frame.bests[epoch, i] = search.points[i, lane]
            if score.violation == 0:
                score.total += score.cost
                score.terms += 1
        tally.evaluations += lanes
        done += lanes
        if score.is_pictured and tally.evaluations % frame.period == 0:
            ended = frame.first_epoch + epoch
            call_kernel(
                frame.camera, search.tape, search.work, search.points, search.results, ended
            )
    for lane in range(done, count):
        population.cost[lane] = population.violation[lane] = math.inf


@helper
def _place(search: Search, population: Population, first: int, lanes: int, epoch: int) -> None:
    """Give the kernel the epoch, and the nearest points that keep to bounds and integers."""
    size = len(search.lower)
    for lane in range(lanes):
        for i in range(size):
            x, lower, upper = population.x[i, first + lane], search.lower[i], search.upper[i]
            if search.integer[i]:
                x, lower, upper = np.floor(x + 0.5), lower + 0.5, upper - 0.5
            search.points[i, lane] = min(x, upper) if x > lower else lower
        search.points[size, lane] = epoch
