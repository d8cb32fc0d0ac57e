"""How this backend's own functions are compiled, and cached.

numba's cache writes beside the source, trusts what it reads, and misses a change to a callee in
another file. So its dispatchers get ours.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from nsco_numba.store import Entry

Compiled = Any
_OPTIONS = {"error_model": "numpy", "_nrt": False}
"""Division by zero gives infinity or NaN. Arrays are not counted, so none can be allocated."""


def helper(function: Callable[..., Any]) -> Compiled:
    """For a function that only compiled code calls. It is cached as part of its callers."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Compiled:
    """For a helper that does less work than it takes to pass its arguments."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return numba.njit(**options, **_OPTIONS)(function)


def entry_point(function: Callable[..., Any]) -> Compiled:
    """For a function that Python calls. It runs without the interpreter's lock."""
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    dispatcher._cache = _Cache(function)
    return dispatcher


def callback(function: Callable[..., Any], signature: Any) -> Compiled:
    """For a function that a kernel calls, by its `address`."""
    compiled = CFunc(function, (signature.args, numba.void), {}, _OPTIONS)
    compiled._cache = _Cache(function)
    compiled.compile()
    return compiled


class _Cache(NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = function.__module__, function.__qualname__
        self._origin = Path(function.__code__.co_filename)

    def load_overload(self, signature: Any, context: Any) -> Any:
        content = self._entry(signature, context).load()
        if content is None:
            return None
        rtsys.initialize(context)
        return CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Any, result: Any) -> None:
        # A dynamic global is an address, which means nothing to another process.
        if not result.library.has_dynamic_globals:
            self._entry(signature, result.target_context).save(serialize.dumps(result._reduce()))

    def _entry(self, signature: Any, context: Any) -> Entry:
        target = numba.__version__, context.codegen().magic_tuple()
        return Entry(self._name, str(signature), target, origin=self._origin)
