"""Runs on a Dask cluster."""

from __future__ import annotations

import contextlib
from collections.abc import Generator, Sequence
from importlib.util import find_spec
from typing import Any

from nscolang.diagnostics import ModelError, error
from nscolang.studies.job import Outcome, Run, unanswered
from nscolang.studies.processes import perform, release

_CONNECT_SECONDS = 10


def on_cluster(
    study: str, job: bytes, runs: Sequence[Run], address: str
) -> Generator[tuple[Run, Outcome]]:
    with _connected(address) as client:
        from distributed import KilledWorker, as_completed

        # As a task and not scattered, the job outlives the worker that first held it.
        shipped = client.submit(bytes, job, key=f"nscolang-job-{study}")
        futures = {
            client.submit(perform, study, shipped, run, key=f"nscolang-run-{study}-{place}"): run
            for place, run in enumerate(runs)
        }
        try:
            for future in as_completed(futures, loop=client.loop):
                try:
                    outcome = future.result()
                except KilledWorker:
                    outcome = unanswered("crashed", "each Dask worker that took it died")
                except ModelError:
                    raise
                except Exception as fault:
                    message = f"the cluster at `{address}` failed: {type(fault).__name__}: {fault}"
                    hint = "it must stay up, with the same nscolang on its scheduler and workers"
                    raise error(message, hint=hint) from None
                yield futures[future], outcome
        finally:
            # A cluster that is gone has no processes to end.
            with contextlib.suppress(Exception):
                if client.status == "running":
                    client.cancel(list(futures))
                    client.run(release, study, on_error="ignore")


def _connected(address: str) -> Any:
    if find_spec("distributed") is None:
        raise error("a scheduler needs Dask", hint="install it: pip install distributed")
    from distributed import Client

    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as fault:
        raise error(f"cannot reach a Dask scheduler at `{address}`: {fault}") from None
