"""Runs a compiled tracking method inside the frame, and turns the score into an answer."""

from __future__ import annotations

import ctypes
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from nsco_numba.driver import watch
from nsco_numba.kernels.kernel import aligned, padded
from nsco_numba.kernels.tape import STOP_FLAG
from nsco_numba.landscape import survey
from nsco_numba.state import Search, new_search
from nsco_numba.threads import CALL
from nsco_numba.tracking.frame import CLOCK, SCORE, Arena, Frame
from nscolang.ir.epochs import with_epoch_input
from nscolang.ir.functions import Floats
from nscolang.method import Answer, Snapshot, Status, Task, Tracking

_SNAPSHOTS = 4

Sketch = Callable[[int, Floats], Snapshot]
"""A copy of a method's state, given the epoch that has just ended and the box's sides."""


def follow(
    task: Task,
    lanes: int,
    algorithm: Callable[..., None],
    *arguments: Any,
    sketch: Sketch | None = None,
) -> Answer:
    """Run `algorithm(arena, *arguments)`, which measures at most `lanes` points at a time."""
    epochs = task.problem.epochs
    assert epochs is not None
    landscape = survey(task.facts, with_epoch_input(task.problem))
    search = new_search(task, landscape, lanes)
    search = search._replace(points=aligned(task.facts.size + 1, padded(lanes)))
    search.tally["most_evaluations"] = epochs.size * epochs.every
    scores = np.zeros(epochs.size, SCORE)
    scores["cost"] = scores["violation"] = np.inf
    if sketch:
        scores["is_pictured"][np.linspace(0, epochs.size - 1, _SNAPSHOTS).astype(int)] = True
    bests = np.full((epochs.size, task.facts.size), np.nan)
    snapshots: list[Snapshot] = []

    def take_picture(*words: int) -> None:
        assert sketch is not None
        snapshots.append(sketch(words[-1], search.upper - search.lower))

    def progress() -> str:
        used = int(search.tally[0]["evaluations"])
        epoch = min(epochs.first + used // epochs.every, epochs.last)
        return f"epoch {epoch} of {epochs.first}..{epochs.last}" if used else "compiling the search"

    callback = CALL(take_picture)
    camera = int(ctypes.cast(callback, ctypes.c_void_p).value or 0)
    started = time.monotonic()
    short_tape = search.tape.copy()
    short_tape[:STOP_FLAG] = landscape.kernel.shortcut
    clock = np.zeros(1, CLOCK)
    frame = Frame(
        search, short_tape, epochs.every, epochs.first, clock, aligned(lanes), scores, bests, camera
    )
    box = search.lower, search.upper, search.integer, search.start
    arena = Arena(*box, search.generators, bool(landscape.is_equation.any()), frame)
    interrupted = watch(task, search, task.deadline, lambda: algorithm(arena, *arguments), progress)
    answer = _answer(task, search, frame, tuple(snapshots))
    return replace(answer, solver_seconds=time.monotonic() - started, interrupted=interrupted)


def _answer(task: Task, search: Search, frame: Frame, snapshots: tuple[Snapshot, ...]) -> Answer:
    goal, scores = task.problem.objective, frame.scores
    assert goal is not None
    evaluations = int(search.tally[0]["evaluations"])
    is_defined = np.isfinite(scores["violation"])
    if not is_defined.any():
        message = f"the model is undefined at all {evaluations:,} points tried"
        message = message if evaluations else "the run was stopped before its first evaluation"
        return Answer(Status.NOT_FOUND, evaluations=evaluations, message=message)
    objectives = np.where(is_defined, goal.sign * scores["cost"] + 0.0, np.nan)
    terms = np.where(scores["terms"] > 0, scores["terms"], np.nan)
    tracking = Tracking(frame.bests, objectives, goal.sign * scores["total"] / terms, snapshots)
    return Answer(Status.FEASIBLE, evaluations=evaluations, tracking=tracking)
