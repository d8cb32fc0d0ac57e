"""A costly kernel's lanes, shared among threads.

Lanes do not affect each other, and all else stays on one thread, so the run is the same.
"""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numba

from nsco_numba.kernels.kernel import Kernel, padded
from nsco_numba.kernels.lanes import WIDTH

_LEAST_SHARE = 400_000
"""Words of tape that a thread must read in one call: some ten times the cost of waking it."""
CALL = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 6)


def threads_for(kernel: Kernel, lanes: int) -> int:
    """One where more would not pay, or where a user's function might not be safe on more."""
    vectors = padded(lanes) // WIDTH
    worthwhile = 1 if kernel.has_externs else vectors * len(kernel.tape) // _LEAST_SHARE
    return max(min(worthwhile, vectors, numba.config.NUMBA_NUM_THREADS), 1)


@contextmanager
def shared(kernel: Kernel, threads: int) -> Iterator[int]:
    """The address of a function that does the kernel's work on this many threads."""
    if threads == 1:
        yield kernel.address
        return
    call, spaces = CALL(kernel.address), [kernel.workspace() for _ in range(threads - 1)]

    def share(tape: int, work: int, points: int, results: int, stride: int, lanes: int) -> None:
        step = padded(-(-lanes // threads))

        def run(first: int, space: int) -> None:
            skip = first * ctypes.sizeof(ctypes.c_double)
            call(tape, space, points + skip, results + skip, stride, min(step, lanes - first))

        firsts = range(step, lanes, step or 1)
        others = [pool.submit(run, k, space.ctypes.data) for k, space in zip(firsts, spaces)]
        run(0, work)
        for other in others:
            other.result()

    callback = CALL(share)
    with ThreadPoolExecutor(threads - 1) as pool:
        yield int(ctypes.cast(callback, ctypes.c_void_p).value or 0)
