"""`compare`: several methods on several models, many times each."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nscolang.compiled import Call, Compiled
from nscolang.diagnostics import error
from nscolang.planning import Request
from nscolang.program import Program
from nscolang.registry import method_named, options_of
from nscolang.studies import statistics
from nscolang.studies.job import (
    Outcome,
    Run,
    job_of,
    rehearse,
    require_count,
    require_distinct,
    subject_of,
    warning_once,
)
from nscolang.studies.journal import Journal
from nscolang.studies.running import Venue, outcomes_of
from nscolang.studies.study import Study, Table

_BUDGETS = ("evaluations", "iterations", "time_limit")
_EVALUATIONS_AN_UNKNOWN, _MOST_EVALUATIONS = 5_000, 500_000
_COLUMNS = ("status", "feasible", "objective", "evaluations", "seconds", "message", "history")


class Comparison(Study):
    """`runs`, their `summary`, mean `ranks`, the `friedman` test and the `pairwise` tests."""

    def __init__(
        self, runs: Sequence[Run], outcomes: Sequence[Outcome], signs: Mapping[str, float]
    ) -> None:
        self._signs = dict(signs)
        self._methods = list(dict.fromkeys(str(run.method) for run in runs))
        self._options = {(run.model, run.method): run.options for run in runs}
        self.runs = [
            {"model": run.model, "method": run.method, "seed": run.options["seed"]}
            | {column: outcome[column] for column in _COLUMNS}
            for run, outcome in zip(runs, outcomes)
        ]
        self.summary = [self._summarised(*pair) for pair in self._options]
        costs = {model: self._costs(model) for model in signs}
        ranks, self.friedman = statistics.friedman(np.vstack(list(costs.values())))
        self.ranks = dict(sorted(zip(self._methods, ranks), key=lambda pair: pair[1]))
        self.pairwise = [
            {"model": model} | test
            for model in signs
            for test in statistics.pairwise(costs[model], self._methods)
        ]

    def _runs_of(self, model: str, method: str | None) -> Table:
        return [run for run in self.runs if (run["model"], run["method"]) == (model, method)]

    def _costs(self, model: str) -> Any:
        """A row for each seed, and a column for each method."""

        def cost(run: dict[str, Any]) -> float:
            return self._signs[model] * (run["objective"] or 0) if run["feasible"] else math.inf

        return np.array([list(map(cost, self._runs_of(model, m))) for m in self._methods]).T

    def _summarised(self, model: str, method: str | None) -> dict[str, Any]:
        runs = self._runs_of(model, method)
        found = sorted(_given(runs, "objective"), reverse=self._signs[model] < 0)
        return {
            "model": model,
            "method": method,
            "runs": len(runs),
            "feasible": sum(run["feasible"] for run in runs),
            "best": found[0] if found else None,
            "median": _median(found),
            "spread": float(np.std(found, ddof=1)) if len(found) > 1 else None,
            "evaluations": _median(_given(runs, "evaluations")),
            "seconds": _median(_given(runs, "seconds")),
        }

    def _main_table(self) -> Table:
        return self.summary

    def _document(self) -> dict[str, Any]:
        options = [
            {"model": model, "method": method, "options": _unseeded(options)}
            for (model, method), options in self._options.items()
        ]
        parts = ("summary", "ranks", "friedman", "pairwise", "runs")
        return {"settings": options} | {part: getattr(self, part) for part in parts}

    def _sections(self) -> list[str | Table]:
        sections: list[str | Table] = [self.summary, "\n".join(self._notes())]
        if len(self._methods) > 1:
            p = self.friedman["p_value"]
            sections += [
                "Friedman ranks (1 is best)" + ("." if p is None else f", p = {p:.3g}."),
                [{"method": method, "rank": rank} for method, rank in self.ranks.items()],
                "Mann-Whitney tests with Holm's correction, at the 5% level.",
                self.pairwise,
            ]
        return [section for section in sections if section]

    def _notes(self) -> list[str]:
        """The settings of the runs, and why some have no answer."""
        groups: dict[tuple[str, str], list[str]] = {}
        for (model, method), options in self._options.items():
            settings = ", ".join(f"{k}={str(v).lower()}" for k, v in _unseeded(options).items())
            groups.setdefault((model, settings or "no budget"), []).append(str(method))
        notes = [f"{model} by {', '.join(ms)}: {text}." for (model, text), ms in groups.items()]
        for model, method in self._options:
            missed = [run for run in self._runs_of(model, method) if not run["feasible"]]
            causes = {run["status"]: run["message"] for run in reversed(missed)}
            for status, count in Counter(run["status"] for run in missed).items():
                cause = f" ({causes[status]})" if causes[status] else ""
                notes.append(f"{model} by {method}: {count} {status}{cause}.")
        return notes

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw convergence bands and performance profiles, and give the matplotlib figure."""
        from nscolang.plots import studies

        runs = {model: {m: self._runs_of(model, m) for m in self._methods} for model in self._signs}
        return studies.draw_comparison(runs, self._signs, path)


def _given(runs: Table, column: str) -> list[float]:
    return [run[column] for run in runs if run[column] is not None]


def _median(values: list[float]) -> float | None:
    return float(np.median(values)) if values else None


def _unseeded(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name != "seed"}


def compare(
    models: Mapping[str, Compiled], methods: Sequence[str], count: int, call: Call, venue: Venue
) -> Comparison:
    require_count(count, "runs")
    if not (models and methods):
        raise error("a comparison needs a model and a method")
    require_distinct(methods, "method")
    call = warning_once(call)
    runs, subjects, signs = [], {}, {}
    for name, compiled in models.items():
        for method in methods:
            given = _options_for(method, methods, call.options)
            program, request = rehearse(compiled, replace(call, method=method, options=given))
            options = _level_ground(method, program, request) | dict(request.options)
            first, limit = options.get("seed", 0), options.get("time_limit")
            runs += [
                Run(name, method, options | {"seed": first + k}, {}, limit, is_timed=True)
                for k in range(count)
            ]
        subjects[name] = subject_of(compiled, program)
        signs[name] = program.problem.objective.sign if program.problem.objective else 1
    job = job_of(subjects, call)
    journal = Journal(venue.out, "compare", job, call.options)
    comparison = Comparison(runs, outcomes_of(job, runs, journal, venue), signs)
    if venue.out:
        comparison.save(venue.out)
    return comparison


def _options_for(method: str, methods: Sequence[str], given: Mapping[str, Any]) -> dict[str, Any]:
    """Without those that are meant for the other methods alone."""
    known = {m: set(options_of(method_named(m))) for m in methods if m != "auto"}
    foreign = set().union(*known.values()) - known[method] if method in known else set()
    return {name: value for name, value in given.items() if name not in foreign}


def _level_ground(method: str, program: Program, request: Request) -> dict[str, Any]:
    """Defaults that make budgets equal: as many evaluations for each, and no polish on top."""
    honoured = {option.name for option in method_named(method).options} if method != "auto" else ()
    defaults: dict[str, Any] = {}
    has_budget = program.problem.epochs or any(name in request.options for name in _BUDGETS)
    if (method == "auto" or "evaluations" in honoured) and not has_budget:
        size = max(program.problem.layout.size, 1) if program.problem.horizon is None else math.inf
        defaults["evaluations"] = int(min(_EVALUATIONS_AN_UNKNOWN * size, _MOST_EVALUATIONS))
    return defaults | ({"polish": False} if "polish" in honoured else {})
