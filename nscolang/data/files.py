"""The files of `--data`."""

from __future__ import annotations

import io
import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nscolang.data.tables import Table, read_table
from nscolang.data.text import DataError, read_bytes, read_text, require_legible
from nscolang.data.workbooks import SUFFIXES, read_workbook, split_sheet


def read_data(argument: str) -> dict[str, Any]:
    """Values by name, from a JSON, `.npz` or `.mat` file or from `name=FILE`."""
    name, equals, file = argument.partition("=")
    if equals and not os.path.exists(argument):
        return {name.strip(): _read_one(file, name.strip())}
    values = _read(argument)
    if not isinstance(values, dict):
        hint = f"say which param it is for: `--data NAME={argument}`"
        raise DataError(f"`{argument}` does not hold values by name", hint)
    return values


def _read_one(file: str, name: str) -> Any:
    value = _read(file, name)
    if isinstance(value, Table):
        return replace(value, target=name)
    if isinstance(value, dict) and file.lower().endswith((".mat", ".npz")):
        if name not in value and len(value) != 1:
            raise DataError(f"`{file}` has no array `{name}`", f"it has: {', '.join(value)}")
        return value[name] if name in value else next(iter(value.values()))
    return value


def _read(file: str, name: str | None = None) -> Any:
    file, sheet = split_sheet(file)
    path = Path(file)
    suffix = path.suffix.lower()
    if suffix in SUFFIXES:
        return read_workbook(path, sheet)
    if suffix == ".mat":
        from nscolang.data.matlab import read_matlab

        return read_matlab(path, name)
    if suffix in (".npy", ".npz"):
        return _read_numpy(path)
    if suffix == ".json" or read_text(path).lstrip().startswith(("{", "[")):
        return _read_json(path)
    return read_table(path)


def _read_numpy(path: Path) -> Any:
    content = read_bytes(path)
    try:
        loaded = np.load(io.BytesIO(content), allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return _with_labels(loaded)
        return {name: _with_labels(array) for name, array in loaded.items()}
    except Exception:  # A damaged archive fails in as many ways as it has layers.
        raise DataError(f"`{path}` is not a NumPy file of plain arrays") from None


def _with_labels(array: Any) -> Any:
    return array.tolist() if array.dtype.kind == "U" else array


def _read_json(path: Path) -> Any:
    def distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise DataError(f"`{path}` gives `{key}` twice")
            found[key] = value
        return found

    text = read_text(path)
    require_legible(text, f"`{path}`")
    try:
        return _with_infinities(json.loads(text, object_pairs_hook=distinct))
    except json.JSONDecodeError as fault:
        place = f"line {fault.lineno}, column {fault.colno}"
        raise DataError(f"`{path}` is not JSON: {fault.msg.lower()} at {place}") from None
    except ValueError:
        raise DataError(f"`{path}` has a number with too many digits") from None
    except RecursionError:
        raise DataError(f"`{path}` is nested too deeply") from None


def _with_infinities(value: Any) -> Any:
    """JSON has no infinity, so results and data spell it as a string."""
    if isinstance(value, dict):
        return {key: _with_infinities(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_infinities(item) for item in value]
    return float(value) if value in ("inf", "-inf") else value
