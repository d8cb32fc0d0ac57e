"""The frame round a tracking method: it changes the model, and keeps the score.

A method sees an `Arena`, and learns only what `measure` tells it. The epoch is the kernel's last
input, which the frame sets.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from nsco_numba.evaluation import call_kernel, outranks, place, total_violations
from nsco_numba.jit import helper, inlined
from nsco_numba.kernels.tape import Words
from nsco_numba.randomness import Generators
from nsco_numba.state import Population, Search
from nscolang.ir.functions import Floats

CLOCK = np.dtype([("epoch", "i8"), ("used", "i8")])
"""The epoch, from 0, and the evaluations used in it."""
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
    short_tape: Words
    """It skips what the epoch alone decides, which is left from the epoch's first call."""
    period: int
    first_epoch: int
    clock: Any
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
    has_equations: bool
    frame: Frame
    """For this module alone."""


@inlined
def is_running(arena: Arena) -> bool:
    tally = arena.frame.search.tally[0]
    return tally.evaluations < tally.most_evaluations and not tally.must_stop


@helper
def measure(arena: Arena, population: Population) -> None:
    """Set every cost and violation. Points past the last epoch count as undefined."""
    measure_first(arena, population, len(population.cost))


@inlined
def measure_first(arena: Arena, population: Population, count: int) -> None:
    """As `measure`, for the first lanes. An epoch can end between any two of them."""
    frame = arena.frame
    search = frame.search
    tally, clock, done = search.tally[0], frame.clock[0], 0
    while done < count and tally.evaluations < tally.most_evaluations:
        epoch, tape = clock.epoch, frame.short_tape
        if clock.used == 0:
            tape = search.tape
            for lane in range(search.points.shape[1]):
                search.points[-1, lane] = frame.first_epoch + epoch
        lanes = min(count - done, frame.period - clock.used)
        place(search, population, done, lanes)
        call_kernel(search.kernel, tape, search.work, search.points, search.results, lanes)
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
        clock.used += lanes
        if clock.used < frame.period:
            continue
        clock.epoch, clock.used = epoch + 1, 0
        if score.is_pictured:
            ended = frame.first_epoch + epoch
            call_kernel(
                frame.camera, search.tape, search.work, search.points, search.results, ended
            )
    for lane in range(done, count):
        population.cost[lane] = population.violation[lane] = math.inf
