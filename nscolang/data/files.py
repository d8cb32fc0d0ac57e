"""The files of `--data`."""

from __future__ import annotations

import io
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from nscolang.data.tables import read_table
from nscolang.data.text import DataError, read_bytes, read_text


def read_data(argument: str) -> dict[str, Any]:
    """Values by name, from a JSON or `.npz` file or from `name=FILE`."""
    name, equals, file = argument.partition("=")
    if equals and not Path(argument).exists():
        return {name.strip(): _read(Path(file))}
    values = _read(Path(argument))
    if not isinstance(values, dict):
        hint = f"say which param it is for: `--data NAME={argument}`"
        raise DataError(f"`{argument}` does not hold values by name", hint)
    return values


def _read(path: Path) -> Any:
    suffix = path.suffix.lower()
    if suffix in (".npy", ".npz"):
        return _read_numpy(path)
    if suffix == ".json" or read_text(path).lstrip().startswith(("{", "[")):
        return _read_json(path)
    return read_table(path)


def _read_numpy(path: Path) -> Any:
    try:
        loaded = np.load(io.BytesIO(read_bytes(path)), allow_pickle=False)
        return loaded if isinstance(loaded, np.ndarray) else dict(loaded)
    except (ValueError, OSError, EOFError, zipfile.BadZipFile):
        raise DataError(f"`{path}` is not a NumPy file of plain arrays") from None


def _read_json(path: Path) -> Any:
    def distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise DataError(f"`{path}` gives `{key}` twice")
            found[key] = value
        return found

    try:
        return _with_infinities(json.loads(read_text(path), object_pairs_hook=distinct))
    except json.JSONDecodeError as fault:
        place = f"line {fault.lineno}, column {fault.colno}"
        raise DataError(f"`{path}` is not JSON: {fault.msg.lower()} at {place}") from None
    except RecursionError:
        raise DataError(f"`{path}` is nested too deeply") from None


def _with_infinities(value: Any) -> Any:
    """JSON has no infinity, so results and data spell it as a string."""
    if isinstance(value, dict):
        return {key: _with_infinities(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_infinities(item) for item in value]
    return float(value) if value in ("inf", "-inf") else value
