"""A compiled kernel, and the way to one from expressions."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nsco_numba.kernels import machine
from nsco_numba.kernels.graph import Graph
from nsco_numba.kernels.lanes import WIDTH
from nsco_numba.kernels.tape import STOP_FLAG, Words, record
from nscolang.ir.functions import Floats
from nscolang.ir.lowering import Dataset, Lowering
from nscolang.ir.nodes import Node, Unknown

_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4, ctypes.c_int64, ctypes.c_int64)


@dataclass(frozen=True)
class Kernel:
    address: int
    tape: Words
    shortcut: Words
    """First words for the tape that skip the steps which rest on the steady inputs alone.

    They hold while those inputs, equal in all lanes, stay as the workspace last saw them.
    """
    slots: int
    rows: int
    bridges: tuple[Any, ...] = ()
    """The ways to the `extern` functions, whose addresses are on the tape."""

    @property
    def has_externs(self) -> bool:
        return bool(self.bridges)

    @property
    def calls_python(self) -> bool:
        return not all(bridge.is_native for bridge in self.bridges)

    def stopping_at(self, flag: Words) -> Words:
        """A tape that calls no function once `flag[0]` is set. One that raises sets it.

        The flag must live as long as the tape is in use.
        """
        if not self.bridges:
            return self.tape
        tape = self.tape.copy()
        tape[STOP_FLAG] = flag.ctypes.data
        return tape

    def workspace(self) -> Floats:
        """Room for one call at a time; each thread needs its own."""
        return aligned(self.slots * WIDTH)

    def __call__(self, points: Floats) -> Floats:
        """`results[row, lane]` from `points[variable, lane]`."""
        lanes = points.shape[1]
        stride = padded(lanes)
        inputs, results = aligned(len(points), stride), aligned(self.rows, stride)
        inputs[:, :lanes] = points
        flag = np.zeros(1, np.int64)
        arrays = self.stopping_at(flag), self.workspace(), inputs, results
        _SIGNATURE(self.address)(*(array.ctypes.data for array in arrays), stride, lanes)
        return results[:, :lanes]


def build_kernel(
    data: Dataset,
    unknowns: Sequence[Unknown],
    outputs: Callable[[Lowering[Any]], Iterable[Any]],
    steady: int = 0,
) -> Kernel:
    """The kernel from the unknowns' elements, in order, to the vectors that `outputs` lowers.

    The last `steady` elements seldom change.
    """
    ends = np.cumsum([0, *(unknown.size for unknown in unknowns)])
    graph = Graph(int(ends[-1]))
    point = {
        unknown: graph.take(graph.inputs, np.arange(start, stop))
        for unknown, start, stop in zip(unknowns, ends, ends[1:])
    }
    rows = graph.slots(graph.join(list(outputs(Lowering(data, graph, point)))))
    loops, tape, shortcut = record(graph, rows, steady)
    bridges = tuple(graph.bridges.values())
    return Kernel(machine.address_of(loops), tape, shortcut, graph.slot_count, len(rows), bridges)


def evaluate(node: Node, data: Dataset, point: Mapping[Unknown, Floats]) -> Floats:
    """What `data.evaluate(node, point)` gives, computed by a kernel."""
    kernel = build_kernel(data, list(point), lambda lowering: [lowering.lower(node)])
    column = np.concatenate([np.empty(0), *map(np.ravel, point.values())])[:, None]
    return kernel(column).reshape(node.shape)


def padded(lanes: int) -> int:
    return -(-lanes // WIDTH) * WIDTH


def aligned(*shape: int) -> Floats:
    """Zeros that start on a vector's boundary, so that no load straddles two cache lines."""
    size = math.prod(shape)
    memory = np.zeros(size + WIDTH)
    skipped = -(memory.ctypes.data // memory.itemsize) % WIDTH
    return memory[skipped : skipped + size].reshape(shape)
