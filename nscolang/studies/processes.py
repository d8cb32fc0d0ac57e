"""Runs in processes of their own, which may crash or hang and be replaced.

A local thread and a Dask worker both call `perform`, and so give the same numbers. The processes
are not `multiprocessing`'s, which would run an unguarded script again, and which Dask forbids.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from typing import Any

from nscolang.diagnostics import error
from nscolang.studies.job import Outcome, Run, unanswered

_GRACE_SECONDS, _GRACE_SHARE = 3, 0.25
"""Beyond a time limit, for the method to stop and its answer to be checked."""
_WARM_UP_SECONDS = 300
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class _Ended(Exception):
    """The process gave no reply."""


class _Process:
    def __init__(self) -> None:
        self._child: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", "nscolang.studies.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_ONE_THREAD | os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            # Ctrl-C must not reach it, or a run cut short would be recorded as a whole one.
            start_new_session=True,
        )
        self._has_job = self._is_late = False
        self._warm: set[tuple[str, str | None]] = set()

    @property
    def is_alive(self) -> bool:
        return self._child.poll() is None

    def perform(self, job: bytes, run: Run) -> Outcome:
        if not self._has_job:
            self._load(job)
        started = time.monotonic()
        try:
            if run.is_timed and (run.model, run.method) not in self._warm:
                self._ask(("warm_up", run), _WARM_UP_SECONDS)
                self._warm.add((run.model, run.method))
                started = time.monotonic()
            limit = run.time_limit
            return self._ask(("solve", run), limit and limit * (1 + _GRACE_SHARE) + _GRACE_SECONDS)
        except _Ended as cause:
            status = "timed_out" if self._is_late else "crashed"
            return unanswered(status, str(cause), time.monotonic() - started)

    def _load(self, job: bytes) -> None:
        try:
            fault = self._ask(job, None)
        except _Ended as cause:
            fault = str(cause)
        if fault:
            raise error(f"a worker cannot load the study: {fault}")
        self._has_job = True

    def _ask(self, message: Any, seconds: float | None) -> Any:
        alarm = threading.Timer(min(seconds or 0, threading.TIMEOUT_MAX), self._time_out)
        alarm.daemon = True
        if seconds:
            alarm.start()
        try:
            pickle.dump(message, self._child.stdin)
            self._child.stdin.flush()
            return pickle.load(self._child.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.close()
            raise _Ended(self._cause_of_end()) from None
        finally:
            alarm.cancel()

    def _time_out(self) -> None:
        self._is_late = True
        self._child.kill()

    def _cause_of_end(self) -> str:
        if self._is_late:
            return "it did not stop at its time limit, and was ended"
        code = self._child.returncode
        how = f"signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"status {code}"
        return f"its process ended with {how}"

    def close(self) -> None:
        self._child.kill()
        self._child.wait()
        for pipe in (self._child.stdin, self._child.stdout):
            with contextlib.suppress(OSError):
                pipe.close()


_lock = threading.Lock()
_processes: dict[str, dict[int, _Process]] = {}
"""For each study, the process of each thread."""
_released: set[str] = set()


def perform(study: str, job: bytes, run: Run) -> Outcome:
    with _lock:
        if study in _released:
            raise error("the study has ended")
        own, thread = _processes.setdefault(study, {}), threading.get_ident()
        if thread not in own or not own[thread].is_alive:
            own[thread] = _Process()
    return own[thread].perform(job, run)


def release(study: str) -> None:
    """Ends the processes of a study, busy or not."""
    with _lock:
        _released.add(study)
        own = _processes.pop(study, {})
    for process in own.values():
        process.close()
