"""One number for each of several points, as an LLVM vector. Arithmetic on it emits code."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

WIDTH = 8
"""Lanes in a vector. LLVM splits it where the processor's registers are narrower."""

REAL, WORD = ir.DoubleType(), ir.IntType(64)
REALS, WORDS = ir.VectorType(REAL, WIDTH), ir.VectorType(WORD, WIDTH)


def _operator(on_reals: str | None, on_words: str | None = None) -> Callable[..., Lanes]:
    def emit(self: Lanes, other: Lanes | float) -> Lanes:
        instruction = on_reals if self.value.type == REALS else on_words
        return self.emit(str(instruction), self.value, self.like(other).value)

    return emit


def _comparison(symbol: str) -> Callable[..., Lanes]:
    def emit(self: Lanes, other: Lanes | float) -> Lanes:
        instruction = "fcmp_ordered" if self.value.type == REALS else "icmp_signed"
        return self.emit(instruction, symbol, self.value, self.like(other).value)

    return emit


class Lanes:
    """A vector of reals, of words or of truths. Every comparison with NaN is false."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder = builder
        self.value = value

    __add__ = __radd__ = _operator("fadd", "add")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __sub__ = _operator("fsub", "sub")
    __truediv__ = _operator("fdiv")
    __and__, __or__, __xor__ = (_operator(None, name) for name in ("and_", "or_", "xor"))
    __lshift__, __rshift__ = _operator(None, "shl"), _operator(None, "ashr")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    equals, differs = _comparison("=="), _comparison("!=")

    def __rsub__(self, other: float) -> Lanes:
        return self.like(other) - self

    def __neg__(self) -> Lanes:
        return self.emit("fneg", self.value)

    def __abs__(self) -> Lanes:
        return self.intrinsic("fabs")

    def emit(self, instruction: str, *operands: Any) -> Lanes:
        return Lanes(self.builder, getattr(self.builder, instruction)(*operands))

    def like(self, other: Lanes | float) -> Lanes:
        return _lanes(self.builder, other, self.value.type)

    def is_nan(self, other: Lanes | None = None) -> Lanes:
        """Where this, or the other, is NaN."""
        return self.emit("fcmp_unordered", "uno", self.value, (other or self).value)

    def pick(self, then: Lanes | float, otherwise: Lanes | float) -> Lanes:
        """Of truths: a real for each lane."""
        sides = (_lanes(self.builder, side, REALS).value for side in (then, otherwise))
        return self.emit("select", self.value, *sides)

    def times_plus(self, factor: Lanes | float, addend: Lanes | float) -> Lanes:
        """`self·factor + addend`, rounded once where the processor can."""
        return self.intrinsic("fmuladd", factor, addend)

    def bits(self) -> Lanes:
        return self.emit("bitcast", self.value, WORDS)

    def from_bits(self) -> Lanes:
        return self.emit("bitcast", self.value, REALS)

    def intrinsic(self, name: str, *others: Lanes | float) -> Lanes:
        args = [self.value, *(self.like(other).value for other in others)]
        function = _declare(self.builder.module, f"llvm.{name}.v{WIDTH}f64", REALS, len(args))
        return self.emit("call", function, args)

    def libm(self, name: str, *others: Lanes) -> Lanes:
        """A function of the C library, called lane by lane."""

        def each_lane(*args: Lanes) -> Lanes:
            builder = args[0].builder
            function = _declare(builder.module, name, REAL, len(args))
            return _by_lane(args, lambda *scalars: builder.call(function, scalars), REALS)

        return self.through(f"each_{name}", each_lane, *others, inline=False)

    def patched(self, valid: Lanes, name: str, argument: Lanes) -> Lanes:
        """These values where they are valid, and elsewhere the C library's."""
        builder = self.builder
        mask = builder.bitcast(valid.value, ir.IntType(WIDTH))
        result = Cell(builder, self.value)
        with builder.if_then(builder.icmp_signed("!=", mask, mask.type(-1)), likely=False):
            result.set(valid.pick(self, argument.libm(name)).value)
        return Lanes(builder, result.get())

    def through(
        self, name: str, body: Callable[..., Lanes], *others: Lanes, inline: bool = True
    ) -> Lanes:
        """`body(self, *others)` as a call, so that the module holds its code once."""
        module = self.builder.module
        is_new = name not in module.globals
        function = _declare(module, name, REALS, 1 + len(others))
        if is_new:
            function.linkage = "internal"
            function.attributes.add("inlinehint" if inline else "noinline")
            builder = ir.IRBuilder(function.append_basic_block())
            builder.ret(body(*(Lanes(builder, arg) for arg in function.args)).value)
        return self.emit("call", function, [lanes.value for lanes in (self, *others)])

    def look_up(self, memory: ir.Value) -> Lanes:
        """Of words: `memory[word]` for each lane."""
        builder = self.builder
        kind = ir.VectorType(memory.type.pointee, WIDTH)
        return _by_lane([self], lambda at: builder.load(builder.gep(memory, [at])), kind)


def spread(builder: ir.IRBuilder, scalar: ir.Value) -> Lanes:
    """The same value in every lane."""
    blank = ir.VectorType(scalar.type, WIDTH)(ir.Undefined)
    first = builder.insert_element(blank, scalar, WORD(0))
    zeros = ir.VectorType(ir.IntType(32), WIDTH)(None)
    return Lanes(builder, builder.shuffle_vector(first, blank, zeros))


def _lanes(builder: ir.IRBuilder, value: Lanes | float, kind: ir.Type) -> Lanes:
    if isinstance(value, Lanes):
        return value
    return Lanes(builder, kind([float(value) if kind == REALS else value] * WIDTH))


def _declare(module: ir.Module, name: str, kind: ir.Type, arity: int) -> ir.Function:
    if name in module.globals:
        return module.globals[name]
    return ir.Function(module, ir.FunctionType(kind, [kind] * arity), name)


def _by_lane(args: Sequence[Lanes], scalar: Callable[..., ir.Value], kind: ir.Type) -> Lanes:
    builder, result = args[0].builder, kind(ir.Undefined)
    for lane in map(WORD, range(WIDTH)):
        value = scalar(*(builder.extract_element(arg.value, lane) for arg in args))
        result = builder.insert_element(result, value, lane)
    return Lanes(builder, result)


class Cell:
    """A local variable of the generated code."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self._builder = builder
        with builder.goto_entry_block():
            self._place = builder.alloca(value.type)
        self.set(value)

    def get(self) -> ir.Value:
        return self._builder.load(self._place)

    def set(self, value: ir.Value) -> None:
        self._builder.store(value, self._place)


@contextmanager
def counting(builder: ir.IRBuilder, stop: ir.Value, step: int = 1) -> Iterator[ir.Value]:
    """`for index in range(0, stop, step)` in the generated code."""
    counter = Cell(builder, WORD(0))
    test, body, end = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    index = counter.get()
    builder.cbranch(builder.icmp_signed("<", index, stop), body, end)
    builder.position_at_end(body)
    yield index
    counter.set(builder.add(index, WORD(step)))
    builder.branch(test)
    builder.position_at_end(end)
