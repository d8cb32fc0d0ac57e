"""What `solve` and `check` do."""

from __future__ import annotations

import sys
from pathlib import Path

from nscolang import plots, saving
from nscolang.cli import exits
from nscolang.cli.inputs import open_model
from nscolang.cli.progress import with_progress
from nscolang.compiled import Call
from nscolang.diagnostics import ModelError
from nscolang.method import Answer, Status


def solve(model: str, call: Call, as_json: bool, out: Path | None, picture: Path | None) -> int:
    if out is not None:
        saving.check_target(out, saving.FORMATS)
    if picture is not None:
        plots.check_can_plot(picture)
    compiled = open_model(model)
    with with_progress(call) as watched:
        result, reading = compiled.solve(watched)
    # Only JSON can say that there is no answer; an earlier table or picture is left as it is.
    for path, write in ((out, saving.save), (picture, plots.plot)):
        if path and (result.values or result.reports or path.suffix.lower() == ".json"):
            write(result, path)
        elif path:
            print(f"`{path}` is not written: the result has no values", file=sys.stderr)
    print(result.to_json() if as_json else result)
    return exit_status(reading.answer)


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
