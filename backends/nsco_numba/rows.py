"""Loops over the lanes of rows, as whole vectors, for the few steps where the time goes.

A row is too short for the compiler's own vector loops, which spend their time on overlap checks
and on the remainder.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from nsco_numba.kernels.lanes import REALS, WIDTH, WORD, WORDS, Cell, Lanes, counting, spread

_ALIGNMENT = 8
_HALF_MANTISSA = 26


class Row:
    """The elements of an array of reals that one pass of the loop covers."""

    def __init__(self, builder: ir.IRBuilder, data: ir.Value, first: ir.Value, mask: Any) -> None:
        self._builder, self._mask = builder, mask
        self._place = builder.bitcast(builder.gep(data, [first]), REALS.as_pointer())
        self.lanes = spread(builder, first) + Lanes(builder, WORDS(list(range(WIDTH))))

    def get(self) -> Lanes:
        if self._mask is None:
            return Lanes(self._builder, self._builder.load(self._place, align=_ALIGNMENT))
        operands = self._place, ir.IntType(32)(_ALIGNMENT), self._mask, REALS(None)
        return Lanes(self._builder, self._masked("load", REALS, *operands))

    def set(self, values: Lanes) -> None:
        if self._mask is None:
            self._builder.store(values.value, self._place, align=_ALIGNMENT)
        else:
            operands = values.value, self._place, ir.IntType(32)(_ALIGNMENT), self._mask
            self._masked("store", ir.VoidType(), *operands)

    def _masked(self, verb: str, result: ir.Type, *operands: ir.Value) -> ir.Value:
        kind = ir.FunctionType(result, [operand.type for operand in operands])
        name = f"llvm.masked.{verb}.v{WIDTH}f64.p0"
        function = cgutils.get_or_insert_function(self._builder.module, kind, name)
        return self._builder.call(function, operands)


class Stream:
    """A xoshiro256+ generator for each lane. Their state stays in registers until `save`."""

    def __init__(self, builder: ir.IRBuilder, state: ir.Value) -> None:
        self._builder = builder
        vectors = builder.bitcast(state, WORDS.as_pointer())
        self._places = [builder.gep(vectors, [WORD(k)]) for k in range(4)]
        self._cells = [Cell(builder, builder.load(at, align=_ALIGNMENT)) for at in self._places]

    def uniform(self) -> Lanes:
        return _fraction(_shifted_down(self._next(), 12))

    def uniform_pair(self) -> tuple[Lanes, Lanes]:
        """Two numbers of 26 random bits each, for the price of one."""
        bits, top = self._next(), (2**_HALF_MANTISSA - 1) << _HALF_MANTISSA
        return _fraction(_shifted_down(bits, 12) & top), _fraction((bits << 14) & top)

    def save(self) -> None:
        for cell, place in zip(self._cells, self._places):
            self._builder.store(cell.get(), place, align=_ALIGNMENT)

    def _next(self) -> Lanes:
        a, b, c, d = (Lanes(self._builder, cell.get()) for cell in self._cells)
        bits, c, d = a + d, c ^ a, d ^ b
        after = a ^ d, b ^ c, c ^ (b << 17), (d << 45) | _shifted_down(d, 19)
        for cell, word in zip(self._cells, after):
            cell.set(word.value)
        return bits


def _shifted_down(words: Lanes, places: int) -> Lanes:
    return words.emit("lshr", words.value, words.like(places).value)


def _fraction(mantissa: Lanes) -> Lanes:
    """A number in [0, 1), by way of the one in [1, 2) that has this mantissa."""
    return (mantissa | 0x3FF << 52).from_bits() - 1


def clamped(value: Lanes, lower: Lanes, upper: Lanes) -> Lanes:
    """NaN becomes `lower`."""
    value = (value > lower).pick(value, lower)
    return (value < upper).pick(value, upper)


def rowwise(formula: Callable[..., None]) -> Any:
    """A function for compiled code, which runs `formula` along its first argument.

    The formula gets a `Row` for a contiguous array of reals, a `Stream` for the generators, and
    `Lanes` for a number. No array may be shorter than the first.
    """

    def emit(context: Any, builder: Any, signature: Any, packed: Any) -> None:
        kinds, values = signature.args[0].types, cgutils.unpack_tuple(builder, packed[0])
        length = context.make_array(kinds[0])(context, builder, values[0]).nitems
        arguments = [_argument(context, builder, *pair) for pair in zip(kinds, values)]

        def apply(first: ir.Value, mask: ir.Value | None) -> None:
            formula(
                *(Row(builder, a, first, mask) if isinstance(a, ir.Value) else a for a in arguments)
            )

        whole = builder.and_(length, WORD(-WIDTH))
        with counting(builder, whole, WIDTH) as first:
            apply(first, None)
        with builder.if_then(builder.icmp_signed("<", whole, length)):
            left = spread(builder, builder.sub(length, whole))
            apply(whole, (left > Lanes(builder, WORDS(list(range(WIDTH))))).value)
        for argument in arguments:
            if isinstance(argument, Stream):
                argument.save()

    @intrinsic
    def loop(typing_context: Any, *arguments: Any) -> Any:
        return types.void(types.StarArgTuple.from_types(arguments)), emit

    return loop


def _argument(context: Any, builder: Any, kind: Any, value: ir.Value) -> Any:
    if not isinstance(kind, types.Array):
        return spread(builder, context.cast(builder, value, kind, types.float64))
    data = context.make_array(kind)(context, builder, value).data
    return Stream(builder, data) if kind.dtype == types.uint64 else data
