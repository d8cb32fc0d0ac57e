"""What a solve gives back."""

from __future__ import annotations

import json
import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nscolang.diagnostics import did_you_mean
from nscolang.series import grids_of, values_at

if TYPE_CHECKING:
    from nscolang.reading import Reading

SCHEMA = 1

Dimensions = dict[str, list[str | None]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The checked outcome of a solve. With no answer, `values`, `reports` and `duals` are empty."""

    status: str
    objective: Any
    """A number, or None with no answer. With `epoch`, an array with an entry for each."""
    values: dict[str, Any]
    """The unknowns by name: Python numbers, or NumPy arrays."""
    reports: dict[str, Any]
    duals: dict[str, Any]
    """For each named constraint its dual, or None where the method gives none."""
    costates: dict[str, Any] = field(default_factory=dict)
    """For each state that has one, the objective's rate of change with it, on the grid."""
    axes: dict[str, Any]
    """The members of each set, and the grid of time."""
    dimensions: dict[str, Dimensions]
    """Under `values`, `reports` and `duals`: for each array, which of `axes` each axis is."""
    trajectories: dict[str, dict[str, Any]] = field(default_factory=dict)
    """For each state and control, its `kind` and its bounds `lower` and `upper`."""
    noise: dict[str, Any] | None = None
    """Under noise: the number of `paths`, the kind of `control`, `standard_errors` and `bands`."""
    problem_class: str
    backend: str
    method: str
    seed: int
    check: dict[str, Any]
    stats: dict[str, Any]
    message: str | None = None
    """Why the status is no stronger, where there is something to say."""
    reason: dict[str, Any] | None = None
    """With no answer: a `summary`, the `items` of the model that it speaks of, and `minimal`."""
    history: list[tuple[int, float]] = field(default_factory=list)
    """Of a search: pairs of evaluations used and the best feasible objective by then."""
    traces: list[dict[str, Any]] = field(default_factory=list)
    """Ways that the method went: what `at` counts (`clock`), and the unknowns' `values` at each."""
    feedback: dict[str, Any] | None = None
    """On a grid of `states`: the `value`, the `controls`, and the `boundaries` of singular ones."""
    _reading: Reading | None = None
    """The model at the answer, for what the arrays alone cannot tell. A copy has none."""

    def __getitem__(self, name: str) -> Any:
        """An unknown or a report."""
        known = self.reports | self.values
        if name in known:
            return known[name]
        if not known:
            raise KeyError(f"there is no value of `{name}`: the status is {self.status}")
        hint = did_you_mean(str(name), known) or f"there are {', '.join(known)}"
        raise KeyError(f"there is no unknown or report `{name}`; {hint}")

    def __contains__(self, name: str) -> bool:
        return name in self.values or name in self.reports

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_reading": None}

    def at(self, *coordinates: Any) -> dict[str, Any]:
        """The states, controls and reports at a time, or at a point of all the model's axes.

        Each coordinate is a number or an array.
        """
        return values_at(self, *coordinates)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the result, and give the matplotlib figure. A path ends in .png, .svg or .pdf."""
        from nscolang.plots import plot

        return plot(self, None if path is None else Path(path))

    def to_dataframe(self) -> Any:
        """The table of `--out FILE.csv`, as a pandas frame."""
        from nscolang.saving import as_frame, table_of

        return as_frame(table_of(self))

    def to_json(self) -> str:
        """What `nscoc solve --json` prints."""
        document = {
            "schema": SCHEMA,
            "status": self.status,
            "objective": self.objective,
            "values": self.values,
            "axes": self.axes,
            "grids": list(grids_of(self)),
            "dimensions": self.dimensions,
            "reports": self.reports,
            "duals": self.duals,
            "costates": self.costates,
            "trajectories": self.trajectories,
            **({"noise": self.noise} if self.noise else {}),
            "class": self.problem_class,
            "backend": self.backend,
            "method": self.method,
            "seed": self.seed,
            "check": self.check,
            "stats": self.stats,
            "message": self.message,
            **({"reason": self.reason} if self.reason else {}),
            "history": self.history,
            "traces": self.traces,
            "feedback": self.feedback,
        }
        return json.dumps(_strict(document), allow_nan=False)

    def __repr__(self) -> str:
        names = ", ".join(self.values)
        return f"Result(status={self.status!r}, objective={self.objective!r}, values=<{names}>)"

    def _repr_html_(self) -> str:
        from nscolang.export.html import result_html

        return result_html(self)

    def __str__(self) -> str:
        from nscolang.display import result_text

        return result_text(self)


def _strict(value: Any) -> Any:
    """The value in JSON's own types. A number that is not finite becomes a string."""
    if isinstance(value, np.ndarray | np.generic):
        is_plain = value.dtype != object and np.isfinite(value).all()
        return value.tolist() if is_plain else _strict(value.tolist())
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
