"""The program of a process that solves: a job comes on standard input, and then its runs."""

from __future__ import annotations

import contextlib
import math
import os
import pickle
import queue
import tempfile
import threading
from pathlib import Path
from types import ModuleType
from typing import IO, Any

import numpy as np

from nscolang.compiled import Call, Compiled
from nscolang.diagnostics import ModelError
from nscolang.method import Status
from nscolang.result import Result
from nscolang.series import elements, grid_axes
from nscolang.studies.job import Job, Outcome, Run, unanswered
from nscolang.supplied import load_module

_MOST_ELEMENTS = 50
_WARM_UP = {"evaluations": 200, "time_limit": 2.0}
_IDLE_SECONDS = 600
"""A cluster outlives a client that was killed, and must not keep its processes for ever."""


class Bench:
    """The models of a job, each compiled once."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._modules = tuple(_module(Path(path), text) for path, text in job.scripts.items())
        self._models = {}
        for name, subject in job.subjects.items():
            self._models[name] = Compiled(subject.source, subject.folder)
            self._models[name].pin_tables(subject.tables)

    def warm_up(self, run: Run) -> None:
        """Loads and compiles the method. The user's functions may be dear, and are not called."""
        blanks = dict.fromkeys(self._job.subjects[run.model].externs, lambda *arguments: 0.0)
        call = Call(self._data(run), run.method, {**run.options, **_WARM_UP}, functions=blanks)
        # The run itself reports whatever is wrong.
        with contextlib.suppress(Exception):
            self._models[run.model].solve(call)

    def solve(self, run: Run) -> Outcome:
        declared, compiled = self._job.subjects[run.model].externs, self._models[run.model]
        functions = {name: f for name, f in self._job.functions.items() if name in declared}
        call = Call(
            self._data(run), run.method, run.options, functions=functions, modules=self._modules
        )
        # Or an answer would depend on which runs this worker happened to get before.
        compiled.forget_answers()
        try:
            return _outcome(compiled.solve(call)[0], with_outputs=bool(run.point))
        except ModelError as fault:
            return unanswered("error", fault.diagnostics[0].message)
        except Exception as fault:
            return unanswered("failed", f"{type(fault).__name__}: {fault}")

    def _data(self, run: Run) -> dict[str, Any]:
        return {**self._job.data, **run.point}


def _module(path: Path, text: bytes) -> ModuleType:
    """In its own place if this machine has it, so that it finds the files beside it."""
    if path.is_file() and path.read_bytes() == text:
        return load_module(str(path))
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, path.name)).write_bytes(text)
        return load_module(str(copy))


def _outcome(result: Result, with_outputs: bool) -> Outcome:
    is_feasible, evaluations = Status(result.status).is_answer, result.stats["evaluations"]
    has_objective = is_feasible and result.objective is not None
    return {
        "status": result.status,
        "message": result.message,
        "feasible": is_feasible,
        "objective": float(np.mean(result.objective)) if has_objective else None,
        "method": result.method,
        "seconds": result.stats["seconds"],
        "evaluations": None if evaluations is None else int(evaluations),
        "history": [[int(n), float(best)] for n, best in result.history if math.isfinite(best)],
        "outputs": _outputs(result) if with_outputs and is_feasible else {},
    }


def _outputs(result: Result) -> dict[str, Any]:
    """The unknowns and reports that fit in a row, element by element."""
    return {
        title: np.asarray(value).item()
        for group in ("reports", "values")
        for name, array in getattr(result, group).items()
        if array is not None
        and np.size(array) <= _MOST_ELEMENTS
        and not grid_axes(result, group, name)
        for title, value in elements(result, group, name)
    }


def _listen(channel: IO[bytes], inbox: queue.SimpleQueue[Any]) -> None:
    """Ends the process, even in the middle of a run, once nobody waits for it."""
    try:
        while True:
            inbox.put(pickle.load(channel))
    finally:
        os._exit(0)


def main() -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Whatever a solver or a user's function prints or reads must stay off the two channels.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()

    def reply(message: Any) -> None:
        pickle.dump(message, replies)
        replies.flush()

    try:
        bench = Bench(pickle.loads(inbox.get()))
    except Exception as fault:
        reply(str(fault).removeprefix("error: "))
    else:
        reply(None)
        with contextlib.suppress(queue.Empty):
            while True:
                action, run = inbox.get(timeout=_IDLE_SECONDS)
                reply(getattr(bench, action)(run))
    os._exit(0)


if __name__ == "__main__":
    main()
