"""What the methods of simulation share: the tolerance, the clock and the form of an answer."""

from __future__ import annotations

import functools
import time
import warnings
from collections.abc import Callable

import numpy as np

from nsco_scipy.fitting import Table
from nsco_scipy.newton import Stopped
from nsco_scipy.system import System
from nscolang.ir.functions import Floats
from nscolang.method import Answer, Status, Task

Runner = Callable[[Task], Answer]


def tolerance_of(task: Task) -> float:
    return task.options["tolerance"] or 1e-6


def simulation(run: Runner) -> Runner:
    """Times a run, keeps it quiet, and turns `Stopped` into a status."""

    @functools.wraps(run)
    def guarded(task: Task) -> Answer:
        started = time.monotonic()
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                answer = run(task)
            except Stopped as reason:
                answer = Answer(Status.NOT_FOUND, message=str(reason))
        answer.solver_seconds = time.monotonic() - started
        return answer

    return guarded


def require_time(task: Task, moment: str) -> None:
    if task.seconds_left == 0:
        raise Stopped(f"the time limit was reached at {moment}")


def table_of(system: System, levels: Callable[[Floats], Floats]) -> Table:
    has_algebraic = bool(system.form.algebraic)

    def table(times: Floats) -> Floats:
        rows = levels(times.ravel())
        if has_algebraic:
            inside = np.clip(times, *system.inside(times[:, :1], times[:, -1:]))
            rows = np.hstack([rows, system.algebraic(inside.ravel(), rows)])
        return rows.reshape(*times.shape, -1)

    return table
