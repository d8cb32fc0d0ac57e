"""Runs a command, and turns each way of ending into a message and an exit status."""

from __future__ import annotations

import io
import json
import os
import sys
import traceback
from collections.abc import Sequence

import typer

from nscolang.cli.commands import app
from nscolang.cli.exits import BAD_INPUT, BROKE_DOWN, INTERRUPTED, breakdown
from nscolang.diagnostics import Diagnostic, ModelError


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        status = run(sys.argv[1:])
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has all it wants; Python must not try the pipe again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 0
    sys.exit(status)


def run(arguments: Sequence[str]) -> int:
    as_json = "--json" in arguments
    command = typer.main.get_command(app)
    try:
        return command.main(list(arguments) or ["--help"], "nscoc", standalone_mode=False) or 0
    except ModelError as fault:
        return _fail(fault, BAD_INPUT, as_json)
    except (KeyboardInterrupt, typer.Abort):
        return _fail(ModelError(Diagnostic("interrupted")), INTERRUPTED, as_json)
    except BrokenPipeError:
        raise
    except Exception as fault:
        if hasattr(fault, "format_message"):
            usage = Diagnostic(
                fault.format_message(), hint="`nscoc COMMAND --help` shows the usage"
            )
            return _fail(ModelError(usage), BAD_INPUT, as_json)
        if "--verbose" in arguments:
            traceback.print_exc()
        return _fail(ModelError(breakdown(fault)), BROKE_DOWN, as_json)


def _fail(fault: ModelError, status: int, as_json: bool) -> int:
    print(fault, file=sys.stderr)
    if as_json:
        errors = [d.to_dict() for d in fault.diagnostics if d.severity == "error"]
        print(json.dumps({"schema": 1, "status": "error", "errors": errors}))
    return status
