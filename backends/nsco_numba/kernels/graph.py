"""The algebra that lowers expressions to steps over a workspace of numbered slots.

Gathering and joining only rearrange slot numbers, so they cost nothing when the kernel runs.
A step gets slots when something needs its values stored; otherwise it is fused into its user.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from nsco_numba.kernels.operations import OPERATIONS
from nscolang.ir.algebra import Algebra
from nscolang.ir.externs import Externs, Signature
from nscolang.ir.functions import Floats, Ints
from nscolang.ir.nodes import Const

_MOST_ADDENDS = 8
"""A longer written-out sum becomes a loop."""


@dataclass(eq=False)
class Stored:
    """Values that are in the workspace."""

    slots: Ints

    def __len__(self) -> int:
        return len(self.slots)


@dataclass(eq=False)
class Step:
    """Values to compute: by default, one of `OPERATIONS`, element by element."""

    name: str
    args: Sequence[Any]
    length: int
    first_slot: int | None = None
    uses: int = 0

    def __len__(self) -> int:
        return self.length


@dataclass(eq=False, kw_only=True)
class Fold(Step):
    """One of `FOLDS` over the one argument; `groups` says which result each term is in."""

    groups: Ints


@dataclass(eq=False, kw_only=True)
class Choice(Step):
    """For each index of the one argument, valid or NaN, one of its consecutive options."""

    options: Stored | Floats
    is_shared: bool = False
    """Whether every index chooses among all of the options."""


@dataclass(eq=False, kw_only=True)
class Routine(Step):
    """A call of compiled code, with the arguments of `routines.SIGNATURE`."""

    address: int
    words: Ints


Vector = Stored | Step


class Graph(Algebra[Vector]):
    can_look_up = True

    def __init__(self, inputs: int) -> None:
        self.inputs = Stored(np.arange(inputs))
        self.slot_count = inputs
        self.steps: list[Step] = []
        """Each comes after those that it uses."""
        self.bridges: dict[Signature, Any] = {}
        self._memos: dict[tuple[Any, ...], int] = {}
        self._last_choice: tuple[Any, Step | None] = None, None

    def slots(self, vector: Vector | Floats) -> Ints:
        """Where the values are, which from now on are stored."""
        if isinstance(vector, Stored):
            return vector.slots
        if isinstance(vector, np.ndarray):
            vector = self._step("copy", vector)
        if vector.first_slot is None:
            vector.first_slot = self.slot_count
            self.slot_count += len(vector)
        return np.arange(vector.first_slot, vector.first_slot + len(vector))

    def take(self, vector: Vector, positions: Ints) -> Vector:
        return Stored(self.slots(vector)[positions])

    def join(self, parts: Sequence[Vector | Floats]) -> Vector:
        return Stored(np.concatenate([np.empty(0, np.intp), *map(self.slots, parts)]))

    def linear(self, matrix: sp.csr_array, vector: Vector) -> Vector:
        height = matrix.shape[0]
        terms = self._step("mul", matrix.data, self.take(vector, matrix.indices))
        rows = np.repeat(np.arange(height), np.diff(matrix.indptr))
        return self.reduce("sum", terms, rows, height)

    def apply(self, name: str, args: Sequence[Vector | Floats]) -> Vector:
        if name == "add" and len(args) > _MOST_ADDENDS:
            length = len(args[0])
            groups = np.tile(np.arange(length), len(args))
            return self.reduce("sum", self.join(args), groups, length)
        if name == "pow" and isinstance(exponent := self.node.args[1], Const):
            by_products = f"pow{exponent.value:.17g}"
            if by_products in OPERATIONS:
                return self._step(by_products, args[0])
        return self._step(name, *args)

    def reduce(self, name: str, terms: Vector, groups: Ints, count: int) -> Vector:
        if name == "norm":
            return self._step("sqrt", self.reduce("sum", self._step("pow2", terms), groups, count))
        if name == "logsumexp":
            top = self._step("finite_or_zero", self.reduce("max", terms, groups, count))
            shifted = self._step("add", terms, self._step("neg", self.take(top, groups)))
            total = self.reduce("sum", self._step("exp", shifted), groups, count)
            return self._step("add", top, self._step("log", total))
        return Stored(self.slots(self._record(Fold(name, [terms], count, groups=groups))))

    def matrix(self, name: str, args: Sequence[Vector | Floats], count: int, order: int) -> Vector:
        from nsco_numba.kernels import matrices

        sides = len(args[1]) // (count * order) if name == "linsolve" else 0
        scratch = self.slot_count
        self.slot_count += order * (order + sides)
        words = np.concatenate([[scratch, count, order, sides], *map(self.slots, args)])
        length = count * order * sides if sides else count
        step = Routine(name, [], length, address=matrices.address_of(name), words=words)
        return Stored(self.slots(self._record(step)))

    def choose(self, options: Vector | Floats, index: Vector, width: int) -> Vector:
        index = self._step("valid_index", index, np.full(len(index), float(width)))
        if isinstance(options, Choice) and self._last_choice == (self.node, options):
            # `A[i, j]` comes as a choice by j in every row, then by i. One look-up does both.
            inner = len(options.options) // len(options)
            column = self.take(options.args[0], np.arange(len(index)) * width)
            row = self._step("mul", index, np.full(len(index), float(inner)))
            index = self._step("add", row, column, np.full(len(index), -float(inner)))
            options = options.options
        elif isinstance(options, Step):
            options = Stored(self.slots(options))
        name = "choose_slot" if isinstance(options, Stored) else "choose_number"
        step = self._record(Choice(name, [index], len(index), options=options))
        self._last_choice = self.node, step
        return step

    def look_up(
        self, table: Floats, corners: Ints, axes: Sequence[tuple[Vector, int, int]]
    ) -> Vector:
        rows, size = corners.shape
        moves: list[Vector] = []
        for index, width, stride in axes:
            valid = self._step("valid_index", index, np.full(rows, float(width)))
            moves.append(self._step("mul", valid, np.full(rows, float(stride))))
        if size > 1:
            moves = [self.take(move, np.repeat(np.arange(rows), size)) for move in moves]
        firsts = corners.ravel() + 1.0 - sum(stride for _, _, stride in axes)
        place = self._step("add", *moves, firsts)
        choice = Choice("choose_number", [place], len(place), options=table, is_shared=True)
        return self._record(choice)

    def extern(
        self,
        externs: Externs,
        signature: Signature,
        needed: Vector | Floats,
        args: Sequence[Vector | Floats],
    ) -> Vector:
        from nsco_numba.kernels import bridges, calls

        if signature not in self.bridges:
            self.bridges[signature] = bridges.bridge_to(externs, signature)
        count = len(needed)
        columns = [self.slots(arg).reshape(count, len(arg) // count) for arg in args]
        size = sum(column.shape[1] for column in columns)
        rows = np.column_stack([self.slots(needed), self._memo(signature, args, count), *columns])
        header = [*self.bridges[signature].addresses, self.slot_count, count, size, 0]
        self.slot_count += size
        words = np.concatenate([header, rows.ravel()])
        step = Routine("extern", [], count, address=calls.address(), words=words)
        return Stored(self.slots(self._record(step)))

    def _memo(self, signature: Signature, args: Sequence[Vector | Floats], count: int) -> Ints:
        """For each call, the first of two slots that it shares with every call like it."""
        tables = [arg if isinstance(arg, np.ndarray) else self.slots(arg) for arg in args]
        tables = [table.reshape(count, len(table) // count) for table in tables]
        kinds = tuple(table.dtype for table in tables)
        fresh = self.slots(np.tile([0.0, np.nan], count))[::2]
        keys = [(signature, kinds, *(table[k].tobytes() for table in tables)) for k in range(count)]
        return np.array([self._memos.setdefault(key, slot) for key, slot in zip(keys, fresh)])

    def _step(self, name: str, *args: Vector | Floats) -> Step:
        return self._record(Step(name, args, len(args[0])))

    def _record(self, step: Step) -> Step:
        for arg in step.args:
            if isinstance(arg, Step):
                arg.uses += 1
                if arg.uses > 1:
                    self.slots(arg)
        self.steps.append(step)
        return step
