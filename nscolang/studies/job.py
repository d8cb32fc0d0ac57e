"""A study as data that can travel: the models with their tables, and the runs."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from nscolang.compiled import Call, Compiled, data_faults
from nscolang.data.text import read_bytes
from nscolang.diagnostics import Diagnostic, Source, error
from nscolang.planning import Request
from nscolang.program import Program
from nscolang.supplied import bind

Outcome = dict[str, Any]
"""What became of a run, in JSON's own types."""


@dataclass(frozen=True)
class Subject:
    source: Source
    folder: Path | None
    tables: dict[Any, Any]
    externs: tuple[str, ...]


@dataclass(frozen=True)
class Job:
    """What all the runs share. A worker needs nothing else, and no file."""

    subjects: dict[str, Subject]
    data: Mapping[str, Any]
    functions: Mapping[str, Any]
    scripts: dict[str, bytes]
    """The `--extern` files, by path."""


@dataclass(frozen=True)
class Run:
    model: str
    method: str | None
    options: Mapping[str, Any]
    point: Mapping[str, Any] = field(default_factory=dict)
    """The data that is this run's own."""
    time_limit: float | None = None
    """From the options or from the model's text."""
    is_timed: bool = False
    """Its seconds matter, so it must not pay for loading and compiling its method."""

    @property
    def key(self) -> str:
        return json.dumps([self.model, self.method, self.options, self.point], sort_keys=True)


def unanswered(status: str, message: str, seconds: float | None = None) -> Outcome:
    """The outcome of a run that gave no result."""
    nothing = dict.fromkeys(("objective", "method", "evaluations"))
    ending = {"status": status, "message": message, "seconds": seconds, "feasible": False}
    return nothing | ending | {"history": [], "outputs": {}}


def rehearse(compiled: Compiled, call: Call) -> tuple[Program, Request]:
    """Raises what is wrong with a call before any worker starts, and reads the model's tables."""
    program, request = compiled.prepare(call)
    declared = program.problem.data.externs.declared
    bind(program, {n: f for n, f in call.functions.items() if n in declared}, call.modules)
    return program, request


def warning_once(call: Call) -> Call:
    warn, seen = call.warn, set()

    def warn_if_new(warning: Diagnostic) -> None:
        if str(warning) not in seen:
            seen.add(str(warning))
            warn(warning)

    return replace(call, warn=warn_if_new)


def subject_of(compiled: Compiled, program: Program) -> Subject:
    externs = tuple(program.problem.data.externs.declared)
    tables = {key: table for key, (_, table) in compiled.script.tables.items()}
    return Subject(compiled.source, compiled.folder, tables, externs)


def job_of(subjects: dict[str, Subject], call: Call) -> Job:
    declared = {name for subject in subjects.values() for name in subject.externs}
    for name in sorted(call.functions.keys() - declared):
        raise error(f"the function `{name}` is given, but no model has such an `extern`")
    with data_faults():
        scripts = {str(m.__file__): read_bytes(Path(str(m.__file__))) for m in call.modules}
    return Job(subjects, call.data, call.functions, scripts)


def named(models: Sequence[Compiled]) -> dict[str, Compiled]:
    """Each by its file's stem, or by its path where stems clash. A text goes by its place."""
    paths = [model.source.name for model in models]
    paths = [f"model{k}" if path.startswith("<") else path for k, path in enumerate(paths, 1)]
    require_distinct(paths, "model")
    stems = [Path(path).stem for path in paths]
    return {s if stems.count(s) == 1 else p: m for s, p, m in zip(stems, paths, models)}


def require_distinct(items: Iterable[Any], noun: str) -> None:
    seen = set()
    for item in map(str, items):
        if item in seen:
            raise error(f"the {noun} `{item}` is given twice")
        seen.add(item)


def require_count(value: Any, name: str) -> None:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < 1:
        raise error(f"`{name}` must be a whole number, at least 1, not {value!r}")
