"""What `solve` and `check` do."""

from __future__ import annotations

import sys
from pathlib import Path

from nscolang.cache import write_atomically
from nscolang.cli import exits
from nscolang.cli.inputs import open_model
from nscolang.cli.progress import with_progress
from nscolang.compiled import Call
from nscolang.diagnostics import ModelError, error
from nscolang.method import Answer, Status


def solve(model: str, call: Call, as_json: bool, out: Path | None) -> int:
    if out is not None:
        _check_target(out)
    compiled = open_model(model)
    with with_progress(call) as watched:
        result, reading = compiled.solve(watched)
    if out is not None:
        try:
            write_atomically(out, result.to_json().encode() + b"\n")
        except OSError as fault:
            raise error(f"cannot write `{out}`: {fault.strerror}") from None
    print(result.to_json() if as_json else result)
    return exit_status(reading.answer)


def _check_target(path: Path) -> None:
    """Refuse before the solve, not after it."""
    if path.suffix.lower() != ".json":
        raise error(f"`--out {path}` must end in .json")
    if not path.absolute().parent.is_dir():
        raise error(f"cannot write `{path}`: there is no folder `{path.parent}`")


def exit_status(answer: Answer) -> int:
    if answer.interrupted:
        return exits.INTERRUPTED
    if answer.status is Status.FAILED:
        return exits.BROKE_DOWN
    return exits.ANSWER if answer.status.is_answer else exits.NO_ANSWER


def check(models: list[str], call: Call) -> int:
    status = exits.ANSWER
    for model in models:
        try:
            for warning in open_model(model).check(call.data):
                call.warn(warning)
        except ModelError as fault:
            print(fault, end="\n\n", file=sys.stderr)
            status = exits.BAD_INPUT
        else:
            print(f"{model}: ok")
    return status
