"""Giving a model the functions that it declares with `extern`."""

from __future__ import annotations

import contextlib
import inspect
import sys
import types
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from nscolang.diagnostics import did_you_mean, error
from nscolang.ir.externs import Fault, describe
from nscolang.ir.nodes import Extern
from nscolang.method import Answer, Status
from nscolang.program import Program


def load_module(file: str) -> types.ModuleType:
    """Run a Python file that the user has named. It can import the files beside it."""
    path = Path(file)
    try:
        source = path.read_bytes()
    except OSError as fault:
        raise error(f"cannot read `{file}`: {fault.strerror}") from None
    name = path.stem
    while name in sys.modules:
        name += "_"
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = str(path.absolute())
    sys.path.append(str(path.absolute().parent))
    try:
        with contextlib.redirect_stdout(sys.stderr):
            exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as raised:
        raise error(f"`{file}` does not import: {describe(raised, file=file)}") from None
    return module


def bind(
    program: Program,
    functions: Mapping[str, Any],
    modules: Sequence[types.ModuleType],
    missing_ok: bool = False,
) -> None:
    """Each of `functions` must be declared. A module may hold anything else besides."""
    declared = program.problem.data.externs.declared
    for name in sorted(functions.keys() - declared.keys()):
        hint = did_you_mean(name, declared) or f"declare it with `extern {name}`"
        message = f"the function `{name}` is given, but the model has no such `extern`"
        raise error(message, None, hint)
    found = dict(functions)
    for name, span in declared.items():
        holders = [module for module in modules if name in vars(module)]
        if len({id(vars(module)[name]) for module in holders}) > 1:
            files = " and ".join(f"`{module.__file__}`" for module in holders)
            raise error(f"`{name}` is defined in {files}", span, "keep one of them")
        if holders:
            found[name] = vars(holders[0])[name]
        if name in found and not callable(found[name]):
            kind = type(found[name]).__name__
            raise error(f"`{name}` must be a function, and is given a value of type {kind}", span)
        if name not in found and (modules or not missing_ok):
            hint = _where_to_find(name, modules)
            raise error(f"no function is given for `extern {name}`", span, hint)
    _check_argument_counts(program, found)
    program.problem.data.externs.functions = found


def _where_to_find(name: str, modules: Sequence[types.ModuleType]) -> str:
    if not modules:
        return f'pass `--extern FILE.py`, or in Python `functions={{"{name}": f}}`'
    others = [key for module in modules for key, value in vars(module).items() if callable(value)]
    return did_you_mean(name, others) or f"define `{name}` in `{modules[-1].__file__}`"


def _check_argument_counts(program: Program, functions: Mapping[str, Any]) -> None:
    for node, span in program.problem.spans.items() if functions else ():
        if not isinstance(node, Extern) or (name := node.head.name) not in functions:
            continue
        function, count = functions[name], len(node.arguments)
        try:
            # A decorator may change the arguments, but numba's do not.
            is_compiled = type(function).__module__.startswith("numba.")
            signature = inspect.signature(function, follow_wrapped=is_compiled)
        except (TypeError, ValueError):
            continue
        try:
            signature.bind(*node.arguments)
        except TypeError:
            given = f"{count} argument{'' if count == 1 else 's'}"
            message = f"`{name}` is called with {given}, but its function takes `{signature}`"
            raise error(message, span) from None


def stopped_by(fault: Fault, answer: Answer) -> Answer:
    """What is left of an answer when a function has raised: its error, and the best point."""
    has_point = answer.status.is_answer and answer.point is not None and answer.curves is None
    kept = "the values are the best point so far" if has_point else "no feasible point was found"
    return replace(
        answer,
        status=Status.FAILED,
        point=answer.point if has_point else None,
        objective=answer.objective if has_point else None,
        message=f"{fault.message}; {kept}" if has_point or answer.evaluations else fault.message,
        duals={},
        verdict=None,
        is_salvaged=has_point,
    )
