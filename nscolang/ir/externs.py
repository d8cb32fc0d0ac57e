"""The caller's functions behind a model's `extern` names, and how they are called."""

from __future__ import annotations

import ctypes
import math
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nscolang.diagnostics import Span, describe_shape
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Shape

_LARGEST_WHOLE = 2.0**63


class Parameter(NamedTuple):
    shape: Shape
    kind: type
    """`float`, `int` or `str`."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Signature(NamedTuple):
    name: str
    parameters: tuple[Parameter, ...]


@dataclass(frozen=True)
class Fault:
    name: str
    message: str
    is_misuse: bool = False
    """Whether the function returned what is no number, and did not raise."""


class Externs:
    """After a fault no function is called again, and every value is undefined."""

    def __init__(self) -> None:
        self.declared: dict[str, Span] = {}
        self.functions: Mapping[str, Callable[..., Any]] = {}
        """Empty while the model is only read."""
        self.labels: Mapping[float, str] = {}
        self.fault: Fault | None = None
        self.interrupted = False
        self.bridges: dict[Signature, Any] = {}
        """What a backend has built in order to call them."""
        self._known: dict[tuple[Signature, bytes], float] = {}

    def values(self, signature: Signature, needed: Floats, args: Sequence[Floats]) -> Floats:
        """A value for each row. It is remembered, so the check and the reports share one call."""
        results = np.full(len(needed), np.nan)
        if signature.name not in self.functions:
            return results
        call = self.caller(signature)
        columns = [arg.reshape(len(needed), p.size) for arg, p in zip(args, signature.parameters)]
        rows = np.hstack([np.empty((len(needed), 0)), *columns]) + 0.0
        for row in np.flatnonzero((needed == 1) & ~np.isnan(rows).any(axis=1)):
            if (key := (signature, rows[row].tobytes())) not in self._known:
                self._known[key] = call(rows[row])
            results[row] = self._known[key]
        return results

    def caller(self, signature: Signature, stand_in: Any = None) -> Callable[[Floats], float]:
        """The function, or a stand-in for it, on the elements of all its arguments in one row."""
        name, original = signature.name, self.functions[signature.name]
        function = stand_in or _with_pointers(original)
        starts = np.cumsum([0, *(parameter.size for parameter in signature.parameters)]).tolist()
        readers = [self._reader(*pair) for pair in zip(signature.parameters, starts)]

        def call(row: Floats) -> float:
            if self.fault:
                return math.nan
            try:
                value = function(*[read(row) for read in readers])
            except (Exception, SystemExit) as raised:
                self.fault = Fault(name, f"`{name}` raised {describe(raised, original)}")
                return math.nan
            return value if isinstance(value, float) else self._number(name, value)

        return call

    def _reader(self, parameter: Parameter, start: int) -> Callable[[Floats], Any]:
        shape, where = parameter.shape, slice(start, start + parameter.size)
        if parameter.kind is float:
            if len(shape) == 1:
                return lambda row: row[where].copy()
            return lambda row: row[where].reshape(shape).copy() if shape else row.item(start)
        if not shape:
            return lambda row: self._plain(row.item(start), parameter.kind)
        if parameter.kind is int:
            return lambda row: _as_whole(row[where]).reshape(shape)
        return lambda row: np.array(
            [self._plain(number, str) for number in row[where].tolist()], object
        ).reshape(shape)

    def _plain(self, number: float, kind: type) -> Any:
        if kind is str and number in self.labels:
            return self.labels[number]
        return int(number) if number.is_integer() else number

    def _number(self, name: str, value: Any) -> float:
        shape = getattr(value, "shape", ())
        if not (isinstance(value, str | bytes | complex | np.complexfloating) or shape):
            try:
                return float(value)
            except OverflowError:
                return math.inf if value > 0 else -math.inf
            except (TypeError, ValueError):
                pass
        what = describe_shape(tuple(shape)) if shape else f"a value of type {type(value).__name__}"
        what = "None" if value is None else what
        self.fault = Fault(name, f"`{name}` must return one real number, and returned {what}", True)
        return math.nan


def _as_whole(numbers: Floats) -> Any:
    fits = np.abs(numbers).max(initial=0) < _LARGEST_WHOLE
    return numbers.astype(np.int64 if fits else float)


def _with_pointers(function: Any) -> Callable[..., Any]:
    """A C function takes an array as a pointer to its elements."""
    foreign = getattr(function, "ctypes", function)
    if not isinstance(foreign, ctypes._CFuncPtr) or not foreign.argtypes:  # type: ignore[attr-defined]
        return function

    def converted(arg: Any, kind: Any) -> Any:
        if not (isinstance(arg, np.ndarray) and issubclass(kind, ctypes._Pointer)):
            return arg
        return arg.astype(kind._type_).ctypes.data_as(kind)

    def call(*args: Any) -> Any:
        # A `cfunc` that raises returns 0, and tells only this hook.
        hidden: list[Any] = []
        hook, sys.unraisablehook = sys.unraisablehook, lambda u: hidden.append(u.exc_value)
        try:
            value = foreign(*map(converted, args, foreign.argtypes))
        finally:
            sys.unraisablehook = hook
        if hidden:
            raise hidden[0]
        return value

    return call


def describe(raised: BaseException, function: Any = None, file: str | None = None) -> str:
    """An exception's type and text, and its last place in the file or in that of the function."""
    frames = traceback.extract_tb(raised.__traceback__)[1:]
    code = getattr(getattr(function, "__wrapped__", function), "__code__", None)
    file = file or (code.co_filename if code else frames[0].filename if frames else None)
    lines = [frame.lineno for frame in frames if frame.filename == file]
    place = f" ({file}, line {lines[-1]})" if lines else ""
    if code and not lines:
        place = f" ({file}, in the function on line {code.co_firstlineno})"
    text = str(raised).strip()
    return f"{type(raised).__name__}{f': {text}' if text else ''}{place}"
