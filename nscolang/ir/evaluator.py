"""Expressions lowered once into a function that is cheap to call many times."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from nscolang.ir.algebra import NUMPY, Algebra, summing_matrix
from nscolang.ir.functions import ELEMENTWISE, Floats, Ints
from nscolang.ir.lowering import Dataset, Lowering
from nscolang.ir.nodes import Node, Unknown
from nscolang.ir.scalars import scalar_function

_STEP = 6e-6
"""The cube root of the machine's precision, which suits central differences."""


class _Slot(NamedTuple):
    number: int
    size: int


class _Tape(Algebra[_Slot]):
    """Records NumPy calls on arrays with a row for each element and a column for each case."""

    def __init__(self, inputs: int) -> None:
        self.values: list[Any] = [None] * inputs
        self.steps: list[tuple[int, Callable[..., Floats], list[int]]] = []

    def slot(self, operand: _Slot | Floats) -> _Slot:
        if isinstance(operand, _Slot):
            return operand
        self.values.append(operand[:, None])
        return _Slot(len(self.values) - 1, len(operand))

    def _record(self, call: Callable[..., Floats], args: Sequence[Any], size: int) -> _Slot:
        numbers = [self.slot(arg).number for arg in args]
        self.steps.append((len(self.values), call, numbers))
        self.values.append(None)
        return _Slot(len(self.values) - 1, size)

    def take(self, vector: _Slot, positions: Ints) -> _Slot:
        where: Any = positions
        if (np.diff(positions) == 1).all():
            where = slice(positions[0], positions[-1] + 1)
        return self._record(lambda rows: rows[where], [vector], len(positions))

    def join(self, parts: Sequence[_Slot | Floats]) -> _Slot:
        size = sum(part.size for part in parts)
        return self._record(lambda *rows: np.concatenate(_widened(rows)), parts, size)

    def linear(self, matrix: sp.csr_array, vector: _Slot) -> _Slot:
        return self._record(matrix.__matmul__, [vector], matrix.shape[0])

    def apply(self, name: str, args: Sequence[_Slot | Floats]) -> _Slot:
        if name == "pow" and isinstance(args[1], np.ndarray) and (args[1] == 2).all():
            return self._record(np.square, args[:1], args[0].size)
        return self._record(ELEMENTWISE[name].value, args, args[0].size)

    def reduce(self, name: str, terms: _Slot, groups: Ints, count: int) -> _Slot:
        if name == "sum":
            return self.linear(summing_matrix(groups, count), terms)

        def call(cases: int, flat: Floats) -> Floats:
            shifted = (count * np.arange(cases)[:, None] + groups).ravel()
            return NUMPY.reduce(name, flat, shifted, count * cases)

        return self._record(partial(_flattened, call), [terms], count)

    def matrix(self, name: str, args: Sequence[_Slot | Floats], count: int, order: int) -> _Slot:
        def call(cases: int, *flat: Floats) -> Floats:
            return NUMPY.matrix(name, flat, count * cases, order)

        return self._record(partial(_flattened, call), args, count * self.node.size)

    def choose(self, options: _Slot | Floats, index: _Slot, width: int) -> _Slot:
        def call(table: Floats, at: Floats) -> Floats:
            valid = (at >= 1) & (at <= width) & (at == np.floor(at))
            rows = np.where(valid, at - 1, 0).astype(np.intp) + width * np.arange(len(at))[:, None]
            return np.where(valid, np.take_along_axis(table, rows, 0), np.nan)

        return self._record(call, [options, index], index.size)


def _widened(parts: Sequence[Floats]) -> list[Floats]:
    cases = max(part.shape[1] for part in parts)
    return [part if part.shape[1] == cases else part.repeat(cases, 1) for part in parts]


def _flattened(call: Callable[..., Floats], *args: Floats) -> Floats:
    wide = _widened(args)
    cases = wide[0].shape[1]
    return call(cases, *(arg.T.ravel() for arg in wide)).reshape(cases, -1).T


class Evaluator:
    """A flat expression as a function of some flat unknowns. Undefined values are NaN."""

    def __init__(self, data: Dataset, inputs: Sequence[Unknown], output: Node) -> None:
        self._source = data, inputs, output
        self._tape = _Tape(len(inputs))
        slots = {node: _Slot(number, node.size) for number, node in enumerate(inputs)}
        self._result = self._tape.slot(Lowering(data, self._tape, slots).lower(output)).number

    def many(self, *inputs: Any) -> Floats:
        """A row for each case. Each input has a row for each case, or one row for all."""
        columns = [np.atleast_2d(np.asarray(rows, float)).T for rows in inputs]
        with np.errstate(all="ignore"):
            result = self._run(columns)
        cases = max(column.shape[1] for column in columns)
        return np.array(np.broadcast_to(result, (len(result), cases)).T)

    def slopes(self, by: int, *inputs: Any, sizes: Any = 1.0) -> Floats:
        """A Jacobian by one input for each case, from central differences on the given scale."""
        rows = [np.atleast_2d(np.asarray(part, float)) for part in inputs]
        cases, width = max(map(len, rows)), rows[by].shape[1]
        centre = np.broadcast_to(rows[by], (cases, width))
        steps = _STEP * np.maximum(np.abs(centre), sizes)
        moves = steps[:, :, None] * np.eye(width)
        rows = [part if len(part) == 1 else part.repeat(width, 0) for part in rows]
        sides = []
        for sign in (1, -1):
            rows[by] = (centre[:, None] + sign * moves).reshape(cases * width, width)
            sides.append(self.many(*rows).reshape(cases, width, -1))
        with np.errstate(all="ignore"):
            return ((sides[0] - sides[1]) / (2 * steps[:, :, None])).swapaxes(1, 2)

    @cached_property
    def one(self) -> Callable[..., Any]:
        """The function for one case: a number for a scalar input, else a flat array.

        It gives a list or an array. Call it under `np.errstate`, which costs too much per call.
        """

        def general(*inputs: Any) -> Floats:
            return self._run([np.asarray(part, float).reshape(-1, 1) for part in inputs])[:, 0]

        # One NumPy call costs about as much as thirty operations on plain numbers.
        return scalar_function(*self._source, general, 30 * len(self._tape.steps) + 50) or general

    def _run(self, inputs: list[Floats]) -> Floats:
        values = inputs + self._tape.values[len(inputs) :]
        for result, call, args in self._tape.steps:
            values[result] = call(*[values[arg] for arg in args])
        return values[self._result]
