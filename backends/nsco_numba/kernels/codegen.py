"""The LLVM source of a kernel: `kernel(tape, work, points, results, stride, lanes)`.

`points[variable, lane]` and `results[output, lane]` have rows of `stride` numbers, a multiple of
`WIDTH`. The kernel takes `WIDTH` lanes at a time through all the steps, so that the workspace,
one vector a slot, stays in the processor's cache.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import nan

from llvmlite import ir

from nsco_numba.kernels.lanes import REAL, REALS, WIDTH, WORD, WORDS, Cell, Lanes, counting, spread
from nsco_numba.kernels.operations import FOLDS, OPERATIONS
from nsco_numba.kernels.tape import HEADER_LENGTH, NUMBER, SLOT, Formula, Loop

ENTRY = "kernel"
KERNEL = ir.FunctionType(ir.VoidType(), [WORD.as_pointer(), *[REAL.as_pointer()] * 3, WORD, WORD])
_ROUTINE = ir.FunctionType(ir.VoidType(), [REAL.as_pointer(), *[WORD, WORD.as_pointer()] * 2])


def source(loops: Sequence[Loop]) -> str:
    module = ir.Module()
    _Writer(ir.Function(module, KERNEL, ENTRY)).write(loops)
    return str(module)


class _Writer:
    def __init__(self, function: ir.Function) -> None:
        self._builder = ir.IRBuilder(function.append_basic_block())
        self._tape, self._work, self._points, self._results, self._stride, self._lanes = (
            function.args
        )
        self._cursor = Cell(self._builder, self._tape)

    def write(self, loops: Sequence[Loop]) -> None:
        builder = self._builder
        inputs, outputs, steps, start, stop = (self._read() for _ in range(HEADER_LENGTH))
        stop = builder.inttoptr(stop, WORD.as_pointer())
        with counting(builder, self._lanes, WIDTH) as lane:
            with counting(builder, inputs) as row:
                value = builder.load(self._row(self._points, row, lane), align=8)
                builder.store(value, self._slot(row), align=8)
            self._cursor.set(builder.gep(self._tape, [start]))
            left = builder.sub(self._lanes, lane)
            live = builder.select(builder.icmp_signed("<", left, WORD(WIDTH)), left, WORD(WIDTH))
            with counting(builder, steps):
                self._step(loops, live, stop)
            self._cursor.set(builder.gep(self._tape, [WORD(HEADER_LENGTH)]))
            with counting(builder, outputs) as row:
                builder.store(self._value(SLOT).value, self._row(self._results, row, lane), align=8)
        builder.ret_void()

    def _step(self, loops: Sequence[Loop], live: ir.Value, stop: ir.Value) -> None:
        builder = self._builder
        number, first, length = self._read(), self._read(), self._read()
        done = builder.append_basic_block()
        switch = builder.switch(number, done)
        for case, loop in enumerate(loops):
            block = builder.append_basic_block()
            switch.add_case(WORD(case), block)
            builder.position_at_end(block)
            if loop.formula is None:
                routine = builder.inttoptr(self._read(), _ROUTINE.as_pointer())
                builder.call(routine, [self._work, first, self._skip(self._read()), live, stop])
            else:
                self._loop(loop.formula, loop.fold, first, length)
            builder.branch(done)
        builder.position_at_end(done)

    def _loop(self, formula: Formula, fold: str | None, first: ir.Value, length: ir.Value) -> None:
        builder = self._builder
        counts = self._skip(length) if fold else None
        with counting(builder, length) as k:
            if fold:
                value = self._fold(fold, formula, builder.load(builder.gep(counts, [k])))
            else:
                value = self._value(formula).value
            builder.store(value, self._slot(builder.add(first, k)), align=8)

    def _fold(self, name: str, formula: Formula, count: ir.Value) -> ir.Value:
        operation, start = FOLDS[name]
        total = Cell(self._builder, REALS([float(start)] * WIDTH))
        with counting(self._builder, count):
            term = self._value(formula)
            total.set(OPERATIONS[operation](Lanes(self._builder, total.get()), term).value)
        return total.get()

    def _value(self, formula: Formula) -> Lanes:
        builder = self._builder
        if formula == SLOT:
            return Lanes(builder, builder.load(self._slot(self._read()), align=8))
        if formula == NUMBER:
            return spread(builder, builder.bitcast(self._read(), REAL))
        name, args = formula[0], [self._value(arg) for arg in formula[1:]]
        if name in ("choose_slot", "choose_number"):
            return self._choose(args[0], holds_slots=name == "choose_slot")
        return OPERATIONS[name](*args)

    def _choose(self, index: Lanes, holds_slots: bool) -> Lanes:
        """An undefined index reads the first option, and the result is then made NaN."""
        table = self._builder.gep(self._tape, [self._read()])
        offsets = index.emit("fptosi", index.is_nan().pick(0, index - 1).value, WORDS)
        words = offsets.look_up(table)
        if holds_slots:
            lane = Lanes(self._builder, WORDS(list(range(WIDTH))))
            return index.is_nan().pick(nan, (words * WIDTH + lane).look_up(self._work))
        return index.is_nan().pick(nan, words.from_bits())

    def _read(self) -> ir.Value:
        return self._builder.load(self._skip(WORD(1)))

    def _skip(self, words: ir.Value) -> ir.Value:
        """Move along the tape, and give the place that was left."""
        place = self._cursor.get()
        self._cursor.set(self._builder.gep(place, [words]))
        return place

    def _slot(self, slot: ir.Value) -> ir.Value:
        return self._vector_at(self._work, self._builder.mul(slot, WORD(WIDTH)))

    def _row(self, matrix: ir.Value, row: ir.Value, lane: ir.Value) -> ir.Value:
        builder = self._builder
        return self._vector_at(matrix, builder.add(builder.mul(row, self._stride), lane))

    def _vector_at(self, memory: ir.Value, offset: ir.Value) -> ir.Value:
        return self._builder.bitcast(self._builder.gep(memory, [offset]), REALS.as_pointer())
