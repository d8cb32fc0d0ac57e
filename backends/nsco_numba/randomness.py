"""Random numbers from many xoshiro256+ generators, which step together as vectors."""

import math

import numpy as np
from numpy.typing import NDArray

from nsco_numba.jit import helper
from nscolang.ir.functions import Floats

Generators = NDArray[np.uint64]
_STREAMS = 64


def seeded(seed: int) -> Generators:
    return np.random.SeedSequence(seed).generate_state(8 * _STREAMS).view(np.uint64)


@helper
def fill(state: Generators, numbers: Floats) -> None:
    """Fill a contiguous array with numbers in [0, 1). Large ones are the quickest."""
    flat = numbers.flat
    for first in range(0, numbers.size, _STREAMS):
        for k in range(min(_STREAMS, numbers.size - first)):
            flat[np.uintp(first + k)] = _step(state, k)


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
    return _step(state, 0)


@helper
def normal(state: Generators) -> float:
    return math.sqrt(-2 * math.log(1 - uniform(state))) * math.cos(math.tau * uniform(state))


@helper
def _step(state: Generators, k: int) -> float:
    a, b = state[k], state[k + _STREAMS]
    c, d = state[k + 2 * _STREAMS] ^ a, state[k + 3 * _STREAMS]
    # The top 52 bits become the mantissa of a number in [1, 2).
    bits = (a + d) >> np.uint64(12) | np.uint64(0x3FF << 52)
    d ^= b
    state[k], state[k + _STREAMS] = a ^ d, b ^ c
    state[k + 2 * _STREAMS] = c ^ (b << np.uint64(17))
    state[k + 3 * _STREAMS] = d << np.uint64(45) | d >> np.uint64(19)
    return np.uint64(bits).view(np.float64) - 1
