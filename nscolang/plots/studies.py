"""Pictures of many solves: convergence bands, performance profiles and sweeps."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nscolang.diagnostics import error
from nscolang.ir.functions import Floats
from nscolang.plots import check_can_plot, figure_of
from nscolang.plots.panel import Panel, add_legend, literal
from nscolang.studies.statistics import performance_ratios

Runs = Sequence[Mapping[str, Any]]
Target = str | os.PathLike[str] | None

_REACHED = 1e-3
"""How near the best objective of the study a run must come to count in a profile."""
_MOST_OUTPUTS, _MOST_NAMED = 9, 10


def draw_comparison(
    runs: Mapping[str, Mapping[str, Runs]], signs: Mapping[str, float], path: Target
) -> Any:
    methods = list(next(iter(runs.values())))
    panels: list[Panel] = []
    for measure in ("evaluations", "seconds"):
        efforts = np.vstack([_efforts(runs[model], signs[model], measure) for model in runs])
        # A method that keeps no count of evaluations is left out, not shown as failing.
        counted = np.atleast_1d(~np.isnan(efforts).any(axis=0))
        if counted.any():
            names = [name if has else None for name, has in zip(methods, counted)]
            known = np.nan_to_num(efforts, nan=np.inf, posinf=np.inf)
            panels.append(
                partial(profile, efforts=known, names=names, title=f"profile of {measure}")
            )
    bands = [
        partial(_bands, model=model, runs=own, sign=signs[model])
        for model, own in runs.items()
        if any(run["history"] for group in own.values() for run in group)
    ]
    return _drawn([*bands[:14], *panels], "median and quartiles, and Dolan-Moré profiles", path)


def _drawn(panels: list[Panel], heading: str, path: Target) -> Any:
    target = None if path is None else Path(path)
    check_can_plot(target)
    return figure_of(panels, heading, target)


def _style(place: int) -> dict[str, str]:
    return {"color": f"C{place % 10}", "linestyle": ("-", "--", ":", "-.")[place // 10 % 4]}


def _legend(axes: Any, entries: list[tuple[Any, str]]) -> None:
    lines, names = zip(*entries)
    axes.legend(lines, map(literal, names), fontsize="small", ncols=1 + len(lines) // 9)


def profile(axes: Any, efforts: Floats, names: Sequence[str | None], title: str) -> None:
    """Of a row for each problem and a column for each name. A miss is an infinite effort."""
    ratios = performance_ratios(efforts)
    end = 1.2 * ratios[np.isfinite(ratios)].max(initial=2)
    entries = []
    for place, (name, own) in enumerate(zip(names, ratios.T)):
        if name is not None:
            factors = np.unique([1, *own[np.isfinite(own)], end])
            shares = np.searchsorted(np.sort(own), factors, side="right") / len(own)
            entries.append((axes.step(factors, shares, where="post", **_style(place))[0], name))
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(title=title, xlim=(1, end), ylim=(-0.02, 1.02))
    axes.set(xlabel="factor of the best", ylabel="share solved")
    _legend(axes, entries)


def _efforts(runs: Mapping[str, Runs], sign: float, measure: str) -> Floats:
    answers = [run for group in runs.values() for run in group if run["feasible"]]
    best = min((sign * (run["objective"] or 0) for run in answers), default=0)
    target = best + _REACHED * max(1, abs(best))

    def effort(run: Mapping[str, Any]) -> float:
        if run["feasible"] and run[measure] is None:
            return math.nan
        if not run["feasible"] or sign * (run["objective"] or 0) > target:
            return math.inf
        steps = run["history"] if measure == "evaluations" else ()
        return next((used for used, value in steps if sign * value <= target), run[measure])

    return np.array([list(map(effort, group)) for group in runs.values()], float).T


def _bands(axes: Any, model: str, runs: Mapping[str, Runs], sign: float) -> None:
    searches = [run for group in runs.values() for run in group if run["history"]]
    last = max(max(run["evaluations"] or 0, run["history"][-1][0]) for run in searches)
    first = max(min(run["history"][0][0] for run in searches), 1)
    counts = np.geomspace(first, max(last, first + 1), 300)
    entries, drawn = [], []
    for place, (method, group) in enumerate(runs.items()):
        if any(run["history"] for run in group):
            costs = [_best_by(counts, run["history"], sign) for run in group]
            quartiles = sign * np.quantile(costs, [0.25, 0.5, 0.75], axis=0, method="nearest")
            low, median, high = np.where(np.isfinite(quartiles), quartiles, np.nan)
            line = axes.plot(counts, median, **_style(place))[0]
            axes.fill_between(counts, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
            entries.append((line, method))
            drawn += quartiles[np.isfinite(quartiles)].tolist()
    positive = [value for value in drawn if value > 0]
    if positive and min(drawn) >= 0 and max(drawn) > 100 * min(drawn):
        axes.set_yscale("log")
        axes.set_ylim(max(min(positive), 1e-16 * max(positive)) / 2, 2 * max(positive))
    axes.set(title=literal(model), xscale="log", xlabel="evaluations", ylabel="best objective")
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    _legend(axes, entries)


def _best_by(counts: Floats, history: Sequence[Sequence[float]], sign: float) -> Floats:
    costs = np.array([np.inf, *(sign * value for _, value in history)])
    return costs[np.searchsorted([used for used, _ in history], counts, side="right")]


def draw_sweep(runs: Runs, varied: Sequence[str], outputs: Sequence[str], path: Target) -> Any:
    numeric = [c for c in outputs if any(isinstance(run[c], int | float) for run in runs)]
    if not numeric:
        raise error("there is nothing to plot: no point has a number to show")
    across = max(varied, key=lambda name: len({str(run[name]) for run in runs}))
    others = [name for name in varied if name != across]
    panels: list[Panel] = [
        partial(_curves, runs=runs, across=across, others=others, output=output)
        for output in numeric[:_MOST_OUTPUTS]
    ]
    shown = f" ({len(panels)} of {len(numeric)} outputs)" if len(panels) < len(numeric) else ""
    return _drawn(panels, literal(f"sweep of {', '.join(varied)}{shown}"), path)


def _curves(axes: Any, runs: Runs, across: str, others: Sequence[str], output: str) -> None:
    """A line for each combination of the other parameters. A point with no answer is a gap."""

    def height(run: Mapping[str, Any]) -> float:
        return run[output] if isinstance(run[output], int | float) else math.nan

    is_numeric = all(isinstance(run[n], int | float) for run in runs for n in (across, *others))
    is_ordered = all(isinstance(run[across], int | float) for run in runs)
    groups: dict[str, list[Mapping[str, Any]]] = {}
    for run in sorted(runs, key=lambda run: run[across]) if is_ordered else runs:
        groups.setdefault(", ".join(f"{name} = {run[name]}" for name in others), []).append(run)
    axes.set(title=literal(output), xlabel=literal(across))
    if len(groups) > _MOST_NAMED and len(others) == 1 and is_numeric:
        rows = sorted(groups.values(), key=lambda group: group[0][others[0]])
        x, y = [run[across] for run in rows[0]], [row[0][others[0]] for row in rows]
        mesh = axes.pcolormesh(x, y, [list(map(height, row)) for row in rows], shading="nearest")
        axes.figure.colorbar(mesh, ax=axes)
        axes.set_ylabel(literal(others[0]))
        axes.grid(False)
        return
    entries = []
    for label, group in groups.items():
        x = [run[across] if is_ordered else literal(run[across]) for run in group]
        entries.append((axes.plot(x, list(map(height, group)), marker=".")[0], label))
    add_legend(axes, entries)
