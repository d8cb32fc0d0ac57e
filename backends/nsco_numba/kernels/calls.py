"""The routine by which a kernel calls an `extern` function, once for each live lane that needs it.

Its words are: the addresses of the function and of its fallback, the first slot of scratch room,
the number of calls, the elements in each one's arguments, whether it has run yet, and then a row
for each call. A row has the slots of its condition, of its memo and of its arguments. A memo is two
slots, "is known" and the value, and calls with the same arguments share one.
"""

import functools
import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from nsco_numba.jit import callback, helper
from nsco_numba.kernels.lanes import WIDTH, WORD
from nsco_numba.kernels.routines import SIGNATURE, past

_HAS_RUN, _ROWS_START = 5, 6


@functools.cache
def address() -> int:
    return callback(_call_each, SIGNATURE).address


@intrinsic
def _fails(typing_context: Any, function: Any, arguments: Any, result: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(WORD, [args[1].type, args[2].type])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])

    return types.int64(function, arguments, result), emit


@helper
def _gather(work: Any, slots: Any, count: int, lane: int, arguments: Any) -> bool:
    """Put the arguments side by side. Says whether all are defined."""
    is_defined = True
    for k in range(count):
        arguments[k] = work[slots[k] * WIDTH + lane]
        is_defined &= not math.isnan(arguments[k])
    return is_defined


def _call_each(work: Any, first: int, words: Any, lanes: int, stop: Any) -> None:
    arguments, size = past(work, words[2] * WIDTH), words[4]
    for lane in range(lanes):
        for call in range(words[3]):
            row = past(words, _ROWS_START + call * (size + 2))
            memo, slots = past(work, row[1] * WIDTH + lane), past(row, 2)
            value = past(memo, WIDTH)
            if work[row[0] * WIDTH + lane] == 1 and not memo[0]:
                memo[0] = 1
                # Compiled code cannot say what it raised, so the fallback calls it from Python.
                for attempt in range(2):
                    # However short the time limit, one point is evaluated.
                    is_stopped = stop[0] and words[_HAS_RUN]
                    if is_stopped or not _gather(work, slots, size, lane, arguments):
                        break
                    if not _fails(words[attempt], arguments, value):
                        break
                    value[0] = math.nan
                    if words[attempt] == words[1]:
                        stop[0] = 1
            work[(first + call) * WIDTH + lane] = value[0]
        words[_HAS_RUN] = 1
