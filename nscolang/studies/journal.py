"""The runs of a study, a line of JSON for each, written as they end."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import inspect
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from nscolang import __version__
from nscolang.compiled import data_faults
from nscolang.data.text import read_bytes
from nscolang.diagnostics import error
from nscolang.saving import write
from nscolang.studies.job import Job, Outcome

_START_AFRESH = "delete it to start afresh, or write to another file"


class Journal:
    """Beside `out`, or in memory alone if there is none."""

    def __init__(self, out: Path | None, kind: str, job: Job, options: Mapping[str, Any]) -> None:
        self.path = out and out.with_name(f"{out.name}.journal")
        self.outcomes: dict[str, Outcome] = {}
        self._header = _header(kind, job, options) if out else {}
        if self.path and self.path.exists():
            self._read(self.path)

    def record(self, key: str, outcome: Outcome) -> None:
        self.outcomes[key] = outcome
        if self.path is None:
            return
        if not self.path.exists():
            write(self.path, json.dumps(self._header).encode())
        try:
            with self.path.open("ab") as file:
                # The line break comes first, so that a line that was cut short spoils no other.
                file.write(b"\n" + json.dumps({"run": key, "outcome": outcome}).encode())
                file.flush()
                os.fsync(file.fileno())
        except OSError as fault:
            raise error(f"cannot write `{self.path}`: {fault.strerror}") from None

    def _read(self, path: Path) -> None:
        with data_faults():
            header, *entries = map(_parsed, read_bytes(path).split(b"\n"))
        if header.keys() != self._header.keys():
            raise error(f"`{path}` is not the journal of a study", hint=_START_AFRESH)
        if changed := [part for part in header if header[part] != self._header[part]]:
            message = f"`{path}` is the journal of another study: it differs in its "
            raise error(message + " and ".join(changed), hint=_START_AFRESH)
        self.outcomes = {e["run"]: e["outcome"] for e in entries if e.keys() == {"run", "outcome"}}


def _parsed(line: bytes) -> dict[str, Any]:
    try:
        entry = json.loads(line)
    except ValueError:
        return {}
    return entry if isinstance(entry, dict) else {}


def _header(kind: str, job: Job, options: Mapping[str, Any]) -> dict[str, str]:
    subjects = job.subjects.items()
    tables = {
        name: {f"{path.name} {columns}": table for (path, *columns), table in s.tables.items()}
        for name, s in subjects
    }
    parts = {
        "models": {name: subject.source.text for name, subject in subjects},
        "data": [job.data, {name: found for name, found in tables.items() if found}],
        "options": {name: value for name, value in options.items() if name != "seed"},
        "functions": [job.functions, list(job.scripts.values())],
    }
    digests = {
        name: hashlib.sha256(b"\0".join(_content(part, set()))).hexdigest()
        for name, part in parts.items()
    }
    return {"command": kind, "version": __version__} | digests


def _content(value: Any, seen: set[int]) -> Iterator[bytes]:
    """Bytes that are the same for equal values in any process, as a pickle's are not."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        yield from (f"{value.dtype}{value.shape}".encode(), value.tobytes())
    elif value is None or isinstance(value, str | bytes | int | float | np.generic):
        yield repr(value).encode()
    elif (parts := _parts(value, seen)) is not None:
        yield f"[{len(parts)}".encode()
        for part in parts:
            yield from _content(part, seen)
    else:
        try:
            yield cloudpickle.dumps(value)
        except Exception:
            yield type(value).__name__.encode()


def _parts(value: Any, seen: set[int]) -> list[Any] | None:
    if isinstance(value, Mapping):
        return sorted(value.items(), key=lambda item: str(item[0]))
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, np.ndarray):
        return [value.tolist()]
    if inspect.ismodule(value) or inspect.isclass(value):
        return [value.__name__]
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    if inspect.iscode(value):
        return [value.co_code, value.co_consts, value.co_names]
    if inspect.isfunction(function := getattr(value, "py_func", value)):
        return _parts_of_function(function, seen)
    return [value.to_csv()] if hasattr(value, "to_csv") else None


def _parts_of_function(function: Any, seen: set[int]) -> list[Any]:
    """Its code and the values that it refers to. A library's functions are not followed."""
    if id(function) in seen or "site-packages" in function.__code__.co_filename:
        return [function.__qualname__, getattr(function, "__wrapped__", None)]
    seen.add(id(function))
    parts = [function.__code__, function.__defaults__, function.__kwdefaults__]
    with contextlib.suppress(ValueError):
        referred = inspect.getclosurevars(function)
        parts += [referred.nonlocals, referred.globals]
    return parts
