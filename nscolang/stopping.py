"""When a solve must stop: at its time limit, or at Ctrl-C, which counts as running out of time."""

from __future__ import annotations

import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Stop:
    deadline: float = math.inf
    pressed: threading.Event = field(default_factory=threading.Event)


_CURRENT: ContextVar[Stop | None] = ContextVar("stop", default=None)


def current_stop() -> Stop:
    """That of the solve on this thread, for code that has no `Task`."""
    return _CURRENT.get() or Stop()


def is_past(deadline: float) -> bool:
    """Whether the deadline or Ctrl-C has come."""
    stop = _CURRENT.get()
    return time.monotonic() >= deadline or (stop is not None and stop.pressed.is_set())


@contextlib.contextmanager
def under(stop: Stop) -> Iterator[None]:
    token = _CURRENT.set(stop)
    try:
        yield
    finally:
        _CURRENT.reset(token)


@contextlib.contextmanager
def deferring_interrupt(pressed: threading.Event) -> Iterator[None]:
    """Turns Ctrl-C into a flag, so that a method can stop with its point. A second one raises."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def press(*_: Any) -> None:
        if pressed.is_set():
            raise KeyboardInterrupt
        pressed.set()

    signal.signal(signal.SIGINT, press)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
