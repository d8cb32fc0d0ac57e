"""A saved result, opened again."""

from __future__ import annotations

import dataclasses
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from nscolang.data.text import DataError, read_text
from nscolang.diagnostics import error
from nscolang.result import SCHEMA, Result

_NOT_FINITE = ("inf", "-inf", "nan")
_OF_ARRAYS: tuple[str, ...] = ("objective", "values", "reports", "duals", "costates")
_OF_ARRAYS += ("trajectories", "noise", "feedback")


def load_result(path: str | os.PathLike[str]) -> Result:
    """The result that `nscoc solve --out FILE.json`, `--json` or `Result.to_json()` wrote."""
    try:
        document = json.loads(read_text(Path(path)))
        schema = document["schema"]
        if schema > SCHEMA:
            message = f"`{path}` has schema {schema}, and this version reads up to {SCHEMA}"
            raise error(message, hint="upgrade nscolang")
        if document["status"] == "error":
            raise error(f"`{path}` records an error, not a result")
        return _result(document)
    except DataError as fault:
        raise error(str(fault), hint=fault.hint) from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        hint = "save one with `nscoc solve MODEL --out FILE.json`"
        raise error(f"`{path}` is not a saved result", hint=hint) from None


def _result(document: dict[str, Any]) -> Result:
    names = {field.name for field in dataclasses.fields(Result) if field.name[0] != "_"}
    fields = {key: value for key, value in document.items() if key in names}
    fields |= {key: _with_arrays(fields[key]) for key in _OF_ARRAYS if key in fields}
    fields |= {key: _with_floats(fields[key]) for key in ("check", "stats")}
    fields["axes"] |= {name: np.array(fields["axes"][name]) for name in document["grids"]}
    fields["history"] = [tuple(pair) for pair in _with_floats(fields["history"])]
    fields["traces"] = list(map(_with_arrays, fields["traces"]))
    return Result(**fields, problem_class=document["class"])


def _with_floats(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_floats(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_with_floats, value))
    return float(value) if value in _NOT_FINITE else value


def _with_arrays(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_arrays(item) for key, item in value.items()}
    if not isinstance(value, list):
        return _with_floats(value)
    cells = np.array(_with_floats(value), object)
    kinds = set(map(type, cells.flat))
    if kinds & {dict, list}:
        return list(map(_with_arrays, value))
    return cells if str in kinds else np.array(cells.tolist())
