"""Runs a compiled algorithm on a task, and turns what it found into an answer."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any

from nsco_numba.landscape import survey
from nsco_numba.polish import polished
from nsco_numba.state import Search, new_search
from nsco_numba.threads import shared, threads_for
from nscolang.method import Answer, Status, Task, Trace
from nscolang.verify.static import check_point

_POLL_SECONDS = 0.1
_SEARCH_SHARE = 0.9
"""Of a time limit. The rest is left for the polish."""


def drive(task: Task, lanes: int, algorithm: Callable[..., None], *arguments: Any) -> Answer:
    """Run `algorithm(search, *arguments)`, which evaluates at most `lanes` points at a time."""
    landscape = survey(task.facts)
    search = new_search(task, landscape, lanes)
    # The polish needs derivatives, which an `extern` function does not give.
    will_polish = task.options["polish"] and "extern" not in task.problem.features
    started = time.monotonic()
    deadline = started + task.seconds_left * (_SEARCH_SHARE if will_polish else 1)
    with shared(landscape.kernel, threads_for(landscape.kernel, lanes)) as address:
        search = search._replace(kernel=address)
        interrupted = watch(
            task,
            search,
            deadline,
            lambda: algorithm(search, *arguments),
            lambda: _progress(task, search),
        )
    answer = _answer(task, search)
    answer.solver_seconds, answer.interrupted = time.monotonic() - started, interrupted
    if will_polish and not interrupted:
        answer = polished(task, answer, cost_scale=search.scales[0])
    # Only now, or a near miss that gains from its violation would beat the polish.
    if answer.status is Status.NOT_FOUND and _passes(task, answer):
        return _as_found(task, answer)
    return answer


def watch(
    task: Task,
    search: Search,
    deadline: float,
    work: Callable[[], None],
    progress: Callable[[], str],
) -> bool:
    """Compiled code never sees a signal, so it gets a thread. Says if Ctrl-C ended it."""
    interrupted = False
    with ThreadPoolExecutor(1) as pool:
        try:
            running = pool.submit(work)
            while not task.pressed.is_set() and (left := deadline - time.monotonic()) > 0:
                if wait([running], min(left, _POLL_SECONDS)).done:
                    break
                task.progress(progress())
        except KeyboardInterrupt:
            interrupted = True
        finally:
            search.tally["must_stop"] = True
    if not interrupted:
        running.result()
    return interrupted or task.pressed.is_set()


def _objective(task: Task, cost: float) -> float | None:
    goal = task.problem.objective
    return goal.sign * float(cost) + 0.0 if goal else None


def _progress(task: Task, search: Search) -> str:
    tally = search.tally[0]
    if not tally["evaluations"]:
        return "compiling the search"
    objective = _objective(task, tally["best_cost"])
    is_found = objective is not None and tally["best_violation"] == 0
    best = f"best {objective:.8g}" if is_found else "no feasible point yet"
    return f"{tally['evaluations']:,} evaluations, {best}"


def _answer(task: Task, search: Search) -> Answer:
    tally, goal = search.tally[0], task.problem.objective
    evaluations = int(tally["evaluations"])
    answer = Answer(
        Status.NOT_FOUND,
        iterations=int(tally["iterations"]),
        evaluations=evaluations,
        stats={"runs": int(tally["runs"])},
    )
    if tally["best_violation"] == math.inf:
        answer.message = f"the model is undefined at all {evaluations:,} points tried"
        return answer
    answer.point, answer.objective = search.best, _objective(task, tally["best_cost"])
    # Once an `extern` function has raised, the check cannot run.
    fault = task.problem.data.externs.fault
    if tally["best_violation"] > 0 or not (fault or _passes(task, answer)):
        answer.message = f"none of the {evaluations:,} points tried is feasible"
        return answer
    history = search.history[: tally["history_length"]]
    if goal:
        answer.history = [(int(used), goal.sign * cost) for used, cost in history[:, :2].tolist()]
    if history.shape[1] > 2:
        answer.traces = [Trace("evaluations", history[:, 0], history[:, 2:])]
    return _as_found(task, answer)


def _passes(task: Task, answer: Answer) -> bool:
    """The search only estimates each constraint's scale, so the check has the last word."""
    if task.problem.data.externs.fault:
        return False
    return answer.point is not None and check_point(task.facts, answer.point).passed


def _as_found(task: Task, answer: Answer) -> Answer:
    status = Status.FEASIBLE if task.problem.objective else Status.SOLVED
    return replace(answer, status=status, message=None)
