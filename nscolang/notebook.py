"""The `%%nsco` cell magic."""

from __future__ import annotations

import argparse
import shlex
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

from IPython.core.magic import no_var_expand
from IPython.display import display

from nscolang.cli.exits import breakdown
from nscolang.cli.inputs import make_call
from nscolang.compiled import Compiled
from nscolang.diagnostics import Diagnostic, ModelError, Source, did_you_mean, error
from nscolang.export.latex import notebook_formula
from nscolang.result import Result
from nscolang.syntax.tree import Form


class CellError(ModelError):
    """Stops the notebook as any exception does, but shows only the diagnostics."""

    def _render_traceback_(self) -> list[str]:
        return str(self).splitlines()


class _Flags(argparse.ArgumentParser):
    def __init__(self) -> None:
        super().__init__("%%nsco", add_help=False, allow_abbrev=False)
        add = self.add_argument
        add("name", nargs="?", metavar="NAME", help="Keep the result in this variable.")
        add("--use", action="append", metavar="NAME", help="Take a variable in place of a default.")
        add("--set", action="append", metavar="NAME=VALUE", help="Give a param or a set.")
        add("--method", metavar="NAME", help="Run this method.")
        add("--option", action="append", metavar="KEY=VALUE", help="Set an option of the method.")
        add("--seed", type=int, metavar="N", help="Seed of every random choice.")
        add("--time-limit", type=float, metavar="S", help="Stop after so many seconds.")
        add("--verbose", action="store_true", help="Show the solvers' own output.")
        add("--quiet", action="store_true", help="Show neither the model nor the result.")

    def error(self, message: str) -> NoReturn:
        raise error(message, hint="`%%nsco?` shows the usage")

    def read(self, line: str) -> argparse.Namespace:
        try:
            flags = self.parse_args(shlex.split(line, comments=True))
        except ValueError as fault:
            self.error(f"in the line of `%%nsco`: {str(fault).lower()}")
        if flags.name is not None and not flags.name.isidentifier():
            self.error(f"`{flags.name}` cannot be the name of a variable")
        return flags


def register(shell: Any) -> None:
    parser = _Flags()

    # Braces on the line are a set's, so IPython must not evaluate them.
    @no_var_expand
    def nsco(line: str, cell: str) -> Result | None:
        flags = None
        try:
            flags = parser.read(line)
            return _run(flags, cell, shell.user_ns)
        except ModelError as fault:
            raise CellError(*fault.diagnostics) from None
        except Exception as fault:
            if flags and flags.verbose:
                raise
            raise CellError(breakdown(fault)) from None

    nsco.__doc__ = "Solve the model in this cell.\n\n" + parser.format_help()
    shell.register_magic_function(nsco, "cell")


def _run(flags: argparse.Namespace, cell: str, variables: dict[str, Any]) -> Result | None:
    # The blank line stands for the magic's own, so that line numbers are the cell's.
    compiled = Compiled(Source("\n" + cell, "<cell>"), Path.cwd())
    call = make_call(
        flags.set, None, flags.method, flags.option, flags.seed, flags.time_limit, flags.verbose
    )
    statements = compiled.script.statements
    wanted = [
        definition.parts[0].parts[0]
        for statement in statements
        if statement.kind in ("param", "set")
        for definition in statement.parts
        if len(definition.parts) == 1 and definition.parts[0].parts[0].word not in call.data
    ]
    externs = [name for s in statements if s.kind == "extern" for name in s.parts[0].parts]
    used = flags.use or []
    missing = [(name.word, name) for name in (*wanted, *externs)] + [(word, None) for word in used]
    if faults := [_absent(word, at, variables) for word, at in missing if word not in variables]:
        raise ModelError(*compiled.script.errors, *faults)
    data = {word: variables[word] for word in (*(name.word for name in wanted), *used)}
    functions = {name.word: variables[name.word] for name in externs}
    call = replace(call, data=data | dict(call.data), functions=functions)
    result = compiled.solve(call)[0]
    if flags.name:
        variables[flags.name] = result
    if flags.quiet:
        return None
    display({"text/latex": notebook_formula(compiled, call.data), "text/plain": ""}, raw=True)
    return result


def _absent(word: str, place: Form | None, variables: Mapping[str, Any]) -> Diagnostic:
    hint = did_you_mean(word, variables) or f"define `{word}` in a cell, and run that first"
    return Diagnostic(f"the notebook has no variable `{word}`", place.span if place else None, hint)
