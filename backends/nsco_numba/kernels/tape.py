"""A graph as its distinct loops, which become code, and a tape, which holds all else.

The tape is one flat array of 64-bit words: whole numbers, and the bits of reals.

    header    inputs, outputs, steps, where the steps start, the address of the stop flag
    outputs   the slot of each
    options   the tables that `Choice` steps look into
    steps     each: its loop's number, its first slot, its length, then
                element by element: a row of operands for each result
                a fold: the number of terms in each result, then a row for each term
                a routine: its address, the number of its words, and those
    flag      the stop flag, unless the header points to another

Sizes, positions and numbers are all on the tape, so the code depends on none of them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nsco_numba.kernels.graph import Choice, Fold, Graph, Routine, Step, Stored
from nscolang.ir.functions import Floats, Ints

Words = NDArray[np.int64]
Formula = tuple[Any, ...]
"""An operation's name and the formulas of its arguments; or `SLOT` or `NUMBER`."""

SLOT: Formula = ("slot",)
NUMBER: Formula = ("number",)
HEADER_LENGTH = 5
STOP_FLAG = 4

_MOST_FUSED = 32
"""Operations in one loop."""
_MOST_COMPILED = 1500
"""Operations in all loops. Past it nothing is fused, which leaves a few dozen loops."""


@dataclass(frozen=True)
class Loop:
    formula: Formula | None
    """None for the call of a routine."""
    fold: str | None = None


def record(graph: Graph, outputs: Ints, steady: int = 0) -> tuple[tuple[Loop, ...], Words, Words]:
    """The loops, the tape, and the header of a tape that skips what only `steady` inputs change.

    Those inputs are the last ones.
    """
    early = _steady_steps(graph, steady)
    _limit_fusion(graph, _MOST_FUSED)
    recorder = _Recorder(graph, outputs, early)
    if sum(_size(loop.formula) for loop in recorder.loops if loop.formula) > _MOST_COMPILED:
        _limit_fusion(graph, 1)
        recorder = _Recorder(graph, outputs, early)
    return tuple(recorder.loops), recorder.tape, recorder.shortcut


def _steady_steps(graph: Graph, steady: int) -> set[Step]:
    """The steps that rest on the last inputs alone. Those that others use are stored."""
    found: set[Step] = set()
    if not steady:
        return found
    is_steady_slot = np.zeros(graph.slot_count, bool)
    is_steady_slot[len(graph.inputs) - steady : len(graph.inputs)] = True

    def is_steady(vector: Any) -> bool:
        if isinstance(vector, Stored):
            return bool(is_steady_slot[vector.slots].all())
        return isinstance(vector, np.ndarray) or vector in found

    for step in graph.steps:
        reads = [*step.args, *([step.options] if isinstance(step, Choice) else [])]
        # A routine's operands are hidden in its words, and it may write over a copy.
        if not isinstance(step, Routine) and step.name != "copy" and all(map(is_steady, reads)):
            found.add(step)
            if step.first_slot is not None:
                is_steady_slot[graph.slots(step)] = True
        else:
            for arg in step.args:
                if isinstance(arg, Step) and arg in found:
                    graph.slots(arg)
    return found


def _size(formula: Formula) -> int:
    return bool(formula[1:]) + sum(map(_size, formula[1:]))


def _limit_fusion(graph: Graph, most: int) -> None:
    sizes: dict[Step, int] = {}
    for step in graph.steps:
        fused = [arg for arg in step.args if isinstance(arg, Step) and arg.first_slot is None]
        sizes[step] = 1 + sum(sizes[arg] for arg in fused)
        if sizes[step] > most:
            sizes[step] = 1
            for arg in fused:
                graph.slots(arg)


class _Recorder:
    def __init__(self, graph: Graph, outputs: Ints, early: set[Step]) -> None:
        self.loops: dict[Loop, int] = {}
        self._graph = graph
        self._tables: list[Any] = [outputs]
        self._tables_end = HEADER_LENGTH + len(outputs)
        stored = [step for step in graph.steps if step.first_slot is not None]
        first = [part for step in stored if step in early for part in self._words(step)]
        steps = first + [part for step in stored if step not in early for part in self._words(step)]
        header = [len(graph.inputs), len(outputs), len(stored), self._tables_end, 0]
        self.tape: Words = np.concatenate([header, *self._tables, *steps, [0]], dtype=np.int64)
        self.tape[STOP_FLAG] = self.tape[-1:].ctypes.data
        skipped = len(early.intersection(stored))
        change = np.array([0, 0, -skipped, sum(map(len, first))], np.int64)
        self.shortcut: Words = self.tape[:STOP_FLAG] + change

    def _words(self, step: Step) -> list[Any]:
        columns: list[Any] = []
        if isinstance(step, Routine):
            loop, parts = Loop(None), [[step.address, len(step.words)], step.words]
        elif isinstance(step, Fold):
            loop = Loop(self._operand(step.args[0], columns), step.name)
            rows = np.column_stack(columns)[np.argsort(step.groups, kind="stable")]
            parts = [np.bincount(step.groups, minlength=len(step)), rows.ravel()]
        else:
            loop = Loop(self._formula(step, columns))
            parts = [np.column_stack(columns).ravel()]
        number = self.loops.setdefault(loop, len(self.loops))
        return [[number, step.first_slot, len(step)], *parts]

    def _formula(self, step: Step, columns: list[Any]) -> Formula:
        """The step's formula. Its operands go to `columns`, in the order that code reads them."""
        formula = (step.name, *(self._operand(arg, columns) for arg in step.args))
        if isinstance(step, Choice):
            options = step.options
            table = options.slots if isinstance(options, Stored) else _bits(options)
            stride = 0 if step.is_shared else len(table) // len(step)
            columns.append(self._tables_end + stride * np.arange(len(step)))
            self._tables.append(table)
            self._tables_end += len(table)
        return formula

    def _operand(self, vector: Any, columns: list[Any]) -> Formula:
        if isinstance(vector, Step) and vector.first_slot is None:
            return self._formula(vector, columns)
        is_number = isinstance(vector, np.ndarray)
        columns.append(_bits(vector) if is_number else self._graph.slots(vector))
        return NUMBER if is_number else SLOT


def _bits(numbers: Floats) -> Words:
    return np.ascontiguousarray(numbers, np.float64).view(np.int64)
