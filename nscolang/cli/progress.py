"""A line on the terminal that shows a long run is alive."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Iterator
from dataclasses import replace

from rich.console import Console
from rich.live import Live
from rich.text import Text

from nscolang.compiled import Call

_QUIET_SECONDS = 2


@contextlib.contextmanager
def with_progress(call: Call) -> Iterator[Call]:
    if call.verbose or not sys.stderr.isatty():
        yield call
        return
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
