"""What the routines that kernels call have in common."""

from typing import Any

from numba import types
from numba.extending import intrinsic

_REALS, _WORDS = types.CPointer(types.float64), types.CPointer(types.int64)

SIGNATURE = types.void(_REALS, types.int64, _WORDS, types.int64, _WORDS)
"""The workspace, the first slot of the results, the words, the live lanes, and the stop flag."""


@intrinsic
def past(typing_context: Any, pointer: Any, count: Any) -> Any:
    return pointer(pointer, count), lambda context, builder, _, args: builder.gep(args[0], args[1:])
