"""From flags and file names to what the compiler takes."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from nscolang.compiled import Call, Compiled, data_faults
from nscolang.data.files import read_data
from nscolang.data.text import decode
from nscolang.diagnostics import Diagnostic, ModelError, Source, error
from nscolang.semantics.literals import read_literal
from nscolang.supplied import load_module


def open_model(name: str) -> Compiled:
    if name != "-":
        return Compiled.from_file(Path(name))
    with data_faults():
        return Compiled(Source(decode(sys.stdin.buffer.read(), "-"), "<stdin>"), Path.cwd())


def model_files(paths: Iterable[str]) -> list[str]:
    """The paths, with each folder replaced by the models under it."""
    files = []
    for path in paths:
        if not Path(path).is_dir():
            files.append(path)
        elif found := sorted(map(str, Path(path).rglob("*.nsco"))):
            files += found
        else:
            raise error(f"there is no .nsco file under `{path}`")
    return files


def make_call(
    settings: list[str] | None,
    files: list[str] | None,
    method: str | None = None,
    options: list[str] | None = None,
    seed: int | None = None,
    time_limit: float | None = None,
    verbose: bool = False,
    externs: list[str] | None = None,
) -> Call:
    data: dict[str, Any] = {}
    with data_faults():
        for file in files or ():
            data |= read_data(file)
    data |= {name: _literal(name, text, "--set") for name, text in _pairs(settings, "--set")}
    chosen = {name: _option(name, text) for name, text in _pairs(options, "--option")}
    flags = {"seed": seed, "time_limit": time_limit}
    chosen |= {name: value for name, value in flags.items() if value is not None}
    modules = tuple(map(load_module, dict.fromkeys(externs or ())))
    return Call(data, method, chosen, verbose, warn=_warn, modules=modules)


def _warn(warning: Diagnostic) -> None:
    print(warning, end="\n\n", file=sys.stderr)


def _pairs(arguments: list[str] | None, flag: str) -> Iterator[tuple[str, str]]:
    for argument in arguments or ():
        name, _, text = map(str.strip, argument.partition("="))
        if not (name and text):
            raise error(f"`{flag} {argument}` needs a name and a value", hint=f"{flag} NAME=VALUE")
        yield name, text


def _literal(name: str, text: str, flag: str) -> Any:
    try:
        return read_literal(text)
    except ModelError as fault:
        first = fault.diagnostics[0]
        raise error(f"in `{flag} {name}={text}`: {first.message}", hint=first.hint) from None


def _option(name: str, text: str) -> Any:
    if re.fullmatch(r"[^\W\d]\w*", text):
        return {"true": True, "false": False}.get(text.lower(), text)
    # Read as a float, a long seed would lose digits.
    return int(text) if text.isdecimal() else _literal(name, text, "--option")
