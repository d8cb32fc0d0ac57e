"""Expressions over many boxes at once: enclosures of their values and of their derivatives."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from nscolang.intervals import functions
from nscolang.intervals.arithmetic import WHOLE, Interval
from nscolang.ir.algebra import Algebra
from nscolang.ir.externs import Externs, Signature
from nscolang.ir.functions import ELEMENTWISE, REDUCTIONS, SYSTEM_QUESTIONS, Floats, Ints, Namespace

_INTERVALS = Namespace(functions.apply)
_FOLDED = {"sum": "add", "prod": "mul", "min": "min", "max": "max", "any": "or", "all": "and"}
_LARGEST_EXPANDED = 5
"""Up to this order a determinant is expanded in minors, which needs no pivot."""


@dataclass(frozen=True)
class Enclosure:
    """A flat vector. Each array has the axes element, box and coordinate; the last two may be 1."""

    value: Interval
    slope: Interval | None
    """The partial derivatives; infinite across a jump, and None if all are zero."""
    gaps: Any
    """Where the value may be undefined somewhere in the box."""

    def __len__(self) -> int:
        return len(self.gaps)

    def __getitem__(self, positions: Any) -> Enclosure:
        slope = None if self.slope is None else self.slope[positions]
        return Enclosure(self.value[positions], slope, self.gaps[positions])


def enclosed(vector: Enclosure | Floats) -> Enclosure:
    if isinstance(vector, Enclosure):
        return vector
    column = np.asarray(vector, dtype=float).reshape(-1, 1, 1)
    gaps = np.isnan(column)
    value = Interval.of(column)
    return Enclosure(value.unless(gaps, WHOLE) if gaps.any() else value, None, gaps)


def _stacked(arrays: Sequence[Any]) -> Any:
    rest = np.broadcast_shapes(*(array.shape[1:] for array in arrays))
    return np.concatenate([np.broadcast_to(array, (len(array), *rest)) for array in arrays])


def _joined(parts: Sequence[Interval]) -> Interval:
    return Interval(_stacked([x.lower for x in parts]), _stacked([x.upper for x in parts]))


def _slope_of(x: Enclosure) -> Interval:
    return Interval.of(np.zeros((len(x), 1, 1))) if x.slope is None else x.slope


def _broken(slope: Interval, mask: Any, causes: Sequence[Enclosure]) -> Interval:
    """The slope, unbounded under the mask along each coordinate that moves one of the causes."""
    if not np.any(mask):
        return slope
    moves = functools.reduce(np.logical_or, (_slope_of(x).magnitude > 0 for x in causes))
    return slope.unless(mask & moves, WHOLE)


def _where(condition: Enclosure, then: Enclosure, otherwise: Enclosure) -> Enclosure:
    test = condition.value
    may_hold, may_fail = test.magnitude > 0, test.holds(0)
    slope = functions.where(test, _slope_of(then), _slope_of(otherwise))
    return Enclosure(
        functions.where(test, then.value, otherwise.value),
        _broken(slope, may_hold & may_fail, [condition]),
        condition.gaps | (may_hold & then.gaps) | (may_fail & otherwise.gaps),
    )


def _chain(name: str, args: Sequence[Enclosure]) -> Interval:
    """The derivative, by the same rules that the rest of the language uses."""
    values, rule = [x.value for x in args], ELEMENTWISE[name].slopes
    if rule is None:
        return Interval.of(np.zeros((len(args[0]), 1, 1)))
    if name == "pow" and args[1].slope is None:
        partials: Sequence[Any] = [values[1] * values[0] ** (values[1] - 1)]
    elif name == "log10":
        partials = [1 / functions.apply("log", 10.0) / values[0]]
    else:
        partials = rule(_INTERVALS, *values)
    terms = [
        x.slope if isinstance(partial, int) and partial == 1 else x.slope * partial
        for partial, x in zip(partials, args)
        if x.slope is not None
    ]
    return functools.reduce(Interval.__add__, terms)


def call(name: str, *operands: Enclosure | Floats) -> Enclosure:
    args = [enclosed(x) for x in operands]
    if name == "where":
        return _where(*args)
    values = [x.value for x in args]
    gaps = functools.reduce(np.logical_or, (x.gaps for x in args))
    if name == "undefined":
        value, gaps = Interval(0.0 * gaps, 1.0 * gaps), np.zeros_like(gaps)
        return Enclosure(value, _slope_of(args[0]).unless(value.upper > 0, WHOLE), gaps)
    value = functions.apply(name, *values)
    gaps = gaps | functions.may_be_undefined(name, value, *values)
    if name in ("and", "or"):
        for x in args:
            gaps = gaps & (x.gaps | x.value.holds(name == "and"))
    if all(x.slope is None for x in args):
        return Enclosure(value, None, gaps)
    rough = gaps | functions.may_jump(name, value, *values)
    return Enclosure(value, _broken(_chain(name, args), rough, args), gaps)


def join(parts: Sequence[Enclosure | Floats]) -> Enclosure:
    items = [enclosed(part) for part in parts]
    moves = any(x.slope is not None for x in items)
    slope = _joined([_slope_of(x) for x in items]) if moves else None
    return Enclosure(_joined([x.value for x in items]), slope, _stacked([x.gaps for x in items]))


def _fold(name: str, terms: Enclosure, groups: Ints, count: int) -> Enclosure:
    """Neighbours in a group are combined in pairs, until each group has one term."""
    if (empty := np.flatnonzero(np.bincount(groups, minlength=count) == 0)).size:
        terms = join([terms, np.full(len(empty), REDUCTIONS[name].empty)])
        groups = np.concatenate([groups, empty])
    while True:
        order = np.argsort(groups, kind="stable")
        if len(groups) == count:
            return terms[order]
        groups = groups[order]
        seconds = np.flatnonzero((np.arange(len(groups)) - np.searchsorted(groups, groups)) % 2)
        alone = np.delete(np.arange(len(groups)), np.concatenate([seconds - 1, seconds]))
        pairs = call(_FOLDED[name], terms[order[seconds - 1]], terms[order[seconds]])
        terms, groups = join([pairs, terms[order[alone]]]), groups[np.concatenate([seconds, alone])]


def determinants(entries: Enclosure, places: Ints) -> Enclosure:
    """`places` is a stack of square matrices of positions in `entries`."""
    count, order, _ = places.shape
    if order > _LARGEST_EXPANDED:
        return join([_eliminated(entries, matrix)[0] for matrix in places])
    minors: dict[tuple[int, ...], Enclosure]
    minors = {(j,): entries[places[:, 0, j]] for j in range(order)}
    for row in range(1, order):
        for columns in itertools.combinations(range(order), row + 1):
            terms = [
                call("mul", entries[places[:, row, j]], minors[columns[:k] + columns[k + 1 :]])
                for k, j in enumerate(columns)
            ]
            signed = [call("neg", x) if (row + k) % 2 else x for k, x in enumerate(terms)]
            minors[columns] = call("add", *signed)
    return minors[tuple(range(order))] if order else enclosed(np.ones(count))


def _eliminated(entries: Enclosure, places: Ints) -> tuple[Enclosure, Enclosure]:
    """The determinant and the solution, by Gauss–Jordan on a matrix with its right sides."""
    order, width = places.shape
    rows, determinant = [entries[row] for row in places], enclosed(np.ones(1))
    for j in range(order):
        best = j + int(np.argmax([np.mean(abs(row.value[j]).lower) for row in rows[j:]]))
        rows[j], rows[best] = rows[best], rows[j]
        pivot = rows[j][[j]]
        determinant = call("mul", determinant, pivot if best == j else call("neg", pivot))
        unit = call("div", rows[j], pivot[[0] * width])
        rows = [
            unit if i == j else call("add", row, call("neg", call("mul", row[[j] * width], unit)))
            for i, row in enumerate(rows)
        ]
    return determinant, join([row[order:] for row in rows])


def _solutions(entries: Enclosure, matrix: Ints, sides: Ints) -> Enclosure:
    order, width = sides.shape
    if order > _LARGEST_EXPANDED:
        return _eliminated(entries, np.hstack([matrix, sides]))[1]
    replaced = np.tile(matrix, (order, width, 1, 1))
    for i in range(order):
        replaced[i, :, :, i] = sides.T
    values = determinants(entries, np.concatenate([matrix[None], *replaced]))
    return call("div", values[1:], values[[0] * sides.size])


def _logdet(entries: Enclosure, places: Ints) -> Enclosure:
    """It has a value where the leading minors of the symmetric part are positive."""
    value = call("log", determinants(entries, places))
    doubled = call("add", entries, entries[places.swapaxes(1, 2).ravel()])
    gaps = value.gaps
    for order in range(1, places.shape[1] + 1):
        gaps = gaps | (determinants(doubled, places[:, :order, :order]).value.lower <= 0)
    return Enclosure(value.value, value.slope, gaps)


class IntervalAlgebra(Algebra[Enclosure]):
    def take(self, vector: Enclosure, positions: Ints) -> Enclosure:
        return vector[positions]

    def join(self, parts: Sequence[Enclosure | Floats]) -> Enclosure:
        return join(parts)

    def linear(self, matrix: sp.csr_array, vector: Enclosure) -> Enclosure:
        entries = matrix.tocoo()
        terms = call("mul", vector[entries.col], entries.data)
        return _fold("sum", terms, entries.row, matrix.shape[0])

    def apply(self, name: str, args: Sequence[Enclosure | Floats]) -> Enclosure:
        if name == "mul" and args[0] is args[1]:
            return call("pow", args[0], np.full(len(args[0]), 2.0))
        return call(name, *args)

    def reduce(self, name: str, terms: Enclosure, groups: Ints, count: int) -> Enclosure:
        if name == "norm":
            return call("sqrt", _fold("sum", self.apply("mul", [terms, terms]), groups, count))
        if name == "logsumexp":
            top = _fold("max", terms, groups, count).value.upper
            shift = Enclosure(Interval.of(np.nan_to_num(top)), None, np.zeros(top.shape, bool))
            scaled = call("exp", call("add", terms, call("neg", shift[groups])))
            return call("add", shift, call("log", _fold("sum", scaled, groups, count)))
        return _fold(name, terms, groups, count)

    def matrix(
        self, name: str, args: Sequence[Enclosure | Floats], count: int, order: int
    ) -> Enclosure:
        if name in SYSTEM_QUESTIONS:
            either = Interval(np.zeros((count, 1, 1)), np.ones((count, 1, 1)))
            return Enclosure(either, None, np.zeros((count, 1, 1), bool))
        entries, places = join(args), np.arange(len(args[0])).reshape(count, order, order)
        if name != "linsolve":
            return (determinants if name == "det" else _logdet)(entries, places)
        sides = np.arange(places.size, len(entries)).reshape(count, order, -1)
        return join([_solutions(entries, *system) for system in zip(places, sides)])

    def choose(self, options: Enclosure | Floats, index: Enclosure, width: int) -> Enclosure:
        items, count = enclosed(options), len(index)
        value = enclosed(np.full(count, np.nan))
        for k in range(width):
            value = call(
                "where", call("eq", index, np.full(count, k + 1.0)), items[k::width], value
            )
        return value

    def extern(
        self,
        externs: Externs,
        signature: Signature,
        needed: Enclosure | Floats,
        args: Sequence[Enclosure | Floats],
    ) -> Enclosure:
        """Nothing is known of the user's function."""
        unknown = enclosed(np.full(len(needed), np.nan))
        return Enclosure(unknown.value, unknown.value, unknown.gaps)


INTERVALS = IntervalAlgebra()
