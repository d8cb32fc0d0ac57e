"""What a search remembers, as arrays that compiled code and Python both see."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from nsco_numba import randomness
from nsco_numba.kernels.kernel import aligned, padded
from nsco_numba.kernels.tape import Words
from nsco_numba.landscape import Landscape
from nscolang.ir.functions import Floats
from nscolang.method import Task

UNLIMITED = 2**62
_HISTORY_LENGTH = 2048
_MOST_TRACED = 3
_LEAST_BUDGET = 10_000
_DEFAULT_TOLERANCE = 1e-10
_DEFAULT_CONFIRMATIONS = 20
_DEFAULT_WORK = 3 * 10**10
"""Evaluations times the words read for each: some seconds of running."""

_TALLY = np.dtype(
    [
        ("most_evaluations", "i8"),
        ("most_iterations", "i8"),
        ("most_confirmations", "i8"),
        ("tolerance", "f8"),
        ("good_enough", "f8"),  # A feasible cost this low ends the search.
        ("must_stop", "i8"),  # Set from another thread.
        ("evaluations", "i8"),
        ("iterations", "i8"),
        ("runs", "i8"),
        ("confirmations", "i8"),  # Runs that have ended at the best cost.
        ("confirmed_cost", "f8"),
        ("best_cost", "f8"),
        ("best_violation", "f8"),
        ("improvements", "i8"),
        ("history_length", "i8"),
        ("history_shift", "i8"),  # A row of the history stands for 2^shift improvements.
        ("has_equations", "i8"),
        ("leeway", "f8"),  # A violation that, for now, ranks as none.
        ("first_leeway", "f8"),
        ("lead_cost", "f8"),  # Of this run's best member, as is the next.
        ("lead_violation", "f8"),
        ("advances", "i8"),  # Times that the lead has changed in this run.
        ("idle", "i8"),  # Generations since it last did.
        ("first_evaluation", "i8"),  # Those used before this run, as is the next.
        ("first_iteration", "i8"),
        ("schedule_length", "i8"),  # Most evaluations of a run that follows a schedule.
        ("is_scheduled", "i8"),  # This run has asked for its `progress`.
    ]
)


class Population(NamedTuple):
    """Points `x[variable, lane]`. An undefined one has infinite cost and violation."""

    x: Floats
    cost: Floats
    violation: Floats

    @classmethod
    def of(cls, variables: int, size: int) -> Population:
        return cls(aligned(variables, size), aligned(size), aligned(size))


class Search(NamedTuple):
    tally: Any
    """One record of `_TALLY`."""
    generators: randomness.Generators
    lower: Floats
    upper: Floats
    """The box that an algorithm moves in. An integer's reaches ½ past its end values."""
    integer: Any
    start: Floats
    """NaN where the model gives none."""
    best: Floats
    history: Floats
    """Rows of evaluations used and best feasible cost, then the point if it is to be drawn."""
    is_equation: Any
    scales: Floats
    """The usual size of each row of `results`; 0 until one is seen."""
    kernel: int
    tape: Words
    work: Floats
    points: Floats
    results: Floats


def new_search(task: Task, landscape: Landscape, lanes: int) -> Search:
    """A search that evaluates at most `lanes` points at a time."""
    layout, kernel = task.problem.layout, landscape.kernel
    lower, upper = landscape.lower, landscape.upper
    points = aligned(layout.size, padded(lanes))
    points[:] = (lower / 2 + upper / 2)[:, None]
    tally = _new_tally(task, landscape)
    return Search(
        tally=tally,
        generators=randomness.seeded(task.options["seed"]),
        lower=lower - layout.integer / 2,
        upper=upper + layout.integer / 2,
        integer=layout.integer,
        start=np.clip(layout.start, lower, upper),
        best=np.zeros(layout.size),
        history=np.zeros((_HISTORY_LENGTH, 2 + layout.size * (layout.size <= _MOST_TRACED))),
        is_equation=landscape.is_equation,
        scales=np.zeros(kernel.rows),
        kernel=kernel.address,
        tape=kernel.stopping_at(tally["must_stop"]),
        work=kernel.workspace(),
        points=points,
        results=aligned(kernel.rows, padded(lanes)),
    )


def _new_tally(task: Task, landscape: Landscape) -> Any:
    tally = np.zeros(1, _TALLY)
    evaluations, iterations = task.options["evaluations"], task.options["iterations"]
    is_given = evaluations or iterations
    tally["most_evaluations"] = evaluations or (UNLIMITED if is_given else _budget(landscape))
    tally["most_iterations"] = iterations or UNLIMITED
    tally["most_confirmations"] = UNLIMITED if is_given else _DEFAULT_CONFIRMATIONS
    share = max(_budget(landscape) // _DEFAULT_CONFIRMATIONS, _LEAST_BUDGET)
    tally["schedule_length"] = UNLIMITED if is_given else share
    tally["tolerance"] = task.options["tolerance"] or _DEFAULT_TOLERANCE
    tally["good_enough"] = -np.inf if task.problem.objective else 0
    tally["has_equations"] = tally["first_leeway"] = landscape.is_equation.any()
    tally["best_cost"] = tally["best_violation"] = tally["confirmed_cost"] = np.inf
    return tally


def _budget(landscape: Landscape) -> int:
    """Counted in work and not in seconds, so that a seed repeats its run."""
    variables = len(landscape.lower)
    if landscape.kernel.calls_python:
        return 5_000 * (variables + 1)
    words = len(landscape.kernel.tape) + 16 * variables
    return max(min(200_000 * (variables + 1), _DEFAULT_WORK // words), _LEAST_BUDGET)
