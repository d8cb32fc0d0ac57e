"""The Python API."""

from __future__ import annotations

import itertools
import os
import sys
import traceback
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from nscolang.compiled import Call, Compiled
from nscolang.diagnostics import Diagnostic, Source, error
from nscolang.loading import load_result
from nscolang.result import Result

__all__ = ["Model", "Result", "compile", "load", "load_result", "solve"]


class Model:
    """A model, ready to solve any number of times. Get one from `compile` or `load`."""

    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        self._warned: set[str] = set()

    def solve(
        self,
        data: Mapping[str, Any] | None = None,
        *,
        method: str | None = None,
        seed: int | None = None,
        options: Mapping[str, Any] | None = None,
        functions: Mapping[str, Callable[..., float]] | None = None,
    ) -> Result:
        """Solve, and check the answer. The arguments win over what the model says.

        A fault in the model, the data or the call raises `ModelError`. No answer is a status.
        """
        settings = _by_name(options, "options") | ({} if seed is None else {"seed": seed})
        call = self._call(data, method, settings)
        return self._compiled.solve(replace(call, functions=_by_name(functions, "functions")))[0]

    def explain(
        self,
        data: Mapping[str, Any] | None = None,
        *,
        method: str | None = None,
        options: Mapping[str, Any] | None = None,
        conditions: bool = False,
    ) -> str:
        """The model's class, size and rewrites, the method chosen, and why no other was.

        With `conditions`, the necessary conditions of an optimal control model instead.
        """
        from nscolang.explanation import explain

        call = self._call(data, method, _by_name(options, "options"))
        return explain(self._compiled, call, conditions)

    def _call(self, data: Any, method: str | None, options: dict[str, Any]) -> Call:
        return Call(_by_name(data, "data"), method, options, warn=self._warn)

    def _warn(self, warning: Diagnostic) -> None:
        if (text := str(warning).removeprefix("warning: ")) not in self._warned:
            self._warned.add(text)
            warnings.warn(text, stacklevel=_depth_of_caller())

    def _repr_latex_(self) -> str:
        from nscolang.export.latex import notebook_formula

        return notebook_formula(self._compiled, {})

    def __repr__(self) -> str:
        return f"Model({self._compiled.source.name!r})"


def compile(text: str, *, files: bool = True) -> Model:
    """A model from its text. Files that it reads are found from the current folder.

    With `files=False`, a model that would read a file raises `ModelError`.
    """
    model = _parsed(text, files)
    model._compiled.check({})
    return model


def load(path: str | os.PathLike[str]) -> Model:
    """A model from a file. Files that it reads are found from that file's folder."""
    compiled = Compiled.from_file(Path(path))
    compiled.check({})
    return Model(compiled)


def solve(
    text: str,
    data: Mapping[str, Any] | None = None,
    *,
    method: str | None = None,
    seed: int | None = None,
    options: Mapping[str, Any] | None = None,
    functions: Mapping[str, Callable[..., float]] | None = None,
) -> Result:
    """Solve a model given as text, with the arguments of `Model.solve`."""
    return _parsed(text).solve(data, method=method, seed=seed, options=options, functions=functions)


def _parsed(text: str, files: bool = True) -> Model:
    hint = "for a model in a file, use `nscolang.load(path)`"
    if not isinstance(text, str):
        raise error(f"a model is a string, not {type(text).__name__}", hint=hint)
    if text.endswith(".nsco") and "\n" not in text and "#" not in text:
        raise error(f"`{text}` is a file's name, not a model's text", hint=hint)
    return Model(Compiled(Source(text), Path.cwd() if files else None))


def _depth_of_caller() -> int:
    """How many frames up the user's own code is, so that a warning points there."""
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe(1)))
    ours = itertools.takewhile(lambda f: f.f_globals.get("__package__") == __package__, frames)
    return 1 + len(list(ours))


def _by_name(given: Any, role: str) -> dict[str, Any]:
    if given is None:
        return {}
    if not hasattr(given, "keys") or not all(isinstance(key, str) for key in given.keys()):  # noqa: SIM118
        raise error(f"`{role}` must be a dict with names as its keys")
    return dict(given)
