"""What a run shows on standard error: a line that says it is alive, or the solvers' output."""

from __future__ import annotations

import contextlib
import ctypes
import os
import sys
import time
from collections.abc import Iterator
from dataclasses import replace

from nscolang.compiled import Call

_QUIET_SECONDS = 2


@contextlib.contextmanager
def with_progress(call: Call) -> Iterator[Call]:
    with _printing_to_standard_error(), _progress_line(call) as watched:
        yield watched


@contextlib.contextmanager
def _printing_to_standard_error() -> Iterator[None]:
    """Standard output is for the result alone, whatever Python or a solver's C code prints."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)


@contextlib.contextmanager
def _progress_line(call: Call) -> Iterator[Call]:
    if call.verbose or not sys.stderr.isatty():
        yield call
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    started, latest = time.monotonic(), "compiling"

    def report(text: str) -> None:
        nonlocal latest
        latest = text

    def line() -> Text:
        seconds = time.monotonic() - started
        text = f"{seconds:4.0f} s  {latest}" if seconds > _QUIET_SECONDS else ""
        return Text(text, no_wrap=True, overflow="ellipsis")

    with Live(console=Console(stderr=True), get_renderable=line, transient=True):
        yield replace(call, progress=report)
