"""`sweep`: one model at every combination of some values of its parameters."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nscolang.compiled import Call, Compiled
from nscolang.diagnostics import ModelError, error
from nscolang.planning import Request
from nscolang.program import Program
from nscolang.studies.job import (
    Outcome,
    Run,
    job_of,
    rehearse,
    require_distinct,
    subject_of,
    warning_once,
)
from nscolang.studies.journal import Journal
from nscolang.studies.running import Venue, outcomes_of
from nscolang.studies.study import Study, Table

MOST_POINTS = 1_000_000
_FIRST, _LAST = ("status", "objective"), ("method", "seconds", "message")
_MOST_SHOWN = 10


class Sweep(Study):
    """`runs` has a row for each point: the parameters, the ending, the reports and the unknowns."""

    def __init__(self, points: Sequence[Mapping[str, Any]], outcomes: Sequence[Outcome]) -> None:
        self._varied = list(map(_title, points[0]))
        names = dict.fromkeys(name for outcome in outcomes for name in outcome["outputs"])
        outputs = [name for name in names if name not in points[0]]
        self._outputs = list(map(_title, outputs))
        self.runs = [
            {_title(name): value for name, value in point.items()}
            | {column: outcome[column] for column in _FIRST}
            | {_title(name): outcome["outputs"].get(name) for name in outputs}
            | {column: outcome[column] for column in _LAST}
            for point, outcome in zip(points, outcomes)
        ]

    def _main_table(self) -> Table:
        return self.runs

    def _document(self) -> dict[str, Any]:
        return {"varied": self._varied, "runs": self.runs}

    def _sections(self) -> list[str | Table]:
        columns = [*self._varied, *_FIRST, *self._outputs[:_MOST_SHOWN]]
        notes = [
            ", ".join(f"{name}={run[name]}" for name in self._varied) + f": {run['message']}"
            for run in self.runs
            if run["status"] in ("error", "failed", "crashed", "timed_out")
        ]
        if hidden := len(self._outputs[_MOST_SHOWN:]):
            notes.append(f"CSV and JSON have {hidden} more of the reports and unknowns.")
        table = [{column: run[column] for column in columns} for run in self.runs]
        return [table, "\n".join(notes)] if notes else [table]

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the objective and the outputs against a parameter, and give the figure."""
        from nscolang.plots import studies

        return studies.draw_sweep(self.runs, self._varied, ["objective", *self._outputs], path)


def _title(name: str) -> str:
    return f"{name}_" if name in _FIRST + _LAST else name


def sweep(compiled: Compiled, vary: Mapping[str, Any], call: Call, venue: Venue) -> Sweep:
    points = _points(vary)
    program, request = _rehearsed(compiled, points, warning_once(call))
    limit, options = request.options.get("time_limit"), dict(request.options)
    runs = [Run("model", call.method, options, point, limit, bool(limit)) for point in points]
    job = job_of({"model": subject_of(compiled, program)}, call)
    journal = Journal(venue.out, "sweep", job, {**call.options, "method": call.method})
    swept = Sweep(points, outcomes_of(job, runs, journal, venue))
    if venue.out:
        swept.save(venue.out)
    return swept


def _points(vary: Mapping[str, Any]) -> Table:
    if not vary:
        raise error("a sweep needs a parameter to vary")
    axes = [_values(name, values) for name, values in vary.items()]
    if (count := math.prod(map(len, axes))) > MOST_POINTS:
        raise error(f"the sweep has {count:,} points, and may have {MOST_POINTS:,}")
    return [dict(zip(vary, values)) for values in itertools.product(*axes)]


def _values(name: str, given: Any) -> list[Any]:
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise error(f"the values of `{name}` must be a list, not {type(given).__name__}")
    arrays = [np.asarray(value) for value in given]
    if not arrays or any(array.dtype.kind not in "biufU" for array in arrays):
        raise error(f"the values of `{name}` must be one or more numbers, labels or arrays")
    values = [array.tolist() for array in arrays]
    require_distinct((f"{name}={value}" for value in values), "value")
    return values


def _rehearsed(compiled: Compiled, points: Table, call: Call) -> tuple[Program, Request]:
    """A fault at some points is their rows' own; one at every point is the model's."""
    found, first_fault = None, None
    for point in points:
        try:
            found = rehearse(compiled, replace(call, data={**call.data, **point}))
        except ModelError as fault:
            first_fault = first_fault or fault
        # Which tables a model reads may depend on the point, and all must be shipped.
        if found and not any(reader in compiled.source.text for reader in ("csv", "xlsx")):
            break
    if found is None:
        raise first_fault or error("a sweep needs a point")
    return found
