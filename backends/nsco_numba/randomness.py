"""Random numbers from xoshiro256+ generators, which step together as a vector."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from nsco_numba.jit import helper
from nsco_numba.kernels.lanes import WIDTH, WORD
from nsco_numba.rows import Row, Stream, rowwise
from nscolang.ir.functions import Floats

Generators = NDArray[np.uint64]


def seeded(seed: int) -> Generators:
    return np.random.SeedSequence(seed).generate_state(8 * WIDTH).view(np.uint64)


@helper
def fill(state: Generators, numbers: Floats) -> None:
    """Fill an array with numbers in [0, 1)."""
    if _is_contiguous(numbers):
        _fill(numbers, state)
    else:
        for k in range(numbers.size):
            numbers.flat[k] = uniform(state)


@rowwise
def _fill(numbers: Row, stream: Stream) -> None:
    numbers.set(stream.uniform())


@helper
def fill_normal(state: Generators, numbers: Floats) -> None:
    """Fill a contiguous array with standard normal numbers, by Box and Muller's transform."""
    fill(state, numbers)
    flat = numbers.flat
    for k in range(0, numbers.size - 1, 2):
        radius, angle = math.sqrt(-2 * math.log(1 - flat[k])), math.tau * flat[k + 1]
        flat[k], flat[k + 1] = radius * math.cos(angle), radius * math.sin(angle)
    if numbers.size % 2:
        flat[numbers.size - 1] = normal(state)


@helper
def uniform(state: Generators) -> float:
    return _draw(state)


@helper
def normal(state: Generators) -> float:
    return math.sqrt(-2 * math.log(1 - uniform(state))) * math.cos(math.tau * uniform(state))


@intrinsic
def _is_contiguous(typing_context: Any, array: Any) -> Any:
    return types.boolean(array), lambda *_: ir.IntType(1)(array.layout == "C")


@intrinsic
def _draw(typing_context: Any, state: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        stream = Stream(builder, context.make_array(state)(context, builder, args[0]).data)
        numbers = stream.uniform()
        stream.save()
        return builder.extract_element(numbers.value, WORD(0))

    return types.float64(state), emit
