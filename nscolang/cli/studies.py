"""What `compare` and `sweep` do."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nscolang import plots
from nscolang.cli import exits, inputs
from nscolang.cli.progress import with_progress
from nscolang.compiled import Call
from nscolang.diagnostics import error
from nscolang.method import Status
from nscolang.studies import comparison, sweeping
from nscolang.studies.job import named, require_distinct
from nscolang.studies.running import Venue
from nscolang.studies.study import Study

Plan = Callable[[Call, Venue], Study]


def comparing(paths: list[str], methods: str, runs: int) -> Plan:
    models = named([inputs.open_model(file) for file in inputs.model_files(paths)])
    return partial(comparison.compare, models, methods.replace(",", " ").split(), runs)


def varying(model: str, arguments: list[str]) -> Plan:
    pairs = list(inputs._pairs(arguments, "--vary"))
    require_distinct((name for name, _ in pairs), "parameter")
    vary = {name: _values(name, text) for name, text in pairs}
    return partial(sweeping.sweep, inputs.open_model(model), vary)


def carry_out(
    plan: Plan,
    call: Call,
    as_json: bool,
    out: Path | None,
    picture: Path | None,
    workers: int | None,
    scheduler: str | None,
) -> int:
    if picture is not None:
        plots.check_can_plot(picture)
    with with_progress(call) as watched:
        study = plan(call, Venue(out, workers, scheduler, watched.progress, _notice))
    answers = {status.value for status in Status if status.is_answer}
    has_answer = any(run["status"] in answers for run in study.runs)
    print(study.to_json() if as_json else study)
    if picture and has_answer:
        study.plot(picture)
    elif picture:
        _notice(f"`{picture}` is not written: no run has an answer")
    return exits.ANSWER if has_answer else exits.NO_ANSWER


def _notice(text: str) -> None:
    print(text, file=sys.stderr)


def _values(name: str, text: str) -> list[Any]:
    if ":" in text and '"' not in text:
        return _spaced(name, text)
    # A comma inside brackets or quotes is part of one value.
    items, depth = [""], 0
    for piece in re.findall(r'"[^"]*"|.', text):
        depth += (piece in "[({") - (piece in "])}")
        if piece == "," and not depth:
            items.append("")
        else:
            items[-1] += piece
    values = [_value(name, item.strip()) for item in items]
    return values[0] if len(items) == 1 and re.fullmatch(r"[^\[{\"]*\.\..*", text) else values


def _value(name: str, text: str) -> Any:
    is_label = text.isidentifier() and text not in ("pi", "inf", "true", "false")
    return text if is_label else _whole(inputs._literal(name, text, "--vary"))


def _spaced(name: str, text: str) -> list[Any]:
    parts = [_value(name, part.strip()) for part in text.split(":")]
    is_finite = all(isinstance(part, int | float) and math.isfinite(part) for part in parts)
    if not (
        is_finite
        and len(parts) == 3
        and isinstance(parts[2], int)
        and 2 <= parts[2] <= sweeping.MOST_POINTS
    ):
        hint = "write FIRST:LAST:COUNT, with a whole COUNT from 2 to a million, as in p=0:1:21"
        raise error(f"`--vary {name}={text}` is not a range", hint=hint)
    # Rounded at the scale of the ends, so that 0.3 is not 0.30000000000000004.
    decimals = 13 - math.floor(math.log10(max(abs(parts[0]), abs(parts[1])) or 1))
    return [_whole(round(value, decimals)) for value in np.linspace(*parts).tolist()]


def _whole(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_whole, value))
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    return int(value) if is_whole else value
