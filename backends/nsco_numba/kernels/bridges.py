"""A user's function as machine code sees it: `failed = bridge(arguments, result)`."""

from __future__ import annotations

import ctypes
import functools
import math
import warnings
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.ccallback import CFunc
from numba.core.errors import NumbaError
from numba.extending import is_jitted

from nsco_numba.kernels.routines import past
from nscolang.ir.externs import Externs, Parameter, Signature

_BRIDGE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.POINTER(ctypes.c_double))
_NATIVE_BRIDGE = types.int64(*[types.CPointer(types.float64)] * 2)

_NATIVE_SOURCE = """
def bridge(row, result):
    try:
        result[0] = function({arguments})
    except Exception:
        return 1
    return 0
"""


class Bridge:
    """Its addresses are valid for as long as it lives."""

    def __init__(self, externs: Externs, signature: Signature) -> None:
        function, parameters = externs.functions[signature.name], signature.parameters
        compiled = _dispatcher(function, parameters) if _is_compiled(function) else None
        self._python = _through_python(externs, signature, compiled)
        self._native = _native(compiled, parameters) if compiled else None
        fallback = ctypes.cast(self._python, ctypes.c_void_p).value
        self.is_native = self._native is not None
        self.addresses = self._native.address if self._native else fallback, fallback


def bridge_to(externs: Externs, signature: Signature) -> Bridge:
    """It is kept for the whole solve, since a search holds only its addresses."""
    if signature not in externs.bridges:
        externs.bridges[signature] = Bridge(externs, signature)
    return externs.bridges[signature]


def _is_compiled(function: Any) -> bool:
    return is_jitted(function) or isinstance(function, CFunc)


def _through_python(externs: Externs, signature: Signature, stand_in: Any) -> Any:
    call = externs.caller(signature, stand_in)
    row_type = ctypes.c_double * sum(parameter.size for parameter in signature.parameters)
    row_at = functools.cache(lambda address: np.asarray(row_type.from_address(address)))

    def bridge(address: int, result: Any) -> bool:
        # No exception can pass through machine code.
        try:
            result[0] = math.nan if externs.interrupted else call(row_at(address))
        except BaseException:
            externs.interrupted = True
        return externs.interrupted or externs.fault is not None

    return _BRIDGE(bridge)


@functools.lru_cache(maxsize=64)
def _dispatcher(function: Any, parameters: tuple[Parameter, ...]) -> Any:
    """A `cfunc` is compiled again as an ordinary function, since as it is it hides its errors."""
    if not isinstance(function, CFunc):
        return function
    names = [f"a{k}" for k in range(len(parameters))]
    arguments, scope = [], {"function": numba.njit(function._sig)(function.__wrapped__)}
    for name, parameter, kind in zip(names, parameters, function._sig.args):
        is_pointer = parameter.shape and isinstance(kind, types.CPointer)
        if is_pointer:
            scope[f"{name}_type"] = kind.dtype
        arguments.append(f"{name}.astype({name}_type)" if is_pointer else name)
    pointers = [f"{name}.ctypes" if f"{name}_type" in scope else name for name in names]
    # The arrays are arguments of the inner call, so that they outlive the pointers to them.
    scope["inner"] = numba.njit(
        eval(f"lambda {', '.join(names)}: function({', '.join(pointers)})", scope)
    )
    return numba.njit(eval(f"lambda {', '.join(names)}: inner({', '.join(arguments)})", scope))


@functools.lru_cache(maxsize=64)
def _native(function: Any, parameters: tuple[Parameter, ...]) -> Any:
    """None if numba cannot make the call. The call from Python then works, or says why not."""
    if any(parameter.kind is str for parameter in parameters):
        return None
    arguments, start = [], 0
    for shape, kind in parameters:
        if shape:
            array = f"carray(past(row, {start}), {shape})"
            arguments.append(array if kind is float else f"{array}.astype(int64)")
        else:
            arguments.append(f"{kind.__name__}(row[{start}])")
        start += math.prod(shape)
    scope = {"function": function, "carray": numba.carray, "past": past, "int64": np.int64}
    exec(_NATIVE_SOURCE.format(arguments=", ".join(arguments)), scope)
    try:
        with warnings.catch_warnings(action="ignore"):
            return numba.cfunc(_NATIVE_BRIDGE)(scope["bridge"])
    except (NumbaError, TypeError):
        return None
