"""Seeing a study's runs through: those that its journal lacks, here or on a cluster."""

from __future__ import annotations

import contextlib
import os
import uuid
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path

import cloudpickle

from nscolang.diagnostics import error
from nscolang.saving import check_target
from nscolang.studies.cluster import on_cluster
from nscolang.studies.job import Job, Outcome, Run, require_count
from nscolang.studies.journal import Journal
from nscolang.studies.processes import perform, release
from nscolang.studies.study import FORMATS


@dataclass(frozen=True)
class Venue:
    """Where a study runs and is written. None of it changes the numbers."""

    out: Path | None = None
    workers: int | None = None
    scheduler: str | None = None
    progress: Callable[[str], None] = lambda text: None
    notice: Callable[[str], None] = lambda text: None

    def __post_init__(self) -> None:
        if self.out is not None:
            check_target(self.out, FORMATS)
        if self.workers is not None:
            require_count(self.workers, "workers")
            if self.scheduler is not None:
                raise error("`workers` counts local processes, and cannot go with `scheduler`")


def outcomes_of(job: Job, runs: Sequence[Run], journal: Journal, venue: Venue) -> list[Outcome]:
    """In the order of `runs`."""
    waiting = [run for run in runs if run.key not in journal.outcomes]
    done = len(runs) - len(waiting)
    if done:
        venue.notice(f"{done} of {len(runs)} runs are taken from `{journal.path}`")
    if waiting:
        venue.progress(f"{done} of {len(runs)} runs")
        with contextlib.closing(_as_they_end(job, waiting, venue)) as ended:
            for count, (run, outcome) in enumerate(ended, done + 1):
                journal.record(run.key, outcome)
                venue.progress(f"{count} of {len(runs)} runs")
    return [journal.outcomes[run.key] for run in runs]


def _as_they_end(job: Job, runs: Sequence[Run], venue: Venue) -> Generator[tuple[Run, Outcome]]:
    try:
        packed = cloudpickle.dumps(job)
    except Exception as fault:
        raise error(f"the data or a function cannot be sent to a worker: {fault}") from None
    study = uuid.uuid4().hex
    if venue.scheduler is not None:
        yield from on_cluster(study, packed, runs, venue.scheduler)
        return
    pool = ThreadPoolExecutor(venue.workers or _cores())
    try:
        futures = {pool.submit(perform, study, packed, run): run for run in runs}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        release(study)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
